"""The diffusion limit, with K = σ²τ and no flux through the walls.

∂c/∂t = ∂/∂z (K ∂c/∂z + (w_s - gK) c) - κc, for the density's g = ρ′/ρ and the loss rate κ.
"""

import math

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import exprel

from mlmc_ref.model import Floats, Profile, Scenario

CELLS = 1000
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
    """The centres of equal cells, and the share of the release in each at the final time.

    Finite volumes, of second order in the cell size. The time steps are refined with the cells.
    """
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
    for _ in range(steps):
        mass = 2 * (residue * solve_banded((1, 1), shifted, mass)).real
    return centres, mass * math.exp(-scenario.decay_rate * scenario.duration)
