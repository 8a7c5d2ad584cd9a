"""The cheapest way from the samples in hand to a tolerance, by counted work."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.error_budget import ErrorBudget, Reading, time_step_bias
from mlmc_ref.estimation.sampling import WIDER, Span, Term
from mlmc_ref.model.arrays import Floats

FEWEST_SAMPLES = 256
EVIDENCE_SHARE = 0.2
"""The noise allowed in the estimate of the time-step bias, as a fraction of the tolerance."""
SMOOTHING_SHARE = 0.35
"""The fraction of the tolerance beyond which the smoothing width is halved."""
SYSTEMATIC_SHARE = 0.9
"""The most that time step and smoothing together may take."""
PROBE_ERROR = 0.8
"""The noise allowed in the smoothing probe, in tolerances, before it is divided by 2^p - 1."""
CALL_OVERHEAD = 2000
"""NumPy's fixed cost for one step of a batch, in particle steps."""
SOBOL_GAIN = 0.25
"""The saving of Sobol points on single paths grows about as this power of their number."""
MARGIN = 1.02
"""Aim a little past the target, since each further round makes all workers wait."""


class Route(NamedTuple):
    span: Span
    samples: dict[Term, int]
    remaining_work: float
    total_work: float
    effort: float
    """The remaining work, plus the overhead of starting on each level."""
    awaited: tuple[Term, ...]
    """The pairs that have yet to vouch for the bias."""


