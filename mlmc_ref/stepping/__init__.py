"""How particles move: walls, integrators, coupling, uniform and adaptive paths."""

from mlmc_ref.stepping.adaptive import PendingStep, Selection, StepRule
from mlmc_ref.stepping.coarsest_level import PILOT_REFINEMENT, PlumeScales, select_coarsest_level
from mlmc_ref.stepping.coupling import coarse_noise, coupling_weight
from mlmc_ref.stepping.downwind import WindParticles
from mlmc_ref.stepping.integrators import (
    ADAPTIVE_INTEGRATORS,
    DEFAULT_INTEGRATOR,
    INTEGRATORS,
    baoab,
    integrator_named,
)
from mlmc_ref.stepping.noise import (
    GivenNoise,
    Noise,
    RandomNoise,
    TimedNoise,
    check_time,
    fresh_seed,
    stream,
)
from mlmc_ref.stepping.particles import Frame, Particles, Step
from mlmc_ref.stepping.processes import MassParticles
from mlmc_ref.stepping.resolution import (
    limiting_layer,
    resolution_warnings,
    steps_for_layers,
    steps_for_passages,
)
from mlmc_ref.stepping.stepper import Stepper
from mlmc_ref.stepping.trajectories import Trajectories, coupled_trajectories, trace, trajectories

__all__ = [
    "ADAPTIVE_INTEGRATORS", "DEFAULT_INTEGRATOR", "INTEGRATORS", "PILOT_REFINEMENT", "Frame",
    "GivenNoise", "MassParticles", "Noise", "Particles", "PendingStep", "PlumeScales",
    "RandomNoise", "Selection", "Step", "StepRule", "Stepper", "TimedNoise", "Trajectories",
    "WindParticles", "baoab", "check_time", "coarse_noise", "coupled_trajectories",
    "coupling_weight", "fresh_seed", "integrator_named", "limiting_layer", "resolution_warnings",
    "select_coarsest_level", "steps_for_layers", "steps_for_passages", "stream", "trace",
    "trajectories",
]  # fmt: skip
