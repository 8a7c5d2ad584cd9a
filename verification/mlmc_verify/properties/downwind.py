"""A continuous source in a mean wind, and tolerances that are relative."""

import math
from dataclasses import replace
from typing import Any

import hypothesis
import numpy as np
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import mlmc_ref as mr
from mlmc_ref.estimation import Method
from mlmc_ref.io import describe_profile, describe_scenario
from mlmc_ref.model import Floats, PathIntegral, Quantity
from mlmc_ref.stepping import GivenNoise, Particles
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.statistics import critical_z
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.accuracy import (
    MOST_TOLERANCES,
    converged_runs_are_accurate,
    one_in_three,
)
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import PathCase, Question, log_uniform, seeds, speeds
from mlmc_verify.properties.true_answers import shares
from mlmc_verify.properties.wind_paths import paths_and_pairs
from mlmc_verify.properties.wind_strategies import (
    exponents,
    over_grass,
    schemes_and_paths,
    wind_questions,
    wind_speeds,
    windy_paths,
)
from mlmc_verify.truth import formulas
from mlmc_verify.truth.closed_forms import power_law_concentration
from mlmc_verify.truth.gaussian_plume import gaussian_answer

RAW, EVERY_PARTICLE = mr.Smoothing("raw"), slice(None)
CRITICAL_Z = critical_z(comparisons=100)
"""It keeps the false-alarm rate for up to that many examples."""
PATHS = 5000
SHORT_TAU_GAP = 0.05
"""Of the value: a τ of 1/60 of the travel time and steps of τ/2 each move it by up to 2 %."""
SECOND_ORDER_RATIO = 0.35
"""Halving the step leaves 1/4 of the error at second order, and 1/2 at first."""


@holds_for("wind-uniform", schemes_and_paths(), wind_speeds, examples=8)
def uniform_wind(trial: Trial, drawn: tuple[Scheme, PathCase], speed: float) -> float:
    """In a uniform wind Ū, a run to the distance x equals a run of the duration x/Ū, for every
    scheme and process.
    """
    scheme, case = drawn
    timed, depth = case.scenario, case.scenario.depth
    windy = replace(timed, duration=math.inf, distance=speed * timed.duration, wind_speed=speed)
    method = Method(integrator=scheme.integrator, steps=case.steps, particles=(8, 4))

    def gap(in_time: Quantity, in_wind: Quantity, factor: float) -> float:
        first = trial.engine.run(timed, in_time, method, case.noise_seed).estimate
        second = trial.engine.run(windy, in_wind, method, case.noise_seed).estimate
        return float(abs(np.array(first) - factor * np.array(second)).max())

    exposure, top = mr.Field(3, exposure=True), 0.6 * depth
    return max(
        gap(exposure, exposure, 1) / timed.duration,
        gap(mr.Deposited(), mr.Deposited(), 1),
        gap(mr.Box(0, top, smoothing=RAW), mr.Concentration(0, top, smoothing=RAW), speed * top),
    )


@holds_for("wind-flux", windy_paths())
def flux_is_conserved(trial: Trial, drawn: tuple[Scheme, PathCase]) -> float:
    """The flux ∫ Ū C dz, the deposit and what has decayed sum to the emission."""
    scheme, case = drawn
    scenario, described = case.scenario, describe_scenario(case.scenario)
    particles = _followed(trial, scheme, scenario, case.noise())
    whole_layer = mr.Concentration(0, scenario.depth, smoothing=RAW)
    wind = np.array([formulas.wind(described, z) for z in particles.height.tolist()])
    flux = wind * particles.values(whole_layer, EVERY_PARTICLE) * scenario.depth
    decayed = scenario.decay_rate * particles.values(mr.Field(1, exposure=True), EVERY_PARTICLE)
    return float(abs(flux + particles.values(mr.Deposited(), EVERY_PARTICLE) + decayed - 1).max())


@holds_for("wind-distances", windy_paths(), st.permutations([1, 2, 3]))
def several_distances(trial: Trial, drawn: tuple[Scheme, PathCase], order: list[int]) -> float:
    """Several distances give the value of each, in the order in which they were given."""
    scheme, case = drawn
    scenario, noise = case.scenario, case.noise(rows=3 * case.steps)
    box = mr.Concentration(0, scenario.depth, smoothing=RAW)

    def values(distance: Any, rows: int) -> Floats:
        particles = _followed(trial, scheme, replace(scenario, distance=distance), noise[:rows])
        return particles.values(box, EVERY_PARTICLE)

    together = values([count * scenario.end for count in order], len(noise))
    alone = [values(count * scenario.end, count * case.steps)[0] for count in order]
    return float(abs(together - alone).max() / max(together.max(), 1e-300))


