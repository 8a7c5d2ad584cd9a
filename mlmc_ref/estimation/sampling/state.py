"""Everything that a run has learnt so far. Its decisions depend on this and on nothing else."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.levels import SCRAMBLINGS, Level
from mlmc_ref.estimation.sampling.coarsest_level import PlumeScales
from mlmc_ref.estimation.sampling.moments import Moments
from mlmc_ref.estimation.sampling.sampler import VALUE, Batch, BatchResult, PointRange
from mlmc_ref.model import Floats


class LevelSize(NamedTuple):
    """How many samples a level is to have. Pseudo-random samples form one scrambling."""

    scramblings: int
    points: int

    @property
    def samples(self) -> int:
        return self.scramblings * self.points

    @staticmethod
    def exactly(samples: int, quasi: bool) -> "LevelSize":
        scramblings = SCRAMBLINGS if quasi else 1
        return LevelSize(scramblings, samples // scramblings)


@dataclass(frozen=True, eq=False)
class LevelStatistics:
    """The samples of one level, with moments kept apart for each scrambling."""

    scramblings: tuple[Moments, ...] = ()
    batches: int = 0
    work: int = 0

    def plus(self, batch: Batch, result: BatchResult) -> "LevelStatistics":
        scramblings = list(self.scramblings)
        for point_range, moments in zip(batch.point_ranges, result.moments, strict=True):
            if point_range.scrambling == len(scramblings):
                scramblings.append(moments)
            else:
                scramblings[point_range.scrambling] = scramblings[point_range.scrambling].merged(
                    moments
                )
        return LevelStatistics(tuple(scramblings), self.batches + 1, self.work + result.work)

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

    @cached_property
    def mean_square(self) -> tuple[float, float]:
        """E[Y²] summed over the components, and a bound on its standard error."""
        moments = self.moments
        squares = moments.variance + moments.mean**2
        errors = moments.variance * moments.variance_relative_error
        errors += 2 * abs(moments.mean) * moments.standard_error
        return float(squares[VALUE].sum()), float(np.linalg.norm(errors[VALUE]))

    def batches_to(self, level: Level, target: LevelSize) -> Iterator[Batch]:
        """The batches still to run. Part of the way there, it yields the rest of the same ones."""
        point_ranges: list[PointRange] = []
        number, room = self.batches, level.batch_size
        for scrambling in range(target.scramblings):
            have = self.scramblings[scrambling].count if scrambling < len(self.scramblings) else 0
            for first in range(have, target.points, level.batch_size):
                size = min(level.batch_size, target.points - first)
                if size > room:
                    yield Batch(level, number, tuple(point_ranges))
                    point_ranges, number, room = [], number + 1, level.batch_size
                point_ranges.append(PointRange(scrambling, first, size))
                room -= size
        if point_ranges:
            yield Batch(level, number, tuple(point_ranges))


@dataclass
class RunState:
    statistics: dict[Level, LevelStatistics] = field(default_factory=dict)
    scales: PlumeScales | None = None
    width: float | None = None
    """The smoothing width now in use."""
    targets: dict[Level, LevelSize] = field(default_factory=dict)
    """The round in progress."""
    tolerance: float | None = None
    """What that round was planned for."""
    inherited: bool = False
    """Whether some samples were drawn for another tolerance."""
    relative_tolerance: float | None = None

    @property
    def work(self) -> int:
        scales = self.scales.work if self.scales else 0
        return scales + sum(statistics.work for statistics in self.statistics.values())

    def statistics_of(self, level: Level) -> LevelStatistics:
        return self.statistics.get(level, LevelStatistics())

    def record(self, batch: Batch, result: BatchResult) -> None:
        # One assignment, so Ctrl-C cannot leave a batch half counted.
        self.statistics[batch.level] = self.statistics_of(batch.level).plus(batch, result)

    def outstanding(self) -> Iterator[Batch]:
        for level, target in self.targets.items():
            yield from self.statistics_of(level).batches_to(level, target)

    def outstanding_work(self) -> int:
        return sum(
            max(0, target.samples - self.statistics_of(level).samples) * level.nominal_cost
            for level, target in self.targets.items()
        )
