"""Paths and pairs in a sheared wind, against a plain scalar version of each scheme."""

import math
from dataclasses import replace

import hypothesis
import numpy as np
from hypothesis import strategies as st

import mlmc_ref as mr
from mlmc_ref.model import Floats
from mlmc_ref.stepping import CLOCK_INTEGRATORS, GivenNoise
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.paths import RUNAWAY
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import PathCase, any_profile, path_cases, with_processes
from mlmc_verify.properties.wind_strategies import in_wind, surface_layers
from mlmc_verify.truth.schemes import ExtendedParticle

PARTICLES = 3
WHOLE_PATH_ROUNDING = 1e-6
"""A whole path magnifies the rounding of its first step."""


@st.composite
def cases(draw: st.DrawFn) -> tuple[Scheme, PathCase]:
    scheme = Scheme(draw(st.sampled_from(list(CLOCK_INTEGRATORS))))
    profiles = surface_layers() | any_profile
    case = draw(path_cases(profiles, scheme.integrator, coupled=True, most_steps=3))
    scenario = draw(in_wind(draw(with_processes(case.scenario, one_in=2))))
    return scheme, replace(case, scenario=scenario)


def _couples_as_random_walks(scenario: mr.Scenario) -> bool:
    def diffusivity(height: float) -> float:
        sigma, tau, _ = scenario.profile.turbulence(np.array([height]))
        return float(sigma[0] ** 2 * tau[0])

    slowest, fastest = scenario.survey.slowest_clock, scenario.survey.fastest_clock
    reach = min(math.sqrt(2 * diffusivity(0) * scenario.end / slowest), scenario.depth / 2)
    return fastest > slowest and diffusivity(reach) > 5 * diffusivity(0)


def _restated_pair(scheme: Scheme, scenario: mr.Scenario, noise: Floats) -> list[ExtendedParticle]:
    h, as_walks = scenario.end / len(noise), _couples_as_random_walks(scenario)
    start = scenario.release_range[0], float(scenario.release_velocity) - scenario.settling_velocity
    fine, coarse = (ExtendedParticle(scenario, *start, is_folded=as_walks) for _ in range(2))
    for first, second in zip(noise[::2], noise[1::2], strict=True):
        is_weighted = scheme.restated.relaxes_exactly and not as_walks
        weight = math.exp(-fine.seconds(h) / fine.here()[1]) if is_weighted else 1
        fine.step(scheme.integrator, h, first)
        fine.step(scheme.integrator, h, second)
        coarse.step(scheme.integrator, 2 * h, (weight * first + second) / math.hypot(weight, 1))
    return [fine, coarse]


def _mass(particle: ExtendedParticle) -> float:
    scenario, visits = particle.scenario, np.array(particle.visits)
    rate = scenario.decay_rate + scenario.deposition_rate * (visits < scenario.deposition_height)
    return math.exp(-np.mean(rate / scenario.wind(visits)) * scenario.end)


@holds_for("wind-paths", cases(), allowed=WHOLE_PATH_ROUNDING)
def paths_and_pairs(trial: Trial, drawn: tuple[Scheme, PathCase]) -> float:
    """In a sheared wind, both paths of a pair are those of a plain scalar version of the scheme,
    with the coupling that the specification gives.
    """
    (scheme, case), gaps = drawn, []
    scenario, noise = case.scenario, case.noise(particles=PARTICLES)
    stepper = trial.engine.stepper(scenario, scheme)
    paths = [stepper.start(*scenario.release(*np.zeros((2, PARTICLES)))) for _ in range(2)]
    stepper.pair(paths[0], paths[1], case.steps, GivenNoise(noise))
    speed = scenario.profile.turbulence(np.linspace(0, scenario.depth, 101))[0].max()
    speed += abs(float(scenario.release_velocity)) + abs(scenario.settling_velocity)
    for column in range(PARTICLES):
        restated = _restated_pair(scheme, scenario, noise[:, column])
        for path, true in zip(paths, restated, strict=True):
            hypothesis.assume(abs(true.v) < RUNAWAY * speed)
            ends = path.ends(slice(column, column + 1))
            found = np.concatenate([ends.height, ends.velocity, ends.mass])
            gaps.append(abs(found - [*true.state, _mass(true)]) / [scenario.depth, speed, 1])
    return float(np.max(gaps))
