"""Figures, tables and claims as plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from numpy.typing import ArrayLike

COVERAGE = 2.576
"""Standard errors in a 99% interval."""
ABOUT = 1.5
"""The paper's "about x" is read as within this factor of x."""
COLOURS = {"se": "#D55E00", "gl": "#0072B2", "baoab": "#009E73"}
"""Told apart under the common kinds of colour blindness."""
MARKERS = {"se": "s", "gl": "o", "baoab": "^"}


@dataclass(frozen=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    error: ArrayLike | None = None
    """One standard error of y, or of x in a profile."""
    style: dict[str, Any] = field(default_factory=dict)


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


class Measured(NamedTuple):
    value: float
    error: float

    def over(self, other: "Measured") -> "Measured":
        """The size of the ratio of two independent measurements."""
        ratio = abs(self.value / other.value)
        return Measured(
            ratio, ratio * math.hypot(self.error / self.value, other.error / other.value)
        )

    def __str__(self) -> str:
        if not self.error:
            return f"{self.value:.3g}"
        decimals = min(max(0, 1 - math.floor(math.log10(self.error))), 7)
        return f"{self.value:.{decimals}f} ± {max(self.error, 1e-7):.{decimals}f}"


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    accepted: tuple[float, float]
    """The values that the paper's words cover."""
    ours: Measured
    looser: bool = False
    """Measured at looser tolerances than the paper's, where the claim need not hold yet."""

    @property
    def verdict(self) -> str:
        low, high = (self.ours.value + sign * COVERAGE * self.ours.error for sign in (-1, 1))
        if self.accepted[0] <= low and high <= self.accepted[1]:
            return "reproduced"
        apart = high < self.accepted[0] or low > self.accepted[1]
        return "not reproduced" if apart and not self.looser else "inconclusive"


def about(statement: str, figure: float, ours: Measured, looser: bool = False) -> Claim:
    return Claim(statement, f"about {figure:g}", (figure / ABOUT, figure * ABOUT), ours, looser)


def power(statement: str, exponent: int, ours: Measured, looser: bool = False) -> Claim:
    """An exponent counts as reproduced within 0.3."""
    return Claim(statement, str(exponent), (exponent - 0.3, exponent + 0.3), ours, looser)


def below_one(statement: str, ours: Measured, looser: bool = False) -> Claim:
    return Claim(statement, "below 1", (-math.inf, 1), ours, looser)


def above(statement: str, figure: float, ours: Measured, looser: bool = False) -> Claim:
    return Claim(statement, f"above {figure:g}", (figure, math.inf), ours, looser)


@dataclass(frozen=True)
class Section:
    title: str
    exhibits: Sequence[Figure | Table]
    claims: Sequence[Claim]
    looser: str | None = None
    """How this run was less demanding than the paper."""
