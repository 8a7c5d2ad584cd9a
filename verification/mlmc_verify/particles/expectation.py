"""What the deterministic solution expects of a sample: its share in each of a set of cells.

The cells are bands of height and, for each quarter of the plume, classes of
w = (U - w_s)/σ. Shares are of the mass that is still airborne.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mlmc_ref import InputError, Scenario
from mlmc_ref.model import Floats, Indices
from mlmc_verify.particles.histogram import WeightedHistogram, chunks
from mlmc_verify.particles.sample import ParticleSample
from mlmc_verify.truth.diffusion import diffusivity, refine_random_walk
from mlmc_verify.truth.exact import Exact, Refinement, refine
from mlmc_verify.truth.kolmogorov import Density, hermite

_TAIL = [0.001, 0.004, 0.015]
BAND_QUANTILES = np.array([*_TAIL, *np.arange(1, 20) / 20, *(1 - np.array(_TAIL[::-1]))])
"""Thin bands at both ends show what happens at the walls."""
QUARTILES = slice(7, 18, 5)
INNER_EDGES = slice(len(_TAIL), -len(_TAIL))
"""The edges of the bands that each hold a twentieth."""
W_EDGES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
W_BOUNDS = [-math.inf, *W_EDGES, math.inf]
LEAST_UNDEPOSITED = 1e-6
"""The solver's errors are parts of the release, and would swamp a smaller remnant."""
LEAST_UNDECAYED = 1e-100
"""The squares of smaller fractions come close to underflow."""
SOLVER_SHARE_OF_NOISE, LOOSEST_SOLVER_TOLERANCE = 1 / 30, 3e-4
"""The solver's error is kept so far below the sample's noise that it costs the tests no power."""
ROUGH_TOLERANCE = 0.01
"""Enough to place the bands. Nothing is judged against a solution that is not even this good."""
WELL_MIXED_CELLS = 20_000
"""The thinnest band is then 20 cells deep in uniform air."""
SCALE_HEIGHTS_WITH_AIR = 40
"""Higher up, the density is below the rounding error of that at the ground."""


