"""Numbers with their uncertainty, and the ratios and rates that claims are made of."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation import decay_rate
from mlmc_ref.model import Floats

COVERAGE = 2.576
"""Standard errors in a 99% interval."""


class Measured(NamedTuple):
    value: float
    error: float

    @property
    def interval(self) -> tuple[float, float]:
        return self.value - COVERAGE * self.error, self.value + COVERAGE * self.error

    def over(self, other: "Measured") -> "Measured | Skewed":
        """The size of the ratio of two independent measurements."""
        ratio = abs(self.value / other.value)
        above, below = abs(self.error / self.value), abs(other.error / other.value)
        error = ratio * math.hypot(above, below)
        if COVERAGE * below < 0.1:
            return Measured(ratio, error)
        # Fieller's interval, which has no upper end if the denominator may be zero.
        top, bottom = 1 - (COVERAGE * above) ** 2, 1 - (COVERAGE * below) ** 2
        root = 1 + math.sqrt(1 - top * bottom) if max(top, bottom) > 0 else 1.0
        high = ratio * root / bottom if bottom > 0 else math.inf
        return Skewed(ratio, error, (ratio * max(top, 0) / root, high))

    def __str__(self) -> str:
        if not self.error:
            return f"{self.value:.3g}"
        decimals = _decimals(self.error)
        return f"{self.value:.{decimals}f} ± {max(self.error, 1e-7):.{decimals}f}"


class Skewed(NamedTuple):
    """A number whose 99% interval does not follow from its standard error."""

    value: float
    error: float
    interval: tuple[float, float]

    def __str__(self) -> str:
        low, high = self.interval
        if high == math.inf:
            return f"above {low:.{_decimals(low)}f}"
        return "{0:.{3}f} ({1:.{3}f} to {2:.{3}f})".format(
            self.value, low, high, _decimals(high - low)
        )


def _decimals(size: float) -> int:
    """Enough to show two digits of `size`."""
    return min(max(0, 1 - math.floor(math.log10(size))), 7) if size else 0


def from_draws(draws: Floats) -> Measured | Skewed:
    """The first draw is from the measurements as they are, and the rest from them disturbed."""
    draws = draws.round(9)  # so that draws which differ only by rounding have no spread
    low, high = np.quantile(draws[1:], [0.005, 0.995]).tolist()
    plain = Measured(float(draws[0]), float(draws[1:].std()))
    if np.allclose(plain.interval, (low, high), rtol=0, atol=0.3 * plain.error):
        return plain
    return Skewed(*plain, (min(low, plain.value), max(high, plain.value)))


def rate(steps: Sequence[float], values: Sequence[Measured]) -> Measured:
    """The p in |value| ∝ steps^-p."""
    value, error = abs(np.array(values)).T
    fit = decay_rate(np.array(steps, dtype=float), value, error / np.where(value > 0, value, 1))
    return Measured(*fit) if fit else Measured(0.0, 1e3)
