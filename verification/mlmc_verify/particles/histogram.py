"""Histograms of a sample whose particles may carry unequal masses.

Masses are in units of the heaviest. They depend on the path, and so on where it ends: each cell
has its own effective number of particles. With equal masses every formula is the binomial one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from mlmc_ref.model import Floats

EMPTY = 1e-9
"""A smaller mass is what rounding leaves of an empty set of cells."""
CHUNK = 1 << 18
"""Particles are taken so many at a time, so that judging needs little more memory than reading."""


class WeightedHistogram(NamedTuple):
    """For each of a set of cells, the sum of the masses in it, and of their squares."""

    mass: Floats
    squares: Floats

    @property
    def shares(self) -> Floats:
        return np.asarray(self.mass / self.mass.sum())

    @property
    def particles(self) -> float:
        """The number of equal particles that would be as good, over all cells together."""
        return float(self.mass.sum() ** 2 / self.squares.sum())

    def particles_for(self, members: Floats) -> Floats:
        """The same, for the share in each union of cells. `members` has a row for each."""
        inside, squares, total = members @ self.mass, members @ self.squares, self.mass.sum()
        # One more of the heaviest on each side, in case chance has left such particles out.
        typical_inside = (squares + 1) / (inside + 1)
        typical_outside = (self.squares.sum() - squares + 1) / (total - inside + 1)
        return np.asarray(total**2 / (typical_inside * (total - inside) + typical_outside * inside))

    def bounds(self, alpha: float) -> tuple[Floats, Floats]:
        """On all the shares at once. With equal masses they are Clopper and Pearson's."""
        rest = WeightedHistogram(self.mass.sum() - self.mass, self.squares.sum() - self.squares)
        tail = alpha / (2 * self.mass.size)
        return 1 - _upper_bound(rest, self, tail), _upper_bound(self, rest, tail)

    def noise_below(self, alpha: float) -> float:
        """How far chance may move the share below any height, for cells in order of height."""
        # The error is a Brownian bridge in the sum of squares, plus one independent normal
        # number times the gap between that sum and the sum of the masses.
        gap = abs((self.squares / self.squares.sum() - self.shares).cumsum()).max()
        return dkw_bound(self.particles / (1 + 4 * gap**2), alpha)


def dkw_bound(particles: float, alpha: float) -> float:
    """The Dvoretzky-Kiefer-Wolfowitz bound on the error in the share below any height."""
    return math.sqrt(math.log(2 / alpha) / (2 * max(particles, 1)))


def chunks(values: Floats) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, values.size, CHUNK))


def _upper_bound(inside: WeightedHistogram, outside: WeightedHistogram, tail: float) -> Floats:
    """From the beta law with the share's mean and variance, were one more heavy particle inside."""
    mass, rest = inside.mass + 1, np.maximum(outside.mass, EMPTY)
    scale = (mass + rest) / ((inside.squares + 1) / mass * rest + outside.squares / rest * mass)
    return np.where(outside.mass > EMPTY, betaincinv(scale * mass, scale * rest, 1 - tail), 1.0)
