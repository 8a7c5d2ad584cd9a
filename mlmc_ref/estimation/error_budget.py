"""The three parts of the error (sampling, time step, smoothing), as read from a ledger.

docs/estimators.md explains the rules and the constants.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.ledger import Ledger, Tally
from mlmc_ref.estimation.sampling import NARROWER, RAW, VALUE, WIDER, Sampler, Span, Term
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantities import Binned

SLOWEST_ORDER = 0.5


class Reading(NamedTuple):
    """The size of a measured mean, and its standard error, for each component."""

    size: Floats
    error: Floats

    @property
    def luck(self) -> float:
        """How many standard errors noise alone may well give. The largest of many bins has more."""
        return 2 + math.sqrt(math.log(self.size.size))

    @property
    def if_clear(self) -> Floats:
        """The size where it is beyond doubt, and zero elsewhere."""
        return np.where(self.size > 5 * self.error, self.size, 0.0)

    def sharpened(self, wanted_error: float) -> "Reading":
        """A hopeful guess at this reading once more samples bring its error to `wanted_error`."""
        excess = np.maximum(self.error - wanted_error, 0)
        # Far from that error, a fluke would send the plan far astray, so more is put down to luck.
        luck = self.luck + np.minimum(excess / (2 * wanted_error), 3)
        return Reading(np.maximum(self.size - luck * excess, 0), self.error - excess)


class Errors(NamedTuple):
    sampling: Floats
    time_step: Floats | None
    """None where no two levels of pairs were run to measure it."""
    smoothing: Floats

    @property
    def total(self) -> Floats | None:
        if self.time_step is None:
            return None
        return np.hypot(self.sampling, self.time_step + self.smoothing)


@dataclass(frozen=True)
class ErrorBudget:
    sampler: Sampler
    ledger: Ledger

    @property
    def rough(self) -> bool:
        return self.ledger.scouting is not None and self.ledger.scouting.rough is not None

    def usable(self, term: Term) -> bool:
        """Whether the term has an error bar, and is no coarser than the scouting allows."""
        tally, scouting = self.ledger.tally(term), self.ledger.scouting
        coarsest = term.steps // 2 if term.coupled else term.steps
        independent = len(tally.scramblings) if self.sampler.quasi else tally.samples
        return independent > 1 and (scouting is None or coarsest >= scouting.coarsest)

    def sampled(self, coupled: bool, width: float | None) -> dict[int, Tally]:
        """The usable tallies of one kind, by steps, from coarse to fine."""
        terms = (t for t in self.ledger.tallies if t.coupled == coupled and t.width == width)
        return {t.steps: self.ledger.tallies[t] for t in sorted(terms) if self.usable(t)}

    def reading(self, tally: Tally, channel: int = VALUE) -> Reading:
        error = tally.standard_error[channel]
        if isinstance(self.sampler.quantity, Binned):
            # A bin that no particle reached is not thereby known to be empty.
            error = np.maximum(error, 1 / tally.samples)
        return Reading(abs(tally.moments.mean[channel]), error)

    def level_readings(self, width: float | None) -> dict[int, Reading]:
        return {steps: self.reading(tally) for steps, tally in self.sampled(True, width).items()}

    def errors(self, span: Span) -> Errors:
        tallies = [self.ledger.tallies[term] for term in span.terms]
        sampling = np.sqrt(np.sum([self.reading(tally).error ** 2 for tally in tallies], axis=0))
        readings = self.level_readings(span.width)
        time_step = time_step_bias(readings, span.finest, self.rough) if len(readings) > 1 else None
        return Errors(sampling, time_step, self.smoothing_error(span.width))

    def smoothing_probe(self, width: float | None) -> Tally | None:
        """The single paths that measure the effect of smoothing best."""
        singles = self.sampled(False, width).values() if width is not None else ()
        return max(singles, key=lambda tally: tally.samples, default=None)

    def smoothing_error(self, width: float | None, wanted_error: float = np.inf) -> Floats:
        """A bound on the smoothing error, once the probe has reached `wanted_error`."""
        if (probe := self.smoothing_probe(width)) is None:
            return np.zeros(self.sampler.components)
        wider, narrower, raw = (self.reading(probe, row) for row in (WIDER, NARROWER, RAW))
        if self.ledger.scouting and (width or 0) > 2 * self.ledger.scouting.spread:
            return raw.size + raw.error  # a window this wide is beyond any scaling law
        hoped = wider.sharpened(wanted_error)
        bound = np.minimum((hoped.size + hoped.error) / self._growth, raw.size + 3 * raw.error)
        # Direct comparisons are too noisy to show a small error, but they have the last word.
        luck = narrower.luck if wider.error.max() <= wanted_error else 4
        return np.maximum(bound, np.maximum(narrower.size - luck * narrower.error, raw.if_clear))

    def clear_smoothing_error(self, width: float | None) -> float:
        """The part of the largest smoothing error that noise cannot explain."""
        if (probe := self.smoothing_probe(width)) is None:
            return 0.0
        wider, narrower, raw = (self.reading(probe, row) for row in (WIDER, NARROWER, RAW))
        extrapolated = (wider.size - 4 * wider.error) / self._growth
        return float(np.max([extrapolated, narrower.if_clear, raw.if_clear]))

    @property
    def _growth(self) -> int:
        """2^p - 1 for a smoothing error of order p. Unmirrored, the walls make p = 1.

        Otherwise p is taken no higher than 4, where theory for r = 4 gives 6.
        """
        quantity = self.sampler.quantity
        if not isinstance(quantity, Binned) or quantity.smoothing.form == "paper":
            return 1
        return (3, 3, 7, 7, 15)[min(quantity.smoothing.order, 4)]


def time_step_bias(readings: dict[int, Reading], finest: int, rough: bool = False) -> Floats:
    """A bound on the sum of all level means beyond `finest` steps.

    Each level's mean is expected to be that of the level before, shrunk at the weak order. A
    measurement overrules this only as far as its error allows, so a mean lost in noise changes
    nothing, and one that passes through zero cannot fall below a third of the level before.
    A rough profile is taken to converge at the slowest order, and at most twofold per level.
    """
    shrink = 0.5 ** (SLOWEST_ORDER if rough else weak_order(readings))
    steps = min(readings)
    size, error = readings[steps]
    bound, certain = size + error, np.maximum(size - error, 0)
    total = bound * (steps > finest)
    while steps < max(finest, *readings):
        steps, bound, certain = 2 * steps, bound * shrink, certain / (2 if rough else 3)
        if steps in readings:
            size, error = readings[steps]
            telling = (error < 2 * bound) | (size > 4 * error)
            certain = np.maximum(certain, np.where(telling, size - error, 0))
            bound = np.maximum(np.minimum(bound, size + error), certain)
        total += bound * (steps > finest)
    return np.asarray(total + bound * shrink / (1 - shrink))


def weak_order(readings: dict[int, Reading]) -> Floats:
    """One, unless the finest two neighbouring levels that stand clear of their noise show less."""
    order = np.ones(next(iter(readings.values())).size.shape)
    for steps, coarse in readings.items():
        if (fine := readings.get(2 * steps)) is None:
            continue
        clear = (coarse.size > 3 * coarse.error) & (fine.size > 3 * fine.error)
        ratio = (coarse.size + coarse.error)[clear] / (fine.size - fine.error)[clear]
        order[clear] = np.log2(ratio).clip(SLOWEST_ORDER, 1)
    return order
