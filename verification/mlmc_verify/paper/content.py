"""Figures, tables and claims as plain data, and the uncertain numbers that they are made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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
ABOUT = 1.5
"""The paper's "about x" is read as within this factor of x."""
EXPONENT_MARGIN = 0.3
"""An exponent is reproduced within this, which tells whole numbers and halves apart."""
COLOURS = {"se": "#D55E00", "gl": "#0072B2", "baoab": "#009E73"}
"""Told apart under the common kinds of colour blindness."""
MARKERS = {"se": "s", "gl": "o", "baoab": "^"}
ESTIMATORS = {"mc": "StMC", "mlmc": "MLMC"}
NAMES = {"mean": "mean", "r = 4": "box", "field": "field"}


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


@dataclass(frozen=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    error: ArrayLike | None = None
    """One standard error of y, or of x in a profile."""
    style: dict[str, Any] = field(default_factory=dict)
    in_legend: bool = True


def scheme_style(integrator: str, dashed: bool = False) -> dict[str, Any]:
    style = {"color": COLOURS[integrator], "marker": MARKERS[integrator]}
    return style | ({"linestyle": "--", "markerfacecolor": "white"} if dashed else {})


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    scale: Literal["linear", "log", "log-x", "profile"] = "log"
    """A profile is linear, with height upward and the errors in x."""
    slopes: tuple[int, ...] = ()
    """Powers of x to draw as guides."""


@dataclass(frozen=True)
class Figure:
    name: str
    caption: str
    panels: Sequence[Panel]


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    rows: list[dict[str, Any]]


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    accepted: tuple[float, float]
    """The values that the paper's words cover."""
    ours: Measured | Asymmetric

    @property
    def verdict(self) -> str:
        low, high = self.ours.interval
        if self.accepted[0] <= low and high <= self.accepted[1]:
            return "reproduced"
        apart = high < self.accepted[0] or low > self.accepted[1]
        return "not reproduced" if apart else "inconclusive"


def about(statement: str, figure: float, ours: Measured | Asymmetric, seconds: str = "") -> Claim:
    """`seconds` is the paper's ratio of times, where `figure` is the same in particle steps."""
    paper = f"{seconds} in seconds, {figure:.3g} in steps" if seconds else f"about {figure:g}"
    return Claim(statement, paper, (figure / ABOUT, figure * ABOUT), ours)


def exponent_of(statement: str, exponent: int, ours: Measured | Asymmetric) -> Claim:
    accepted = (exponent - EXPONENT_MARGIN, exponent + EXPONENT_MARGIN)
    return Claim(statement, str(exponent), accepted, ours)


def below_one(statement: str, ours: Measured | Asymmetric) -> Claim:
    return Claim(statement, "below 1", (-math.inf, 1), ours)


def above(statement: str, figure: float, ours: Measured | Asymmetric) -> Claim:
    return Claim(statement, f"above {figure:g}", (figure, math.inf), ours)


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[Figure | Table]
    claims: Sequence[Claim]
    caveat: str | None = None
    """How this run was less demanding than the paper."""
