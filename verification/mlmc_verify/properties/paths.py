"""What holds exactly, path by path: steps and walls, telescoping, units, stability, adaptivity."""

import math
from dataclasses import replace

import hypothesis
import numpy as np
from hypothesis import strategies as st

import mlmc_ref as mr
from mlmc_ref.model import LOWEST_ZETA, Floats
from mlmc_ref.stepping import Stepper, trace
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import (
    PathCase,
    any_profile,
    homogeneous,
    log_uniform,
    neutral,
    paths_in,
    tables,
)
from mlmc_verify.truth.schemes import ExtendedParticle, fold

RUNAWAY = 10
"""A path this many times faster than σ and its start is unstable, and magnifies rounding."""

powers_of_two = st.integers(-12, 12).map(lambda exponent: 2.0**exponent)
"""They scale without rounding, so a release on a wall or a cutoff stays on it."""
TIME_TOLERANCE = 1e-3
"""The specification's, so that a mistake in the engine's shows."""
MOST_SHORTENING = 20
"""It only bounds the cost of an example."""


@holds_for("reflection", paths_in(any_profile, processes=True))
def reflection(trial: Trial, case: PathCase) -> float:
    """A path stays between the ground and the lid, and equals the path of the equation extended
    beyond them, folded back.
    """
    stepper, noise = trial.engine.stepper(case.scenario, trial.scheme), case.noise(particles=2)
    (path,) = trace(stepper, noise, "unfolded", None, None, coupled=False)
    return distance_from_scheme(trial, case.scenario, path, noise)


@holds_for("telescoping", paths_in(any_profile, coupled=True, most_steps=16, processes=True))
def telescoping(trial: Trial, case: PathCase) -> float:
    """Both paths of a pair are single paths, the coarse one with standard normal noise.

    Its weights are known before the fine normals are drawn, and their squares sum to one. So the
    coarse path has the law of the level below, and the levels telescope.
    """
    scenario, noise = case.scenario, case.noise(particles=2)
    stepper = trial.engine.stepper(scenario, trial.scheme)
    fine, coarse = trace(stepper, noise, "unfolded", None, None, coupled=True)
    tau = scenario.profile.turbulence(fine.height[:-1:2].ravel())[1].reshape(-1, 2)
    weight = np.exp(-case.h / tau) if trial.scheme.restated.relaxes_exactly else 1.0
    coarse_noise = (weight * noise[::2] + noise[1::2]) / np.hypot(weight, 1)
    return max(
        distance_from_scheme(trial, scenario, fine, noise),
        distance_from_scheme(trial, scenario, coarse, coarse_noise),
    )


def reference_steps(
    trial: Trial, scenario: mr.Scenario, path: mr.Trajectories, noise: Floats
) -> dict[tuple[int, int], ExtendedParticle]:
    """By step and particle, the extended equation's step from where the path was.

    Each starts afresh, since a whole path can magnify rounding without bound.
    """
    lengths, particles = np.diff(path.time, axis=0), {}
    for step, column in zip(*lengths.nonzero(), strict=True):
        velocity = path.velocity[step, column] - scenario.settling_velocity
        particle = ExtendedParticle(scenario, path.height[step, column], velocity)
        xi = path.sign[step, column] * noise[step, column]
        particle.step(trial.scheme.integrator, lengths[step, column], xi)
        particles[step, column] = particle
    return particles


def distance_from_scheme(
    trial: Trial, scenario: mr.Scenario, path: mr.Trajectories, noise: Floats
) -> float:
    if path.height.min() < 0 or path.height.max() > scenario.depth:
        return math.inf
    sigma = scenario.profile.turbulence(path.height.ravel())[0].max()
    given = abs(path.velocity[0]).max() + abs(scenario.settling_velocity)
    hypothesis.assume(abs(path.velocity).max() <= RUNAWAY * (sigma + given))
    expected = np.array([path.height, path.velocity, path.sign])
    for (step, column), particle in reference_steps(trial, scenario, path, noise).items():
        sign = path.sign[step, column] * fold(particle.x, scenario.depth)[1]
        expected[:, step + 1, column] = *particle.state, sign
    return max(distance(scenario, path, *expected[:2]), float(abs(path.sign - expected[2]).max()))


