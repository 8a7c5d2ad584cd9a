"""Many particles over many steps of a port, and where the deterministic solution has them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_ref import Scenario
from mlmc_ref.model import Floats
from mlmc_ref.stepping import RandomNoise
from mlmc_verify.checks import scenarios
from mlmc_verify.checks.extrapolation import (
    ObservedValues,
    height_distribution,
    true_means,
)
from mlmc_verify.core.engine import State
from mlmc_verify.core.processes import processes_of
from mlmc_verify.ports.scheme import ParticleStates, SchemeUnderTest

MEAN_HEIGHT_TOLERANCE, MEASURED_TOLERANCE = 1e-5, 2e-4
"""For the deterministic solution, as a share of the depth, and below the sampling error. The second
is for a profile that was measured, whose scatter would keep the solver refining."""
CONFIDENCE = 0.95
LID_ROUNDING = 1e-6
"""In single precision, a particle on the lid may be above it by this share of the depth."""

Velocities = Callable[[Floats, Floats], Floats]
"""Gives starting velocities from heights and normal numbers, where their law is not Gaussian."""


def simulate(
    scheme: SchemeUnderTest,
    scenario: Scenario,
    steps: int,
    count: int,
    purpose: str,
    well_mixed: bool = False,
    velocities: Velocities | None = None,
) -> ParticleStates:
    """If `well_mixed`, the particles start in proportion to the air's density."""
    uniform, normal = RandomNoise(scheme.random(purpose, steps), count).release()
    if well_mixed:
        scenario = scenarios.well_mixed(scenario)
        height, below = height_distribution(scenario.depth, scenario.density)
        uniform = np.interp(uniform, below, height / scenario.depth)
    height, velocity = scenario.release(uniform, normal)
    start = scheme.start(height, velocities(height, normal) if velocities else velocity)
    h, processes = scenario.duration / steps, processes_of(scenario)
    return scheme.final_states(scenario.profile, start, h, steps, (purpose, steps), processes)


def lost_particles(states: ParticleStates, depth: float, accepted: float = 0.0) -> str | None:
    inside = (states.height >= 0) & (states.height <= depth * (1 + LID_ROUNDING))
    lost = ~(inside & np.isfinite(states).all(axis=0)) & (states.mass != 0)
    problem = f"{lost.sum():,} of {lost.size:,} particles end outside the layer, or are not finite"
    return problem if lost.mean() > accepted else None


class TruePlume(NamedTuple):
    mean_height: float
    error: float
    airborne: float


def _height_and_depth(scenario: Scenario, state: State) -> ObservedValues:
    """The mean of the depth gives the mass, in the unit of the tolerance."""
    return {"height": state.height, "depth": np.full_like(state.height, scenario.depth)}


def true_plume(scenario: Scenario, scheme: SchemeUnderTest) -> TruePlume:
    stable = replace(scenario, half_life=None)  # decay takes the same share everywhere
    share = MEASURED_TOLERANCE if scheme.has_own_profile else MEAN_HEIGHT_TOLERANCE
    tolerance, random_walk = share * scenario.depth, scheme.is_random_walk
    (moment, whole), error = true_means(stable, _height_and_depth, tolerance, random_walk)
    mass = float(whole / scenario.depth)
    undecayed = math.exp(-scenario.decay_rate * scenario.duration)
    return TruePlume(float(moment / mass), error / mass, mass * undecayed)
