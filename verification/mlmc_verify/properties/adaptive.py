"""Exact properties of adaptive steps."""

import numpy as np
from hypothesis import strategies as st

from mlmc_ref.stepping import trace
from mlmc_verify.engine import Scheme
from mlmc_verify.findings import Finding
from mlmc_verify.properties.paths import distance
from mlmc_verify.properties.strategies import PROFILES, PathCase, for_all, log_uniform, path_cases
from mlmc_verify.trial import Trial

TIME_TOLERANCE = 1e-3
"""The specification's, so that a mistake in the engine's shows."""
_PROFILES = st.one_of(PROFILES["neutral"], PROFILES["table"], PROFILES["hanna-stable"])


def step_rule(trial: Trial) -> list[Finding]:
    def residual(example: tuple[PathCase, float]) -> float:
        path_case, fraction = example
        scenario, worst = path_case.scenario, 0.0
        scheme = trial.scheme._replace(adaptive_height=fraction * scenario.depth)
        stepper = trial.engine.stepper(scenario, scheme)
        rows = (
            int(2 * path_case.steps * max(1, stepper.reference_tau / scenario.survey.shortest_tau))
            + 8
        )
        paths = trace(
            stepper, path_case.noise(rows, 4), "folded", None, path_case.steps, coupled=True
        )
        for path, steps in zip(paths, (path_case.steps, path_case.steps // 2), strict=True):
            tau = scenario.profile.turbulence(path.height[:-1].ravel())[1].reshape(-1, 4)
            asked = scenario.duration / steps * np.minimum(1, tau / stepper.reference_tau)
            left, taken = scenario.duration - path.time[:-1], np.diff(path.time, axis=0)
            # A step may stretch a little, to meet the final time or the other path.
            off_rule = (abs(taken - np.minimum(asked, left)) / asked).max() - TIME_TOLERANCE
            vanishing = (taken > 0) & (taken < 1e-6 * asked)
            missed_end = abs(path.time[-1] / scenario.duration - 1).max()
            worst = max(worst, off_rule, float(vanishing.any()), missed_end)
        return worst

    claim = "steps follow the rule and end at the final time, and none is vanishingly short"
    strategy = st.tuples(
        path_cases(_PROFILES, trial.scheme.integrator, True), log_uniform(0.01, 0.1)
    )
    return [for_all(trial, "adaptive-rule", claim, strategy, residual)]


def equals_uniform(trial: Trial) -> list[Finding]:
    def residual(path_case: PathCase) -> float:
        # τ is shortest at the ground, so a reference height there shortens no step.
        scenario, noise = path_case.scenario, path_case.noise(path_case.steps + 1)
        adaptive = trial.engine.stepper(scenario, trial.scheme._replace(adaptive_height=1e-9))
        uniform = trial.engine.stepper(scenario, Scheme(trial.scheme.integrator))
        (path,) = trace(adaptive, noise, "folded", None, path_case.steps, coupled=False)
        (same,) = trace(uniform, noise[:-1], "folded", None, None, coupled=False)
        if path.height.shape != same.height.shape:
            return np.inf
        return distance(scenario, same, path.height[1:], path.velocity[1:])

    claim = "when no step is shortened, the path is the uniform one"
    strategy = path_cases(PROFILES["neutral"], trial.scheme.integrator)
    return [for_all(trial, "adaptive-uniform", claim, strategy, residual)]
