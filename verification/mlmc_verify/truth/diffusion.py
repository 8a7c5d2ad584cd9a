"""The diffusion limit, with K = σ²τ and no flux through the walls.

∂c/∂t = ∂/∂z (K ∂c/∂z + (w_s - gK) c) - κc, for the density's g = ρ′/ρ and the loss rate κ.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import exprel

from mlmc_ref.model import Floats, Profile, Quantity, Scenario
from mlmc_verify.truth.exact import Exact, answer_by, refuse_wind
from mlmc_verify.truth.kolmogorov import Density

CELLS = 1000
MOST_CELLS = 16_000
"""That solve takes a few seconds."""
POINTS_PER_CELL = 8
GRADIENT_GAP = 1e-7
"""As a share of the depth. Differences over it are good to about nine digits."""


def diffusivity(profile: Profile, height: Floats) -> tuple[Floats, Floats]:
    """K and dK/dz."""
    gap = GRADIENT_GAP * profile.depth
    heights = np.clip([height, height - gap, height + gap], 0, profile.depth)
    sigma, tau, _ = profile.turbulence(heights.ravel())
    value, below, above = (sigma**2 * tau).reshape(heights.shape)
    return value, (above - below) / (heights[2] - heights[1])


def diffuse(scenario: Scenario, cells: int = CELLS) -> tuple[Floats, Floats]:
    """The centres of equal cells, and the share of the release in each at the final time."""
    density = solve_random_walk(scenario, cells)
    return (density.faces[1:] + density.faces[:-1]) / 2, density.modes[:, 0]


def exact_random_walk(
    scenario: Scenario, quantity: Quantity, tolerance: float | None = None
) -> Exact:
    """As `exact`, for a quantity of the height alone."""
    refuse_wind(scenario.distance, "a random walk")
    return answer_by(refine_random_walk, scenario, quantity, tolerance)


def refine_random_walk(
    scenario: Scenario,
    measure: Callable[[Density], Floats],
    tolerance: float,
    accepted: float = 0.0,
) -> Exact:
    """Double the cells until `measure` changes by less than the tolerance."""
    cells = CELLS // 2
    values = [measure(solve_random_walk(scenario, count)) for count in (cells // 2, cells)]
    while True:
        cells *= 2
        values.append(measure(density := solve_random_walk(scenario, cells)))
        before, last = (float(np.max(abs(b - a))) for a, b in pairwise(values[-3:]))
        # Coarse grids can agree by accident, so the refinement before counts too.
        error = max(last, before / 8)
        if error <= tolerance or cells >= MOST_CELLS:
            break
    estimate = tuple(values[-1].tolist()) if np.ndim(values[-1]) else float(values[-1])
    if tolerance < error <= accepted:
        tolerance = accepted
    reason = (
        None
        if error <= tolerance
        else f"the plume has finer structure than {cells:,} cells resolve"
    )
    return Exact(estimate, error, reason is None, tolerance, cells, 0, density, reason)


def solve_random_walk(scenario: Scenario, cells: int = CELLS) -> Density:
    """Finite volumes, of second order in the cell size. The time steps are refined with them."""
    size = scenario.depth / cells
    centres = (np.arange(cells) + 0.5) * size
    # Resistances add from one centre to the next, so a jump in K costs no accuracy.
    between = size * (0.5 + (np.arange((cells - 1) * POINTS_PER_CELL) + 0.5) / POINTS_PER_CELL)
    resistance = (1 / diffusivity(scenario.profile, between)[0]).reshape(cells - 1, -1).mean(axis=1)
    exchange = 1 / (resistance * size**2)
    # These fluxes vanish for the exact steady profile, however steep it is.
    fall = scenario.settling_velocity * size * resistance - np.diff(
        np.log(scenario.density(centres))
    )
    up, down = exchange / exprel(fall), exchange / exprel(-fall)
    depositing = ((scenario.deposition_height - centres) / size + 0.5).clip(0, 1)
    leaving = np.append(up, 0) + np.append(0, down) + scenario.deposition_rate * depositing
    leaving += scenario.decay_rate
    bands = np.array([np.append(0, down), -leaving, np.append(up, 0)])

    low, high = scenario.release_range
    points = POINTS_PER_CELL * cells
    place = (low + (high - low) * (np.arange(points) + 0.5) / points) / size - 0.5
    lower, share = np.divmod(place.clip(0, cells - 1), 1)
    release = np.bincount(lower.astype(int), 1 - share, cells + 1)
    release += np.bincount(lower.astype(int) + 1, share, cells + 1)

    # The (1, 2) Padé approximant of exp, as in kolmogorov.py.
    steps, pole = cells // 4, 2 + 1j * math.sqrt(2)
    shifted = bands * (scenario.duration / steps) - pole * np.array([[0], [1], [0]])
    residue, mass = (6 + 2 * pole) / (pole - pole.conjugate()), release[:cells] / points
    integral = np.zeros(cells, dtype=complex)
    for _ in range(steps):
        solved = solve_banded((1, 1), shifted, mass)
        mass = 2 * (residue * solved).real
        integral += solved
    mass_time = 2 * (residue / pole * integral).real * (scenario.duration / steps)
    faces = np.linspace(0, scenario.depth, cells + 1)
    return Density(scenario, faces, mass[:, None], Density(scenario, faces, mass_time[:, None]))
