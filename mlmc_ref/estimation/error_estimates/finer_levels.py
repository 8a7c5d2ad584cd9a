"""The last step of a run: a few pairs on levels finer than those of its estimate.

Levels can agree with one another and all be wrong, if something happens within a single step of
each. Whatever that is, it shows on finer levels, whose means then raise the bias estimate.
"""

import math

from mlmc_ref.estimation.levels import Level, LevelRange
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.model import Binned, accumulation_rate, is_accumulated

REFINEMENT, QUICK_STEPS = 8, 2560
"""The pairs reach that many times the steps of the finest level, if such paths are still quick."""
STEP_SHARE = 2.0
"""They also reach a step in which a path changes the quantity by at most this many tolerances.

Half of that is the most that a passage too short for every level can hide, on average.
"""
FEWEST_PAIRS = 32
"""On each of those levels. What hides within a step shows in most pairs alike."""


def finer_levels(samples: Samples, level_range: LevelRange, tolerance: float) -> list[Level]:
    stepper, quantity = samples.sampler.stepper, samples.sampler.quantity
    scenario, (_, finest, width) = stepper.scenario, level_range
    rate = accumulation_rate(quantity, scenario)
    if isinstance(quantity, Binned):  # deposition takes its share of whatever a bin holds
        estimates = (samples.estimate(level) for level in samples.single_levels(width))
        rate += scenario.deposition_rate * max((e.magnitude.max() for e in estimates), default=0)
    least = rate * scenario.longest_step(1) / (STEP_SHARE * tolerance)
    if not is_accumulated(quantity):
        least = max(least, 2 * finest)
    needed = max(least, min(REFINEMENT * finest, QUICK_STEPS / len(scenario.legs)))
    doublings = range(1, math.ceil(math.log2(needed / finest)) + 1)
    return [Level(finest << k, True, width) for k in doublings if finest << k <= stepper.most_steps]


def unconfirmed_levels(samples: Samples, level_range: LevelRange, tolerance: float) -> list[Level]:
    levels = finer_levels(samples, level_range, tolerance)
    return [level for level in levels if samples.count(level) < FEWEST_PAIRS]
