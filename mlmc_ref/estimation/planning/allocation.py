"""The cheapest way from the samples in hand to a tolerance, by counted work."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mlmc_ref.errors import Stop
from mlmc_ref.estimation.error_estimates.smoothing import luck, smoothing_error
from mlmc_ref.estimation.error_estimates.time_step import (
    EVIDENCE_SHARE,
    evidence,
    time_step_bias,
    trusted_order,
)
from mlmc_ref.estimation.levels import Level, LevelRange
from mlmc_ref.estimation.planning.initial import NARROWEST, may_choose_width
from mlmc_ref.estimation.sampling.coarsest_level import PILOT_REFINEMENT
from mlmc_ref.estimation.sampling.samples import Estimate, Samples
from mlmc_ref.model import Floats

PILOT_SAMPLES = 1024
"""Enough for a first look at variances, and as quick as fewer, given NumPy's cost per call."""
FEWEST_SAMPLES = 256
"""With fewer, the variance of a heavy-tailed Y is not known at all."""
SYSTEMATIC_SHARE = 0.9
"""The most of the tolerance that time step and smoothing together may take."""
SMOOTHING_SHARE, SPOILING_SHARE = 0.5, 0.8
"""Beyond the first share the smoothing width is halved. Beyond the second, a fixed one fails."""
VARIANCE_ORDER = 1.5
"""The β assumed for pairs not yet measured: 2 in theory, and 1 for an unsmoothed box."""
SOBOL_GAIN = 0.2
"""The saving of Sobol points on single paths grows about as this power of their number."""
CALL_OVERHEAD = 2000
"""NumPy's fixed cost for one step of a batch, in particle steps."""
CANDIDATES = 6
"""How many finest levels are costed, from the first whose bias is small enough.

A finer one than the bias needs may still be cheapest, since it needs less evidence.
"""
SMOOTHING_LUCK = 4
"""Standard errors. A narrower width discards every sample, so a fluke must not call for one."""
NUDGE = 1.2
"""The base level grows by this if the samples have had less luck than the plan hoped for."""


class Allocation(NamedTuple):
    level_range: LevelRange
    counts: dict[Level, int]
    """The samples that each term needs in all, pairs that only measure the bias included."""
    remaining_work: float = 0.0


def pilot(samples: Samples, width: float | None, finest: int = 0) -> Allocation:
    coarsest = samples.scales.coarsest_steps
    level_range = LevelRange(coarsest, finest or PILOT_REFINEMENT * coarsest, width)
    return Allocation(level_range, dict.fromkeys(level_range.levels, PILOT_SAMPLES))


def optimal_allocation(samples: Samples, aim: float) -> Allocation:
    """Over every choice of base level and finest level."""
    width, stepper = samples.width, samples.sampler.stepper
    if not all(map(samples.usable, pilot(samples, width).counts)):
        return pilot(samples, width)
    hope = partial(optimistic_estimate, error=EVIDENCE_SHARE * aim, luck=SMOOTHING_LUCK)
    smoothing = smoothing_error(samples, width, hope)
    too_wide = smoothing.max() > SMOOTHING_SHARE * aim
    if width and too_wide and may_choose_width(samples.sampler.quantity):
        return pilot(samples, width / 2 if width > NARROWEST * stepper.scenario.depth else None)

    # A width that the user fixed may spoil the tolerance. The rest is then still worth reducing.
    spoilt = smoothing > SPOILING_SHARE * aim
    candidates = _candidates(samples, aim, np.where(spoilt, 0, smoothing))
    if (allocation := min(candidates, key=partial(_effort, samples), default=None)) is None:
        # Coarse levels may foretell far too slow a fall, so look further before giving up.
        if (finer := 2 * samples.levels(True, width)[-1].steps) > (most := stepper.most_steps):
            raise Stop(f"the time-step error needs more than the limit of {most:,} steps per path")
        return pilot(samples, width, finer)
    if not allocation.remaining_work:
        if spoilt.any():
            raise Stop("the smoothing error is too large; leave the smoothing width to the run")
        allocation.counts[allocation.level_range.levels[0]] = math.ceil(
            NUDGE * allocation.counts[allocation.level_range.levels[0]]
        )
    return allocation


