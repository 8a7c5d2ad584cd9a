"""From an allocation, which rests on noisy numbers, to the part of it that is safe to draw now."""

import math

import numpy as np

from mlmc_ref.estimation.error_estimates.finer_levels import (
    FEWEST_PAIRS,
    REFINEMENT,
    unconfirmed_levels,
)
from mlmc_ref.estimation.error_estimates.total import ErrorEstimate
from mlmc_ref.estimation.levels import SCRAMBLINGS, Level, LevelRange
from mlmc_ref.estimation.method import Tolerance
from mlmc_ref.estimation.planning.allocation import PILOT_SAMPLES, Allocation
from mlmc_ref.estimation.sampling.coarsest_level import PILOT_REFINEMENT
from mlmc_ref.estimation.sampling.samples import FEWEST_SAMPLES, Samples
from mlmc_ref.estimation.sampling.source import Round
from mlmc_ref.estimation.sampling.state import LevelSize

SAFETY_FACTOR = {"mc": 0.9, "mlmc": 0.9, "mlqmc": 0.99}
"""Runs aim at this share of the tolerance, since the error's own estimate is uncertain.

The error bars of Sobol points are already widened for that.
"""
MOST_ERROR_REDUCTION = 30
"""An allocation aims no lower than the error over this, so the estimate is useful all the way."""
MOST_GROWTH = 3
"""A round multiplies a level's samples by at most this, so a wrong allocation wastes little."""
MOST_REFINEMENT = 8
"""A level this many times finer than any pair measured is an expensive guess, and has to wait."""
CONFIRMING_SHARE = 0.08
"""Of the work so far: what the pairs on finer levels may take, unless they are the fewest."""
MAX_POINTS = 1 << 18
"""Per scrambling. Every worker that shares a longer sequence has to skip through all of it."""


def final_target_error(samples: Samples, tolerance: Tolerance) -> Tolerance:
    return SAFETY_FACTOR[samples.method.estimator] * tolerance


def next_target_error(
    samples: Samples, error: ErrorEstimate | None, tolerance: Tolerance
) -> Tolerance:
    final = final_target_error(samples, tolerance)
    if error is None or error.total is None:
        return final
    return final * max(1.0, error.in_tolerances(final) / MOST_ERROR_REDUCTION)


def next_round(
    samples: Samples, allocation: Allocation, target_error: Tolerance, tolerance: Tolerance
) -> Round:
    level_range = allocation.level_range
    finest_measured = (samples.measured_pair_levels(level_range.width) or level_range.levels)[
        -1
    ].steps
    unfinished = [
        level
        for level, count in allocation.counts.items()
        if count > samples.count(level) and level.steps <= MOST_REFINEMENT * finest_measured
    ]
    # The base goes first, so that there is soon an estimate. Short batches fill the last gaps.
    unfinished.sort(key=lambda level: (level.coupled, -level.steps))
    targets = {level: _target(samples, level, allocation.counts[level]) for level in unfinished}
    reduction_left = float(np.max(target_error / final_target_error(samples, tolerance)))
    return Round(targets, (samples.work + allocation.remaining_work) * reduction_left**2)


def confirming_round(samples: Samples, level_range: LevelRange, tolerance: Tolerance) -> Round:
    """The pairs on finer levels that a sum needs before it counts as converged."""
    levels = unconfirmed_levels(samples, level_range, float(np.min(tolerance)))
    cost = sum(level.nominal_cost for level in levels) * samples.work_ratio
    affordable = max(CONFIRMING_SHARE * samples.work / cost, FEWEST_PAIRS)
    count = min(2 ** math.floor(math.log2(affordable)), FEWEST_SAMPLES)
    if levels[-1].steps > REFINEMENT * level_range.finest:
        count = FEWEST_SAMPLES  # the time then goes on NumPy's cost per call, so these are free
    target = LevelSize.exactly(count, samples.sampler.quasi)
    return Round(dict.fromkeys(levels, target), samples.work + count * cost)


def _target(samples: Samples, level: Level, allocated: int) -> LevelSize:
    # A level beyond the pilot's starts small, since the allocation may yet turn away from it.
    in_pilot = level.steps <= PILOT_REFINEMENT * samples.scales.coarsest_steps
    first = PILOT_SAMPLES if in_pilot else FEWEST_SAMPLES
    wanted = min(allocated, max(MOST_GROWTH * samples.count(level), first))
    if not samples.sampler.quasi:
        return LevelSize(1, wanted)
    # More points beat more scramblings, but come only in doublings.
    held = samples.statistics[level].scramblings if level in samples.statistics else ()
    scramblings, points = max(SCRAMBLINGS, len(held)), held[0].count if held else 1
    while 2 * points * scramblings <= wanted and points < MAX_POINTS:
        points *= 2
    if points * scramblings == samples.count(level):
        scramblings = math.ceil(wanted / points)
    return LevelSize(scramblings, points)
