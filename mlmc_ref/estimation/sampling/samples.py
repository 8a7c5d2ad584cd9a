"""The samples in hand, as the error bounds and the planner see them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.levels import Level
from mlmc_ref.estimation.method import Method
from mlmc_ref.estimation.sampling.coarsest_level import PlumeScales
from mlmc_ref.estimation.sampling.sampler import VALUE, Sampler
from mlmc_ref.estimation.sampling.state import LevelStatistics
from mlmc_ref.model import Floats, unseen_outcome_size


class Estimate(NamedTuple):
    """The size of a measured mean, and its standard error, for each component."""

    size: Floats
    error: Floats


@dataclass(frozen=True)
class Samples:
    sampler: Sampler
    method: Method
    statistics: dict[Level, LevelStatistics]
    scales: PlumeScales
    width: float | None
    """The smoothing width now in use."""

    @property
    def single_level(self) -> bool:
        """Standard Monte Carlo: pairs only measure the bias, and are not added to the estimate."""
        return self.method.estimator == "mc"

    @property
    def work(self) -> int:
        return self.scales.work + sum(statistics.work for statistics in self.statistics.values())

    @cached_property
    def work_ratio(self) -> float:
        """Steps taken over their nominal number, which adaptive paths exceed."""
        nominal = sum(
            level.nominal_cost * statistics.samples for level, statistics in self.statistics.items()
        )
        return (self.work - self.scales.work) / nominal

    def count(self, level: Level) -> int:
        return self.statistics[level].samples if level in self.statistics else 0

    def usable(self, level: Level) -> bool:
        """Whether the term has an error bar, and is no coarser than the scouting allows."""
        statistics = self.statistics.get(level, LevelStatistics())
        independent = len(statistics.scramblings) if self.sampler.quasi else statistics.samples
        return independent > 1 and level.steps >> level.coupled >= self.scales.coarsest_steps

    def levels(self, coupled: bool, width: float | None) -> list[Level]:
        """The usable terms of one kind, from coarse to fine."""
        alike = (
            level for level in self.statistics if (level.coupled, level.width) == (coupled, width)
        )
        return sorted(filter(self.usable, alike))

    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        statistics = self.statistics[level]
        # A bin that no particle reached is not thereby known to be empty.
        unseen = (
            unseen_outcome_size(self.sampler.quantity, self.sampler.stepper.scenario)
            / statistics.samples
        )
        error = np.maximum(statistics.standard_error[output], unseen)
        return Estimate(abs(statistics.moments.mean[output]), error)
