"""Cases that Hypothesis makes up, and can shrink."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

import mlmc_ref as mr
from mlmc_ref.estimation import Level
from mlmc_ref.stepping import CLOCK_INTEGRATORS
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.processes import (
    PROCESSES,
    keywords_of,
    processes_of,
    with_density,
    with_only,
    without_density,
)
from mlmc_verify.ports.atmospheres import as_flexpart
from mlmc_verify.ports.interface.port import most_normals
from mlmc_verify.properties.strategies import log_uniform, path_cases
from mlmc_verify.vectors.cases import PATH_KINDS, Case

depths, frictions = log_uniform(50, 3000), log_uniform(0.05, 1)
homogeneous = st.builds(
    mr.HomogeneousProfile, depth=depths, sigma=frictions, tau=log_uniform(1, 1000)
)

CASES_IN_ALL, MOST_CASES = 400, 60
"""A port's families of cases run through much the same code, so they share one budget."""

Profiles = st.SearchStrategy[mr.Profile]


class Family(NamedTuple):
    name: str
    kind: str
    """That of its cases, or "processes" for paths and pairs that have some."""
    needs: frozenset[str]
    """The features that a port must declare to get it."""
    cases: st.SearchStrategy[Case]
    scheme: str | None = None
    is_adaptive: bool = False


@st.composite
def _with_cutoff(draw: st.DrawFn, kind: Callable[..., mr.Profile]) -> mr.Profile:
    depth = draw(depths)
    cutoff = round(depth * draw(log_uniform(0.005, 0.2)) * 4) / 4  # exact in single precision too
    return kind(depth=depth, cutoff=cutoff, friction_velocity=draw(frictions))


@st.composite
def _tables(draw: st.DrawFn) -> mr.Profile:
    rows = draw(
        st.lists(
            st.tuples(log_uniform(5, 300), log_uniform(0.1, 1), log_uniform(10, 500)),
            min_size=2,
            max_size=6,
        )
    )
    gaps, sigma, tau = np.array(rows).T
    return mr.TableProfile(gaps.cumsum().round(), sigma, tau)


PROFILES: dict[str, st.SearchStrategy[mr.Profile]] = {
    "neutral": _with_cutoff(mr.NeutralProfile),
    "homogeneous": homogeneous,
    "table": _tables(),
    "hanna-neutral": _with_cutoff(mr.HannaNeutralProfile),
    "hanna-stable": _with_cutoff(mr.HannaStableProfile),
    "hanna-unstable": _with_cutoff(mr.HannaUnstableProfile),
}
"""Moderate ones with a cutoff, which every port can take."""


def families(
    features: Collection[str], user_scenario: mr.Scenario | None, flexpart: bool
) -> list[Family]:
    declared = [strategy for name, strategy in PROFILES.items() if name in features]
    profiles = st.one_of(
        [st.just(without_density(user_scenario.profile)), *declared] if user_scenario else declared
    )
    profiles = profiles.map(as_flexpart) if flexpart else profiles
    pointwise = {"turbulence": _turbulence(profiles), "reflect": _reflect(), "smooth": _smooth()}
    found = [Family(kind, kind, frozenset({kind}), cases) for kind, cases in pointwise.items()]
    processes = [process for process in PROCESSES if process in features]
    for name, integrator in CLOCK_INTEGRATORS.items():
        for kind in PATH_KINDS:
            needs = frozenset({name, "pair"} if kind == "pair" else {name})
            cases = _paths(profiles, name, kind, adaptive=False)
            found.append(Family(f"{name}-{kind}", kind, needs, cases, name))
            if integrator.allows_adaptive:
                needs, cases = needs | {"adaptive"}, _paths(profiles, name, kind, adaptive=True)
                found.append(
                    Family(f"{name}-adaptive-{kind}", kind, needs, cases, name, is_adaptive=True)
                )
        needs = frozenset({name, *(processes or PROCESSES)})
        cases = _with_processes(profiles, name, features, user_scenario)
        found.append(Family(f"{name}-processes", "processes", needs, cases, name))
    return found


