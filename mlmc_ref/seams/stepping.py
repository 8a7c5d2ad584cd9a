"""The parts of a path, which checks watch and planted faults replace."""

from mlmc_ref.stepping.adaptive import StepRule
from mlmc_ref.stepping.adaptive_coupling import OpenStep, Some
from mlmc_ref.stepping.coupling import coarse_noise, coupling_weight
from mlmc_ref.stepping.integrators import INTEGRATORS, baoab
from mlmc_ref.stepping.particles import Frame, Particles, Step
from mlmc_ref.stepping.processes import Carriers
from mlmc_ref.stepping.stepper import Noise, Stepper
from mlmc_ref.stepping.trajectories import GivenNoise, trace

__all__ = [
    "INTEGRATORS",
    "Carriers",
    "Frame",
    "GivenNoise",
    "Noise",
    "OpenStep",
    "Particles",
    "Some",
    "Step",
    "StepRule",
    "Stepper",
    "baoab",
    "coarse_noise",
    "coupling_weight",
    "trace",
]
