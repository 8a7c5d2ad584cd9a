"""Hypothesis strategies for a wind. Most take what `strategies` draws, and carry it downwind."""

import math
from dataclasses import replace
from typing import Any

from hypothesis import strategies as st

from mlmc_ref import Scenario, SurfaceLayerProfile, TableProfile
from mlmc_ref.stepping import CLOCK_INTEGRATORS
from mlmc_verify.core.engine import Scheme
from mlmc_verify.properties.strategies import (
    PathCase,
    Question,
    any_profile,
    either_sign,
    log_uniform,
    methods,
    optional,
    paths_in,
    quantities,
    rounded,
    scenarios,
    seeds,
)

wind_speeds, exponents = log_uniform(0.2, 50), log_uniform(0.05, 0.5)


@st.composite
def surface_layers(draw: st.DrawFn) -> SurfaceLayerProfile:
    roughness = draw(log_uniform(0.001, 1))
    length = draw(optional(either_sign(log_uniform(500, 50_000)), one_in=2))
    return SurfaceLayerProfile(
        depth=rounded(roughness * draw(log_uniform(300, 30_000))),
        friction_velocity=draw(log_uniform(0.05, 1)),
        obukhov_length=length and rounded(length * roughness),
        roughness_length=roughness,
    )


@st.composite
def over_grass(draw: st.DrawFn) -> Scenario:
    """A low source in a surface layer, and a distance at which its plume has grown deep."""
    profile = draw(surface_layers())
    distance = rounded(profile.cutoff * draw(log_uniform(100, 200)))
    return Scenario(profile, 2 * profile.cutoff, "equilibrium", distance=distance)


@st.composite
def in_wind(draw: st.DrawFn, timed: Scenario) -> Scenario:
    """With a wind in which no particle travels for longer than the scenario's duration."""
    profile, speed = timed.profile, draw(wind_speeds)
    options: dict[str, Any] = {}
    if isinstance(profile, TableProfile) and draw(st.booleans()):
        options["profile"] = TableProfile(
            profile.height,
            profile.sigma,
            profile.tau,
            density=profile.density,
            wind=[rounded(speed * draw(log_uniform(0.3, 3))) for _ in profile.height],
        )
    elif not isinstance(profile, SurfaceLayerProfile):
        options = {
            "wind_speed": speed,
            "wind_exponent": draw(exponents),
            "wind_cutoff": rounded(profile.depth * draw(log_uniform(0.003, 0.3))),
        }
    windy = replace(timed, duration=math.inf, distance=1.0, **options)
    return replace(windy, distance=rounded(timed.duration * windy.survey.slowest_clock))


@st.composite
def schemes_and_paths(draw: st.DrawFn) -> tuple[Scheme, PathCase]:
    """Short paths of any uniform scheme, with every process."""
    scheme = Scheme(draw(st.sampled_from(list(CLOCK_INTEGRATORS))))
    return scheme, draw(paths_in(any_profile, most_steps=4, processes=True)(scheme))


@st.composite
def windy_paths(draw: st.DrawFn) -> tuple[Scheme, PathCase]:
    scheme, case = draw(schemes_and_paths())
    return scheme, replace(case, scenario=draw(in_wind(case.scenario)))


@st.composite
def wind_questions(draw: st.DrawFn) -> Question:
    timed = draw(scenarios(surface_layers() | any_profile))
    scenario, method = draw(in_wind(timed)), draw(methods(timed)) | {"adaptive_height": None}
    return Question(scenario, draw(quantities(scenario)), method, draw(seeds))
