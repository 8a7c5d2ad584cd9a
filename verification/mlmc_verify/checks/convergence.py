"""How the bias and Var[Y] fall with the step, and the limit that the paths reach."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from mlmc_ref import Box, Field, MeanHeight, Scenario
from mlmc_ref.estimation import SCRAMBLINGS, Level, LevelSize, LevelStatistics, Method, decay_rate
from mlmc_ref.model import WINDLESS_PROFILES, Binned, Floats
from mlmc_ref.stepping import INTEGRATORS, RandomNoise
from mlmc_verify.checks import scenarios
from mlmc_verify.checks.extrapolation import (
    ObservedValues,
    extrapolated_means,
    order_of_bias,
    true_means,
    waves_and_moments,
)
from mlmc_verify.checks.scenarios import NEAR_GROUND, PAPER
from mlmc_verify.core.engine import State, ignoring_signs
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import (
    Means,
    Order,
    agreement,
    fit_order,
    order_within,
    student_widening,
)
from mlmc_verify.core.trial import Trial
from mlmc_verify.truth.exact import Exact, exact

PAIRS = 16_384
RESOLUTION = 0.05
"""The error that must show in an observable of unit size. PAIRS is enough for it."""
TRUTH_TOLERANCE = 2e-4
"""Far below the standard error of PAIRS samples."""
STEP_COUNTS = [80, 160, 320, 640, 1280]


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
    steps = trial.scheme.steps_like(steps) * trial.refinement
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


def variance_decay(trial: Trial) -> list[Finding]:
    """Var[Y] falls like h² for the mean height and a smoothed box, and like h for a box with sharp
    edges.
    """
    # SE is near its stability limit at 40 steps; adaptive steps are short where it matters.
    adaptive = trial.scheme.adaptive_height is not None
    factor = 0.5 if adaptive else 1 if trial.scheme.restated.relaxes_exactly else 2
    step_counts = [int(factor * steps) for steps in STEP_COUNTS]
    pairs = [
        trial.simulate(PAPER, Level(steps, True), 4096 if adaptive else 16384)
        for steps in step_counts
    ]
    claims: list[tuple[str, str, MeanHeight | Binned, int, tuple[float, ...]]] = [
        ("variance-mean", "h² for the mean height", MeanHeight(), 2, (1,)),
        ("variance-box", "h² for the smoothed box", Box().with_width(100.0), 2, (1,)),
        # Summed over all bins, since few paths straddle the edges of any one.
        (
            "variance-raw",
            "h for the raw indicator",
            Field(round(20 * factor) or 1).with_width(None),
            1,
            (0, 2),
        ),
    ]
    return [
        order_within(
            check,
            f"Var[Y] ∝ {law}",
            fit_order(step_counts, *_variances(pairs, quantity)),
            (rate, rate),
            rivals,
        )
        for check, law, quantity, rate, rivals in claims[: 1 if adaptive else None]
    ]


def signs_matter(trial: Trial) -> list[Finding]:
    """Var[Y] falls more slowly than h if the coupling of a pair ignores the reflection signs."""
    naive = replace(trial.engine, stepper_type=ignoring_signs(trial.engine.stepper_type))
    step_counts, naive_trial = [240, 960], replace(trial, engine=naive)
    pairs = [naive_trial.simulate(NEAR_GROUND, Level(m, True), 8192) for m in step_counts]
    claim = "with the reflection signs ignored, Var[Y] falls more slowly than h"
    variance, relative_error, count = _variances(pairs, MeanHeight())
    # An inequality needs no extrapolation to h = 0, so the plain slope serves.
    rate = decay_rate(np.array(step_counts, dtype=float), variance, relative_error)
    order = Order(*(rate or (math.nan, math.inf)), samples=count)
    return [order_within("variance-naive", claim, order, (-math.inf, 1), (1,))]


def _variances(
    pairs: list[list[State]], quantity: MeanHeight | Binned
) -> tuple[Floats, Floats, int]:
    values = ([quantity.values(*state, PAPER.depth) for state in states] for states in pairs)
    return level_variances([fine - coarse for fine, coarse in values])


def level_variances(differences: list[Floats]) -> tuple[Floats, Floats, int]:
    """Var[Y] on each level, its relative standard error, and the samples behind each."""
    squares = [((y - y.mean(axis=1, keepdims=True)) ** 2).sum(axis=0) for y in differences]
    variance, count = np.mean(squares, axis=1), squares[0].size
    relative = np.std(squares, axis=1) / np.where(variance > 0, variance, 1) / math.sqrt(count)
    # A sample that missed the tail of Y understates both its variance and its own error.
    return variance, np.maximum(relative, np.median(relative)), count
