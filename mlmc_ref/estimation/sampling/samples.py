"""The samples in hand, as the error bounds and the planner see them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.method import Method
from mlmc_ref.estimation.sampling.ledger import Tally
from mlmc_ref.estimation.sampling.sampler import VALUE, Sampler, Term
from mlmc_ref.estimation.sampling.scout import Scouting
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantities import rare_value


class Reading(NamedTuple):
    """The size of a measured mean, and its standard error, for each component."""

    size: Floats
    error: Floats


@dataclass(frozen=True)
class Samples:
    sampler: Sampler
    method: Method
    tallies: dict[Term, Tally]
    scouting: Scouting
    width: float | None
    """The smoothing width now in use."""

    @property
    def single_level(self) -> bool:
        """Standard Monte Carlo: pairs only measure the bias, and are not added to the estimate."""
        return self.method.estimator == "mc"

    @property
    def work(self) -> int:
        return self.scouting.work + sum(tally.work for tally in self.tallies.values())

    @cached_property
    def work_ratio(self) -> float:
        """Steps taken over their nominal number, which adaptive paths exceed."""
        nominal = sum(term.nominal_cost * tally.samples for term, tally in self.tallies.items())
        return (self.work - self.scouting.work) / nominal

    def count(self, term: Term) -> int:
        return self.tallies[term].samples if term in self.tallies else 0

    def usable(self, term: Term) -> bool:
        """Whether the term has an error bar, and is no coarser than the scouting allows."""
        tally = self.tallies.get(term, Tally())
        independent = len(tally.scramblings) if self.sampler.quasi else tally.samples
        return independent > 1 and term.steps >> term.coupled >= self.scouting.coarsest

    def terms(self, coupled: bool, width: float | None) -> list[Term]:
        """The usable terms of one kind, from coarse to fine."""
        alike = (term for term in self.tallies if (term.coupled, term.width) == (coupled, width))
        return sorted(filter(self.usable, alike))

    def reading(self, term: Term, channel: int = VALUE) -> Reading:
        tally = self.tallies[term]
        # A bin that no particle reached is not thereby known to be empty.
        unseen = rare_value(self.sampler.quantity, self.sampler.stepper.scenario) / tally.samples
        error = np.maximum(tally.standard_error[channel], unseen)
        return Reading(abs(tally.moments.mean[channel]), error)
