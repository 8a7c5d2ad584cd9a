"""The diffusion limit ∂c/∂t = ∂/∂z (K ∂c/∂z), with K = σ²τ and no flux through the walls."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.profiles import Profile
from mlmc_ref.model.scenario import Scenario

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

    Finite volumes, of second order in the cell size, and exact in time.
    """
    size = scenario.depth / cells
    centres = (np.arange(cells) + 0.5) * size
    # Resistances add from one centre to the next, so a jump in K costs no accuracy.
    between = size * (0.5 + (np.arange((cells - 1) * POINTS_PER_CELL) + 0.5) / POINTS_PER_CELL)
    resistance = (1 / diffusivity(scenario.profile, between)[0]).reshape(cells - 1, -1).mean(axis=1)
    exchange = 1 / (resistance * size**2)
    rates, modes = eigh_tridiagonal(np.append(exchange, 0) + np.append(0, exchange), -exchange)

    low, high = scenario.release_range
    points = POINTS_PER_CELL * cells
    place = (low + (high - low) * (np.arange(points) + 0.5) / points) / size - 0.5
    lower, share = np.divmod(place.clip(0, cells - 1), 1)
    release = np.bincount(lower.astype(int), 1 - share, cells + 1)
    release += np.bincount(lower.astype(int) + 1, share, cells + 1)
    decay = np.exp(-(rates - rates[0]) * scenario.duration)  # the first is zero but for rounding
    return centres, modes @ (decay * (release[:cells] / points @ modes))
