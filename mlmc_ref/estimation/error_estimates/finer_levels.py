"""The last step of a run: a few pairs on levels finer than those of its estimate.

Levels can agree with one another and all be wrong, if something happens within a single step of
each. Whatever that is, it shows on finer levels, whose means then raise the bias estimate.
"""

import math

from mlmc_ref.estimation.levels import Level, LevelRange
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.model import accumulation_rate

REFINEMENT, QUICK_STEPS = 8, 2560
"""The pairs reach that many times the steps of the finest level, if such paths are still quick."""
STEP_SHARE = 2.0
"""They also reach a step in which a path adds at most this many tolerances to the quantity.

Half of that is the most that a passage too short for every level can hide, on average.
"""
FEWEST_PAIRS = 32
"""On each of those levels. What hides within a step shows in most pairs alike."""


def finer_levels(samples: Samples, level_range: LevelRange, tolerance: float) -> list[Level]:
    stepper = samples.sampler.stepper
    rate = accumulation_rate(samples.sampler.quantity, stepper.scenario)
    _, finest, width = level_range
    least = (
        rate * stepper.scenario.longest_step(1) / (STEP_SHARE * tolerance) if rate else 2 * finest
    )
    needed = max(least, min(REFINEMENT * finest, QUICK_STEPS / len(stepper.scenario.legs)))
    doublings = range(1, math.ceil(math.log2(needed / finest)) + 1)
    return [Level(finest << k, True, width) for k in doublings if finest << k <= stepper.most_steps]


def unconfirmed_levels(samples: Samples, level_range: LevelRange, tolerance: float) -> list[Level]:
    levels = finer_levels(samples, level_range, tolerance)
    return [level for level in levels if samples.count(level) < FEWEST_PAIRS]
