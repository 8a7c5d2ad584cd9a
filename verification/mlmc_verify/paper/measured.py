"""Numbers with their uncertainty, and the ratios and rates that claims are made of."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation import decay_rate
from mlmc_ref.model import Floats

COVERAGE = 2.576
"""Standard errors in a 99% interval."""
INTERVAL_QUANTILES = (0.005, 0.995)
LINEAR_RATIO_BELOW = 0.1
"""A ratio is close to normal if its denominator's interval is within this fraction of its value."""
SKEW_IGNORED = 0.3
"""In standard errors. Quantiles this close to those of a normal law are reported as normal."""
UNKNOWN_RATE_ERROR = 1e3
"""For a rate that cannot be fitted, so that every claim about it is inconclusive."""


class Measured(NamedTuple):
    value: float
    error: float

    @property
    def interval(self) -> tuple[float, float]:
        return self.value - COVERAGE * self.error, self.value + COVERAGE * self.error

    def over(self, other: "Measured") -> "Measured | Asymmetric":
        """The size of the ratio of two independent measurements."""
        ratio = abs(self.value / other.value)
        above, below = abs(self.error / self.value), abs(other.error / other.value)
        error = ratio * math.hypot(above, below)
        if COVERAGE * below < LINEAR_RATIO_BELOW:
            return Measured(ratio, error)
        # Fieller's interval, which has no upper end if the denominator may be zero.
        top, bottom = 1 - (COVERAGE * above) ** 2, 1 - (COVERAGE * below) ** 2
        root = 1 + math.sqrt(1 - top * bottom) if max(top, bottom) > 0 else 1.0
        high = ratio * root / bottom if bottom > 0 else math.inf
        return Asymmetric(ratio, error, (ratio * max(top, 0) / root, high))

    def __str__(self) -> str:
        if not self.error:
            return f"{self.value:.3g}"
        decimals = _decimals(self.error)
        return f"{self.value:.{decimals}f} ± {max(self.error, 1e-7):.{decimals}f}"


class Asymmetric(NamedTuple):
    """A number whose 99% interval does not follow from its standard error."""

    value: float
    error: float
    interval: tuple[float, float]

    def __str__(self) -> str:
        low, high = self.interval
        if high == math.inf:
            return f"above {low:.{_decimals(low)}f}"
        decimals = _decimals(high - low)
        return f"{self.value:.{decimals}f} ({low:.{decimals}f} to {high:.{decimals}f})"


def _decimals(size: float) -> int:
    """Enough to show two digits of `size`."""
    return min(max(0, 1 - math.floor(math.log10(size))), 7) if size else 0


def from_draws(draws: Floats) -> Measured | Asymmetric:
    """The first draw is from the measurements as they are, and the rest from them disturbed."""
    draws = draws.round(9)  # so that draws which differ only by rounding have no spread
    low, high = np.quantile(draws[1:], INTERVAL_QUANTILES).tolist()
    plain = Measured(float(draws[0]), float(draws[1:].std()))
    if np.allclose(plain.interval, (low, high), rtol=0, atol=SKEW_IGNORED * plain.error):
        return plain
    return Asymmetric(*plain, (min(low, plain.value), max(high, plain.value)))


def rate(steps: Sequence[float], values: Sequence[Measured]) -> Measured:
    """The p in |value| ∝ steps^-p."""
    value, error = abs(np.array(values)).T
    fit = decay_rate(np.array(steps, dtype=float), value, error / np.where(value > 0, value, 1))
    return Measured(*fit) if fit else Measured(0.0, UNKNOWN_RATE_ERROR)
