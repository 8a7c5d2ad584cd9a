"""Figures, tables and claims as plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import ArrayLike

from mlmc_verify.paper.measured import Asymmetric, Measured

ABOUT = 1.5
"""The paper's "about x" is read as within this factor of x."""
EXPONENT_MARGIN = 0.3
"""An exponent is reproduced within this, which tells whole numbers and halves apart."""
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