def _followed(trial: Trial, scheme: Scheme, scenario: mr.Scenario, noise: Floats) -> Particles:
    whole_layer = PathIntegral((0, scenario.depth))
    stepper = replace(trial.engine.stepper(scenario, scheme), integral=whole_layer)
    particles = stepper.start(*scenario.release(np.zeros(noise.shape[1]), noise[0]))
    stepper.path(particles, len(noise) // len(scenario.legs), GivenNoise(noise))
    return particles


@holds_for("wind-pairs", over_grass(), seeds)
def coupled_as_random_walks(trial: Trial, scenario: mr.Scenario, seed: int) -> float:
    """Over a surface layer, where a pair is coupled as a random walk, each of its paths is an
    ordinary single path, the coarse one with the noise (ξ₁ + ξ₂)/√2.
    """
    scenario = replace(scenario, release_height=0, release_velocity=0, distance=10 * scenario.end)
    noise, still = PathCase(scenario, 8, seed).noise(), np.zeros(8)
    stepper = trial.engine.stepper(scenario, trial.scheme)
    fine, coarse = stepper.start(still, still), stepper.start(still, still)
    hypothesis.assume(stepper.couples_as_random_walk)
    stepper.pair(fine, coarse, len(noise), GivenNoise(noise))
    summed = (noise[::2] + noise[1::2]) / math.sqrt(2)
    gaps = [
        path.height - _followed(trial, trial.scheme, scenario, rows).height
        for path, rows in ((fine, noise), (coarse, summed))
    ]
    return float(np.abs(gaps).max() / scenario.end)


@holds_for("wind-formulas", over_grass())
def surface_layer_formulas(trial: Trial, scenario: mr.Scenario) -> float:
    """The surface layer's σ, τŪ and dσ/dz follow the specification, in any stability."""
    profile, height = describe_profile(scenario.profile), np.geomspace(1e-6, 1, 30) * scenario.depth
    true = np.array([formulas.turbulence(profile, z) for z in height.tolist()]).T
    true[1] *= [formulas.wind({"profile": profile}, z) for z in height.tolist()]
    particles = trial.engine.stepper(scenario, trial.scheme).start(height, 0 * height)
    seen = np.array(particles.turbulence._replace(tau=particles.relaxation_scale))
    return float((abs(seen - true) / np.maximum(abs(true), 1e-300)).max())


@holds_for("wind-order", over_grass(), log_uniform(0.01, 1), allowed=SECOND_ORDER_RATIO)
def second_order(trial: Trial, scenario: mr.Scenario, settling: float) -> float:
    """Without its noise, `baoab-w` follows the equation in distance to second order."""
    profile = describe_profile(scenario.profile)
    start = 10 * profile["cutoff"]
    sigma, tau, _ = formulas.turbulence(profile, start)
    fall, length = settling * sigma, tau * formulas.wind({"profile": profile}, start) / 2
    scenario = replace(scenario, distance=length, settling_velocity=fall)

    def slopes(_: float, state: Floats) -> Floats:
        (sigma, tau, gradient), u = formulas.turbulence(profile, state[0]), state[1]
        rates = np.array([u - fall, (sigma + u * u / sigma) * gradient - u / tau])
        return np.asarray(rates / formulas.wind({"profile": profile}, state[0]))

    velocities = sigma * np.array([-2.0, 1.0, 2.0])
    true = [
        solve_ivp(slopes, (0, length), [start, u], method="DOP853", rtol=1e-11, atol=0).y[0, -1]
        for u in velocities
    ]

    def error(steps: int) -> float:
        stepper = trial.engine.stepper(scenario, Scheme("baoab-w"))
        particles = stepper.start(np.full(velocities.size, start), velocities)
        stepper.path(particles, steps, GivenNoise(np.zeros((steps, velocities.size))))
        return float(np.linalg.norm(particles.height - true))

    return error(32) / error(16)


@holds_for("wind-reciprocity", over_grass(), seeds, allowed=CRITICAL_Z, examples=5)
def reciprocity(trial: Trial, scenario: mr.Scenario, seed: int) -> float:
    """Source and receptor can be swapped without changing the concentration.

    The residual is in standard errors.
    """
    cutoff = describe_profile(scenario.profile)["cutoff"]
    lower, upper = (cutoff, 3 * cutoff), (5 * cutoff, 10 * cutoff)
    up = _concentration(trial, replace(scenario, release_height=lower), upper, 80, seed)
    down = _concentration(trial, replace(scenario, release_height=upper), lower, 80, seed + 1)
    gap = np.subtract(up.estimate, down.estimate)
    return float(abs(gap) / np.hypot(up.standard_error, down.standard_error))


@holds_for(
    "wind-short-tau",
    st.tuples(wind_speeds, exponents, speeds, st.sampled_from([1, 0.5, 0])),
    seeds,
    allowed=CRITICAL_Z,
    examples=5,
)
def short_tau_limit(trial: Trial, laws: tuple[float, float, float, float], seed: int) -> float:
    """Where τ is short, power laws of the wind and the diffusivity give the known Bessel solution.

    The residual is in standard errors.
    """
    a, p, c, n = laws
    time = 0.5 / c  # in which the plume from a height of 1 m spreads by about 1 m
    tau = time / 60
    profile = mr.CustomProfile(
        depth=30,
        cutoff=0.01,
        sigma=lambda z: np.sqrt(c * z**n / tau),
        sigma_gradient=lambda z: np.sqrt(c * z**n / tau) * n / (2 * z),
        tau=lambda z: tau,
    )
    scenario = mr.Scenario(
        profile, 1, "equilibrium", distance=a * time, wind_speed=a, wind_height=1, wind_exponent=p
    )
    result = _concentration(trial, scenario, (0.5, 1.5), 120, seed)
    heights = np.arange(0.505, 1.5, 0.01)
    true = power_law_concentration(a, p, c, n, 1, a * time, heights).mean()
    return float((abs(result.estimate - true) - SHORT_TAU_GAP * true) / result.standard_error)


def _concentration(
    trial: Trial, scenario: mr.Scenario, box: tuple[float, float], steps: int, seed: int
) -> mr.Result:
    method = Method(estimator="mc", integrator="baoab-w", steps=steps, particles=(PATHS,))
    return trial.engine.run(scenario, mr.Concentration(*box), method, seed)


ABOVE_THE_GRASS = Question(
    mr.Scenario(
        mr.SurfaceLayerProfile(depth=30, roughness_length=0.03), 0.5, "equilibrium", distance=15
    ),
    mr.Concentration(1.2, 3),
    {"estimator": "mlmc", "integrator": "baoab", "adaptive_height": None},
    seed=1,
)
"""The edge of a plume, which is sensitive to how fast it spreads."""
converged_runs_in_a_wind = replace(
    converged_runs_are_accurate,
    name="wind-converged",
    strategies=(wind_questions(), shares, one_in_three),
    examples=15,
    known=[(ABOVE_THE_GRASS, 0.05, False)],
)


@holds_for(
    "relative-tolerance",
    log_uniform(0.3, 30),
    log_uniform(0.05, 0.2),
    seeds,
    allowed=MOST_TOLERANCES,
    examples=5,
)
def relative_runs_are_accurate(trial: Trial, width: float, relative: float, seed: int) -> float:
    """A run to a relative tolerance converges, within four times that share of the truth."""
    scenario = mr.Scenario(mr.HomogeneousProfile(), 500, "equilibrium", duration=100)
    box = mr.Box(500, 500 + width)
    result = trial.engine.run(scenario, box, Method(relative_tolerance=relative), seed)
    if not result.converged or np.greater(
        result.total_error or 0, relative * np.abs(result.estimate)
    ):
        return math.inf
    true = np.asarray(gaussian_answer(scenario, box)).item()
    return float(np.abs(np.divide(result.estimate, true) - 1) / relative)


BY_AREA = {
    "wind": (
        uniform_wind, flux_is_conserved, several_distances, coupled_as_random_walks,
        surface_layer_formulas, second_order, paths_and_pairs,
    ),
    "plumes": (reciprocity, short_tau_limit, converged_runs_in_a_wind),
    "relative": (relative_runs_are_accurate,),
}  # fmt: skip
"""The slower properties have areas of their own, so that fewer faults are tried on them."""
