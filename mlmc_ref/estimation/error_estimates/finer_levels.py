"""The last step of a run: a few pairs on levels finer than those of its estimate.

Levels can agree with one another and all be wrong, if something happens within a single step of
each. Whatever that is, it shows on finer levels, whose means then raise the bias estimate.
"""

import math

import numpy as np

from mlmc_ref.estimation.levels import Level, LevelRange
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.model import Deposited, is_accumulated, is_exposure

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
    least = scenario.longest_step(1) * _steps_per_second(samples, width, tolerance)
    if not is_accumulated(quantity):
        least = max(least, 2 * finest)
    needed = max(least, min(REFINEMENT * finest, QUICK_STEPS / len(scenario.legs)))
    doublings = range(1, math.ceil(math.log2(needed / finest)) + 1)
    return [Level(finest << k, True, width) for k in doublings if finest << k <= stepper.most_steps]


def _steps_per_second(samples: Samples, width: float | None, tolerance: float) -> float:
    """So many that one step changes the quantity little, and never empties the deposition layer."""
    quantity, scenario = samples.sampler.quantity, samples.sampler.stepper.scenario
    change = scenario.deposition_rate * _open_to_deposition(samples, width)
    if is_exposure(quantity):
        change += 1.0
    return max(change / (STEP_SHARE * tolerance), scenario.deposition_rate)


def _open_to_deposition(samples: Samples, width: float | None) -> float:
    """About the most that more deposition could change the quantity, by any level's account."""
    single = samples.most_sampled_single_level(width)
    value = samples.estimate(single).magnitude if single else np.zeros(1)
    if isinstance(samples.sampler.quantity, Deposited):
        value = 1 - value
    corrections = [samples.estimate(pair).magnitude for pair in samples.pair_levels(width)]
    return float(np.max(value + np.sum(corrections, axis=0)))


def unconfirmed_levels(samples: Samples, level_range: LevelRange, tolerance: float) -> list[Level]:
    levels = finer_levels(samples, level_range, tolerance)
    return [level for level in levels if samples.count(level) < FEWEST_PAIRS]
