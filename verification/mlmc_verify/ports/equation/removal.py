"""The rate of a loss that removes whole particles at random, which only a count can measure."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from mlmc_ref import Scenario
from mlmc_ref.model import Floats
from mlmc_verify.core.findings import Verdict
from mlmc_verify.core.processes import processes_of
from mlmc_verify.core.statistics import critical_z
from mlmc_verify.ports.atmospheres import exact_in_single, label, time_scale
from mlmc_verify.ports.equation.verdicts import PartResult, Problem, part_result
from mlmc_verify.ports.scheme import SchemeUnderTest

PILOT_PARTICLES, PARTICLES = 100, 40_000
"""Enough to see a particle removed, and then to measure a rate to about 1%."""
STEPS, STEP = 20, 2.0**-14
"""The step is in time scales, so that the particles hardly move."""
BANDS = 4
"""Ranges of height below the top of the deposition layer, and as many above it."""
EDGE = 0.1
"""No particle starts within this share of either range from its ends."""
RESOLUTION = 0.2
"""To pass, a rate that is off by this share must show. Short steps resolve half of that."""
COMPARISONS = 64
"""Each band and each whole range, for either loss and for both."""


def removes_whole_particles(scheme: SchemeUnderTest, scenario: Scenario) -> bool:
    """Whether the scenario's loss leaves some particles no mass, and others in their state some."""
    height = np.full(PILOT_PARTICLES, scenario.deposition_height / 2)
    mass = _masses(scheme, *_one_e_fold(scheme, scenario), height)
    return bool((mass == 0).any() and (mass > 0).any())


def check_removal(
    scheme: SchemeUnderTest, scenario: Scenario, name: str, further_problems: Sequence[Problem]
) -> PartResult:
    """A code may remove with the chance κh, or 1 - exp(-κh), so it is allowed that difference."""
    scenario, h = _one_e_fold(scheme, scenario)
    top, everywhere = scenario.deposition_height, scenario.decay_rate
    ranges = {(0.0, top): everywhere + scenario.deposition_rate, (top, scenario.depth): everywhere}
    problems, resolution = [], 0.0
    for ends, rate in ranges.items():
        edges = np.interp(np.linspace(EDGE, 1 - EDGE, BANDS + 1), (0, 1), ends)
        height = np.linspace(edges[0], edges[-1], PARTICLES // 2, endpoint=False)
        mass, expected = _masses(scheme, scenario, h, height), math.exp(-rate * h * STEPS)
        straying = _straying(scheme, scenario, h, height)
        for low, high in [(edges[0], edges[-1]), *pairwise(edges)]:
            band = (height >= low) & (height < high)
            left, variance = mass[band].mean(), max(expected * (1 - expected), mass[band].var())
            allowed = critical_z(COMPARISONS) * math.sqrt(variance / band.sum())
            allowed += abs(expected - (1 - rate * h) ** STEPS) + straying[band].mean()
            resolution = resolution or allowed / expected  # of the whole lower range
            if not abs(left - expected) <= allowed:
                found = -np.log(left) / (h * STEPS)
                size = f"{found:.2g} 1/s where it should be zero"
                if rate:
                    size = f"{found / rate:z.2f} of what it should be"
                where = f"from {low:.3g} to {high:.3g} m ({label(scenario.profile)})"
                problems.append(Problem(scenario.profile, f"{name} is {size}, {where}"))
                break
    verdict: Verdict = "pass" if resolution < RESOLUTION else "inconclusive"
    detail = f"the port removes whole particles, at the right rate to within {resolution:.0%}"
    return part_result(f"{name} is as specified", [*problems, *further_problems], verdict, detail)


def _straying(scheme: SchemeUnderTest, scenario: Scenario, h: float, height: Floats) -> Floats:
    """A bound on the chance that a particle crosses the top of the deposition layer meanwhile."""
    if not scenario.deposition_rate:
        return np.zeros_like(height)
    sigma, tau, _ = scenario.profile.turbulence(height)
    spread = sigma * np.sqrt(2 * tau * h * STEPS)
    if not scheme.is_random_walk:
        spread = np.minimum(spread, sigma * h * STEPS)
    return np.asarray(ndtr(-abs(height - scenario.deposition_height) / spread))


def _one_e_fold(scheme: SchemeUnderTest, scenario: Scenario) -> tuple[Scenario, float]:
    """The losses made so strong that STEPS short steps leave 1/e of the mass, and that step."""
    middle = np.array([scenario.depth / 2])
    scale = time_scale(scenario.profile, middle, scheme.is_random_walk, scenario.depth)
    h = scheme.nearest_step(STEP * float(scale[0]))
    factor = 1 / ((scenario.decay_rate + scenario.deposition_rate) * h * STEPS)
    half_life = scenario.half_life and scenario.half_life / factor
    velocity = factor * scenario.deposition_velocity
    return replace(scenario, half_life=half_life, deposition_velocity=velocity), h


def _masses(scheme: SchemeUnderTest, scenario: Scenario, h: float, height: Floats) -> Floats:
    start = scheme.start(exact_in_single(height), np.zeros_like(height))
    purpose = "removal", float(height[0])
    return scheme.final_states(
        scenario.profile, start, h, STEPS, purpose, processes_of(scenario)
    ).mass
