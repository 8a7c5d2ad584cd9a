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
from mlmc_verify.particles.sample import Sample
from mlmc_verify.particles.tally import Tally, chunks
from mlmc_verify.truth.exact import refine
from mlmc_verify.truth.kolmogorov import Density, hermite, solve

_TAIL = [0.001, 0.004, 0.015]
BAND_QUANTILES = np.array([*_TAIL, *np.arange(1, 20) / 20, *(1 - np.array(_TAIL[::-1]))])
"""Thin bands at both ends show what happens at the walls."""
QUARTILES = slice(7, 18, 5)
W_EDGES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
LEAST_UNDEPOSITED = 1e-6
"""The solver's errors are parts of the release, and would swamp a smaller remnant."""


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

    @staticmethod
    def of(scenario: Scenario, noise: float, with_velocity: bool) -> "Expectation":
        """Solved well within the `noise` of the sample that is to be judged."""
        lasting = replace(scenario, half_life=None)  # decay takes the same share everywhere
        rough = solve(lasting, 500, 16)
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

        truth = refine(lasting, measure, tolerance=min(noise / 30, 3e-4))
        airborne = _mass(truth.density) * _undecayed(scenario)
        return Expectation(scenario, _scaled(truth.density), truth.error_estimate, edges, airborne)

    @staticmethod
    def well_mixed(scenario: Scenario) -> "Expectation":
        """Heights in proportion to the air's density, and normal velocities."""
        top = min(scenario.depth, 40 * (scenario.density_scale_height or math.inf))

        def on_grid(cells: int) -> Density:
            faces = np.linspace(0, top, cells + 1)
            air = scenario.density((faces[1:] + faces[:-1]) / 2)
            return _scaled(Density(scenario, faces, np.column_stack([air, 0 * air])))

        density = on_grid(20_000)
        edges = _quantiles(density)
        error = abs(density.fraction_below(edges) - on_grid(10_000).fraction_below(edges)).max()
        return Expectation(scenario, density, float(error), edges, _undecayed(scenario))

    @property
    def depth(self) -> float:
        return self.scenario.depth

    @property
    def has_losses(self) -> bool:
        return bool(self.scenario.half_life or self.scenario.deposition_velocity)

    @property
    def whole(self) -> str:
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
    def typical_tau(self) -> float:
        """The median over the plume."""
        return float(np.median(self.scenario.profile.turbulence(self.edges[3:-3])[1]))

    def shift_for(self, fraction: float) -> float:
        """The shift of the whole plume, in metres, that moves this fraction past some height."""
        return fraction / float((self.bands[3:-3] / np.diff(self.edges)[2:-2]).max())

    def count_bands(self, sample: Sample) -> Tally:
        def cell(part: slice) -> Indices:
            return self.edges.searchsorted(sample.height[part], side="right")

        return _tallied(sample, cell, self.bands.size)

    def count_classes(self, sample: Sample) -> Tally | None:
        """In the order of `classes.ravel()`. None if the sample has no velocities."""
        if (velocity := sample.velocity) is None:
            return None

        def cell(part: slice) -> Indices:
            sigma = self.scenario.profile.turbulence(sample.height[part])[0]
            w = (velocity[part] - self.scenario.settling_velocity) / sigma
            quarter = self.edges[QUARTILES].searchsorted(sample.height[part])
            return quarter * (W_EDGES.size + 1) + W_EDGES.searchsorted(w)

        return _tallied(sample, cell, self.classes.size)


def _tallied(sample: Sample, cell: Callable[[slice], Indices], size: int) -> Tally:
    mass, parts = sample.mass, chunks(sample.height)
    return Tally.of(((cell(part), None if mass is None else mass[part]) for part in parts), size)


def _mass(density: Density) -> float:
    return float(density.modes[:, 0].sum())


def _scaled(density: Density) -> Density:
    return Density(density.scenario, density.faces, density.modes / _mass(density))


def _undecayed(scenario: Scenario) -> float:
    if (left := math.exp(-scenario.decay_rate * scenario.duration)) < 1e-100:
        raise InputError("decay leaves nothing to judge; check --half-life, which is in seconds")
    return left


def _quantiles(density: Density) -> Floats:
    below = np.maximum.accumulate(density.fraction_below(density.faces))
    return np.asarray(np.interp(BAND_QUANTILES, below, density.faces))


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
