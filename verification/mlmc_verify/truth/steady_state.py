"""Where a model takes a layer in the long run, whatever its drift.

With w = U/s(z) for any scale s, a model is dz = s w dt and dw = A(z, w) dt + √(2D(z)) dW. Its
steady density q(z, w) solves

    ∂(s w q)/∂z = -∂(A q)/∂w + D ∂²q/∂w²

with mirrors at both walls. A wrong drift gives w heavy tails, for which Hermite modes diverge, so
this uses finite volumes: Scharfetter-Gummel fluxes in w, and in z the box scheme, which adds no
diffusion of its own however short τ is.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import exprel

from mlmc_ref.model import Floats, Indices

VELOCITY_CELLS, LARGEST_W, EVEN_BELOW = 64, 24.0, 2.0
"""Cells are about 0.2 wide up to |w| = 2, and then grow in proportion to w."""
HEIGHT_CELLS = 100
"""Finer input is merged into about this many, and more where the scale changes quickly."""
LARGEST_CHANGE = 0.1
"""Of the logarithm of the scale, across a merged cell."""

_STRETCHED = np.linspace(-1, 1, 2 * VELOCITY_CELLS + 1) * np.arcsinh(LARGEST_W / EVEN_BELOW)
W_EDGES, _W_CENTRES = (EVEN_BELOW * np.sinh(_STRETCHED[first::2]) for first in (0, 1))
W_FACES = (_W_CENTRES[1:] + _W_CENTRES[:-1]) / 2
"""The values of w at which the drift is to be given."""


def _speed_correction() -> float:
    """The factor on dz/dt, about 0.99, with which this grid keeps a sound model well mixed."""
    normal, spacing = np.exp(-(_W_CENTRES**2) / 2), np.diff(_W_CENTRES)
    response_to_force = normal[:-1] / exprel(W_FACES * spacing) @ spacing
    return float(response_to_force / (normal * _W_CENTRES**2 @ np.diff(W_EDGES)))


class SteadyDensity(NamedTuple):
    faces: Floats
    mass: Floats
    """By cell of height and, for a model with a velocity, by cell of w. It sums to one."""

    def shares(self, edges: Floats) -> Floats:
        """The mass between these heights. The outermost cells are continued to the outer two."""
        density = self.mass.sum(axis=1) / np.diff(self.faces)
        faces = np.concatenate([edges[:1], self.faces[1:-1], edges[-1:]])
        below = np.append(0, (density * np.diff(faces)).cumsum())
        return np.asarray(np.diff(np.interp(edges, faces, below)) / below[-1])


def steady_random_walk(height: Floats, diffusivity: Floats, drift: Floats) -> SteadyDensity:
    """For dz = a dt + √(2K) dW, with K at each height and the mean of a between them.

    No flux means that a c = ∂(Kc)/∂z, which gives both Kc and the mass between two heights.
    """
    resistance = np.diff(height) / (diffusivity[:-1] * exprel(np.diff(np.log(diffusivity))))
    logarithm = np.append(0, (drift * resistance).cumsum())
    larger = np.exp(np.maximum(logarithm[1:], logarithm[:-1]) - logarithm.max())
    mass = larger * resistance * exprel(-abs(drift * resistance))
    return SteadyDensity(height, mass[:, None] / mass.sum())


def steady_langevin(
    height: Floats, scale: Floats, diffusion: Floats, drift: Floats
) -> SteadyDensity:
    """With s at each height, and between them the means of D and, at each of W_FACES, of A."""
    kept = _merged_faces(scale)
    size = np.diff(height)[:, None]
    # Both are integrals over the merged cells from here on.
    diffusion, drift = (np.add.reduceat(x * size, kept[:-1]) for x in (diffusion[:, None], drift))
    height = height[kept]
    flux = _speed_correction() * np.outer(scale[kept], _W_CENTRES * np.diff(W_EDGES))
    spacing = np.diff(_W_CENTRES)
    up, down = (diffusion / spacing / exprel(s * drift * spacing / diffusion) for s in (-1, 1))

    # The unknowns are q at each face of z. The equations are those of the ground, of each cell,
    # and of the lid, in that order, which keeps the matrix banded.
    count, half = VELOCITY_CELLS, VELOCITY_CELLS // 2
    unknown = np.arange(height.size * count).reshape(-1, count)
    bands = np.zeros((2 * count + 1, unknown.size))

    def add(rows: Indices, columns: Indices, values: Floats | float) -> None:
        bands[count + rows - columns, columns] += values

    cell = unknown[:-1] + half
    add(cell, unknown[1:], flux[1:])
    add(cell, unknown[:-1], -flux[:-1])
    for face in (unknown[:-1], unknown[1:]):
        for rows, sign in ((cell[:, :-1], 0.5), (cell[:, 1:], -0.5)):
            add(rows, face[:, :-1], sign * up)
            add(rows, face[:, 1:], -sign * down)
    for rows, wall in ((unknown[0, :half], unknown[0]), (unknown[-1, half:], unknown[-1])):
        add(rows, wall[:half], 1.0)
        add(rows, wall[::-1][:half], -1.0)
    # Mass is conserved, so one equation follows from the others, and can set the size of q.
    middle = len(cell) // 2
    add(cell[middle, half : half + 1], unknown[middle, half : half + 1], abs(flux).max())
    right_side = np.zeros(unknown.size)
    right_side[cell[middle, half]] = 1.0
    density = solve_banded((count, count), bands, right_side, overwrite_ab=True).reshape(-1, count)
    mass = (density[1:] + density[:-1]) * np.diff(height)[:, None] * np.diff(W_EDGES)
    return SteadyDensity(height, mass / mass.sum())


def steady_gaussian(height: Floats, sigma: Floats, rate: Floats, drift: Floats) -> SteadyDensity:
    """The same where s is σ, so that D is 1/τ.

    Where σ changes much within the distance στ, the grid unmixes even the sound model by some
    per cent. That model's answer is known, so this error is divided out.
    """
    sound_drift = (np.diff(sigma) / np.diff(height))[:, None] - np.outer(rate, W_FACES)
    found, sound = (steady_langevin(height, sigma, rate, a) for a in (drift, sound_drift))
    mass = found.mass * (np.diff(sound.faces) / sound.mass.sum(axis=1))[:, None]
    return SteadyDensity(found.faces, mass / mass.sum())


def _merged_faces(scale: Floats) -> Indices:
    cells = HEIGHT_CELLS / (scale.size - 1) + abs(np.diff(np.log(scale))) / LARGEST_CHANGE
    first_of_each = np.unique(np.append(0, cells.cumsum()).astype(int), return_index=True)[1]
    return np.union1d(first_of_each, [scale.size - 1])
