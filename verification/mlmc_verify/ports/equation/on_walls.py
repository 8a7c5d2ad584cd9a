"""What becomes of particles that are on a wall, or that a process drives onto it."""

import math
from dataclasses import replace

import numpy as np

from mlmc_ref import Scenario
from mlmc_verify.core.processes import processes_of
from mlmc_verify.ports.atmospheres import (
    diffusivity,
    exact_in_single,
    label,
    time_scale,
    wall_height,
)
from mlmc_verify.ports.scheme import SchemeUnderTest

PARTICLES, STEPS, STEP = 1000, 8, 1 / 64
"""Half start on the wall, and half within a step of it. The step is in time scales."""
SETTLING_SHARE = 1 / 16
"""Of a step's turbulent travel. So weak a fall brings some to the wall, but cannot hold them."""
FEWEST_ROUNDINGS = 50
"""The travel must be at least this many times the rounding of a height."""
FEWEST_ON_WALL, STUCK_SHARE = 10, 0.5
"""Of at least so many on the wall, that share must stay. A sound walk keeps a few for one step."""
LOSS_MARGIN = 0.05
"""A share of the mass beyond twice the specified loss. Chance removes no more whole particles."""


def on_wall_problems(scheme: SchemeUnderTest, scenario: Scenario, wall: str) -> list[str]:
    """With the scenario's processes on. Only the direction of its settling is kept."""
    profile, position = scenario.profile, wall_height(scenario.profile, wall)
    place, random = np.array([position]), scheme.random(wall, "on")
    scale = float(time_scale(profile, place, scheme.is_random_walk, profile.depth)[0])
    h = scheme.nearest_step(STEP * scale)
    sigma = float(profile.turbulence(place)[0][0])
    travel = sigma * h
    if scheme.is_random_walk:
        travel = math.sqrt(2 * float(diffusivity(profile, place)[0][0]) * h)
    if travel < FEWEST_ROUNDINGS * scheme.rounding * position or h > scale:
        return []
    if scenario.settling_velocity:
        speed = math.copysign(SETTLING_SHARE * travel / h, scenario.settling_velocity)
        scenario = replace(scenario, settling_velocity=speed)

    starts_on_wall = np.arange(PARTICLES) < PARTICLES // 2
    distance = np.where(starts_on_wall, 0, travel * random.random(PARTICLES))
    height = np.where(starts_on_wall, position, exact_in_single(abs(position - distance)))
    start = scheme.start(height, exact_in_single(sigma * random.uniform(-2, 2, PARTICLES)))
    noise = random.standard_normal((PARTICLES, STEPS)).round(4) if scheme.takes_noise else None
    path = scheme.paths(profile, start, h, STEPS, noise, wall, True, processes_of(scenario))

    airborne = path.mass[:, -1] != 0
    inward = path.height if wall == "ground" else position - path.height
    rounding = 2 * scheme.rounding * position
    on_wall = (abs(inward) <= rounding)[airborne]
    problems = []
    started = starts_on_wall[airborne]
    arrived = on_wall[:, STEPS // 2 - 1] & ~started
    stayed = on_wall[:, STEPS // 2 :].all(axis=1)
    groups = [group for group in (started, arrived) if group.sum() >= FEWEST_ON_WALL]
    if any(stayed[group].mean() > STUCK_SHARE for group in groups):
        problems.append(f"{_particles(scenario)} that reach the {wall} stay there")
    if scenario.settling_velocity and (inward[airborne, -1] < -rounding).any():
        problems.append(f"{_particles(scenario)} pass through the {wall}")
    lost = 1 - float(np.nanmean(path.mass[:, -1]))
    if lost > LOSS_MARGIN + 2 * (scenario.decay_rate + scenario.deposition_rate) * h * STEPS:
        problems.append(
            f"{_particles(scenario)} at the {wall} lose {lost:.0%} of their mass "
            f"in {h * STEPS:.2g} s"
        )
    return [f"{problem} ({label(profile)})" for problem in problems]


def _particles(scenario: Scenario) -> str:
    if not scenario.settling_velocity:
        return "particles"
    return "settling particles" if scenario.settling_velocity > 0 else "rising particles"
