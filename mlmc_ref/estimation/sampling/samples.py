"""The samples in hand, as the error estimates and the planner see them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.levels import Level, LevelRange
from mlmc_ref.estimation.method import Method
from mlmc_ref.estimation.sampling.coarsest_level import PlumeScales
from mlmc_ref.estimation.sampling.sampler import VALUE, BatchSampler
from mlmc_ref.estimation.sampling.state import LevelStatistics
from mlmc_ref.model import Floats, accumulation_rate, is_accumulated, unseen_outcome_size

FEWEST_SAMPLES = 256
"""With fewer, the variance of a heavy-tailed Y is not known at all."""
UNSEEN_STEPS = 8
"""What builds up in a layer differs within a pair by about a step's worth for each visit."""


class Estimate(NamedTuple):
    """The absolute value of a sample mean, and its standard error, for each component."""

    magnitude: Floats
    error: Floats

    @property
    def noise_allowance(self) -> float:
        """How many standard errors noise alone may well give. The largest of many bins has more."""
        return 2 + math.sqrt(math.log(self.magnitude.size))


@dataclass(frozen=True)
class Samples:
    sampler: BatchSampler
    method: Method
    statistics: dict[Level, LevelStatistics]
    scales: PlumeScales
    width: float | None
    """The smoothing width now in use."""

    @property
    def is_multilevel(self) -> bool:
        """In standard Monte Carlo, pairs only measure the bias and are no part of the estimate."""
        return self.method.estimator != "mc"

    @property
    def work(self) -> int:
        return self.scales.work + sum(statistics.work for statistics in self.statistics.values())

    @cached_property
    def work_ratio(self) -> float:
        """Steps taken over their nominal number, which adaptive paths and several legs exceed."""
        nominal = sum(
            level.nominal_cost * statistics.samples for level, statistics in self.statistics.items()
        )
        return (self.work - self.scales.work) / nominal

    def rough_tolerance(self, width: float | None) -> float:
        """The least that any component may have, judging its size by single paths alone."""
        level = self.most_sampled_single_level(width)
        size = np.maximum(*self.estimate(level)).min() if level else 0.0
        return float(self.method.tolerance_for(size))

    def count(self, level: Level) -> int:
        return self.statistics[level].samples if level in self.statistics else 0

    def usable(self, level: Level) -> bool:
        """Whether the level has an error bar, and none of its paths is below the coarsest level."""
        statistics = self.statistics.get(level, LevelStatistics())
        independent = len(statistics.scramblings) if self.sampler.quasi else statistics.samples
        fewest_steps = level.steps // 2 if level.coupled else level.steps
        return independent > 1 and fewest_steps >= self.scales.coarsest_steps

    def single_levels(self, width: float | None) -> list[Level]:
        """The usable levels of single paths, from coarse to fine."""
        return self._levels(False, width)

    def most_sampled_single_level(self, width: float | None) -> Level | None:
        return max(self.single_levels(width), key=self.count, default=None)

    def pair_levels(self, width: float | None) -> list[Level]:
        """The usable levels of coupled pairs, from coarse to fine."""
        return self._levels(True, width)

    def measured_pair_levels(self, width: float | None) -> list[Level]:
        """Those with enough samples for a variance, or all of them if none has."""
        pairs = self.pair_levels(width)
        if self.method.is_fixed:
            return pairs
        return [level for level in pairs if self.count(level) >= FEWEST_SAMPLES] or pairs

    def _levels(self, coupled: bool, width: float | None) -> list[Level]:
        alike = (
            level for level in self.statistics if (level.coupled, level.width) == (coupled, width)
        )
        return sorted(filter(self.usable, alike))

    def sum_of(self, level_range: LevelRange) -> Floats:
        """The estimate of the quantity from these levels."""
        means = [self.statistics[level].moments.mean[VALUE] for level in level_range.levels]
        return np.asarray(np.sum(means, axis=0))

    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        statistics = self.statistics[level]
        # A bin that no particle reached is not thereby known to be empty.
        unseen = self._unseen_outcome_size(level) / statistics.samples
        error = np.maximum(statistics.standard_error[output], unseen)
        return Estimate(abs(statistics.moments.mean[output]), error)

    def _unseen_outcome_size(self, level: Level) -> float:
        quantity, scenario = self.sampler.quantity, self.sampler.stepper.scenario
        size = unseen_outcome_size(quantity, scenario)
        # The error bar of a fixed run is promised as it is.
        if level.coupled and is_accumulated(quantity) and not self.method.is_fixed:
            per_step = accumulation_rate(quantity, scenario) * scenario.longest_step(level.steps)
            return min(size, UNSEEN_STEPS * per_step)
        return size
