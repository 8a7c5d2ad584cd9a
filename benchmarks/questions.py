"""Seeded random questions with deterministic answers, for the calibration of the error bar."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

import mlmc_ref as mr
from mlmc_verify import exact

Random = np.random.Generator
SURFACE_LAYER, SPEEDS, FAINTEST = "surface layer", ("settling", "deposition"), 0.02
TRUTH_SHARE = 0.15
"""The error allowed in the deterministic answer, in tolerances."""


@dataclass(frozen=True)
class Question:
    number: int
    kind: str
    scenario: mr.Scenario
    quantity: Any
    method: dict[str, Any]
    truth: float | tuple[float, ...]
    redrawn: int
    """How many were drawn first that the deterministic solver could not answer."""

    @property
    def tolerance(self) -> float | np.ndarray:
        """The error that a run may have, in each component."""
        relative = self.method.get("relative_tolerance", 0.0) * np.abs(self.truth)
        return np.maximum(self.method.get("tolerance", 0.0), relative)


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def any_profile(random: Random, cutoff: float = 10.0) -> mr.Profile:
    depth = log_uniform(random, 200, 1500)
    shape = {"depth": depth, "cutoff": cutoff, "friction_velocity": random.uniform(0.15, 0.5)}
    rows = np.linspace(0, 1, 6) ** 1.5 * depth
    return [
        mr.NeutralProfile(**shape),
        mr.HannaUnstableProfile(
            **shape,
            convective_velocity=random.uniform(0.7, 2),
            obukhov_length=-log_uniform(random, 10, 200),
        ),
        mr.HannaNeutralProfile(**shape),
        mr.HannaStableProfile(**shape),
        mr.TableProfile(rows, random.uniform(0.3, 0.6, 6), np.sort(random.uniform(30, 200, 6))),
        mr.HomogeneousProfile(depth=depth, sigma=random.uniform(0.2, 0.8), tau=rows[2] / 2),
    ][random.integers(6 if cutoff >= 10 else 2)]


def released(random: Random, profile: mr.Profile, height: float, duration: float) -> mr.Scenario:
    heights = (0.5 * height, height) if random.random() < 0.25 else height
    sigma = profile.turbulence(np.array([height]))[0][0]
    velocity = "equilibrium" if random.random() < 0.5 else float(sigma * random.uniform(-1, 1))
    return mr.Scenario(profile, heights, velocity, duration)


def smooth(random: Random) -> mr.Scenario:
    profile = any_profile(random)
    height = profile.depth * random.uniform(0.03, 0.7)
    return released(random, profile, height, log_uniform(random, 300, 2000))


def layered(random: Random, sigma: np.ndarray, tau: np.ndarray) -> mr.Scenario:
    """σ and τ take their second values above a thin layer, or only within it."""
    depth, thickness = random.uniform(250, 500), log_uniform(random, 2, 15)
    top, form = depth * random.uniform(0.3, 0.7), random.integers(3)
    if form == 0:
        rows = [0, top, top + thickness, depth]
        profile: mr.Profile = mr.TableProfile(rows, sigma.repeat(2), tau.repeat(2))
    elif form == 1:
        rows, inside = [0, *(top + thickness * np.arange(4)), depth], [0, 0, 1, 1, 0, 0]
        profile = mr.TableProfile(rows, sigma[inside], tau[inside])
    else:
        scale = thickness / 2
        profile = mr.CustomProfile(
            sigma=lambda z: np.interp(np.tanh((z - top) / scale), [-1, 1], sigma),
            sigma_gradient=lambda z: (
                np.diff(sigma) / (2 * scale) * (1 - np.tanh((z - top) / scale) ** 2)
            ),
            tau=lambda z: np.interp(np.tanh((z - top) / scale), [-1, 1], tau),
            depth=depth,
        )
    height = top - random.uniform(10, 70) if random.random() < 0.8 else top + 3 * thickness + 5
    return released(random, profile, height, random.uniform(400, 1000))


def sigma_layer(random: Random) -> mr.Scenario:
    sigma = random.uniform(0.3, 0.7) * np.array([1, 1 / log_uniform(random, 1.2, 15)])
    return layered(random, sigma, random.uniform(40, 100, 2))


def tau_layer(random: Random) -> mr.Scenario:
    tau = random.uniform(40, 100) * np.array([1, 1 / log_uniform(random, 5, 60)])
    return layered(random, np.full(2, random.uniform(0.3, 0.7)), tau)


def steep_wall(random: Random) -> mr.Scenario:
    profile = any_profile(random, cutoff=log_uniform(random, 0.5, 3))
    return released(random, profile, log_uniform(random, 2, 40), log_uniform(random, 200, 800))


def short_duration(random: Random) -> mr.Scenario:
    profile = any_profile(random)
    height = profile.depth * log_uniform(random, 0.005, 0.5)
    tau = profile.turbulence(np.array([height]))[1][0]
    return released(random, profile, height, tau * log_uniform(random, 0.3, 1.5))


def fast_release(random: Random) -> mr.Scenario:
    usual = smooth(random)
    height = usual.release_range[1]
    speed = usual.profile.turbulence(np.array([height]))[0][0] * random.uniform(2.5, 6)
    return mr.Scenario(usual.profile, height, speed * random.choice([-1, 1]), usual.duration)


KINDS = {
    "smooth": smooth,
    "thin layer in σ": sigma_layer,
    "thin layer in τ": tau_layer,
    "steep wall": steep_wall,
    "short duration": short_duration,
    "fast release": fast_release,
    "narrow box": smooth,
}


def with_processes(random: Random) -> mr.Scenario:
    options = {
        "density_scale_height": log_uniform(random, 1000, 9000),
        "settling_velocity": log_uniform(random, 0.005, 0.1),
        "deposition_velocity": log_uniform(random, 0.003, 0.1),
        "half_life": log_uniform(random, 200, 10_000),
    }
    chosen = {name: value for name, value in options.items() if random.random() < 0.7}
    low = released(random, any_profile(random), random.uniform(10, 120), random.uniform(400, 1500))
    return replace(low, **chosen, deposition_height=log_uniform(random, 5, 50))


def fast_settling(random: Random) -> mr.Scenario:
    sigma, tau = random.uniform(0.15, 0.4), random.uniform(15, 50)
    profile = mr.HomogeneousProfile(depth=200, sigma=sigma, tau=tau)
    still = released(random, profile, random.uniform(10, 80), random.uniform(300, 900))
    return replace(still, settling_velocity=sigma * log_uniform(random, 0.4, 2.5))


PROCESS_KINDS = {
    "density, settling and losses": with_processes,
    "exposure": with_processes,
    "fast settling": fast_settling,
}
ORDER = [*KINDS] * 30 + [*PROCESS_KINDS] * 24


def any_method(random: Random, number: int) -> dict[str, Any]:
    estimator = str(random.choice(["mlmc", "mlqmc", "mc"], p=[0.5, 0.3, 0.2]))
    integrator = str(random.choice(["baoab", "gl", "se"], p=[0.5, 0.3, 0.2]))
    adaptive = estimator != "mlqmc" and integrator != "baoab" and random.random() < 0.3
    height = 30.0 if adaptive else None
    integrator += "-w" * (integrator == "baoab" and number % 2)
    return {"estimator": estimator, "integrator": integrator, "adaptive_height": height}


def any_quantity(random: Random, kind: str, scenario: mr.Scenario) -> tuple[Any, float]:
    """A quantity that the plume bears on, and a tolerance."""
    heights = np.linspace(0, scenario.depth, 2001)
    lossless = replace(scenario, deposition_velocity=0)
    below = exact(lossless, mr.MeanHeight(), scenario.depth).density.fraction_below(heights)

    def quantile(share: float) -> float:
        return float(np.interp(share, np.maximum.accumulate(below), heights))

    tolerance = log_uniform(random, 0.008 if "layer" in kind else 0.003, 0.02)
    choice, start = random.random(), random.uniform(0.02, 0.9)
    if kind == "narrow box":
        width = log_uniform(random, 0.005, 0.05)
        low = 0.0 if choice < 0.4 else quantile(start)
        return mr.Box(low, quantile(width + start * bool(low))), tolerance / 4
    if kind == "exposure":
        low = mr.Box(0, quantile(start / 2), exposure=True)
        quantity = low if choice < 0.7 else mr.Field(int(random.integers(4, 12)), exposure=True)
        return quantity, tolerance * scenario.duration / 4
    if choice < 0.35 and scenario.deposition_velocity:
        return mr.Airborne() if choice < 0.15 else mr.Deposited(), tolerance / 4
    if choice < 0.35:
        return mr.MeanHeight(), tolerance * (quantile(0.9) - quantile(0.1))
    if choice < 0.5:
        return mr.Field(int(random.integers(4, 12))), tolerance
    if choice < 0.65:
        return mr.Box(0, quantile(start)), tolerance
    if choice < 0.85:
        return mr.Box(quantile(random.uniform(0.6, 0.99)), scenario.depth), tolerance
    return mr.Box(quantile(start), quantile(random.uniform(start + 0.05, 0.99))), tolerance


def question(number: int) -> Question:
    kind = ORDER[number]
    for redrawn in count():
        random = np.random.default_rng([number, redrawn])
        scenario, method = (KINDS | PROCESS_KINDS)[kind](random), any_method(random, number)
        try:
            quantity, tolerance = any_quantity(random, kind, scenario)
            truth = exact(scenario, quantity, TRUTH_SHARE * tolerance)
        except mr.InputError:
            continue
        if truth.converged:
            method |= {"tolerance": tolerance}
            return Question(number, kind, scenario, quantity, method, truth.estimate, redrawn)
    raise AssertionError("count() does not end")


def near_the_ground(random: Random) -> mr.Scenario:
    """A low source in a surface layer of any stability, over anything from short grass to trees."""
    roughness, stability = (
        log_uniform(random, 0.003, 1),
        random.choice([-1, 0, 1], p=[0.4, 0.2, 0.4]),
    )
    length = stability * max(log_uniform(random, 10, 1000), 50 * roughness)
    profile = mr.SurfaceLayerProfile(
        depth=log_uniform(random, 200, 1500),
        friction_velocity=random.uniform(0.15, 0.6),
        obukhov_length=float(length) or None,
        roughness_length=roughness,
    )
    height = 0.0 if random.random() < 0.25 else log_uniform(random, 0.3, 30)
    velocity = "equilibrium" if random.random() < 0.7 else 0.1
    scenario = mr.Scenario(profile, height, velocity, distance=log_uniform(random, 20, 2000))
    if random.random() < 0.25:
        losses = {
            "deposition_height": 3 * profile.cutoff,
            "half_life": log_uniform(random, 100, 1e4),
        }
        speeds = {f"{name}_velocity": log_uniform(random, 0.002, 0.05) for name in SPEEDS}
        return replace(scenario, **losses, **speeds)
    return scenario


def surface_layer_question(number: int) -> Question:
    """The concentration at a sensor to 4 %, wherever it is a fiftieth of the plume's or more."""
    for redrawn in count():
        random = np.random.default_rng([1, number, redrawn])
        scenario, height = near_the_ground(random), log_uniform(random, 0.5, 30)
        half = height * log_uniform(random, 0.02, 0.5)
        sensor = mr.Concentration(height - half, height + half)
        try:
            truth = exact(scenario, sensor)
        except mr.InputError:
            continue
        density = truth.density.over_wind()
        peak = (density.modes[:, 0] / np.diff(density.faces)).max()
        if truth.converged and truth.estimate > FAINTEST * peak:
            method = {"relative_tolerance": 0.04}
            return Question(
                number, SURFACE_LAYER, scenario, sensor, method, truth.estimate, redrawn
            )
    raise AssertionError("count() does not end")