def _effort(samples: Samples, allocation: Allocation) -> float:
    calls = sum(
        level.nominal_cost for level, n in allocation.counts.items() if n > samples.count(level)
    )
    return allocation.remaining_work + CALL_OVERHEAD * calls


def _candidates(samples: Samples, aim: float, smoothing: Floats) -> Iterator[Allocation]:
    width, ladder, costed = samples.width, [samples.scales.coarsest_steps], 0
    pairs = {pair: samples.estimate(pair) for pair in samples.levels(True, width)}
    while (finest := ladder[-1]) <= samples.sampler.stepper.most_steps and costed < CANDIDATES:
        allowed = evidence(samples, LevelRange(finest, finest, width), aim)
        hoped = {
            p.steps: optimistic_estimate(r, allowed.get(p, math.inf), luck(r))
            for p, r in pairs.items()
        }
        systematic = time_step_bias(hoped, finest, trusted_order(samples)) + smoothing
        if systematic.max() <= SYSTEMATIC_SHARE * aim:
            costed += 1
            least = {p: variance(samples, p).max() / error**2 for p, error in allowed.items()}
            for base in [finest] if samples.single_level else ladder:
                yield _allocate(
                    samples, LevelRange(base, finest, width), aim**2 - systematic**2, least
                )
        ladder.append(2 * finest)


def _allocate(
    samples: Samples, level_range: LevelRange, room: Floats, least: dict[Level, float]
) -> Allocation:
    """The counts that fit the variance of `level_range` into `room`, and are at `least` as given."""
    levels = level_range.levels
    floor = {t: max(least.get(t, 0), samples.count(t), FEWEST_SAMPLES) for t in (*levels, *least)}
    rows = np.array(
        [((variance(samples, t) / room).max(), t.nominal_cost, floor[t]) for t in levels]
    )
    if samples.sampler.quasi:
        measured_on = max(map(samples.count, samples.levels(False, level_range.width)))
        rows[0, 0] /= max(optimal_samples(*rows.T)[0] / measured_on, 1) ** SOBOL_GAIN
    optimal = dict(zip(levels, optimal_samples(*rows.T), strict=True))
    counts = {level: math.ceil(count) for level, count in (floor | optimal).items()}
    remaining = sum(level.nominal_cost * (n - samples.count(level)) for level, n in counts.items())
    return Allocation(level_range, counts, remaining * samples.work_ratio)


def optimal_samples(variance: Floats, cost: Floats, least: Floats) -> Floats:
    """The counts N ≥ `least` that bring Σ variance/N to one for the least Σ cost·N."""
    counts, free = least.copy(), variance > 0
    if (variance / least).sum() <= 1:
        return counts
    while True:
        room = 1 - (variance / least)[~free].sum()
        counts[free] = np.sqrt(variance / cost)[free] * np.sqrt(variance * cost)[free].sum() / room
        if (counts >= least).all():
            return counts
        free &= counts >= least
        counts = np.maximum(counts, least)


def variance(samples: Samples, level: Level) -> Floats:
    """Samples times squared standard error: the variance, less whatever Sobol points save."""
    known = samples.levels(level.coupled, level.width)
    if level.coupled:
        like = min(known, key=lambda pair: abs(math.log(pair.steps / level.steps)))
        shrink = (like.steps / level.steps) ** VARIANCE_ORDER
    else:  # single paths vary alike on every level
        like, shrink = max(known, key=samples.count), 1
    return np.asarray(samples.count(like) * samples.estimate(like).error ** 2 * shrink)


def optimistic_estimate(estimate: Estimate, error: float, luck: float) -> Estimate:
    """The reading as it may well be once more samples bring it to this `error`.

    Without this hope, the pilot's noise would send the plan to levels far finer than it needs.
    """
    excess = np.maximum(estimate.error - error, 0)
    return Estimate(np.maximum(estimate.size - luck * excess, 0), estimate.error - excess)
