"""Properties that hold exactly, path by path: reflection, units, the cutoff, stability."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from mlmc_ref import (
    CustomProfile,
    HomogeneousProfile,
    InputError,
    NeutralProfile,
    Profile,
    Scenario,
    TableProfile,
    Trajectories,
    check_profile,
)
from mlmc_ref.model import Floats
from mlmc_ref.stepping import trace
from mlmc_verify.engine import Scheme
from mlmc_verify.findings import Finding
from mlmc_verify.properties.strategies import (
    PROFILES,
    PathCase,
    any_profile,
    for_all,
    log_uniform,
    path_cases,
)
from mlmc_verify.trial import Trial
from mlmc_verify.truth.extended import extended_path, fold


def distance(scenario: Scenario, path: Trajectories, height: Floats, velocity: Floats) -> float:
    """The largest gap after the release, as a fraction of the depth or of the largest speed."""
    speed = max(abs(path.velocity).max(), 1e-300)
    return max(
        float(abs(path.height[1:] - height).max()) / scenario.depth,
        float(abs(path.velocity[1:] - velocity).max() / speed),
    )


def reflection(trial: Trial) -> list[Finding]:
    def residual(path_case: PathCase) -> float:
        scenario, noise = path_case.scenario, path_case.noise(particles=3)
        stepper = trial.engine.stepper(scenario, trial.scheme)
        (path,) = trace(stepper, noise, "unfolded", None, None, coupled=False)
        if path.height.min() < 0 or path.height.max() > scenario.depth:
            return np.inf
        start = float(path.height[0, 0]), float(path.velocity[0, 0])
        h, name = scenario.duration / path_case.steps, trial.scheme.integrator
        extended = [extended_path(scenario.profile, name, *start, h, column) for column in noise.T]
        return distance(scenario, path, *np.array(extended).T)

    claim = "particles stay in the layer, on the folded path of the extended equation"
    strategy = path_cases(any_profile, trial.scheme.integrator)
    return [for_all(trial, "reflection", claim, strategy, residual)]


def walls(trial: Trial) -> list[Finding]:
    def residual(example: tuple[int, list[int]]) -> float:
        depth, quarters = example
        unfolded = depth * np.array(quarters) / 4  # exact, and often on a wall or its image
        scenario = Scenario(HomogeneousProfile(depth=depth), release_height=0)
        particles = trial.engine.stepper(scenario, trial.scheme).start(
            unfolded, np.ones_like(unfolded)
        )
        particles.reflect()
        height, sign = np.array([fold(x, depth) for x in unfolded]).T
        state = np.array([particles.height, particles.velocity, particles.sign])
        return float(abs(state - [height, sign, sign]).max())

    claim = "velocity and sign flip once per crossing, and landing on a wall is no crossing"
    strategy = st.tuples(st.integers(1, 3000), st.lists(st.integers(-24, 24), min_size=1))
    return [for_all(trial, "walls", claim, strategy, residual, allowed=0.0)]


def units(trial: Trial) -> list[Finding]:
    def residual(example: tuple[PathCase, int, int]) -> float:
        # Powers of two scale without rounding, so a release on a wall or cutoff stays on it.
        path_case, length, time = example[0], 2.0 ** example[1], 2.0 ** example[2]
        old = path_case.scenario
        new = Scenario(
            _rescaled(old.profile, length, time),
            old.release_range[0] * length,
            float(old.release_velocity) * length / time,
            old.duration * time,
        )
        before, after = (
            trace(
                trial.engine.stepper(s, trial.scheme), path_case.noise(), "folded", None, None, True
            )
            for s in (old, new)
        )
        return max(
            distance(old, a, b.height[1:] / length, b.velocity[1:] * time / length)
            for a, b in zip(before, after, strict=True)
        )

    profiles = st.one_of(PROFILES["neutral"], PROFILES["homogeneous"], PROFILES["table"])
    exponents = st.integers(-12, 12)
    strategy = st.tuples(path_cases(profiles, trial.scheme.integrator, True), exponents, exponents)
    return [for_all(trial, "units", "a change of units changes no path", strategy, residual)]


def profile_gradient(trial: Trial) -> list[Finding]:
    def residual(profile: Profile) -> float:
        scenario = Scenario(profile, release_height=0)
        sigma, tau, gradient = (
            lambda z, i=i: trial.engine.turbulence(scenario, z)[i] for i in range(3)
        )
        check_profile(
            CustomProfile(depth=profile.depth, sigma=sigma, tau=tau, sigma_gradient=gradient)
        )
        if not (cutoff := getattr(profile, "cutoff", 0.0)):
            return 0.0
        edges = np.array([cutoff, profile.depth - cutoff])
        inside = gradient(edges + np.array([1e-12, -1e-12]) * profile.depth)  # type: ignore[no-untyped-call]
        return float(abs(gradient(edges) - inside).max() / abs(inside).max())  # type: ignore[no-untyped-call]

    claim = "the gradient is that of σ: zero in the cutoff zones, and the interior's at their edges"
    return [for_all(trial, "profile-gradient", claim, any_profile, residual)]


def euler_stability(trial: Trial) -> list[Finding]:
    def residual(example: tuple[Profile, int, float]) -> float:
        profile, steps, ratio = example
        shortest = Scenario(profile, release_height=0).survey.shortest_tau
        scenario = Scenario(profile, release_height=0, duration=steps * ratio * shortest)
        try:
            trial.engine.stepper(scenario, Scheme("se")).check_steps(steps)
        except InputError:
            return float(ratio < 2)
        return float(ratio > 2)

    claim = "SE accepts a step exactly when it is below twice the shortest τ"
    strategy = st.tuples(any_profile, st.integers(1, 1000), log_uniform(0.5, 8))
    return [for_all(trial, "se-stability", claim, strategy, residual, allowed=0.0)]


def _rescaled(profile: Profile, length: float, time: float) -> Profile:
    speed, depth = length / time, profile.depth * length
    if isinstance(profile, HomogeneousProfile):
        return replace(profile, depth=depth, sigma=profile.sigma * speed, tau=profile.tau * time)
    if isinstance(profile, NeutralProfile):
        friction, cutoff = profile.friction_velocity * speed, profile.cutoff * length
        return replace(profile, depth=depth, cutoff=cutoff, friction_velocity=friction)
    if isinstance(profile, TableProfile):
        columns = np.array([profile.height, profile.sigma, profile.tau])
        return TableProfile(*columns * np.array([[length], [speed], [time]]))
    raise TypeError(f"{profile} holds only in SI units")
