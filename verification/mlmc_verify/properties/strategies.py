"""Hypothesis strategies for everything that a user can ask.

Each length, time and speed is drawn evenly in its logarithm, over three decades or more. Heights
often lie on or beside a wall, a layer or the release, since that is where mistakes hide.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar, cast

import numpy as np
from hypothesis import strategies as st

from mlmc_ref import FinalState, InputError, Profile, Scenario, Smoothing, TableProfile
from mlmc_ref.estimation import ESTIMATORS
from mlmc_ref.model import QUANTITIES, WINDLESS_PROFILES, Floats, Quantity
from mlmc_ref.stepping import CLOCK_INTEGRATORS, INTEGRATORS, stream
from mlmc_verify.core.engine import Scheme

Value = TypeVar("Value")
Profiles = st.SearchStrategy[Profile]
LONGEST_RUN = 200
"""In the shortest time scale of the profile. It only bounds the cost of an example."""


def rounded(number: float) -> float:
    """To three digits, so that an example is easy to read and to type."""
    return float(f"{number:.3g}")


def log_uniform(low: float, high: float) -> st.SearchStrategy[float]:
    """It shrinks towards the middle of the range, where the usual values are."""
    return st.integers(-500, 500).map(lambda i: rounded(low * (high / low) ** (0.5 + i / 1000)))


def either_sign(sizes: st.SearchStrategy[float]) -> st.SearchStrategy[float]:
    return st.builds(lambda size, negative: -size if negative else size, sizes, st.booleans())


def optional(values: st.SearchStrategy[Value], one_in: int) -> st.SearchStrategy[Value | None]:
    return st.integers(1, one_in).flatmap(lambda n: values if n == one_in else st.none())


seeds = st.integers(0, 10**6)
depths, speeds, time_scales = log_uniform(3, 3000), log_uniform(0.003, 3), log_uniform(1, 1000)

# Profiles

PARAMETERS = {
    "depth": depths,
    "sigma": speeds,
    "tau": time_scales,
    "friction_velocity": speeds,
    "convective_velocity": speeds,
    "obukhov_length": log_uniform(1, 1000).map(lambda length: -length),
}
"""Of the profiles without a wind. Any other parameter keeps its default."""


@st.composite
def _named_profile(draw: st.DrawFn, kind: Any) -> Profile:
    names = [field.name for field in fields(kind)]
    drawn = {name: draw(PARAMETERS[name]) for name in names if name in PARAMETERS}
    if "cutoff" in names:
        drawn["cutoff"] = rounded(drawn["depth"] * draw(log_uniform(3e-4, 0.3)))
        if draw(st.booleans()):
            with suppress(InputError):  # some profiles need a cutoff
                return cast(Profile, kind(**drawn | {"cutoff": 0.0}))
    return cast(Profile, kind(**drawn))


@st.composite
def _tables(draw: st.DrawFn) -> Profile:
    """Rows may be close together and differ widely, which makes inversions and barriers."""
    rows = st.tuples(log_uniform(0.01, 1), log_uniform(0.1, 1), log_uniform(0.03, 1))
    gaps, sigma, tau = np.array(draw(st.lists(rows, min_size=2, max_size=5))).T
    columns = (
        draw(depths) * gaps.cumsum() / gaps.sum(),
        draw(speeds) * sigma,
        3 * draw(time_scales) * tau,
    )
    density = np.exp(-gaps.cumsum()) if draw(st.integers(0, 4)) == 4 else None
    height, sigma, tau = ([float(f"{value:.4g}") for value in column] for column in columns)
    return TableProfile(height, sigma, tau, density=density)


PROFILE_STRATEGIES: dict[str, Profiles] = {
    name: _tables() if kind is TableProfile else _named_profile(kind)
    for name, kind in WINDLESS_PROFILES.items()
}
homogeneous, neutral, tables = (PROFILE_STRATEGIES[n] for n in ("homogeneous", "neutral", "table"))
any_profile: Profiles = st.one_of(*PROFILE_STRATEGIES.values())


def local_scales(profile: Profile, height: float) -> tuple[float, float]:
    """σ and τ."""
    sigma, tau, _ = profile.turbulence(np.array([height]))
    return float(sigma[0]), float(tau[0])


@st.composite
def heights_near(draw: st.DrawFn, places: list[float], scale: float, depth: float) -> float:
    """On one of the places, or up to `scale` to either side of it."""
    offset = draw(
        st.just(0.0) | either_sign(log_uniform(1e-3, 1)) | either_sign(log_uniform(0.1, 1))
    )
    height = abs(draw(st.sampled_from(places)) + rounded(offset * scale))
    return min(float(f"{height:.6g}"), depth)


def _features(profile: Profile) -> list[float]:
    """The heights at which a profile's formula changes."""
    cutoff, depth = getattr(profile, "cutoff", 0.0), profile.depth
    return [depth / 2, 0.0, depth, cutoff, depth - cutoff, *getattr(profile, "height", ())]


