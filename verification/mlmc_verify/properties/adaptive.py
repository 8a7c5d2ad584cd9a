"""What holds exactly for adaptive steps."""

import math

import hypothesis
import numpy as np

from mlmc_ref.model import Floats
from mlmc_ref.stepping import Stepper, trace
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.paths import distance
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import PathCase, any_profile, log_uniform, neutral, paths_in

TIME_TOLERANCE = 1e-3
"""The specification's, so that a mistake in the engine's shows."""
MOST_SHORTENING = 20
"""It only bounds the cost of an example."""


def adaptive_noise(trial: Trial, case: PathCase, share: float) -> tuple[Stepper, Floats]:
    """A stepper whose reference height is that share of the depth, and enough noise for it."""
    scenario = case.scenario
    scheme = trial.scheme._replace(adaptive_height=share * scenario.depth)
    stepper = trial.engine.stepper(scenario, scheme)
    shortening = max(1, stepper.reference_tau / scenario.survey.shortest_tau)
    hypothesis.assume(shortening <= MOST_SHORTENING)
    return stepper, case.noise(int(2 * case.steps * shortening) + 8, 4)


@holds_for(
    "adaptive-rule", paths_in(any_profile, coupled=True, most_steps=4), log_uniform(0.001, 1)
)
def step_rule(trial: Trial, case: PathCase, share: float) -> float:
    """Adaptive steps follow their rule and end at the final time, and none is vanishingly short."""
    scenario, worst = case.scenario, 0.0
    stepper, noise = adaptive_noise(trial, case, share)
    paths = trace(stepper, noise, "folded", None, case.steps, coupled=True)
    for path, steps in zip(paths, (case.steps, case.steps // 2), strict=True):
        tau = scenario.profile.turbulence(path.height[:-1].ravel())[1].reshape(-1, 4)
        asked = scenario.duration / steps * np.minimum(1, tau / stepper.reference_tau)
        left, taken = scenario.duration - path.time[:-1], np.diff(path.time, axis=0)
        # A step may stretch a little, to meet the final time or the other path.
        off_rule = (abs(taken - np.minimum(asked, left)) / asked).max() - TIME_TOLERANCE
        vanishing = (taken > 0) & (taken < 1e-6 * asked)
        missed_end = abs(path.time[-1] / scenario.duration - 1).max()
        worst = max(worst, off_rule, float(vanishing.any()), missed_end)
    return worst


@holds_for("adaptive-uniform", paths_in(neutral, most_steps=4), examples=25)
def equals_uniform(trial: Trial, case: PathCase) -> float:
    """An adaptive path equals the uniform one when no step is shortened."""
    # τ is shortest at the ground, so a reference height there shortens no step.
    scenario, noise = case.scenario, case.noise(case.steps + 1)
    adaptive = trial.engine.stepper(scenario, trial.scheme._replace(adaptive_height=1e-9))
    uniform = trial.engine.stepper(scenario, Scheme(trial.scheme.integrator))
    (path,) = trace(adaptive, noise, "folded", None, case.steps, coupled=False)
    (same,) = trace(uniform, noise[:-1], "folded", None, None, coupled=False)
    if path.height.shape != same.height.shape:
        return math.inf
    return distance(scenario, same, path.height, path.velocity)
