"""From a plan, which rests on noisy numbers, to the part of it that is safe to draw now."""

import math

from mlmc_ref.estimation.planning.cheapest import PILOT_SAMPLES, Plan
from mlmc_ref.estimation.sampling.ledger import SCRAMBLINGS, Target
from mlmc_ref.estimation.sampling.sampler import Term
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.estimation.sampling.source import Round

AIM = 0.9
"""Plans aim at this share of the tolerance, since the error's own estimate is uncertain.

The error bars of Sobol points are already widened for that.
"""
LOOK_AHEAD = 30
"""A distant tolerance is approached in stages of this, so the estimate is useful all the way."""
GROWTH = 4
"""A round multiplies a term's samples by at most this, so that a wrong plan wastes little."""
MARGIN = 1.02
"""Draw a little past the plan, since each further round makes all workers wait."""
MAX_POINTS = 1 << 18
"""Per scrambling. Every worker that shares a longer sequence has to skip through all of it."""
DOUBLE_AT = 1.0
SCRAMBLING_GROWTH = 1.4
STRIDE = 8


def goal(samples: Samples, tolerance: float) -> float:
    return tolerance if samples.sampler.quasi else AIM * tolerance


def next_aim(samples: Samples, error: float, tolerance: float) -> float:
    return max(goal(samples, tolerance), error / LOOK_AHEAD)


def next_round(samples: Samples, plan: Plan, still_to_gain: float = 1.0) -> Round:
    """`still_to_gain` is the factor between the plan's aim and the goal."""
    # A level far beyond those measured is a guess, and dear, so the ladder is climbed.
    measured = samples.terms(True, plan.span.width) or [plan.span.terms[-1]]
    reach = STRIDE * measured[-1].steps
    short = [t for t, n in plan.counts.items() if n > samples.count(t) and t.steps <= reach]
    # The base goes first, so that there is soon an estimate. Short batches fill the last gaps.
    short.sort(key=lambda term: (term.coupled, -term.steps))
    targets = {term: _target(samples, term, plan.counts[term]) for term in short}
    return Round(targets, (samples.work + plan.remaining_work) * still_to_gain**2)


def _target(samples: Samples, term: Term, wanted: int) -> Target:
    most = max(GROWTH * samples.count(term), PILOT_SAMPLES)
    if not samples.sampler.quasi:
        return Target(1, min(math.ceil(MARGIN * wanted), most))
    # More points beat more scramblings, but come only in doublings.
    held = samples.tallies[term].scramblings if term in samples.tallies else ()
    scramblings, before = max(SCRAMBLINGS, len(held)), held[0].count if held else 0
    points = before or 1
    while 2 * points * scramblings <= min(DOUBLE_AT * wanted, most) and points < MAX_POINTS:
        points *= 2
    if points == before:
        scramblings = math.ceil(min(wanted / points, SCRAMBLING_GROWTH * scramblings))
    return Target(scramblings, points)
