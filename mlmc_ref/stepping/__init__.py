"""How particles move: walls, integrators, coupling, uniform and adaptive paths."""

from mlmc_ref.stepping.adaptive import StepRule
from mlmc_ref.stepping.adaptive_coupling import PendingStep, Selection
from mlmc_ref.stepping.coupling import coarse_noise, coupling_weight
from mlmc_ref.stepping.downwind import WindParticles
from mlmc_ref.stepping.integrators import BAOAB_W, INTEGRATORS, baoab, integrator_named
from mlmc_ref.stepping.particles import Frame, Particles, Step
from mlmc_ref.stepping.processes import MassParticles
from mlmc_ref.stepping.stepper import MAX_STEPS, Noise, Stepper
from mlmc_ref.stepping.trajectories import (
    GivenNoise,
    Trajectories,
    coupled_trajectories,
    trace,
    trajectories,
)

__all__ = [
    "BAOAB_W", "INTEGRATORS", "MAX_STEPS", "Frame", "GivenNoise", "MassParticles", "Noise",
    "Particles", "PendingStep", "Selection", "Step", "StepRule", "Stepper", "Trajectories",
    "WindParticles", "baoab", "coarse_noise", "coupled_trajectories", "coupling_weight",
    "integrator_named", "trace", "trajectories",
]  # fmt: skip
