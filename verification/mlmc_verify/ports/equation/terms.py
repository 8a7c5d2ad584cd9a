"""The terms of the equation, and how a measurement of one is compared with the specification.

A further term needs an entry in a table here, and a measurement under its key in recovery.py.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_opening, binary_propagation, median_filter

from mlmc_ref import Profile
from mlmc_ref.model import Floats
from mlmc_verify.ports.equation.limits import Ladder, growth, limit
from mlmc_verify.truth.diffusion import diffusivity

Mask: TypeAlias = NDArray[np.bool_]
Formula: TypeAlias = Callable[[Profile, Floats], Floats]

TOLERANCE = 0.005
"""Smaller departures are accepted: codes round their constants, and difference their gradients."""
RESOLUTION = 0.02
"""The error that should show at any height."""
ROUGH_RESOLUTION = 0.1
SAFETY = 2.0
"""A factor on the error of a limit, which is itself about four times its standard deviation."""
FEWEST_HEIGHTS = 2
"""A single height may lie on a jump of the profile, where both sides are felt."""
WIDE, FAR = 8, 4
"""A departure counts if it spans WIDE heights, or else is FAR times its error. In sound codes of
single precision, two neighbours come to about one such error in a few runs of a hundred."""
FEWEST_DIVERGING = 20
"""Noise that failed to cancel grows too, but keeps its sign this long once in 500,000 times."""
POOLED_HEIGHTS = 10
FLAT = 0.02
"""A gradient that would change its quantity by this share over the depth is as good as none."""
DIFFERENCING = 1.0
"""Metres over which a code may take a gradient by differences."""


@dataclass(frozen=True)
class EquationTerm:
    word: str
    """The part of the equation that is wrong if this term is."""
    name: str
    unit: str
    expected: Formula
    least: Formula = lambda profile, z: np.zeros_like(z)
    """For a term that can vanish, the size against which it is then measured."""
    is_gradient: bool = False


def _sigma(profile: Profile, z: Floats) -> Floats:
    return profile.turbulence(z)[0]


LANGEVIN = {
    "damping": EquationTerm(
        "tau", "the damping rate 1/τ", "1/s", lambda p, z: 1 / p.turbulence(z)[1]
    ),
    "noise": EquationTerm("sigma", "σ", "m/s", _sigma),
    "drift": EquationTerm(
        "drift",
        "the term σσ′ of the drift",
        "m/s²",
        lambda p, z: _sigma(p, z) * p.turbulence(z)[2],
        lambda p, z: FLAT * _sigma(p, z) ** 2 / p.depth,
        is_gradient=True,
    ),
    "curvature": EquationTerm(
        "drift-u2",
        "the U² term of the drift",
        "U²/m",
        lambda p, z: p.turbulence(z)[2] / _sigma(p, z),
        lambda p, z: np.full_like(z, FLAT / p.depth),
        is_gradient=True,
    ),
    "transport": EquationTerm("transport", "dX/dt", "U", lambda p, z: np.ones_like(z)),
    "fall": EquationTerm(
        "transport", "dX/dt at U = 0", "m/s", lambda p, z: np.zeros_like(z), _sigma
    ),
}
DISPLACEMENT = {
    "noise": EquationTerm("sigma", "the diffusivity K", "m²/s", lambda p, z: diffusivity(p, z)[0]),
    "drift": EquationTerm(
        "drift",
        "the drift dK/dz",
        "m/s",
        lambda p, z: diffusivity(p, z)[1],
        lambda p, z: FLAT * diffusivity(p, z)[0] / p.depth,
        is_gradient=True,
    ),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """A term at each height. `departure`, and the `margin` allowed it, are shares of `scale`."""

    term: EquationTerm
    profile: Profile
    height: Floats
    departure: Floats
    margin: Floats
    off: Mask
    diverges: bool = False

    @property
    def expected(self) -> Floats:
        return self.term.expected(self.profile, self.height)

    @property
    def scale(self) -> Floats:
        return np.maximum(abs(self.expected), self.term.least(self.profile, self.height))

    @property
    def measured(self) -> Floats:
        return self.expected + self.departure * self.scale

    @property
    def appreciable(self) -> Mask:
        return abs(self.expected) > self.term.least(self.profile, self.height)

    def resolves(self, size: float) -> Mask:
        """Where an error of this size would show, even if the measurement erred against it."""
        return self.margin + (self.margin - TOLERANCE) / 4 < size

    @classmethod
    def unmeasured(cls, term: EquationTerm, profile: Profile, height: Floats) -> Self:
        nothing = np.full_like(height, np.nan)
        return cls(term, profile, height, nothing, nothing, np.zeros(height.size, bool))


def compare(
    term: EquationTerm,
    profile: Profile,
    height: Floats,
    ladder: Ladder,
    doubt: Floats | float = 0.0,
) -> Comparison:
    """`doubt` bounds a relative error of the values that the ladder cannot show."""
    blank = Comparison.unmeasured(term, profile, height)
    ladder = ladder.relative_to(blank.expected, blank.scale)
    allowance = np.maximum(TOLERANCE, doubt + np.zeros_like(height))
    if term.is_gradient:
        gap = min(DIFFERENCING, profile.depth / 200)
        sides = (term.expected(profile, (height + d).clip(0, profile.depth)) for d in (-gap, gap))
        allowance += abs(sum(sides) - 2 * blank.expected) / blank.scale

    def judged(width: int) -> Comparison:
        departure, error = limit(ladder.pooled(width))
        # A fault changes smoothly with height, or in a few jumps. What scatters is noise.
        rough = abs(np.diff(np.pad(np.nan_to_num(departure), 1, "edge"), 2))
        error = SAFETY * np.maximum(error, median_filter(rough, 9, mode="mirror"))
        margin = error + np.maximum.reduceat(allowance, np.arange(0, height.size, width))
        beyond = np.where(abs(departure) > margin, departure, 0)
        far = np.where(abs(departure) > margin + (FAR - 1) * error, departure, 0)
        sure = _in_runs(beyond, WIDE) | _in_runs(far, FEWEST_HEIGHTS)
        off = binary_propagation(sure, mask=beyond != 0)
        block = np.arange(height.size) // width
        return replace(blank, departure=departure[block], margin=margin[block], off=off[block])

    fine, coarse = judged(1), judged(POOLED_HEIGHTS)
    pool = ~fine.resolves(RESOLUTION) & ~fine.off & (coarse.margin < fine.margin)
    diverging = _in_runs(growth(ladder), FEWEST_DIVERGING)
    return replace(
        blank,
        departure=np.where(pool, coarse.departure, fine.departure),
        margin=np.where(pool, coarse.margin, fine.margin),
        off=np.where(pool, coarse.off, fine.off) | diverging,
        diverges=bool(diverging.any()),
    )


def compare_values(
    term: EquationTerm, profile: Profile, height: Floats, values: Floats
) -> Comparison:
    """For a term that the port states outright."""
    blank = Comparison.unmeasured(term, profile, height)
    departure = (values - blank.expected) / blank.scale
    off = _in_runs(np.where(abs(departure) > TOLERANCE, departure, 0), FEWEST_HEIGHTS)
    return replace(blank, departure=departure, margin=np.full_like(height, TOLERANCE), off=off)


def _in_runs(signs: Floats, length: int) -> Mask:
    """Where at least `length` neighbours have one sign."""
    run = np.ones(length, bool)
    return np.asarray(binary_opening(signs > 0, run) | binary_opening(signs < 0, run))
