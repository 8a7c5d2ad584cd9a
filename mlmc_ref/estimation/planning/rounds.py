"""From a plan, which rests on noisy numbers, to the part of it that is safe to draw now."""

import math

from mlmc_ref.estimation.error_estimates.total import ErrorEstimate
from mlmc_ref.estimation.levels import SCRAMBLINGS, Level
from mlmc_ref.estimation.planning.allocation import FEWEST_SAMPLES, PILOT_SAMPLES, Allocation
from mlmc_ref.estimation.sampling.coarsest_level import PILOT_REFINEMENT
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.estimation.sampling.source import Round
from mlmc_ref.estimation.sampling.state import SampleTarget

AIM = {"mc": 0.9, "mlmc": 0.9, "mlqmc": 0.99}
"""Plans aim below the tolerance, since the error's own estimate is uncertain.

The error bars of Sobol points are already widened for that.
"""
LOOK_AHEAD = 30
"""A plan is for at most this gain in error, so that the estimate is useful all the way."""
GROWTH = 3
"""A round multiplies a term's samples by at most this, so that a wrong plan wastes little."""
STRIDE = 8
"""A level this many times finer than any pair measured is a guess, and dear, so it has to wait."""
MAX_POINTS = 1 << 18
"""Per scrambling. Every worker that shares a longer sequence has to skip through all of it."""


def goal(samples: Samples, tolerance: float) -> float:
    return AIM[samples.method.estimator] * tolerance


def next_aim(samples: Samples, error: ErrorEstimate | None, tolerance: float) -> float:
    reachable = error.largest / LOOK_AHEAD if error and error.largest < math.inf else 0
    return max(goal(samples, tolerance), reachable)


def next_round(samples: Samples, allocation: Allocation, still_to_gain: float = 1.0) -> Round:
    """`still_to_gain` is the factor between the plan's aim and the goal."""
    reach = (
        STRIDE
        * (samples.levels(True, allocation.level_range.width) or allocation.level_range.levels)[
            -1
        ].steps
    )
    short = [t for t, n in allocation.counts.items() if n > samples.count(t) and t.steps <= reach]
    # The base goes first, so that there is soon an estimate. Short batches fill the last gaps.
    short.sort(key=lambda level: (level.coupled, -level.steps))
    targets = {level: _target(samples, level, allocation.counts[level]) for level in short}
    return Round(targets, (samples.work + allocation.remaining_work) * still_to_gain**2)


def _target(samples: Samples, level: Level, planned: int) -> SampleTarget:
    # A level beyond the pilot's starts small, since the plan may yet turn away from it.
    first = (
        PILOT_SAMPLES
        if level.steps <= PILOT_REFINEMENT * samples.scales.coarsest_steps
        else FEWEST_SAMPLES
    )
    wanted = min(planned, max(GROWTH * samples.count(level), first))
    if not samples.sampler.quasi:
        return SampleTarget(1, wanted)
    # More points beat more scramblings, but come only in doublings.
    held = samples.statistics[level].scramblings if level in samples.statistics else ()
    scramblings, points = max(SCRAMBLINGS, len(held)), held[0].count if held else 1
    while 2 * points * scramblings <= wanted and points < MAX_POINTS:
        points *= 2
    if points * scramblings == samples.count(level):
        scramblings = math.ceil(wanted / points)
    return SampleTarget(scramblings, points)
