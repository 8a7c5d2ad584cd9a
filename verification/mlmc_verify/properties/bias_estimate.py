"""The bias estimate, on samples whose means and standard errors are of our choosing."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from mlmc_ref import HomogeneousProfile, MeanHeight, Scenario
from mlmc_ref.estimation import (
    BatchSampler,
    Level,
    LevelRange,
    LevelSize,
    Method,
    Round,
    Samples,
    estimate_error,
    level_ranges,
)
from mlmc_ref.model import Floats, Quantity
from mlmc_ref.stepping import (
    INTEGRATORS,
    Particles,
    PlumeScales,
    RandomNoise,
    select_coarsest_level,
)
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import either_sign, log_uniform

Law = Callable[[Level, float | None], tuple[float, float]]
"""The mean and standard error that a level is to show when binned with a smoothing width."""
COUNT = 64
SMOOTH = Scenario(HomogeneousProfile(tau=10.0), release_height=200.0, duration=100.0)
"""No paths are run in it. It is one in which a scheme may be trusted to have its order."""
SLACK = 1e-4
"""For the standard errors that cannot be set to zero."""

sizes = either_sign(log_uniform(1e-3, 1e3))
hundredths = st.integers(0, 100).map(lambda n: n / 100)
noises = st.lists(st.tuples(either_sign(hundredths), log_uniform(0.003, 3)), min_size=2, max_size=6)
"""For each level, how far its mean is measured off in standard errors, and the relative error."""


def synthetic_samples(
    trial: Trial,
    scenario: Scenario,
    quantity: Quantity,
    scales: PlumeScales,
    levels: Iterable[Level],
    law: Law,
    fixed_plan: bool = False,
) -> Samples:
    """All after the paths is the engine's own: the other widths, the moments and the state."""
    signs = np.resize([1.0, -1.0], COUNT) * math.sqrt(COUNT - 1)

    class Synthetic(BatchSampler):
        def final_states(
            self, level: Level, noise: RandomNoise
        ) -> tuple[Particles, Particles | None, int]:
            class Given(Particles):
                def values(self, quantity: Quantity, part: slice) -> Floats:
                    mean, error = law(level, quantity.smoothing.width)
                    return np.array([mean + error * signs[part]])

            # A coarse path that rests on the ground takes nothing from a pair's mean height.
            ground = (scenario.profile, np.zeros(COUNT), np.zeros(COUNT))
            return Given(*ground), Particles(*ground) if level.coupled else None, COUNT

    method = Method(integrator=trial.scheme.integrator, tolerance=1)
    if fixed_plan:
        method = replace(method, tolerance=None, steps=scales.coarsest_steps, particles=(COUNT,))
    runner = trial.engine.sampling_with(Synthetic).runner(scenario, quantity, method, 0)
    runner.state = replace(runner.state, scales=scales)
    return runner.draw(Round(dict.fromkeys(levels, LevelSize(1, COUNT))))


class KnownLevels(NamedTuple):
    mean: Callable[[int], float]
    """The true mean of the pairs on each level, from 0 up without end."""
    measured: tuple[tuple[float, float], ...] = ((1, 0),) * 4
    """What the first levels show, and their standard errors, as multiples of the true mean."""
    most: float = math.inf
    """How many times the true bias the bound may be."""
    beyond: int = 3
    """How many levels finer than the pairs a single level may be."""
    scenario: Scenario = SMOOTH
    fixed_plan: bool = False
    """Which cannot look at finer levels, and so must allow for a lower order."""


def bias_estimate_ratios(trial: Trial, truth: KnownLevels) -> dict[int, float]:
    """By the steps of the finest level, the bias estimate over the true bias."""
    samples = samples_of(trial, truth)
    ratios: dict[int, float] = {}
    for level_range in level_ranges(samples):
        first = (level_range.finest // samples.scales.coarsest_steps).bit_length() - 1
        bias = abs(sum(map(truth.mean, range(first, 200))))
        bound = np.asarray(estimate_error(samples, level_range).time_step, dtype=float).item()
        if bias > 1e-8 * abs(truth.mean(len(truth.measured))):  # the levels left out may cancel
            ratios[level_range.finest] = min(bound / bias, ratios.get(level_range.finest, math.inf))
    return ratios


def samples_of(trial: Trial, truth: KnownLevels) -> Samples:
    """The pairs that were measured, and single paths free of noise on every level."""
    scales = select_coarsest_level(
        trial.engine.stepper(truth.scenario, trial.scheme), trial.fresh_seed()
    )
    step_counts = [
        scales.coarsest_steps << k for k in range(1 + len(truth.measured) + truth.beyond)
    ]
    pairs = LevelRange(step_counts[0], step_counts[len(truth.measured)], None).levels[1:]

    def law(level: Level, width: float | None) -> tuple[float, float]:
        if not level.coupled:
            return 0.0, 0.0
        shown, error = truth.measured[index := pairs.index(level)]
        return shown * truth.mean(index), error * abs(truth.mean(index))

    levels = [*pairs, *(Level(steps, False) for steps in step_counts)]
    return synthetic_samples(
        trial, truth.scenario, MeanHeight(), scales, levels, law, truth.fixed_plan
    )


@holds_for("bound-noisy-series", sizes, hundredths, noises, allowed=SLACK)
def covers_noisy_series(
    trial: Trial, size: float, faster: float, noise: list[tuple[float, float]]
) -> float:
    """The estimate of the time-step error covers generated level means that fall at the scheme's
    order or faster, despite their noise.
    """
    order = INTEGRATORS[trial.scheme.integrator].weak_order + faster
    measured = tuple((1 + off * error, error) for off, error in noise)
    levels = KnownLevels(lambda k: size * 0.5 ** (order * k), measured)
    return 1 - min(bias_estimate_ratios(trial, levels).values())


@holds_for("bound-sudden-fall", sizes, log_uniform(1.1, 1000), st.booleans(), allowed=SLACK)
def distrusts_sudden_fall(trial: Trial, size: float, fall: float, is_fixed: bool) -> float:
    """A level's mean is believed to fall by at most three times from the last, or six at second
    order. A faster fall may be a change of sign, which says nothing of the levels after it.
    """
    order = 1 if is_fixed else INTEGRATORS[trial.scheme.integrator].weak_order
    ratio = fall * 2**order
    levels = KnownLevels(lambda k: size / ratio**k, ((1, 0),) * 2, beyond=0, fixed_plan=is_fixed)
    samples = samples_of(trial, levels)
    bound = np.asarray(estimate_error(samples, max(level_ranges(samples))).time_step).item()
    believed = abs(size) / min(ratio, 3 * order)
    return float(abs(bound / (believed / (2**order - 1)) - 1))


@holds_for(
    "bound-slow-series",
    sizes,
    hundredths,
    st.integers(0, 3),
    st.integers(2, 4),
    allowed=SLACK,
)
def finds_slow_series(trial: Trial, size: float, slower: float, delay: int, seen: int) -> float:
    """The estimate of the time-step error is exact for generated level means that fall more slowly
    than the scheme's order, even if they appear late.
    """
    order = 0.5 + (1 - slower) * (INTEGRATORS[trial.scheme.integrator].weak_order - 0.5)
    levels = KnownLevels(
        lambda k: size * 0.5 ** (order * k) if k >= delay else 0.0, ((1, 0),) * (delay + seen)
    )
    return max(abs(ratio - 1) for ratio in bias_estimate_ratios(trial, levels).values())
