"""What the deterministic solution expects of a sample: its share in each of a set of cells.

The cells are bands of height and, for each quarter of the plume, classes of w = U/σ.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mlmc_ref.model.arrays import Floats, Indices
from mlmc_ref.model.scenario import Scenario
from mlmc_verify.truth.exact import refine
from mlmc_verify.truth.kolmogorov import Density, hermite, solve

_TAIL = [0.001, 0.004, 0.015]
BAND_QUANTILES = np.array([*_TAIL, *np.arange(1, 20) / 20, *(1 - np.array(_TAIL[::-1]))])
"""Thin bands at both ends show what happens at the walls."""
QUARTILES = slice(7, 18, 5)
W_EDGES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
CHUNK = 1 << 18
"""Particles are taken so many at a time, so that judging needs little more memory than reading."""


@dataclass(frozen=True, eq=False)
class Expectation:
    density: Density
    error: float
    """Of the solution, as a fraction of the release."""
    edges: Floats
    """The heights between the bands."""

    @staticmethod
    def of(scenario: Scenario, noise: float, with_velocity: bool) -> "Expectation":
        """Solved well within the `noise` of the sample that is to be judged."""
        rough = solve(scenario, 500, 16)
        below = np.maximum.accumulate(rough.fraction_below(rough.faces))
        edges = np.asarray(np.interp(BAND_QUANTILES, below, rough.faces))

        def measure(density: Density) -> Floats:
            below = density.fraction_below(edges)
            if not with_velocity:
                return below
            return np.append(below, _velocity_classes(density, edges[QUARTILES]))

        truth = refine(scenario, measure, tolerance=min(noise / 30, 3e-4))
        return Expectation(truth.density, truth.error_estimate, edges)

    @property
    def depth(self) -> float:
        return self.density.scenario.depth

    @cached_property
    def bands(self) -> Floats:
        return np.diff(self.density.fraction_below(self.edges), prepend=0, append=1)

    @cached_property
    def classes(self) -> Floats:
        """With a row for each quarter of the plume, and a column for each class of w."""
        return _velocity_classes(self.density, self.edges[QUARTILES])

    @cached_property
    def typical_tau(self) -> float:
        """The median over the plume."""
        return float(np.median(self.density.scenario.profile.turbulence(self.edges[3:-3])[1]))

    def shift_for(self, fraction: float) -> float:
        """The shift of the whole plume, in metres, that moves this fraction past some height."""
        return fraction / float((self.bands[3:-3] / np.diff(self.edges)[2:-2]).max())

    def count_bands(self, height: Floats) -> Indices:
        cells = (self.edges.searchsorted(height[part], side="right") for part in chunks(height))
        return _counted(cells, self.bands.shape)

    def count_classes(self, height: Floats, velocity: Floats) -> Indices:
        def cell(part: slice) -> Indices:
            w = velocity[part] / self.density.scenario.profile.turbulence(height[part])[0]
            quarter = self.edges[QUARTILES].searchsorted(height[part])
            return quarter * (W_EDGES.size + 1) + W_EDGES.searchsorted(w)

        return _counted(map(cell, chunks(height)), self.classes.shape)


def chunks(values: Floats) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, values.size, CHUNK))


def _counted(cells: Iterator[Indices], shape: tuple[int, ...]) -> Indices:
    total = np.zeros(math.prod(shape), np.intp)
    for some in cells:
        total += np.bincount(some, minlength=total.size)
    return total.reshape(shape)


def _velocity_classes(density: Density, heights: Floats) -> Floats:
    """The fraction in each class of w, for each of the layers that `heights` divide."""
    count = density.modes.shape[1]
    # The integral of He_k φ up to w is -He_(k-1)(w) φ(w)/√k.
    normal_density = np.exp(-(W_EDGES**2) / 2) / math.sqrt(2 * math.pi)
    higher = (
        -hermite(W_EDGES, count)[:, :-1] * normal_density[:, None] / np.sqrt(np.arange(1, count))
    )
    total = np.eye(1, count)
    by_class = np.diff(
        np.vstack([0 * total, np.column_stack([ndtr(W_EDGES), higher]), total]), axis=0
    )
    below = np.vstack([np.zeros(len(by_class)), (density.modes @ by_class.T).cumsum(axis=0)])
    bounds = [density.faces[0], *heights, density.faces[-1]]
    return np.diff([np.interp(bounds, density.faces, column) for column in below.T]).T
