"""The bias of a port at the time step that its user runs it with."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import kolmogi

from mlmc_ref import InputError, Profile, Scenario, TableProfile
from mlmc_ref.model import Floats
from mlmc_verify.checks.extrapolation import (
    height_distribution,
)
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.processes import with_only
from mlmc_verify.ports.atmospheres import label
from mlmc_verify.ports.equation.plumes import (
    CONFIDENCE,
    Velocities,
    lost_particles,
    simulate,
    true_plume,
)
from mlmc_verify.ports.measured_profile import MeasuredProfile
from mlmc_verify.ports.scheme import SchemeUnderTest

BIAS_PARTICLES, FEWEST_BIAS_PARTICLES = 100_000, 1000
BIAS_WORK, BIAS_WORK_GIVEN_NOISE = 10_000_000, 2_000_000
"""Particle steps for `--time-step`, which take a port some seconds."""
MOST_STEPS = 10_000


def steps_for(scenario: Scenario, time_step: float) -> int:
    steps = max(1, round(scenario.duration / time_step))
    if steps > MOST_STEPS:
        raise InputError(
            f"time_step {time_step:g} s makes {steps:,} steps of the duration, and at most "
            f"{MOST_STEPS:,} are run; give a shorter --duration"
        )
    return steps


def bias_at(
    scheme: SchemeUnderTest,
    scenario: Scenario,
    time_step: float,
    profile: Profile,
    velocities: Velocities | None = None,
) -> Finding:
    """How much bias is bearable is for the user to say, so only lost particles fail this.

    `profile` is the one that the port is held to. A skewed port needs `velocities`.
    """
    steps = steps_for(scenario, time_step)
    scenario = replace(scenario, duration=steps * time_step)
    work = BIAS_WORK_GIVEN_NOISE if scheme.takes_noise else BIAS_WORK
    affordable = work // steps // 4 * 2  # an even count for each of two runs
    count = min(BIAS_PARTICLES, max(FEWEST_BIAS_PARTICLES, affordable))
    velocities = velocities or (lambda height, normal: profile.turbulence(height)[0] * normal)
    at_release = velocities if scenario.release_velocity == "equilibrium" else None
    plume = simulate(scheme, scenario, steps, count, "bias", False, at_release)
    # What settles or is deposited does not stay well mixed.
    tracer = with_only(scenario, ["density"])
    layer = simulate(scheme, tracer, steps, count, "bias", True, velocities)
    claim = f"steps of {time_step:g} s keep every particle in the layer"
    if problem := lost_particles(plume, scenario.depth) or lost_particles(layer, scenario.depth):
        return Finding(claim=claim, verdict="fail", detail=problem)
    mixing = _describe_mixing(scenario, np.sort(layer.height))
    if scheme.is_skewed:  # whose plume has no deterministic solution here
        detail = (
            f"with steps of {time_step:g} s, for {scenario.duration:g} s "
            f"({label(profile)}). {mixing}"
        )
        return Finding(claim=claim, verdict="pass", detail=detail)
    truth = true_plume(_with_turbulence(scenario, profile), scheme)
    plume = plume._replace(height=np.nan_to_num(plume.height))  # of those that were removed
    if not (mass := float(plume.mass.mean())) > 0:
        detail = "no mass is left to have a mean height; give a shorter --duration"
        return Finding(claim=claim, verdict="inconclusive", detail=detail)
    weight = plume.mass / mass
    bias = float(np.mean(weight * plume.height)) - truth.mean_height
    scatter = np.std(weight * (plume.height - truth.mean_height - bias))
    error = math.hypot(scatter / math.sqrt(count), truth.error)
    detail = (
        f"with steps of {time_step:g} s the mean height after {scenario.duration:g} s is off by "
        f"{bias:+.3g} ± {error:.2g} m from the true {truth.mean_height:.4g} m "
        f"({label(scenario.profile)}). "
    )
    if scenario.decay_rate or scenario.deposition_rate:
        mass_error = math.hypot(
            plume.mass.std() / math.sqrt(count), truth.airborne * truth.error / scenario.depth
        )
        detail += (
            f"The airborne mass is off by {mass - truth.airborne:+.2g} ± {mass_error:.1g} "
            f"from the true {truth.airborne:.4g}. "
        )
    detail += mixing
    return Finding(
        claim=claim, verdict="pass", detail=detail, measured=bias, uncertainty=error, expected=0.0
    )


def _with_turbulence(scenario: Scenario, profile: Profile) -> Scenario:
    """With the port's own σ and τ, as a table, since only a table can hold any air density."""
    if not isinstance(profile, MeasuredProfile):
        return scenario
    height = np.union1d(profile.height, [0, profile.depth])
    sigma, tau, _ = profile.turbulence(height)
    density = scenario.density(height) if scenario.has_density else None
    table = TableProfile(height, sigma, tau, density=density)
    return replace(scenario, profile=table, density_scale_height=None)


def _describe_mixing(scenario: Scenario, height: Floats) -> str:
    """The Kolmogorov-Smirnov distance of sorted heights from the distribution of the air."""
    air_below = np.interp(height, *height_distribution(scenario.depth, scenario.density))
    excess = (np.arange(height.size) + 0.5) / height.size - air_below
    worst, noise = int(abs(excess).argmax()), kolmogi(1 - CONFIDENCE) / math.sqrt(height.size)
    distance = abs(excess[worst])
    if distance <= noise:
        return f"A well-mixed layer stays so to within {distance + noise:.2%} of its mass"
    side = "below" if excess[worst] > 0 else "above"
    return (
        f"A well-mixed layer does not stay so: {distance:.2%} (± {noise:.2%}) of its mass "
        f"moves {side} {height[worst]:.3g} m"
    )
