"""A coarse path driven by the noise of a fine one."""

import numpy as np

from mlmc_ref.model import Floats
from mlmc_ref.stepping.integrators import Integrator
from mlmc_ref.stepping.particles import Particles


def coupling_weight(integrator: Integrator, fine: Particles, h: float) -> Floats | float:
    """How much of the first fine step's noise is left after the second: e^(-h/τ), or 1 for SE."""
    return np.exp(-h / fine.relaxation_scale) if integrator.exact_relaxation else 1.0


def coarse_noise(weight: Floats | float, first: Floats, second: Floats) -> Floats:
    """One standard normal from the two unfolded fine ones: (w ξ̃₁ + ξ̃₂) / √(w² + 1)."""
    noise = weight * first
    noise += second
    noise /= np.sqrt(weight * weight + 1)
    return noise


def coupled_step(
    integrator: Integrator,
    fine: Particles,
    coarse: Particles,
    h: float,
    first_noise: Floats,
    second_noise: Floats,
) -> None:
    """Two fine steps of `h` and one coarse step of 2h. `coarse` must be in the unfolded frame."""
    # Taken before either step: a weight that depended on the noise would spoil its normal law.
    weight = coupling_weight(integrator, fine, h)
    integrator.step(fine, h, first_noise)
    first = fine.unfolded_noise
    integrator.step(fine, h, second_noise)
    integrator.step(coarse, 2 * h, coarse_noise(weight, first, fine.unfolded_noise))


def random_walk_step(
    integrator: Integrator,
    fine: Particles,
    coarse: Particles,
    h: float,
    first_noise: Floats,
    second_noise: Floats,
) -> None:
    """The same, coupled as random walks are. Both paths must be in the folded frame."""
    integrator.step(fine, h, first_noise)
    integrator.step(fine, h, second_noise)
    integrator.step(coarse, 2 * h, coarse_noise(1.0, first_noise, second_noise))
