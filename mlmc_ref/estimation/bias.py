"""The time-step bias, extrapolated from the means of the levels of pairs.

Levels can agree with one another and all be wrong, if something happens within a single step of
each. Whatever that is, it shows on finer levels. So a run ends with a few pairs on those, whose
means may then raise the bias estimate.
"""

import math
from itertools import pairwise

import numpy as np

from mlmc_ref.estimation.method import Level, LevelRange, Tolerance
from mlmc_ref.estimation.samples import Estimate, Samples
from mlmc_ref.model import Floats
from mlmc_ref.stepping import PILOT_REFINEMENT, steps_for_passages

SLOWEST_ORDER = 0.5
"""No scheme has been seen to converge more slowly, even before its steps resolve τ."""
FASTEST_FALL = {SLOWEST_ORDER: 2, 1: 3, 2: 6}
"""From one level to the next, by order. A faster fall is put down to a change of sign."""
MOST_EXTRAPOLATION = {1: 8, 2: 2}
"""How many times finer than the pairs measured the finest level may be, by order."""
SIGNIFICANT_FOR_ORDER, SIGNIFICANT_FOR_BOUND = 3, 4
"""Standard errors by which a mean must differ from zero to set the order, or raise the bound."""
LEAST_FALL = 0.8
"""E[Y²] falls to a quarter from level to level in theory, and to 0.7 in the roughest profiles."""
SIGNIFICANT_RISE = 2
"""Standard errors of E[Y²]. Fewer than five outliers among the pairs cannot reach this."""
BIAS_NOISE_SHARE = 0.2
"""The sampling noise allowed in the bias estimate, as a fraction of the tolerance."""
REFINEMENT, QUICK_STEPS = 8, 2560
"""The pairs reach that many times the steps of the finest level, if such paths are still quick."""
FEWEST_PAIRS = 32
"""On each of those levels. What hides within a step shows in most pairs alike."""


def assumed_order(samples: Samples) -> float:
    """The highest weak order that the bias estimate may rely on."""
    stepper, rough = samples.sampler.stepper, samples.scales.roughness
    if samples.method.is_fixed:  # a fixed run cannot look at finer levels to make sure
        return SLOWEST_ORDER if rough else 1
    return 1 if rough else stepper.weak_order


def start_of_decay(samples: Samples, width: float | None) -> int:
    """The steps of the level of pairs from which E[Y²] falls for good.

    Paths converge as the step shrinks, so coarser levels are no guide to the bias. That shows in
    the squares with far fewer samples than it does in the means.
    """
    pairs, tolerance = samples.pair_levels(width), samples.rough_tolerance(width)
    if samples.method.is_fixed or not pairs:
        return 0  # the error bar of a fixed run is promised as it is
    if samples.sampler.stepper.resolves_every_layer:
        return 0  # pairs that part are then no sign of something that their steps have missed
    start, negligible = pairs[0], (BIAS_NOISE_SHARE * tolerance) ** 2
    for coarser, level in pairwise(pairs):
        before, before_error = samples.statistics[coarser].mean_square
        square, error = samples.statistics[level].mean_square
        not_yet_falling = coarser == start and square > LEAST_FALL * before
        rises_again = square - SIGNIFICANT_RISE * error > before + before_error
        if square > negligible and (not_yet_falling or rises_again):
            start = level
    return start.steps


def time_step_bias(
    pairs: dict[int, Estimate], finest: int, order: float = 1, start: int = 0
) -> Floats:
    """A bound on the sum of all level means beyond `finest` steps.

    Each level's mean is expected to be that of the level before, shrunk at the weak order. A
    measurement overrules this only as far as its error allows, so a mean lost in noise changes
    nothing, and one that passes through zero does not hide the levels after it. Levels of up to
    `start` steps are taken as measured, whatever went before.
    """
    shrink = 0.5 ** observed_order(pairs, order)
    steps = min(pairs)
    mean, error = pairs[steps]
    upper, lower = mean + error, np.maximum(mean - error, 0)
    total = upper if steps > finest else np.zeros_like(upper)
    while steps < max(finest, *pairs):
        steps, upper, lower = 2 * steps, upper * shrink, lower / FASTEST_FALL[order]
        if steps in pairs:
            mean, error = pairs[steps]
            informative = (error < 2 * upper) | (mean > SIGNIFICANT_FOR_BOUND * error)
            lower = np.maximum(lower, np.where(informative, mean - error, 0))
            upper = mean + error if steps <= start else np.minimum(upper, mean + error)
            upper = np.maximum(upper, lower)
        if steps > finest:
            total = total + upper
    return np.asarray(total + upper * shrink / (1 - shrink))


def observed_order(pairs: dict[int, Estimate], highest: float) -> Floats:
    """`highest`, unless the finest two neighbouring levels with significant means show less."""
    order = np.full(next(iter(pairs.values())).magnitude.shape, float(highest))
    for steps, coarse in pairs.items():
        if fine := pairs.get(2 * steps):
            both = np.all([mean > SIGNIFICANT_FOR_ORDER * e for mean, e in (coarse, fine)], axis=0)
            ratio = (coarse.magnitude + coarse.error)[both] / (fine.magnitude - fine.error)[both]
            order[both] = np.log2(ratio).clip(SLOWEST_ORDER, highest)
    return order


def required_precision(
    samples: Samples, finest: int, width: float | None, tolerance: Tolerance
) -> dict[Level, Tolerance]:
    """The pairs that must measure the bias at `finest` steps, and the error that each may have."""
    coarsest, order = samples.scales.coarsest_steps, int(assumed_order(samples))
    # The fall after the start of the decay must be measured, as the pilot does for the first pairs.
    first_fall = max(PILOT_REFINEMENT * coarsest, 2 * start_of_decay(samples, width))
    last = max(finest // MOST_EXTRAPOLATION[order], first_fall)
    allowed = BIAS_NOISE_SHARE * tolerance * (2**order - 1)
    pairs = LevelRange(coarsest, min(last, samples.sampler.stepper.most_steps), width).levels[1:]
    # If every level can be trusted, pairs beyond those that give the bias are only a safeguard.
    trusted = samples.sampler.stepper.resolves_every_layer
    most = max(finest, 2 * coarsest) if trusted else math.inf
    return {pair: allowed * (finest / min(pair.steps, most)) ** order for pair in pairs}


def finer_levels(samples: Samples, level_range: LevelRange, tolerance: float) -> list[Level]:
    stepper, quantity = samples.sampler.stepper, samples.sampler.quantity
    if stepper.resolves_every_layer:
        return []
    scenario, (_, finest, width) = stepper.scenario, level_range
    single = samples.most_sampled_single_level(width)
    value = samples.estimate(single).magnitude if single else np.zeros(1)
    corrections = [samples.estimate(pair).magnitude for pair in samples.pair_levels(width)]
    least = steps_for_passages(stepper, quantity, tolerance, value, np.sum(corrections, axis=0))
    if not quantity.is_accumulated:
        least = max(least, 2 * finest)
    needed = max(least, min(REFINEMENT * finest, QUICK_STEPS / len(scenario.legs)))
    doublings = range(1, math.ceil(math.log2(needed / finest)) + 1)
    return [Level(finest << k, True, width) for k in doublings if finest << k <= stepper.most_steps]


def unconfirmed_levels(samples: Samples, level_range: LevelRange, tolerance: float) -> list[Level]:
    levels = finer_levels(samples, level_range, tolerance)
    return [level for level in levels if samples.count(level) < FEWEST_PAIRS]
