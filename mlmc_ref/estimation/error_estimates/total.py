"""The whole error of a sum of levels, and the sum that the samples in hand make best."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.error_estimates.smoothing import smoothing_error
from mlmc_ref.estimation.error_estimates.time_step import evidence, time_step_bias, trusted_order
from mlmc_ref.estimation.levels import Level, LevelRange
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.model import Floats


class ErrorEstimate(NamedTuple):
    level_range: LevelRange
    sampling: Floats
    time_step: Floats | None
    """None where no two levels of pairs were run to measure it."""
    smoothing: Floats

    @property
    def total(self) -> Floats | None:
        if self.time_step is None:
            return None
        return np.hypot(self.sampling, self.time_step + self.smoothing)

    @property
    def largest(self) -> float:
        return math.inf if self.total is None else float(self.total.max())

    def within(self, tolerance: float, samples: Samples) -> bool:
        """A small bound counts only if it rests on pairs that were measured well enough."""
        return self.largest <= tolerance and all(
            samples.usable(pair) and samples.estimate(pair).error.max() <= allowed
            for pair, allowed in evidence(samples, self.level_range, tolerance).items()
        )


def estimate_error(samples: Samples, level_range: LevelRange) -> ErrorEstimate:
    sampling = np.sqrt(
        np.sum([samples.estimate(level).error ** 2 for level in level_range.levels], axis=0)
    )
    pairs = {pair.steps: samples.estimate(pair) for pair in samples.levels(True, level_range.width)}
    order = trusted_order(samples)
    time_step = time_step_bias(pairs, level_range.finest, order) if len(pairs) > 1 else None
    return ErrorEstimate(
        level_range, sampling, time_step, smoothing_error(samples, level_range.width)
    )


def best_error_estimate(samples: Samples, tolerance: float | None) -> ErrorEstimate | None:
    """Of all sums, preferring one within the tolerance. With none, that of the longest sum."""
    errors = [estimate_error(samples, level_range) for level_range in level_ranges(samples)]
    if tolerance is None:
        return max(errors, key=lambda error: error.level_range.finest, default=None)
    return min(errors, key=lambda e: (not e.within(tolerance, samples), e.largest), default=None)


def level_ranges(samples: Samples) -> Iterator[LevelRange]:
    """Every sum of levels that the samples allow."""
    singles = (level for level in samples.statistics if not level.coupled and samples.usable(level))
    for base, _, width in sorted(singles, key=lambda level: (level.steps, level.width or 0)):
        yield LevelRange(base, finest := base, width)
        while not samples.single_level and samples.usable(Level(finest := 2 * finest, True, width)):
            yield LevelRange(base, finest, width)
