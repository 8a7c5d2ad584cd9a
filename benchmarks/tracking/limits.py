"""How far a series may rise before the rise is more than chance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

FALSE_ALARM_RATE = 1e-3
"""For a whole run of the gate. It is shared equally between the series."""
MARGIN = 1.05
"""A rise that is allowed beyond the noise, since a new NumPy may allocate a little more."""
TIME_MARGIN = 1.15
"""The same for times. Two processes with the same code can differ by several per cent."""


class Change(NamedTuple):
    old: float
    new: float
    """Both are geometric means."""
    limit: float
    """The largest ratio that passes."""

    @property
    def ratio(self) -> float:
        return self.new / self.old

    @property
    def passed(self) -> bool:
        return self.ratio <= self.limit  # false if either is not a number


def between_seeds(old: Sequence[float], new: Sequence[float], series_count: int) -> Change:
    """Student's two-sample t-test on the logarithms."""
    before, after = np.log(old), np.log(new)
    freedom = before.size + after.size - 2
    variance = (before.size * before.var() + after.size * after.var()) / freedom
    error = math.sqrt(variance * (1 / before.size + 1 / after.size))
    limit = MARGIN * _noise(error, freedom, series_count)
    return Change(math.exp(before.mean()), math.exp(after.mean()), limit)


def between_turns(old: Sequence[float], new: Sequence[float], series_count: int) -> Change:
    """The paired t-test on the logarithms, in which a busy spell that slows both sides cancels."""
    before, after = np.log(old), np.log(new)
    error = np.std(after - before, ddof=1) / math.sqrt(before.size)
    limit = TIME_MARGIN * _noise(error, before.size - 1, series_count)
    return Change(math.exp(before.mean()), math.exp(after.mean()), limit)


def _noise(standard_error: float, freedom: int, series_count: int) -> float:
    return math.exp(stdtrit(freedom, 1 - FALSE_ALARM_RATE / series_count) * standard_error)