@dataclass(frozen=True)
class Planner:
    """Plans for one state of the ledger, which must hold the pilot samples."""

    budget: ErrorBudget
    tolerance: float
    coarsest: int
    single_level: bool
    width: float | None

    def cheapest(self) -> Route | None:
        """None if no number of steps within the limit makes the bias small enough."""
        return min(self._routes(), key=lambda route: route.effort, default=None)

    def evidence(self, finest: int) -> list[dict[Term, float]]:
        """Choices of pairs to vouch for the bias at `finest`, and the error that each may have.

        Each choice runs from the coarsest pair to within two or three levels of `finest`.
        """
        reaches = (4,) if self.budget.rough else (4, 8)
        allowed = EVIDENCE_SHARE * self.tolerance * finest
        return [
            {t: allowed / t.steps for t in Span(self.coarsest, upper, self.width).terms[1:]}
            for upper in sorted({max(finest // reach, 4 * self.coarsest) for reach in reaches})
        ]

    def vouched_for(self, finest: int) -> bool:
        return any(self._in_hand(evidence) for evidence in self.evidence(finest))

    def _in_hand(self, evidence: dict[Term, float]) -> bool:
        return all(
            self.budget.usable(term) and self._readings[term.steps].error.max() <= allowed
            for term, allowed in evidence.items()
        )

    @cached_property
    def _readings(self) -> dict[int, Reading]:
        return self.budget.level_readings(self.width)

    def _expected_bias(self, finest: int, evidence: dict[Term, float]) -> Floats:
        """The bound on the time-step error, as it is likely to be once the evidence is in."""
        readings = dict(self._readings)
        if not self._in_hand(evidence):
            for term, allowed in evidence.items():
                if term.steps in readings:
                    readings[term.steps] = readings[term.steps].sharpened(allowed)
        return time_step_bias(readings, finest, self.budget.rough)

    @cached_property
    def smoothing_error(self) -> Floats:
        return self.budget.smoothing_error(self.width, PROBE_ERROR * self.tolerance)

    def _routes(self) -> Iterator[Route]:
        # Smoothing may spoil the tolerance. The rest of the error is then still worth reducing.
        smoothing = np.where(self.smoothing_error > 0.7 * self.tolerance, 0, self.smoothing_error)
        ladder, feasible = [self.coarsest], set[int]()
        while (finest := ladder[-1]) <= self.budget.sampler.stepper.most_steps and len(
            feasible
        ) < 5:
            for evidence in self.evidence(finest):
                systematic = self._expected_bias(finest, evidence) + smoothing
                if systematic.max() <= SYSTEMATIC_SHARE * self.tolerance:
                    feasible.add(finest)
                    room = self.tolerance**2 - systematic**2
                    for base in [finest] if self.single_level else ladder:
                        yield self._route(Span(base, finest, self.width), room, evidence)
            ladder.append(2 * finest)

    def _route(self, span: Span, room: Floats, evidence: dict[Term, float]) -> Route:
        tally = self.budget.ledger.tally
        least = {t: float(self.variance(t).max()) / allowed**2 for t, allowed in evidence.items()}
        terms = span.terms
        if (probe := self.budget.smoothing_probe(self.width)) is not None:
            excess = self.budget.reading(probe, WIDER).error.max() / (PROBE_ERROR * self.tolerance)
            least[terms[0]] = probe.samples * excess**2 if excess > 1 else 0
        floor = [max(tally(term).samples, least.get(term, 0), FEWEST_SAMPLES) for term in terms]
        variance = np.array([(self.variance(term) / room).max() for term in terms])
        cost = np.array([self.cost(term) for term in terms])
        counts = optimal_samples(variance, cost, np.array(floor, dtype=float))
        if self.budget.sampler.quasi:
            growth = counts[0] / (tally(terms[0]).samples or self._best_single[1])
            if growth > 3:
                variance[0] /= growth**SOBOL_GAIN
                counts = optimal_samples(variance, cost, np.array(floor, dtype=float))
        samples = {}
        for term, count in (least | dict(zip(terms, counts, strict=True))).items():
            have = tally(term).samples
            enough = have >= count and self.budget.usable(term)
            samples[term] = have if enough else max(math.ceil(MARGIN * count), FEWEST_SAMPLES, have)
        remaining = sum((n - tally(term).samples) * self.cost(term) for term, n in samples.items())
        total = sum(n * self.cost(term) for term, n in samples.items())
        calls = sum(term.nominal_cost for term, n in samples.items() if n > tally(term).samples)
        awaited = () if self._in_hand(evidence) else tuple(evidence)
        return Route(span, samples, remaining, total, remaining + CALL_OVERHEAD * calls, awaited)

    def variance(self, term: Term) -> Floats:
        """Samples times squared standard error: the variance, less whatever Sobol points save."""
        known = self._variances[term.coupled]
        if term.steps in known:
            return known[term.steps]
        if not term.coupled:
            return known[self._best_single[0]]
        nearest = min(known, key=lambda steps: abs(math.log(steps / term.steps)))
        return np.asarray(known[nearest] * (nearest / term.steps) ** 1.5)

    def cost(self, term: Term) -> float:
        """Particle steps per sample, which exceed the nominal count if steps are adaptive."""
        return term.nominal_cost * self._work_ratio

    @cached_property
    def _best_single(self) -> tuple[int, int]:
        """The steps and the samples of the most sampled single paths."""
        singles = self.budget.sampled(False, self.width)
        return max(((steps, t.samples) for steps, t in singles.items()), key=lambda pair: pair[1])

    @cached_property
    def _work_ratio(self) -> float:
        tallies = self.budget.ledger.tallies.items()
        nominal = sum(term.nominal_cost * tally.samples for term, tally in tallies)
        return sum(tally.work for _, tally in tallies) / nominal

    @cached_property
    def _variances(self) -> dict[bool, dict[int, Floats]]:
        variances = {
            coupled: {
                steps: tally.samples * self.budget.reading(tally).error ** 2
                for steps, tally in self.budget.sampled(coupled, self.width).items()
            }
            for coupled in (False, True)
        }
        # A small sample of a heavy-tailed Y usually understates its variance.
        pairs = variances[True]
        for steps in pairs:
            if steps // 2 in pairs:
                pairs[steps] = np.maximum(pairs[steps], pairs[steps // 2] / 8)
        return variances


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