@st.composite
def _with_processes(
    draw: st.DrawFn,
    profiles: Profiles,
    integrator: str,
    features: Collection[str],
    user_scenario: mr.Scenario | None,
) -> Case:
    """Any kind of path that the port declares, with some of its processes or the user's own."""
    kind = "pair" if "pair" in features and draw(st.booleans()) else "path"
    adapts = "adaptive" in features and CLOCK_INTEGRATORS[integrator].allows_adaptive
    adaptive = adapts and draw(st.booleans())
    if user_scenario and processes_of(user_scenario) and draw(st.booleans()):
        case, scenario = (
            draw(_paths(st.just(user_scenario.profile), integrator, kind, adaptive)),
            user_scenario,
        )
    else:
        case = draw(_paths(profiles, integrator, kind, adaptive))
        declared = st.sampled_from([name for name in PROCESSES if name in features])
        chosen = draw(st.lists(declared, min_size=1, unique=True))
        scenario = with_only(draw(_every_process(case.scenario)), chosen)
    return replace(case, inputs=case.inputs | keywords_of(scenario), profile=scenario.profile)


@st.composite
def _every_process(draw: st.DrawFn, plain: mr.Scenario) -> mr.Scenario:
    def about(size: float) -> float:
        return float(f"{size * draw(log_uniform(0.1, 2)):.3g}")

    profile, layer = plain.profile, about(plain.depth / 2.1)
    if (rows := len(getattr(profile, "height", ()))) and draw(st.booleans()):
        profile = with_density(profile, [about(1) for _ in range(rows)])
    slowest = float(profile.turbulence(np.linspace(0, plain.depth, 101))[0].min())
    return replace(
        plain,
        profile=profile,
        density_scale_height=None if profile is not plain.profile else about(10 * plain.depth),
        settling_velocity=about(slowest) * draw(st.sampled_from([1, 1, -1])),
        deposition_velocity=about(layer / plain.duration),
        deposition_height=layer,
        half_life=about(5 * plain.duration),
    )


@st.composite
def _turbulence(draw: st.DrawFn, profiles: Profiles) -> Case:
    profile = draw(profiles)
    height = round(profile.depth * draw(st.integers(0, 1024)) / 1024 * 64) / 64
    # Nudged off the quarter metres on which cutoffs, table rows and most jumps of τ lie.
    height = min(height + 1 / 128, profile.depth)
    return Case("turbulence", {"height": [height]}, profile)


@st.composite
def _reflect(draw: st.DrawFn) -> Case:
    depth = draw(st.integers(1, 3000))
    height = depth * draw(st.integers(-160, 160)) / 32  # exact in single precision
    return Case("reflect", {"depth": float(depth), "height": [height], "velocity": [1.0]})


@st.composite
def _smooth(draw: st.DrawFn) -> Case:
    return Case(
        "smooth", {"order": draw(st.integers(0, 8)), "s": [draw(st.integers(-96, 96)) / 64]}
    )


@st.composite
def _paths(draw: st.DrawFn, profiles: Profiles, integrator: str, kind: str, adaptive: bool) -> Case:
    path_case = draw(path_cases(profiles, integrator, coupled=kind == "pair"))
    scenario, normals, adaptive_height = path_case.scenario, path_case.steps, None
    if adaptive:
        # Short of a tenth of the depth, where a τ jumps and rounding would choose the side.
        adaptive_height = float(f"{scenario.depth * draw(log_uniform(0.01, 0.09)):.3g}")
        level = Level(path_case.steps, kind == "pair")
        normals = most_normals(scenario, Scheme(integrator, adaptive_height), level)
    noise = np.round(path_case.noise(normals, 1)[:, 0], 2) + 0.0  # the sum turns -0.0 into 0.0
    if not draw(st.integers(0, 7).map(bool)):  # seldom, but a failure can shrink to no noise
        noise = np.zeros_like(noise)
    inputs = {
        "integrator": integrator,
        "steps": path_case.steps,
        "duration": scenario.duration,
        "adaptive_height": adaptive_height,
        "height": scenario.release_height,
        "velocity": scenario.release_velocity,
        "noise": noise.tolist(),
    }
    return Case(kind, inputs, scenario.profile)
