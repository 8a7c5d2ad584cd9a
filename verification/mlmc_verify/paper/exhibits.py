"""Figures, tables and claims as plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import ArrayLike

from mlmc_verify.paper.measured import Measured, Skewed

ABOUT = 1.5
"""The paper's "about x" is read as within this factor of x."""
COLOURS = {"se": "#D55E00", "gl": "#0072B2", "baoab": "#009E73"}
"""Told apart under the common kinds of colour blindness."""
MARKERS = {"se": "s", "gl": "o", "baoab": "^"}
ESTIMATORS = {"mc": "StMC", "mlmc": "MLMC"}
NAMES = {"mean": "mean", "r = 4": "box", "field": "field"}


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


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    accepted: tuple[float, float]
    """The values that the paper's words cover."""
    ours: Measured | Skewed

    @property
    def verdict(self) -> str:
        low, high = self.ours.interval
        if self.accepted[0] <= low and high <= self.accepted[1]:
            return "reproduced"
        apart = high < self.accepted[0] or low > self.accepted[1]
        return "not reproduced" if apart else "inconclusive"


def about(statement: str, figure: float, ours: Measured | Skewed, seconds: str = "") -> Claim:
    """`seconds` is the paper's ratio of times, where `figure` is the same in particle steps."""
    paper = f"{seconds} in seconds, {figure:.3g} in steps" if seconds else f"about {figure:g}"
    return Claim(statement, paper, (figure / ABOUT, figure * ABOUT), ours)


def power(statement: str, exponent: int, ours: Measured | Skewed) -> Claim:
    """An exponent counts as reproduced within 0.3."""
    return Claim(statement, str(exponent), (exponent - 0.3, exponent + 0.3), ours)


def below_one(statement: str, ours: Measured | Skewed) -> Claim:
    return Claim(statement, "below 1", (-math.inf, 1), ours)


def above(statement: str, figure: float, ours: Measured | Skewed) -> Claim:
    return Claim(statement, f"above {figure:g}", (figure, math.inf), ours)


@dataclass(frozen=True)
class Section:
    title: str
    exhibits: Sequence[Figure | Table]
    claims: Sequence[Claim]
    looser: str | None = None
    """How this run was less demanding than the paper."""
