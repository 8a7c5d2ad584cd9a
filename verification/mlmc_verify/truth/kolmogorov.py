"""The density of height and velocity at the final time, on one grid.

With w = u/σ(z), the density is φ(w) Σ p_k(z) He_k(w), where φ is the standard normal density and
the Hermite polynomials are orthonormal. The forward Kolmogorov equation becomes

    ∂p_k/∂t = -√k σ ∂p_(k-1)/∂z - √(k+1) ∂(σ p_(k+1))/∂z - (k/τ) p_k.

Even modes live at cell centres and odd modes at cell faces, so that odd modes vanish at the walls
and the transport terms form a skew-symmetric matrix.

With settling, w is (u - w_s)/σ, which is what a wall reverses. With the air density's g = ρ′/ρ,
F0 = σg - w_s/στ + w_s²σ′/σ², F1 = 2w_sσ′/σ and the loss rate κ, the right-hand side gains

    F0 √k p_(k-1) + F1 (k p_k + √(k(k-1)) p_(k-2)) - κ p_k.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import zgbtrf, zgbtrs
from scipy.special import roots_hermitenorm

from mlmc_ref.model import Floats, Scenario


@dataclass(frozen=True, eq=False)
class Density:
    scenario: Scenario
    faces: Floats
    modes: Floats
    """p_k times the cell size at each cell centre, with shape (cells, modes). Column 0 is mass."""
    over_time: "Density | None" = None
    """The same, integrated from the release to the final time."""

    @cached_property
    def _cumulative(self) -> CubicSpline:
        return CubicSpline(self.faces, np.append(0.0, self.modes[:, 0].cumsum()))

    def fraction_below(self, height: Floats) -> Floats:
        return np.asarray(self._cumulative(np.clip(height, self.faces[0], self.faces[-1])))

    @property
    def deposited(self) -> float:
        """Meant for the density `over_time`."""
        size = self.faces[1] - self.faces[0]
        share = deposition_share(self.scenario, self.faces[1:] - size / 2, size)
        return float(self.scenario.deposition_rate * share @ self.modes[:, 0])

    def mean_of_height(self, function: Callable[[Floats], Floats]) -> Floats:
        """The mean of a smooth function of height, whose last axis runs over the heights."""
        faces = np.linspace(self.faces[0], self.faces[-1], 4 * self.faces.size - 3)
        mass = np.diff(self.fraction_below(faces))
        return np.asarray((function((faces[1:] + faces[:-1]) / 2) * mass).sum(axis=-1))

    def mean_of_state(self, function: Callable[[Floats, Floats], ArrayLike]) -> Floats:
        """The mean of a function of height and velocity, by Gauss-Hermite quadrature in w."""
        count = self.modes.shape[1]
        nodes, weights = roots_hermitenorm(2 * count)
        mass = self.modes @ hermite(nodes, count).T * (weights / weights.sum())
        centres = (self.faces[1:] + self.faces[:-1]) / 2
        velocity = np.outer(self.scenario.profile.turbulence(centres)[0], nodes)
        velocity += self.scenario.settling_velocity
        values = function(centres.repeat(nodes.size), velocity.ravel())
        return np.asarray((np.asarray(values) * mass.ravel()).sum(axis=-1))


def solve(scenario: Scenario, cells: int, modes: int) -> Density:
    """The density on `cells` equal cells with an even number of Hermite `modes`."""
    faces = np.linspace(*_reachable(scenario), cells + 1)
    # Settling carries a narrow plume far, so the steps must be refined along with the cells.
    steps = max(32 if scenario.is_plain else 1, cells // 16)
    bands, width = _operator(scenario, faces, modes)
    if not scenario.is_plain:
        _add_processes(bands, width, scenario, faces)

    # Each step applies the (1, 2) Padé approximant of exp, which is third order and L-stable, so
    # a short τ or a long duration costs nothing. In partial fractions it is one complex solve.
    pole = 2 + 1j * math.sqrt(2)
    residue = (6 + 2 * pole) / (pole - pole.conjugate())
    shifted = np.asfortranarray(bands * (scenario.duration / steps), dtype=complex)
    shifted[2 * width] -= pole
    factors, pivots, _ = zgbtrf(shifted, width, width, overwrite_ab=True)
    state = _release(scenario, faces, modes)
    integral = np.zeros(state.size, dtype=complex)
    for _ in range(steps):
        # The offset keeps the far tails out of the subnormal range, where arithmetic is slow.
        solved = zgbtrs(factors, width, width, state + 1e-100, pivots)[0]
        state = 2 * (residue * solved).real
        integral += solved
    # The approximant's own integral, (R(z) - 1)/z, with which mass balances to rounding.
    mass_time = 2 * (residue / pole * integral).real * (scenario.duration / steps)
    over_time = Density(scenario, faces, _at_centres(mass_time, cells))
    return Density(scenario, faces, _at_centres(state, cells), over_time)


def _at_centres(state: Floats, cells: int) -> Floats:
    even, odd = state.reshape(cells, 2, -1).transpose(1, 0, 2)
    at_centres = np.empty((cells, state.size // cells))
    at_centres[:, 0::2] = even
    at_centres[:, 1::2] = (odd + np.roll(odd, 1, axis=0)) / 2  # the last face is a wall: zero
    return at_centres


def hermite(w: Floats, count: int) -> Floats:
    """Orthonormal He_0 to He_(count-1), with shape (points, count)."""
    values = np.ones((w.size, count))
    values[:, 1] = w
    for k in range(1, count - 1):
        values[:, k + 1] = (w * values[:, k] - math.sqrt(k) * values[:, k - 1]) / math.sqrt(k + 1)
    return values


def _reachable(scenario: Scenario) -> tuple[float, float]:
    """The heights within nine of the widest possible standard deviations of the release."""
    low, high = scenario.release_range
    span, time = (0.0, scenario.depth), scenario.duration
    for _ in range(6):  # a narrower span has smaller extremes of σ and τ, which narrow it again
        sigma, tau, _ = scenario.profile.turbulence(np.linspace(*span, 2001))
        reach = 9 * sigma.max() * math.sqrt(time * min(time, 2 * tau.max()))
        if scenario.release_velocity != "equilibrium":
            at_release = scenario.profile.turbulence(np.linspace(low, high, 201))[0].min()
            speed = abs(scenario.release_velocity) * sigma.max() / at_release
            reach += speed * min(time, tau.max())
        gradient = np.max(np.abs(scenario.density_gradient(np.linspace(*span, 2001))))
        reach += gradient * sigma.max() ** 2 * min(time, tau.max()) * time
        if settling := scenario.settling_velocity:  # a wall can throw a particle back as fast
            reach += abs(settling) * min(time, 2 * tau.max()) * sigma.max() / sigma.min()
        down, up = max(settling * time, 0), max(-settling * time, 0)
        span = (max(0.0, low - reach - down), min(scenario.depth, high + reach + up))
    return span


def _operator(scenario: Scenario, faces: Floats, modes: int) -> tuple[Floats, int]:
    """The right-hand side in LAPACK's band storage, and its half-width.

    Unknowns are ordered by cell: its even modes, then the odd modes of its upper face.
    """
    cells, half, size = faces.size - 1, modes // 2, faces[1] - faces[0]
    width = half + 1
    bands = np.zeros((3 * width + 1, cells * modes))
    sigma_centre = scenario.profile.turbulence((faces[1:] + faces[:-1]) / 2)[0]
    sigma_face = scenario.profile.turbulence(faces[1:-1])[0]

    # 1/τ is averaged over each cell, so that a jump in τ does not cost an order of accuracy.
    points = faces[0] + (np.arange(32 * cells) + 0.5) * size / 32
    rate_half_cell = (1 / scenario.profile.turbulence(points)[1]).reshape(-1, 16).mean(axis=1)
    rate_centre = rate_half_cell.reshape(-1, 2).mean(axis=1)
    rate_face = np.roll(rate_half_cell, -1).reshape(-1, 2).mean(axis=1)
    even, odd = np.arange(0, modes, 2), np.arange(1, modes, 2)
    bands[2 * width] = -np.hstack([np.outer(rate_centre, even), np.outer(rate_face, odd)]).ravel()

    face = np.arange(cells - 1)
    for k in range(1, modes, 2):
        row = face * modes + half + k // 2
        for side, direction in ((0, 1.0), (1, -1.0)):  # the cell below the face, then above it
            couplings = [(k - 1, math.sqrt(k) * sigma_face)]
            if k + 1 < modes:
                couplings.append((k + 1, math.sqrt(k + 1) * sigma_centre[face + side]))
            for neighbour, speed in couplings:
                column = (face + side) * modes + neighbour // 2
                bands[2 * width + row - column, column] = direction * speed / size
                bands[2 * width + column - row, row] = -direction * speed / size
    return bands, width


def _add_processes(bands: Floats, width: int, scenario: Scenario, faces: Floats) -> None:
    cells, size, settling = faces.size - 1, faces[1] - faces[0], scenario.settling_velocity
    modes = bands.shape[1] // cells

    def add(mode: int, source: int, shift: int, value: Floats) -> None:
        """From `source`, `shift` cells up, to `mode`. An odd mode on the lid stays zero."""
        cell = np.arange(max(-shift, 0), cells - mode % 2)
        row = cell * modes + mode % 2 * (modes // 2) + mode // 2
        column = (cell + shift) * modes + source % 2 * (modes // 2) + source // 2
        bands[2 * width + row - column, column] += value[cell]

    for odd, middle in enumerate((faces[1:] - size / 2, faces[1:])):
        # Averages over a cell's length, since σ′, g and κ may jump.
        points = (middle[:, None] + size * np.linspace(-31, 31, 32) / 64).clip(0, scenario.depth)
        sigma, tau, gradient = scenario.profile.turbulence(height := points.ravel())
        force = sigma * scenario.density_gradient(height) - settling / (sigma * tau)
        force += settling**2 * gradient / sigma**2
        f0, f1 = (
            f.reshape(cells, -1).mean(axis=1) for f in (force, 2 * settling * gradient / sigma)
        )
        loss = scenario.decay_rate + scenario.deposition_rate * deposition_share(
            scenario, middle, size
        )
        for k in range(odd, modes, 2):
            add(k, k, 0, k * f1 - loss)
            for shift in (odd - 1, odd) if k else ():
                add(k, k - 1, shift, math.sqrt(k) * f0 / 2)
            if k > 1:
                add(k, k - 2, 0, math.sqrt(k * (k - 1)) * f1)


def deposition_share(scenario: Scenario, middle: Floats, size: float) -> Floats:
    """How much of each cell lies in the deposition layer."""
    return np.asarray(((scenario.deposition_height - middle) / size + 0.5).clip(0, 1))


def _release(scenario: Scenario, faces: Floats, modes: int) -> Floats:
    cells, size = faces.size - 1, faces[1] - faces[0]
    low, high = scenario.release_range
    count = max(1, 8 * round((high - low) / size + 0.499))
    height = low + (high - low) * (np.arange(count) + 0.5) / count
    sigma, settling = scenario.profile.turbulence(height)[0], scenario.settling_velocity
    if scenario.release_velocity == "equilibrium":  # a normal law about μ has the modes μ^k/√k!
        amplitude = np.ones((count, modes))
        amplitude[:, 1:] = np.outer(-settling / sigma, np.arange(1, modes) ** -0.5).cumprod(axis=1)
    else:
        amplitude = hermite((scenario.release_velocity - settling) / sigma, modes)

    # Spread each point over a periodic layer of twice the depth, then fold: even modes are
    # symmetric about a wall and odd modes antisymmetric.
    position = (height - faces[0]) / size
    even = _spread(position - 0.5, amplitude[:, 0::2] / count, 2 * cells)
    odd = _spread(position - 1.0, amplitude[:, 1::2] / count, 2 * cells)
    even, odd = even + even[::-1], odd - np.roll(odd[::-1], -1, axis=0)
    return np.hstack([even[:cells], odd[:cells]]).ravel()


def _spread(position: Floats, amounts: Floats, period: int) -> Floats:
    """Share amounts among the four nearest nodes by cubic weights, which add no false spread."""
    first = np.floor(position).astype(int) - 1
    offset = position - first
    result = np.zeros((period, amounts.shape[1]))
    for node in range(4):
        weight = np.prod([(offset - j) / (node - j) for j in range(4) if j != node], axis=0)
        np.add.at(result, (first + node) % period, weight[:, None] * amounts)
    return result
