"""Weak order, the limit, and the well-mixed condition, against deterministic truth."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from mlmc_ref import MeanHeight, Scenario
from mlmc_ref.estimation import SCRAMBLINGS, Level, LevelSize, LevelStatistics, Method
from mlmc_ref.model import WINDLESS_PROFILES, Floats
from mlmc_ref.stepping import INTEGRATORS, RandomNoise
from mlmc_verify.checks import scenarios
from mlmc_verify.checks.extrapolation import (
    ObservedValues,
    extrapolated_means,
    order_of_bias,
    true_means,
    waves_and_moments,
)
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, agreement, order_within, student_widening
from mlmc_verify.core.trial import Trial
from mlmc_verify.truth.exact import Exact, exact

PAIRS = 16_384
RESOLUTION = 0.05
"""The error that must show in an observable of unit size. PAIRS is enough for it."""
TRUTH_TOLERANCE = 2e-4
"""Far below the standard error of PAIRS samples."""


class Antithetic(RandomNoise):
    """Each normal and its negative, which cancels most of the noise in a nearly linear mean."""

    def __init__(self, source: RandomNoise) -> None:
        super().__init__(source.generator, 2 * source.count)
        self.source = source

    def rows(self, steps: int) -> Iterator[Floats]:
        return (np.concatenate([row, -row]) for row in self.source.rows(steps))


def weak_order(trial: Trial) -> list[Finding]:
    """The time-step error against the deterministic solution falls at first order, and at second
    order for `baoab-w`.
    """
    declared, truth = INTEGRATORS[trial.scheme.integrator].weak_order, _true_jet()
    step_counts = [4, 8, 16, 32, 64] if declared == 1 else [4, 6, 8, 12, 16, 24]
    mean_height = _sampled_jet if declared == 1 else _sobol_jet
    means = [mean_height(trial, steps) for steps in step_counts]
    biases = np.array([mean.value[0] - truth.estimate for mean in means])
    errors = np.array([math.hypot(mean.error[0], truth.error_estimate) for mean in means])
    order = order_of_bias(step_counts, biases, errors, means[0].samples)
    claim = f"the bias of the mean height falls at order {declared}"
    return [
        order_within("weak-order", claim, order, (declared, declared), (declared - 1, declared + 1))
    ]


@cache
def _true_jet() -> Exact:
    return exact(scenarios.JET, MeanHeight())


def _sampled_jet(trial: Trial, steps: int) -> Means:
    adaptive = trial.scheme.adaptive_height is not None
    # A reference height above the release, so that steps are shortened.
    scheme = trial.scheme._replace(adaptive_height=600.0) if adaptive else trial.scheme
    level, heights = Level(steps, False), []
    sampler = trial.engine.sampler(scenarios.JET, scheme, trial.fresh_seed(steps))
    for batch in LevelStatistics().batches_to(
        level, LevelSize(1, trial.count(80_000 if adaptive else 16_384))
    ):
        noise = sampler.noise(batch) if adaptive else Antithetic(sampler.noise(batch))
        height = sampler.final_states(level, noise)[0].height
        heights.append(height if adaptive else height.reshape(2, -1).mean(axis=0))
    return Means.of({"height": np.concatenate(heights)})


def _sobol_jet(trial: Trial, steps: int) -> Means:
    """A second-order bias soon sinks into the noise of pseudo-random paths."""
    count, name = trial.power_of_two(65_536), trial.scheme.integrator
    method = Method(estimator="mlqmc", integrator=name, steps=steps, particles=(count,))
    result = trial.engine.run(scenarios.JET, MeanHeight(), method, trial.fresh_seed(steps))
    value, error = np.atleast_1d(result.estimate, result.standard_error)
    return Means(("height",), value, error * student_widening(SCRAMBLINGS), count)


def zero_step_limits(trial: Trial) -> list[Finding]:
    """Extrapolated to h = 0, height and velocity follow the deterministic solution."""
    return [_follows_truth(trial, "limit-paper", scenarios.PAPER, 320), *shallow_limit(trial)]


def shallow_limit(trial: Trial) -> list[Finding]:
    return [_follows_truth(trial, "limit-shallow", scenarios.SHALLOW, 80)]


def well_mixed(trial: Trial) -> list[Finding]:
    """A well-mixed layer stays so, in height and in velocity, as the time step goes to zero."""
    return [_stays_well_mixed(trial, "well-mixed", scenarios.SHALLOW, 80)]


def site_profile(trial: Trial, name: str) -> list[Finding]:
    """In each profile without a wind, a well-mixed layer stays so, and a plume tends to the
    deterministic solution.
    """
    profile = scenarios.SITE_PROFILES.get(name) or WINDLESS_PROFILES[name]()
    scenario = Scenario(profile, 0.3 * profile.depth, "equilibrium", 600.0)
    return [
        _follows_truth(trial, "site-limit", scenario, 160),
        _stays_well_mixed(
            replace(trial, seed=trial.fresh_seed()), "site-well-mixed", scenario, 160
        ),
    ]


def _fine_and_coarse(trial: Trial, scenario: Scenario, steps: int) -> list[ObservedValues]:
    steps *= trial.refinement
    if trial.simulator.couples:
        states = trial.simulate(scenario, Level(steps, True), PAIRS)
    else:
        states = [trial.simulate(scenario, Level(m, False), PAIRS)[0] for m in (steps, steps // 2)]
    return [waves_and_moments(scenario, state) for state in states]


def _resolution(trial: Trial) -> float:
    # Without coupling, 2 × fine - coarse has five times the variance.
    noise_factor = 1 if trial.simulator.couples else math.sqrt(5)
    return RESOLUTION * trial.resolution_factor * noise_factor


def _follows_truth(trial: Trial, check: str, scenario: Scenario, steps: int) -> Finding:
    fine, coarse = _fine_and_coarse(trial, scenario, steps)
    truth, truth_error = true_means(scenario, waves_and_moments, TRUTH_TOLERANCE)
    means = extrapolated_means(fine, coarse, truth_error)
    claim = "extrapolated to h = 0, height and velocity follow the deterministic solution"
    return agreement(check, claim, means, truth, _resolution(trial))


def _stays_well_mixed(trial: Trial, check: str, scenario: Scenario, steps: int) -> Finding:
    fine, coarse = _fine_and_coarse(trial, scenarios.well_mixed(scenario), steps)
    claim = "a well-mixed layer stays uniform in height and normal in velocity, as h → 0"
    return agreement(check, claim, extrapolated_means(fine, coarse), 0.0, _resolution(trial))
