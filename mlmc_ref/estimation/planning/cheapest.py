"""The cheapest way from the samples in hand to a tolerance, by counted work."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mlmc_ref.errors import Stop
from mlmc_ref.estimation.bounding.smoothing import luck, smoothing_error
from mlmc_ref.estimation.bounding.time_step import (
    EVIDENCE_SHARE,
    evidence,
    time_step_bias,
    trusted_order,
)
from mlmc_ref.estimation.planning.start import NARROWEST, may_choose_width
from mlmc_ref.estimation.sampling.sampler import Span, Term
from mlmc_ref.estimation.sampling.samples import Reading, Samples
from mlmc_ref.estimation.sampling.scout import PILOT_REACH
from mlmc_ref.model.arrays import Floats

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


class Plan(NamedTuple):
    span: Span
    counts: dict[Term, int]
    """The samples that each term needs in all, pairs that only measure the bias included."""
    remaining_work: float = 0.0


def pilot(samples: Samples, width: float | None, finest: int = 0) -> Plan:
    coarsest = samples.scouting.coarsest
    span = Span(coarsest, finest or PILOT_REACH * coarsest, width)
    return Plan(span, dict.fromkeys(span.terms, PILOT_SAMPLES))


def cheapest_plan(samples: Samples, aim: float) -> Plan:
    """Over every choice of base level and finest level."""
    width, stepper = samples.width, samples.sampler.stepper
    if not all(map(samples.usable, pilot(samples, width).counts)):
        return pilot(samples, width)
    hope = partial(hoped_for, error=EVIDENCE_SHARE * aim, luck=SMOOTHING_LUCK)
    smoothing = smoothing_error(samples, width, hope)
    too_wide = smoothing.max() > SMOOTHING_SHARE * aim
    if width and too_wide and may_choose_width(samples.sampler.quantity):
        return pilot(samples, width / 2 if width > NARROWEST * stepper.scenario.depth else None)

    # A width that the user fixed may spoil the tolerance. The rest is then still worth reducing.
    spoilt = smoothing > SPOILING_SHARE * aim
    plans = _plans(samples, aim, np.where(spoilt, 0, smoothing))
    if (plan := min(plans, key=partial(_effort, samples), default=None)) is None:
        # Coarse levels may foretell far too slow a fall, so look further before giving up.
        if (finer := 2 * samples.terms(True, width)[-1].steps) > (most := stepper.most_steps):
            raise Stop(f"the time-step error needs more than the limit of {most:,} steps per path")
        return pilot(samples, width, finer)
    if not plan.remaining_work:
        if spoilt.any():
            raise Stop("the smoothing error is too large; leave the smoothing width to the run")
        plan.counts[plan.span.terms[0]] = math.ceil(NUDGE * plan.counts[plan.span.terms[0]])
    return plan


def _effort(samples: Samples, plan: Plan) -> float:
    calls = sum(term.nominal_cost for term, n in plan.counts.items() if n > samples.count(term))
    return plan.remaining_work + CALL_OVERHEAD * calls


def _plans(samples: Samples, aim: float, smoothing: Floats) -> Iterator[Plan]:
    width, ladder, candidates = samples.width, [samples.scouting.coarsest], 0
    pairs = {pair: samples.reading(pair) for pair in samples.terms(True, width)}
    while (finest := ladder[-1]) <= samples.sampler.stepper.most_steps and candidates < CANDIDATES:
        allowed = evidence(samples, Span(finest, finest, width), aim)
        hoped = {p.steps: hoped_for(r, allowed.get(p, math.inf), luck(r)) for p, r in pairs.items()}
        systematic = time_step_bias(hoped, finest, trusted_order(samples)) + smoothing
        if systematic.max() <= SYSTEMATIC_SHARE * aim:
            candidates += 1
            least = {p: variance(samples, p).max() / error**2 for p, error in allowed.items()}
            for base in [finest] if samples.single_level else ladder:
                yield _plan(samples, Span(base, finest, width), aim**2 - systematic**2, least)
        ladder.append(2 * finest)


def _plan(samples: Samples, span: Span, room: Floats, least: dict[Term, float]) -> Plan:
    """The counts that fit the variance of `span` into `room`, and are at `least` as given."""
    terms = span.terms
    floor = {t: max(least.get(t, 0), samples.count(t), FEWEST_SAMPLES) for t in (*terms, *least)}
    rows = np.array(
        [((variance(samples, t) / room).max(), t.nominal_cost, floor[t]) for t in terms]
    )
    if samples.sampler.quasi:
        measured_on = max(map(samples.count, samples.terms(False, span.width)))
        rows[0, 0] /= max(optimal_samples(*rows.T)[0] / measured_on, 1) ** SOBOL_GAIN
    optimal = dict(zip(terms, optimal_samples(*rows.T), strict=True))
    counts = {term: math.ceil(count) for term, count in (floor | optimal).items()}
    remaining = sum(term.nominal_cost * (n - samples.count(term)) for term, n in counts.items())
    return Plan(span, counts, remaining * samples.work_ratio)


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


def variance(samples: Samples, term: Term) -> Floats:
    """Samples times squared standard error: the variance, less whatever Sobol points save."""
    known = samples.terms(term.coupled, term.width)
    if term.coupled:
        like = min(known, key=lambda pair: abs(math.log(pair.steps / term.steps)))
        shrink = (like.steps / term.steps) ** VARIANCE_ORDER
    else:  # single paths vary alike on every level
        like, shrink = max(known, key=samples.count), 1
    return np.asarray(samples.count(like) * samples.reading(like).error ** 2 * shrink)


def hoped_for(reading: Reading, error: float, luck: float) -> Reading:
    """The reading as it may well be once more samples bring it to this `error`.

    Without this hope, the pilot's noise would send the plan to levels far finer than it needs.
    """
    excess = np.maximum(reading.error - error, 0)
    return Reading(np.maximum(reading.size - luck * excess, 0), reading.error - excess)
