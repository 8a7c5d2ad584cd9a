"""The cheapest way from the samples in hand to a tolerance, by counted work."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mlmc_ref.errors import Stop
from mlmc_ref.estimation.bounding.smoothing import growth, luck, probe, smoothing_error
from mlmc_ref.estimation.bounding.time_step import (
    EVIDENCE_SHARE,
    evidence,
    time_step_bias,
    trusted_order,
)
from mlmc_ref.estimation.planning.start import NARROWEST, may_choose_width
from mlmc_ref.estimation.sampling.sampler import WIDER, Span, Term
from mlmc_ref.estimation.sampling.samples import Reading, Samples
from mlmc_ref.estimation.sampling.scout import PILOT_REACH
from mlmc_ref.model.arrays import Floats

PILOT_SAMPLES = 1024
"""Enough for a first look at variances, and as quick as fewer, given NumPy's cost per call."""
FEWEST_SAMPLES = 256
"""With fewer, the variance of a heavy-tailed Y is not known at all."""
SYSTEMATIC_SHARE = 0.9
"""The most of the tolerance that time step and smoothing together may take."""
SMOOTHING_SHARE = 0.5
"""The share of the tolerance beyond which the smoothing width is halved."""
VARIANCE_ORDER = 1.5
"""The β assumed for pairs not yet measured: 2 in theory, and 1 for an unsmoothed box."""
CANDIDATES = 5
"""How many finest levels are costed, from the first whose bias is small enough."""
REACHES = (0, 4)
CALL_OVERHEAD = 2000
SOBOL_GAIN = 0.25
VARIANCE_FLOOR = 8
PROBE_CAP = 4
SMOOTHING_LUCK = 4
NUDGE = 1.2


class Plan(NamedTuple):
    span: Span
    counts: dict[Term, int]
    """The samples that each term needs in all, pairs that only measure the bias included."""
    remaining_work: float = 0.0


def pilot(samples: Samples, width: float | None) -> Plan:
    coarsest = samples.scouting.coarsest
    span = Span(coarsest, PILOT_REACH * coarsest, width)
    return Plan(span, dict.fromkeys(span.terms, PILOT_SAMPLES))


def cheapest_plan(samples: Samples, tolerance: float) -> Plan:
    """Over every choice of base level, finest level and pairs to vouch for the bias."""
    width, sampler = samples.width, samples.sampler
    if not all(map(samples.usable, pilot(samples, width).counts)):
        return pilot(samples, width)
    probe_error = EVIDENCE_SHARE * tolerance * min(growth(samples), PROBE_CAP)
    smoothing = smoothing_error(samples, width, partial(hoped_for, error=probe_error, luck=SMOOTHING_LUCK))
    if (
        width
        and smoothing.max() > SMOOTHING_SHARE * tolerance
        and may_choose_width(sampler.quantity)
    ):
        return pilot(
            samples, width / 2 if width > NARROWEST * sampler.stepper.scenario.depth else None
        )
    # A width that the user fixed may spoil the tolerance. The rest is then still worth reducing.
    spoilt = smoothing > SYSTEMATIC_SHARE**2 * tolerance
    smoothing[spoilt] = 0

    def effort(plan):
        return plan.remaining_work + CALL_OVERHEAD * sum(
            t.nominal_cost for t, n in plan.counts.items() if n > samples.count(t)
        )

    plans = _plans(samples, tolerance, smoothing, probe_error)
    if (plan := min(plans, key=effort, default=None)) is None:
        most = sampler.stepper.most_steps
        raise Stop(f"the time-step error needs more than the limit of {most:,} steps per path")
    if not plan.remaining_work:
        if spoilt.any():
            raise Stop("the smoothing error is too large; leave the smoothing width to the run")
        # The plan hoped for better luck than the samples have had.
        base = plan.span.terms[0]
        plan.counts[base] = math.ceil(NUDGE * plan.counts[base])
    return plan


def _plans(
    samples: Samples, tolerance: float, smoothing: Floats, probe_error: float
) -> Iterator[Plan]:
    width, order = samples.width, trusted_order(samples)
    pairs = {pair: samples.reading(pair) for pair in samples.terms(True, width)}
    ladder, candidates = [samples.scouting.coarsest], 0
    best = probe(samples, width)
    probing = (
        samples.count(best) * (samples.reading(best, WIDER).error.max() / probe_error) ** 2
        if width
        else 0
    )
    while (finest := ladder[-1]) <= samples.sampler.stepper.most_steps and candidates < CANDIDATES:
        for reach in REACHES:
            allowed = evidence(samples, Span(finest, finest, width), tolerance, reach)
            hoped = {p.steps: hoped_for(r, allowed.get(p, math.inf), luck(r)) for p, r in pairs.items()}
            systematic = time_step_bias(hoped, finest, order) + smoothing
            if systematic.max() <= SYSTEMATIC_SHARE * tolerance:
                candidates += 1 / len(REACHES)
                least = {p: variance(samples, p).max() / error**2 for p, error in allowed.items()}
                for base in [finest] if samples.single_level else ladder:
                    span = Span(base, finest, width)
                    yield _plan(
                        samples,
                        span,
                        tolerance**2 - systematic**2,
                        least | {span.terms[0]: probing},
                    )
        ladder.append(2 * finest)


def _plan(samples: Samples, span: Span, room: Floats, least: dict[Term, float]) -> Plan:
    """The counts that fit the variance of `span` into `room`, and are at `least` as given."""
    floor = np.array(
        [max(samples.count(t), least.get(t, 0), FEWEST_SAMPLES) for t in span.terms], float
    )
    variances = np.array([(variance(samples, term) / room).max() for term in span.terms])
    costs = np.array([term.nominal_cost for term in span.terms], float)
    optimal = optimal_samples(variances, costs, floor)
    if samples.sampler.quasi:
        gain = optimal[0] / (
            samples.count(probe(samples, span.width))
        )
        if gain > 3:
            variances[0] /= gain**SOBOL_GAIN
            optimal = optimal_samples(variances, costs, floor)
    wanted = least | dict(zip(span.terms, optimal, strict=True))
    counts = {t: max(math.ceil(n), samples.count(t), FEWEST_SAMPLES) for t, n in wanted.items()}
    # Adaptive paths take more steps than their nominal number.
    nominal = sum(term.nominal_cost * samples.count(term) for term in samples.tallies)
    remaining = sum(term.nominal_cost * (n - samples.count(term)) for term, n in counts.items())
    return Plan(span, counts, remaining * (samples.work - samples.scouting.work) / nominal)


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
    like, known = term, samples.terms(term.coupled, term.width)
    if not term.coupled:
        like = max(known, key=samples.count)
    elif term not in known:
        like = min(known, key=lambda pair: abs(math.log(pair.steps / term.steps)))
    shrink = (like.steps / term.steps) ** (VARIANCE_ORDER * term.coupled)
    v = np.asarray(samples.count(like) * samples.reading(like).error ** 2 * shrink)
    if (
        VARIANCE_FLOOR
        and term.coupled
        and (before := term._replace(steps=term.steps // 2)) in known
    ):
        v = np.maximum(v, variance(samples, before) / VARIANCE_FLOOR)
    return v


def hoped_for(reading: Reading, error: float, luck: float) -> Reading:
    """The reading as it may well be once more samples bring it to this `error`.

    Without this hope, the pilot's noise would send the plan to levels far finer than it needs.
    """
    excess = np.maximum(reading.error - error, 0)
    return Reading(np.maximum(reading.size - luck * excess, 0), reading.error - excess)