# Scenarios


@st.composite
def scenarios(draw: st.DrawFn, profiles: Profiles = any_profile) -> Scenario:
    profile = draw(profiles)
    heights = heights_near(_features(profile), profile.depth / 2, profile.depth)
    low, other = draw(heights), draw(optional(heights, one_in=5))
    sigma, tau = local_scales(profile, low)
    speed = draw(optional(either_sign(log_uniform(0.03, 30)), one_in=2))
    _, taus, gradient = profile.turbulence(np.linspace(0, profile.depth, 2001))
    longest = LONGEST_RUN / max(1 / taus.min(), abs(gradient).max())
    plain = Scenario(
        profile,
        low if other is None else (min(low, other), max(low, other)),
        "equilibrium" if speed is None else rounded(speed * sigma),
        rounded(min(tau * draw(log_uniform(0.1, 100)), longest)),
    )
    return draw(with_processes(plain, one_in=4))


@st.composite
def with_processes(draw: st.DrawFn, plain: Scenario, one_in: int) -> Scenario:
    """Each further process, from too weak to matter to stronger than the turbulence."""
    height = plain.release_range[0]
    sigma, _ = local_scales(plain.profile, height)
    options: dict[str, Any] = {}
    if not plain.has_density and (ratio := draw(optional(log_uniform(0.1, 100), one_in))):
        options["density_scale_height"] = rounded(ratio * plain.depth)
    if ratio := draw(optional(either_sign(log_uniform(0.003, 5)), one_in)):
        options["settling_velocity"] = rounded(ratio * sigma)
    if ratio := draw(optional(log_uniform(0.001, 1), one_in)):
        scale = draw(st.sampled_from([plain.depth, max(3 * height, plain.depth / 100)]))
        layer = rounded(scale * draw(log_uniform(0.001, 1)))
        options["deposition_velocity"] = rounded(ratio * sigma)
        options["deposition_height"] = min(layer, plain.depth)
    if ratio := draw(optional(log_uniform(0.01, 10), one_in)):
        options["half_life"] = rounded(ratio * plain.duration)
    return replace(plain, **options)


def plume_size(scenario: Scenario) -> float:
    """Roughly how far the turbulence spreads a plume."""
    sigma, tau = local_scales(scenario.profile, scenario.release_range[0])
    duration = scenario.longest_time
    return min(sigma * math.sqrt(duration * min(duration, 2 * tau)), scenario.depth / 3)


# Quantities and methods


@st.composite
def quantities(draw: st.DrawFn, scenario: Scenario) -> Quantity:
    """Any that is worth asking for. Boxes come up most, since they can be asked in most ways."""
    choices: list[tuple[type[Quantity], dict[str, Any]]] = []
    for kind in QUANTITIES.values():
        whole_layer = {"low": 0, "high": scenario.depth} if "box" in kind.options else {}
        for exposure in [{}, {"exposure": True}] if "exposure" in kind.options else [{}]:
            if _is_worth_asking(kind(**whole_layer, **exposure), scenario):
                choices += [(kind, exposure)] * (2 if whole_layer else 1)
    kind, arguments = draw(st.sampled_from(choices))
    if "box" in kind.options:
        arguments = arguments | dict(zip(("low", "high"), draw(box_edges(scenario)), strict=True))
    if "bins" in kind.options:
        arguments = arguments | {"bins": draw(st.integers(2, 12))}
    if "smoothing" in kind.options:
        forms = [Smoothing()] * 3 + [Smoothing("raw"), Smoothing("paper")]
        arguments = arguments | {"smoothing": draw(st.sampled_from(forms))}
    return kind(**arguments)


def _is_worth_asking(quantity: Quantity, scenario: Scenario) -> bool:
    if quantity.shape and plume_size(scenario) <= scenario.depth / 50:
        return False  # one bin holds it all
    if quantity.is_accumulated and not quantity.accumulation_rate(scenario):
        return False
    return fits(quantity, scenario)


def fits(quantity: Quantity, scenario: Scenario) -> bool:
    try:
        quantity.check(scenario)
    except InputError:
        return False
    return True


@st.composite
def box_edges(draw: st.DrawFn, scenario: Scenario) -> tuple[float, float]:
    """Around the release, somewhere along the plume's way, or at a wall that it reaches."""
    (low, _), depth, duration = scenario.release_range, scenario.depth, scenario.longest_time
    speed = 0.0 if scenario.release_velocity == "equilibrium" else scenario.release_velocity
    tau = local_scales(scenario.profile, low)[1]
    travel = -speed * tau * math.expm1(-duration / tau) - scenario.settling_velocity * duration
    end = min(abs(low + travel), depth)
    size = plume_size(scenario)
    wall = 0.0 if end < depth / 2 else depth
    places = [low, end, (low + end) / 2]
    if abs(wall - end) < 3 * size:
        places.append(wall)
    centre = draw(heights_near(places, size, depth))
    half = rounded(size * draw(log_uniform(0.002, 2) | log_uniform(0.2, 2)))
    half = max(half, 1e-7 * centre)  # which the rounding below would lose
    return max(float(f"{centre - half:.9g}"), 0.0), min(float(f"{centre + half:.9g}"), depth)