def distance(
    scenario: mr.Scenario, path: mr.Trajectories, height: Floats, velocity: Floats
) -> float:
    """The largest gap, as a fraction of the depth or of the largest speed."""
    speed = max(abs(path.velocity).max(), 1e-300)
    height_gap, velocity_gap = abs(path.height - height).max(), abs(path.velocity - velocity).max()
    return float(max(height_gap / scenario.depth, velocity_gap / speed))


@holds_for("walls", st.integers(1, 3000), st.lists(st.integers(-24, 24), min_size=1), allowed=0)
def walls(trial: Trial, depth: int, quarters: list[int]) -> float:
    """Velocity and the reflection sign flip once for each crossing of the ground or the lid, and
    landing exactly there is no crossing.
    """
    unfolded = depth * np.array(quarters) / 4  # exact, and often on a wall or its image
    scenario = mr.Scenario(mr.HomogeneousProfile(depth=depth), release_height=0)
    particles = trial.engine.stepper(scenario, trial.scheme).start(unfolded, np.ones_like(unfolded))
    particles.reflect()
    height, sign = np.array([fold(x, depth) for x in unfolded]).T
    state = np.array([particles.height, particles.velocity, particles.sign])
    return float(abs(state - [height, sign, sign]).max())


@holds_for(
    "units",
    paths_in(neutral | homogeneous | tables, coupled=True, most_steps=2),
    powers_of_two,
    powers_of_two,
)
def units(trial: Trial, case: PathCase, length: float, time: float) -> float:
    """A change of units changes no path."""
    old, speed = case.scenario, length / time
    release = old.release_range[0] * length, float(old.release_velocity) * speed
    new = mr.Scenario(_rescaled(old.profile, length, time), *release, old.duration * time)
    before, after = (
        trace(
            trial.engine.stepper(scenario, trial.scheme), case.noise(), "folded", None, None, True
        )
        for scenario in (old, new)
    )
    return max(
        distance(old, path, same.height / length, same.velocity / speed)
        for path, same in zip(before, after, strict=True)
    )


@holds_for("profile-gradient", any_profile)
def profile_gradient(trial: Trial, profile: mr.Profile) -> float:
    """Every profile's dσ/dz is the derivative of its σ: zero within the cutoff, and that of the
    interior at the cutoff itself.
    """
    scenario, cutoff = mr.Scenario(profile, release_height=0), getattr(profile, "cutoff", 0.0)
    # Without a cutoff, the convective gradient is capped in the lowest thousandth of the layer.
    floor = 0.0 if cutoff else LOWEST_ZETA * profile.depth

    def seen(height: Floats) -> mr.Turbulence:
        return trial.engine.turbulence(scenario, height + floor)

    mr.check_profile(
        mr.CustomProfile(
            depth=profile.depth - floor,
            sigma=lambda z: seen(z).sigma,
            tau=lambda z: seen(z).tau,
            sigma_gradient=lambda z: seen(z).sigma_gradient,
        )
    )
    if not cutoff:
        return 0.0
    edges = np.array([cutoff, profile.depth - cutoff])
    inside = seen(edges + np.array([1e-12, -1e-12]) * profile.depth).sigma_gradient
    return float(abs(seen(edges).sigma_gradient - inside).max() / abs(inside).max())


