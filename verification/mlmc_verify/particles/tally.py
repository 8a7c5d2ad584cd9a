"""Shares of a sample whose particles may carry unequal masses.

Masses are in units of the heaviest. They depend on the path, and so on where it ends: each cell
has its own effective number of particles. With equal masses every formula is the binomial one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from mlmc_ref.model import Floats, Indices

CHUNK = 1 << 18
"""Particles are taken so many at a time, so that judging needs little more memory than reading."""


class Tally(NamedTuple):
    """For each of a set of cells, the sum of the masses in it, and of their squares."""

    mass: Floats
    squares: Floats

    @staticmethod
    def of(cells: Iterator[tuple[Indices, Floats | None]], size: int) -> "Tally":
        """From chunks of particles: the cell of each, and its mass unless all are equal."""
        total = Tally(np.zeros(size), np.zeros(size))
        for cell, mass in cells:
            total.mass[:] += np.bincount(cell, mass, size)
            total.squares[:] += np.bincount(cell, None if mass is None else mass**2, size)
        return total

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
        rest = Tally(self.mass.sum() - self.mass, self.squares.sum() - self.squares)
        tail = alpha / (2 * self.mass.size)
        return 1 - _upper_bound(rest, self, tail), _upper_bound(self, rest, tail)

    def noise_below(self, alpha: float) -> float:
        """How far chance may move the share below any height, for cells in order of height."""
        # The error is a Brownian bridge in the sum of squares, plus one independent normal
        # number times the gap between that sum and the sum of the masses.
        gap = abs((self.squares / self.squares.sum() - self.shares).cumsum()).max()
        return noise_of(self.particles / (1 + 4 * gap**2), alpha)


def noise_of(particles: float, alpha: float) -> float:
    """The Dvoretzky-Kiefer-Wolfowitz bound on the error in the share below any height."""
    return math.sqrt(math.log(2 / alpha) / (2 * max(particles, 1)))


def chunks(values: Floats) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, values.size, CHUNK))


def _upper_bound(inside: Tally, outside: Tally, tail: float) -> Floats:
    """From the beta law with the share's mean and variance, were one more heavy particle inside."""
    mass, rest = inside.mass + 1, np.maximum(outside.mass, 1e-9)
    scale = (mass + rest) / ((inside.squares + 1) / mass * rest + outside.squares / rest * mass)
    return np.where(outside.mass > 1e-9, betaincinv(scale * mass, scale * rest, 1 - tail), 1.0)