@st.composite
def methods(draw: st.DrawFn, scenario: Scenario) -> dict[str, Any]:
    """The arguments of `run` that choose the estimator and the scheme."""
    estimator = draw(st.sampled_from(["mlmc", *ESTIMATORS]))
    integrator = draw(
        st.sampled_from(sorted(CLOCK_INTEGRATORS if estimator == "mlqmc" else INTEGRATORS))
    )
    share = None
    if estimator != "mlqmc" and INTEGRATORS[integrator].allows_adaptive:
        share = draw(optional(log_uniform(0.001, 1), one_in=4))
    adaptive_height = share and min(rounded(share * scenario.depth), scenario.depth)
    return {"estimator": estimator, "integrator": integrator, "adaptive_height": adaptive_height}


@dataclass(frozen=True)
class Question:
    scenario: Scenario
    quantity: Quantity
    method: dict[str, Any]
    seed: int


@st.composite
def questions(draw: st.DrawFn, profiles: Profiles = any_profile) -> Question:
    scenario = draw(scenarios(profiles))
    return Question(scenario, draw(quantities(scenario)), draw(methods(scenario)), draw(seeds))


@dataclass(frozen=True)
class Wave:
    """A smooth function of the final state that lies between 0 and 1."""

    origin: float
    length: float
    speed: float

    def __call__(self, height: Floats, velocity: Floats) -> Floats:
        return np.asarray(np.sin((height - self.origin) / self.length + velocity / self.speed) ** 2)


@st.composite
def with_final_states(draw: st.DrawFn, usual: st.SearchStrategy[Question]) -> Question:
    """Some of these questions ask for a `FinalState` instead, which no file can hold."""
    question = draw(usual)
    if (ratio := draw(optional(either_sign(log_uniform(1.5, 10)), one_in=7))) is None:
        return question
    scenario, origin = question.scenario, question.scenario.release_range[0]
    length = rounded(plume_size(scenario) * draw(log_uniform(1, 10)))
    speed = rounded(ratio * local_scales(scenario.profile, origin)[0])
    return replace(question, quantity=FinalState(Wave(origin, length, speed)))


# Short paths


@dataclass(frozen=True)
class PathCase:
    """A few particles' worth of input: a scenario, a number of steps, and a seed for the noise."""

    scenario: Scenario
    steps: int
    noise_seed: int

    @property
    def h(self) -> float:
        return self.scenario.duration / self.steps

    def noise(self, rows: int | None = None, particles: int = 8) -> Floats:
        return stream(self.noise_seed).standard_normal((rows or self.steps, particles))


@st.composite
def path_cases(
    draw: st.DrawFn, profiles: Profiles, integrator: str, coupled: bool = False, most_steps: int = 4
) -> PathCase:
    """Steps run from tiny to as long as the scheme bears; releases include both walls."""
    refinement = 2 if coupled else 1
    profile, steps = draw(profiles), draw(st.integers(1, most_steps)) * refinement
    sigma, tau, gradient = profile.turbulence(np.linspace(0, profile.depth, 2001))
    height = profile.depth * draw(st.sampled_from([0, 1, 0.01, 0.99]) | log_uniform(0.001, 1))
    longest = (30 if Scheme(integrator).bears_long_steps else 1.5) * tau.min() / refinement
    speed = draw(st.integers(-30, 30)) / 10
    if gradient.any():  # keeps the U² of the kick from running away
        longest = min(longest, 0.05 / abs(gradient).max())
    elif draw(st.booleans()):  # fast enough to cross the layer several times in a step
        speed *= profile.depth / (sigma[0] * tau[0])
    velocity = speed * float(profile.turbulence(np.array([height]))[0][0])
    duration = steps * float(f"{longest * draw(log_uniform(0.02, 1)):.3g}")
    scenario = Scenario(profile, height, float(f"{velocity:.3g}"), duration)
    return PathCase(scenario, steps, draw(seeds))


def paths_in(
    profiles: Profiles, coupled: bool = False, most_steps: int = 32, processes: bool = False
) -> Callable[[Scheme], st.SearchStrategy[PathCase]]:
    """Path cases for whichever scheme is being checked."""

    @st.composite
    def cases(draw: st.DrawFn, scheme: Scheme) -> PathCase:
        case = draw(path_cases(profiles, scheme.integrator, coupled, most_steps))
        if processes:
            return replace(case, scenario=draw(with_processes(case.scenario, one_in=2)))
        return case

    return cases