@holds_for("se-stability", any_profile, st.integers(1, 1000), log_uniform(0.5, 8), allowed=0)
def euler_stability(trial: Trial, profile: mr.Profile, steps: int, ratio: float) -> float:
    """SE accepts a step exactly when it is below twice the shortest τ."""
    shortest = mr.Scenario(profile, release_height=0).survey.shortest_tau
    scenario = mr.Scenario(profile, release_height=0, duration=steps * ratio * shortest)
    try:
        trial.engine.stepper(scenario, trial.scheme).check_steps(steps)
    except mr.InputError:
        return float(ratio < 2)
    return float(ratio > 2)


def _rescaled(profile: mr.Profile, length: float, time: float) -> mr.Profile:
    speed, depth = length / time, profile.depth * length
    if isinstance(profile, mr.HomogeneousProfile):
        return replace(profile, depth=depth, sigma=profile.sigma * speed, tau=profile.tau * time)
    if isinstance(profile, mr.NeutralProfile):
        friction, cutoff = profile.friction_velocity * speed, profile.cutoff * length
        return replace(profile, depth=depth, cutoff=cutoff, friction_velocity=friction)
    if isinstance(profile, mr.TableProfile):
        columns = np.array([profile.height, profile.sigma, profile.tau])
        scaled = columns * np.array([[length], [speed], [time]])
        return mr.TableProfile(*scaled, density=profile.density)
    raise TypeError(f"{profile} holds only in SI units")


def adaptive_noise(trial: Trial, case: PathCase, share: float) -> tuple[Stepper, Floats]:
    """A stepper whose reference height is that share of the depth, and enough noise for it."""
    scenario = case.scenario
    scheme = trial.scheme._replace(adaptive_height=share * scenario.depth)
    stepper = trial.engine.stepper(scenario, scheme)
    shortening = max(1, stepper.reference_tau / scenario.survey.shortest_tau)
    hypothesis.assume(shortening <= MOST_SHORTENING)
    return stepper, case.noise(int(2 * case.steps * shortening) + 8, 4)


@holds_for(
    "adaptive-rule", paths_in(any_profile, coupled=True, most_steps=4), log_uniform(0.001, 1)
)
def step_rule(trial: Trial, case: PathCase, share: float) -> float:
    """Adaptive steps follow their rule and end at the final time, and none is vanishingly short."""
    scenario, worst = case.scenario, 0.0
    stepper, noise = adaptive_noise(trial, case, share)
    paths = trace(stepper, noise, "folded", None, case.steps, coupled=True)
    for path, steps in zip(paths, (case.steps, case.steps // 2), strict=True):
        tau = scenario.profile.turbulence(path.height[:-1].ravel())[1].reshape(-1, 4)
        asked = scenario.duration / steps * np.minimum(1, tau / stepper.reference_tau)
        left, taken = scenario.duration - path.time[:-1], np.diff(path.time, axis=0)
        # A step may stretch a little, to meet the final time or the other path.
        off_rule = (abs(taken - np.minimum(asked, left)) / asked).max() - TIME_TOLERANCE
        vanishing = (taken > 0) & (taken < 1e-6 * asked)
        missed_end = abs(path.time[-1] / scenario.duration - 1).max()
        worst = max(worst, off_rule, float(vanishing.any()), missed_end)
    return worst


@holds_for("adaptive-uniform", paths_in(neutral, most_steps=4))
def equals_uniform(trial: Trial, case: PathCase) -> float:
    """An adaptive path equals the uniform one when no step is shortened."""
    # τ is shortest at the ground, so a reference height there shortens no step.
    scenario, noise = case.scenario, case.noise(case.steps + 1)
    adaptive = trial.engine.stepper(scenario, trial.scheme._replace(adaptive_height=1e-9))
    uniform = trial.engine.stepper(scenario, Scheme(trial.scheme.integrator))
    (path,) = trace(adaptive, noise, "folded", None, case.steps, coupled=False)
    (same,) = trace(uniform, noise[:-1], "folded", None, None, coupled=False)
    if path.height.shape != same.height.shape:
        return math.inf
    return distance(scenario, same, path.height, path.velocity)