@dataclass(frozen=True, eq=False)
class Expectation:
    scenario: Scenario
    density: Density
    """Scaled to a mass of one."""
    error: float
    """Of the solution, as a fraction of the airborne mass."""
    edges: Floats
    """The heights between the bands."""
    airborne: float
    """As a fraction of the release."""
    random_walk: bool = False
    """Whether the code is a random walk with K = σ²τ, which has no velocities."""

    @staticmethod
    def of(
        scenario: Scenario, noise: float, with_velocity: bool, random_walk: bool = False
    ) -> "Expectation":
        """Solved well within the `noise` of the sample that is to be judged."""
        without_decay = replace(scenario, half_life=None)  # decay takes the same share everywhere
        refinement = refine_random_walk if random_walk else refine
        rough = _solution(refinement, without_decay, _share_below, ROUGH_TOLERANCE).density
        if scenario.deposition_velocity and abs(_mass(rough)) < LEAST_UNDEPOSITED:
            raise InputError(
                "deposition leaves less than a millionth of the release, which is too little to "
                "judge; check --deposition-velocity, in m/s, or take an earlier time"
            )
        edges = _quantiles(_scaled(rough))

        def measure(density: Density) -> Floats:
            shape = _scaled(density)
            values = np.append(shape.fraction_below(edges), np.log(abs(_mass(density))))
            if not with_velocity:
                return values
            return np.append(values, _velocity_classes(shape, edges[QUARTILES]))

        tolerance = min(noise * SOLVER_SHARE_OF_NOISE, LOOSEST_SOLVER_TOLERANCE)
        truth = _solution(refinement, without_decay, measure, tolerance)
        airborne = _mass(truth.density) * _undecayed(scenario)
        shape = _scaled(truth.density)
        return Expectation(scenario, shape, truth.error_estimate, edges, airborne, random_walk)

    @staticmethod
    def well_mixed(scenario: Scenario, random_walk: bool = False) -> "Expectation":
        """Heights in proportion to the air's density, and normal velocities."""
        scale_height = scenario.density_scale_height or math.inf
        top = min(scenario.depth, SCALE_HEIGHTS_WITH_AIR * scale_height)

        def on_grid(cells: int) -> Density:
            faces = np.linspace(0, top, cells + 1)
            air = scenario.density((faces[1:] + faces[:-1]) / 2)
            return _scaled(Density(scenario, faces, np.column_stack([air, 0 * air])))

        density, coarser = on_grid(WELL_MIXED_CELLS), on_grid(WELL_MIXED_CELLS // 2)
        edges = _quantiles(density)
        error = abs(density.fraction_below(edges) - coarser.fraction_below(edges)).max()
        return Expectation(
            scenario, density, float(error), edges, _undecayed(scenario), random_walk
        )

    @property
    def depth(self) -> float:
        return self.scenario.depth

    @property
    def has_losses(self) -> bool:
        return bool(self.scenario.half_life or self.scenario.deposition_velocity)

    @property
    def mass_name(self) -> str:
        """What the shares are of, in words."""
        return "the airborne mass" if self.has_losses else "the release"

    @property
    def w_name(self) -> str:
        return "(U - w_s)/σ" if self.scenario.settling_velocity else "U/σ"

    @cached_property
    def bands(self) -> Floats:
        return np.diff(self.density.fraction_below(self.edges), prepend=0, append=1)

    @cached_property
    def classes(self) -> Floats:
        """With a row for each quarter of the plume, and a column for each class of w."""
        return _velocity_classes(self.density, self.edges[QUARTILES])

    @cached_property
    def time_scale(self) -> float:
        """Beyond a step of this length, a sound code's error is no longer in proportion to it.

        It is the plume's median τ. A random walk has no τ. There it is the step whose spread,
        √(2KΔt), reaches the distance over which K changes, at most the depth, where that is least.
        """
        heights = self.edges[INNER_EDGES]
        if not self.random_walk:
            return float(np.median(self.scenario.profile.turbulence(heights)[1]))
        value, gradient = diffusivity(self.scenario.profile, heights)
        distance = value / np.maximum(abs(gradient), value / self.depth)
        return float((distance**2 / (2 * value)).min())

    @property
    def time_scale_name(self) -> str:
        return (
            f"{self.time_scale:.2g} s, over which a particle meets another K"
            if self.random_walk
            else "τ"
        )

    @property
    def quarter_edges(self) -> list[float]:
        return [0.0, *self.edges[QUARTILES], self.depth]

    def shift_for(self, fraction: float) -> float:
        """The shift of the whole plume, in metres, that moves this fraction past some height."""
        concentration = self.bands[1:-1] / np.diff(self.edges)
        # The thinnest bands at each end are left out, since a wall may crowd them.
        return fraction / float(concentration[2:-2].max())

    def count_bands(self, sample: ParticleSample) -> WeightedHistogram:
        def cell(part: slice) -> Indices:
            return self.edges.searchsorted(sample.height[part], side="right")

        return _histogram(sample, cell, self.bands.size)

    def count_classes(self, sample: ParticleSample) -> WeightedHistogram | None:
        """In the order of `classes.ravel()`. None if the sample has no velocities."""
        if (velocity := sample.velocity) is None:
            return None

        def cell(part: slice) -> Indices:
            sigma = self.scenario.profile.turbulence(sample.height[part])[0]
            w = (velocity[part] - self.scenario.settling_velocity) / sigma
            quarter = self.edges[QUARTILES].searchsorted(sample.height[part])
            return quarter * (W_EDGES.size + 1) + W_EDGES.searchsorted(w)

        return _histogram(sample, cell, self.classes.size)


def _histogram(
    sample: ParticleSample, cell_of: Callable[[slice], Indices], size: int
) -> WeightedHistogram:
    mass, squares = np.zeros(size), np.zeros(size)
    for part in chunks(sample.height):
        cell, weights = cell_of(part), None if sample.mass is None else sample.mass[part]
        mass += np.bincount(cell, weights, size)
        squares += np.bincount(cell, None if weights is None else weights**2, size)
    return WeightedHistogram(mass, squares)


def _solution(
    refinement: Refinement,
    scenario: Scenario,
    measure: Callable[[Density], Floats],
    tolerance: float,
) -> Exact:
    solution = refinement(scenario, measure, tolerance, ROUGH_TOLERANCE)
    if not solution.converged:
        raise InputError(
            "there is nothing to judge the particles by: the deterministic solution does not "
            f"converge, since {solution.stop_reason}"
        )
    return solution


def _share_below(density: Density) -> Floats:
    return density.fraction_below(np.linspace(density.faces[0], density.faces[-1], 21))


def _mass(density: Density) -> float:
    return float(density.modes[:, 0].sum())


def _scaled(density: Density) -> Density:
    return replace(density, modes=density.modes / _mass(density))


def _undecayed(scenario: Scenario) -> float:
    if (left := math.exp(-scenario.decay_rate * scenario.duration)) < LEAST_UNDECAYED:
        raise InputError("decay leaves nothing to judge; check --half-life, which is in seconds")
    return left


def _quantiles(density: Density) -> Floats:
    below = np.maximum.accumulate(density.fraction_below(density.faces))
    return np.asarray(np.interp(BAND_QUANTILES, below, density.faces))


def _velocity_classes(density: Density, heights: Floats) -> Floats:
    """The fraction in each class of w, for each of the layers that `heights` divide."""
    count, edges = density.modes.shape[1], W_EDGES / density.basis_width
    # The integral of He_k φ up to w is -He_(k-1)(w) φ(w)/√k.
    normal_density = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
    higher = -hermite(edges, count)[:, :-1] * normal_density[:, None] / np.sqrt(np.arange(1, count))
    total = np.eye(1, count)
    by_class = np.diff(
        np.vstack([0 * total, np.column_stack([ndtr(edges), higher]), total]), axis=0
    )
    below = np.vstack([np.zeros(len(by_class)), (density.modes @ by_class.T).cumsum(axis=0)])
    bounds = [density.faces[0], *heights, density.faces[-1]]
    return np.diff([np.interp(bounds, density.faces, column) for column in below.T]).T
