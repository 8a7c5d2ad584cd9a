"""Everything that a run has learnt so far. Its decisions depend on this and on nothing else."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.sampling.moments import Moments
from mlmc_ref.estimation.sampling.sampler import Batch, Outcome, Run, Term
from mlmc_ref.estimation.sampling.scout import Scouting
from mlmc_ref.model.arrays import Floats

SCRAMBLINGS = 16
"""The fewest that give a usable error bar. More points in each beat more scramblings."""


class Target(NamedTuple):
    """How many samples a term is to have. Pseudo-random samples form one scrambling."""

    scramblings: int
    points: int

    @property
    def samples(self) -> int:
        return self.scramblings * self.points

    @staticmethod
    def exactly(samples: int, quasi: bool) -> "Target":
        scramblings = SCRAMBLINGS if quasi else 1
        return Target(scramblings, samples // scramblings)


@dataclass(frozen=True, eq=False)
class Tally:
    """The samples of one term, with moments kept apart for each scrambling."""

    scramblings: tuple[Moments, ...] = ()
    batches: int = 0
    work: int = 0

    def plus(self, batch: Batch, outcome: Outcome) -> "Tally":
        scramblings = list(self.scramblings)
        for run, moments in zip(batch.runs, outcome.moments, strict=True):
            if run.scrambling == len(scramblings):
                scramblings.append(moments)
            else:
                scramblings[run.scrambling] = scramblings[run.scrambling].merged(moments)
        return Tally(tuple(scramblings), self.batches + 1, self.work + outcome.work)

    @cached_property
    def moments(self) -> Moments:
        return reduce(Moments.merged, self.scramblings)

    @cached_property
    def samples(self) -> int:
        return sum(moments.count for moments in self.scramblings)

    @cached_property
    def standard_error(self) -> Floats:
        """From the scatter between scramblings, if there are several."""
        if len(self.scramblings) == 1:
            return self.moments.standard_error
        means = np.stack([moments.mean for moments in self.scramblings], axis=-1)
        # The spread of Student's t: a run tends to stop just when few scramblings happen to agree.
        widening = math.sqrt((len(self.scramblings) - 1) / max(len(self.scramblings) - 3, 1))
        return Moments.of(means).standard_error * widening

    def batches_to(self, term: Term, target: Target) -> Iterator[Batch]:
        """The batches still to run. A tally part of the way there yields the rest of the same."""
        runs: list[Run] = []
        number, room = self.batches, term.batch_size
        for scrambling in range(target.scramblings):
            have = self.scramblings[scrambling].count if scrambling < len(self.scramblings) else 0
            for first in range(have, target.points, term.batch_size):
                size = min(term.batch_size, target.points - first)
                if size > room:
                    yield Batch(term, number, tuple(runs))
                    runs, number, room = [], number + 1, term.batch_size
                runs.append(Run(scrambling, first, size))
                room -= size
        if runs:
            yield Batch(term, number, tuple(runs))


@dataclass
class Ledger:
    tallies: dict[Term, Tally] = field(default_factory=dict)
    scouting: Scouting | None = None
    width: float | None = None
    """The smoothing width now in use."""
    targets: dict[Term, Target] = field(default_factory=dict)
    """The round in progress."""
    tolerance: float | None = None
    """What that round was planned for."""
    inherited: bool = False
    """Whether some samples were drawn for another tolerance."""

    @property
    def work(self) -> int:
        scouting = self.scouting.work if self.scouting else 0
        return scouting + sum(tally.work for tally in self.tallies.values())

    def tally(self, term: Term) -> Tally:
        return self.tallies.get(term, Tally())

    def record(self, batch: Batch, outcome: Outcome) -> None:
        # One assignment, so Ctrl-C cannot leave a batch half counted.
        self.tallies[batch.term] = self.tally(batch.term).plus(batch, outcome)

    def outstanding(self) -> Iterator[Batch]:
        for term, target in self.targets.items():
            yield from self.tally(term).batches_to(term, target)

    def outstanding_work(self) -> int:
        return sum(
            max(0, target.samples - self.tally(term).samples) * term.nominal_cost
            for term, target in self.targets.items()
        )
