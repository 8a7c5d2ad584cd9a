"""What a port does over many steps of finite length, against a deterministic solution."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import kolmogi

from mlmc_ref import InputError, Profile, Scenario, TableProfile
from mlmc_ref.estimation import RandomNoise
from mlmc_ref.model import Floats
from mlmc_verify.checks import scenarios
from mlmc_verify.checks.extrapolation import (
    ObservedValues,
    bounded_waves,
    extrapolated_means,
    height_distribution,
    height_waves,
    order_of_bias,
    true_means,
)
from mlmc_verify.engine import State
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.ports.atmospheres import diffusivity, label, time_scale
from mlmc_verify.ports.equation.effects import with_strong_processes
from mlmc_verify.ports.measured_profile import MeasuredProfile
from mlmc_verify.ports.scheme import ParticleStates, SchemeUnderTest
from mlmc_verify.processes import processes_of, with_only
from mlmc_verify.statistics import agreement, critical_z

LIMIT_STEPS, STEPS_PER_TIME_SCALE = 64, 8
"""Eight time scales, in steps so short that extrapolation removes nearly all the bias."""
SHORT_QUANTILE = 0.1
"""A random walk's steps follow this quantile of its time scales. The least is far too short."""
RELEASE_HEIGHT = 0.2
"""As a share of the depth: the plume meets the ground, and ends far from well mixed."""
LIMIT_RESOLUTION = 0.12
"""The error that must show in an observable of unit size. Single steps find the smaller ones."""
LIMIT_PARTICLES, LIMIT_PARTICLES_GIVEN_NOISE = 20_000, 8000
"""Enough for that resolution. There are fewer if every normal must go through the pipe."""
OBSERVABLE_TOLERANCE, MEAN_HEIGHT_TOLERANCE = 2e-3, 1e-5
"""For the deterministic solution, below the sampling error. The second is a share of the depth."""
MEASURED_TOLERANCE = 2e-4
"""The second, for a profile that was measured. Its scatter would keep the solver refining."""
REMAINDER = 0.25
"""Settling piles a plume on the ground, where extrapolation leaves a share of what it removes."""
ORDER_STEPS = (2, 4, 8, 16, 32)
ORDER_PARTICLES, ORDER_PARTICLES_RANDOM_WALK = 4000, 16_000
"""Less of the noise cancels between two random walks."""
MOST_ORDER_STEPS = 256
"""The step is halved on, until no bias is left: a code's own sub-steps may have been shorter."""
NEGLIGIBLE_BIAS, SETTLED_ERRORS = 0.01, 2
"""What the tolerance on the terms can leave, and the standard errors allowed on top of that."""
LEAST_ORDER = 0.4
"""A sound scheme has at least the order ½."""
CLEAR_BIAS = 3
"""In standard errors. The logarithm of a smaller bias is mostly noise."""
BIAS_PARTICLES, FEWEST_BIAS_PARTICLES = 100_000, 1000
BIAS_WORK, BIAS_WORK_GIVEN_NOISE = 10_000_000, 2_000_000
"""Particle steps for `--time-step`, which take a port some seconds."""
MOST_STEPS = 10_000
CONFIDENCE = 0.95
THROWN_SHARE = 0.01
"""Of the particles, if σ falls to zero at a wall. They move no observable by more than that."""
LID_ROUNDING = 1e-6
"""In single precision, a particle on the lid may be above it by this share of the depth."""

Velocities = Callable[[Floats, Floats], Floats]
"""Gives starting velocities from heights and normal numbers, where their law is not Gaussian."""

# A seed is a hash of its purpose, so a change to these texts changes every seeded result.
PLUME_PURPOSE = "extrapolated to h = 0, a plume follows the deterministic solution"
WELL_MIXED_PURPOSE = "a well-mixed layer stays so, as h → 0"
PROCESSES_PURPOSE = f"with all its processes on, and {PLUME_PURPOSE}"


def plume_limit(scheme: SchemeUnderTest, profile: Profile) -> Finding:
    """Finds what single steps cannot, such as a profile that is not looked up again."""
    claim = "extrapolated to h = 0, a plume follows the deterministic solution"
    return _at_zero_step(scheme, _plume_scenario(scheme, profile), claim, PLUME_PURPOSE)


def well_mixed_limit(
    scheme: SchemeUnderTest, profile: Profile, claim: str, velocities: Velocities | None
) -> Finding:
    scenario = _plume_scenario(scheme, profile)
    return _at_zero_step(scheme, scenario, claim, WELL_MIXED_PURPOSE, True, velocities=velocities)


def processes_limit(scheme: SchemeUnderTest, profile: Profile, keeps_w: bool) -> Finding:
    """If a settling particle `keeps_w`, the port solves another equation than the solution's."""
    plain = _plume_scenario(scheme, profile)
    scenario = replace(
        with_strong_processes(scheme, profile, plain.duration),
        release_height=plain.release_height,
        release_velocity="equilibrium",
        duration=plain.duration,
    )
    claim = (
        "with all its processes on, and extrapolated to h = 0, "
        "a plume follows the deterministic solution"
    )
    if keeps_w:
        scenario = replace(scenario, settling_velocity=0.0)
        claim += " (but for settling, in which it has another convention)"
    return _at_zero_step(scheme, scenario, claim, PROCESSES_PURPOSE, remainder=REMAINDER)


def _plume_step(scheme: SchemeUnderTest, profile: Profile) -> float:
    height = profile.depth * np.linspace(0.01, 0.99, 197)  # an own τ may be zero on a wall
    scale = time_scale(profile, height, scheme.is_random_walk, profile.depth)
    # A random walk's time scale is already an eighth of the time to cross its length.
    shortest = np.quantile(scale, SHORT_QUANTILE) if scheme.is_random_walk else scale.min()
    return float(shortest) / STEPS_PER_TIME_SCALE


def _plume_scenario(scheme: SchemeUnderTest, profile: Profile) -> Scenario:
    duration = LIMIT_STEPS * scheme.nearest_step(float(f"{_plume_step(scheme, profile):.2g}"))
    return Scenario(profile, RELEASE_HEIGHT * profile.depth, "equilibrium", duration)


def _at_zero_step(
    scheme: SchemeUnderTest,
    scenario: Scenario,
    claim: str,
    purpose: str,
    well_mixed: bool = False,
    remainder: float = 0.0,
    velocities: Velocities | None = None,
) -> Finding:
    count = LIMIT_PARTICLES_GIVEN_NOISE if scheme.takes_noise else LIMIT_PARTICLES
    fine, coarse = (
        _simulate(scheme, scenario, steps, count, purpose, well_mixed, velocities)
        for steps in (LIMIT_STEPS, LIMIT_STEPS // 2)
    )
    # Where σ is zero, U²σ′/σ is unbounded, and any finite step can throw a few particles away.
    own = scenario.profile
    accepted = THROWN_SHARE if isinstance(own, MeasuredProfile) and own.vanishes_at_a_wall else 0
    if problem := _lost_particles(fine, scenario.depth, accepted):
        return Finding(claim=claim, verdict="fail", detail=problem)
    observables = height_waves if scheme.is_random_walk or scheme.is_skewed else bounded_waves
    # Whole units may force longer steps, whose bias extrapolation does not remove.
    too_long = scenario.duration / LIMIT_STEPS / _plume_step(scheme, scenario.profile) - 1
    remainder = max(remainder, min(too_long, 1.0))

    def weighted(states: ParticleStates) -> ObservedValues:
        samples = observables(scenario, State(states.height, states.velocity))
        mass = np.nan_to_num(states.mass)
        return {name: mass * np.nan_to_num(values) for name, values in samples.items()}

    truth, truth_error = np.zeros(1), 0.0
    if not well_mixed:
        truth, truth_error = true_means(
            scenario, observables, OBSERVABLE_TOLERANCE, scheme.is_random_walk
        )
    means = extrapolated_means(weighted(fine), weighted(coarse), truth_error, remainder)
    finding = agreement("", claim, means, truth, LIMIT_RESOLUTION)
    resolved = critical_z(len(means.names)) * means.error.max()
    return replace(finding, detail=f"{finding.detail}; resolved to {resolved:.2f}")


def _simulate(
    scheme: SchemeUnderTest,
    scenario: Scenario,
    steps: int,
    count: int,
    purpose: str,
    well_mixed: bool = False,
    velocities: Velocities | None = None,
) -> ParticleStates:
    """If `well_mixed`, the particles start in proportion to the air's density."""
    uniform, normal = RandomNoise(scheme.random(purpose, steps), count).release()
    if well_mixed:
        scenario = scenarios.well_mixed(scenario)
        height, below = height_distribution(scenario.depth, scenario.density)
        uniform = np.interp(uniform, below, height / scenario.depth)
    height, velocity = scenario.release(uniform, normal)
    start = scheme.start(height, velocities(height, normal) if velocities else velocity)
    h, processes = scenario.duration / steps, processes_of(scenario)
    return scheme.final_states(scenario.profile, start, h, steps, (purpose, steps), processes)


def _lost_particles(states: ParticleStates, depth: float, accepted: float = 0.0) -> str | None:
    inside = (states.height >= 0) & (states.height <= depth * (1 + LID_ROUNDING))
    lost = ~(inside & np.isfinite(states).all(axis=0)) & (states.mass != 0)
    problem = f"{lost.sum():,} of {lost.size:,} particles end outside the layer, or are not finite"
    return problem if lost.mean() > accepted else None


class _TruePlume(NamedTuple):
    mean_height: float
    error: float
    airborne: float


def _height_and_depth(scenario: Scenario, state: State) -> ObservedValues:
    """The mean of the depth gives the mass, in the unit of the tolerance."""
    return {"height": state.height, "depth": np.full_like(state.height, scenario.depth)}


def _true_plume(scenario: Scenario, scheme: SchemeUnderTest) -> _TruePlume:
    stable = replace(scenario, half_life=None)  # decay takes the same share everywhere
    share = MEASURED_TOLERANCE if scheme.has_own_profile else MEAN_HEIGHT_TOLERANCE
    tolerance, random_walk = share * scenario.depth, scheme.is_random_walk
    (moment, whole), error = true_means(stable, _height_and_depth, tolerance, random_walk)
    mass = float(whole / scenario.depth)
    undecayed = math.exp(-scenario.decay_rate * scenario.duration)
    return _TruePlume(float(moment / mass), error / mass, mass * undecayed)


def weak_order(scheme: SchemeUnderTest, profile: Profile) -> Finding:
    """From the gap between the mean heights of two releases with the same draws.

    Most of the noise cancels in that gap, and none of the bias.
    """
    releases = _two_releases(scheme, profile)
    duration, unit = releases[0].duration, scheme.step_unit or 0.0
    upper, lower = (_true_plume(release, scheme) for release in releases)
    true_gap = upper.mean_height - lower.mean_height
    count = ORDER_PARTICLES_RANDOM_WALK if scheme.is_random_walk else ORDER_PARTICLES

    def bias_and_error(steps: int) -> tuple[float, float]:
        first, second = (_simulate(scheme, s, steps, count, "order").height for s in releases)
        gap = (first - second) / true_gap
        error = math.hypot(gap.std() / math.sqrt(count), (upper.error + lower.error) / true_gap)
        return float(gap.mean() - 1), error

    # A code that goes one unit at a time keeps the bias of that step.
    negligible = NEGLIGIBLE_BIAS + unit / duration
    found = {steps: bias_and_error(steps) for steps in ORDER_STEPS}
    while True:
        steps, (bias, error) = max(found), np.array(list(found.values())).T
        is_gone = abs(bias[-1]) <= negligible + SETTLED_ERRORS * error[-1]
        if is_gone or steps >= MOST_ORDER_STEPS or duration / steps < 1.5 * unit:
            break
        found[2 * steps] = bias_and_error(2 * steps)

    claim = "the bias of the mean height falls with the step"
    if not np.isfinite(bias[-3:]).all():
        return Finding(claim=claim, verdict="fail", detail="a height is not finite")
    verdict: Verdict = "pass"
    if not is_gone and not _is_falling(bias[-3:], error[-3:]):
        excess = abs(bias[-3:].mean()) - negligible
        verdict = (
            "fail" if excess > critical_z() * np.linalg.norm(error[-3:]) / 3 else "inconclusive"
        )
    sizes = ", ".join(f"{value:+.2%}" for value in bias)
    longest, shortest = duration / min(found), duration / steps
    detail = f"bias {sizes} (± {error[-1]:.2%}) at steps of {longest:.3g} to {shortest:.3g} s"
    finding = Finding(claim=claim, verdict=verdict, detail=detail)
    return _with_observed_order(finding, np.array(list(found)), bias, error, count)


def _is_falling(bias: Floats, error: Floats) -> bool:
    """Whether, over two halvings of the step, it clearly falls as a sound scheme's must."""
    kept = 4**-LEAST_ORDER
    return bool(abs(bias[-1]) + math.hypot(error[-1], kept * error[0]) < kept * abs(bias[0]))


def _two_releases(scheme: SchemeUnderTest, profile: Profile) -> list[Scenario]:
    """Two that end well apart, the upper first, and before much of either meets a wall."""
    middle = np.array([profile.depth / 2])
    if scheme.is_random_walk:
        duration = profile.depth**2 / float(diffusivity(profile, middle)[0][0]) / 16
        starts = [(share * profile.depth, 0.0) for share in (0.35, 0.25)]
    else:
        duration = float(time_scale(profile, middle, False, profile.depth / 4)[0])
        speed = 1.5 * float(profile.turbulence(middle)[0][0])
        starts = [(float(middle[0]), speed), (float(middle[0]), -speed)]
    duration = float(f"{duration:.2g}")
    if scheme.step_unit:  # so that every halving is a whole number of units
        halvings = round(math.log2(duration / scheme.step_unit))
        duration = scheme.step_unit * max(2**halvings, ORDER_STEPS[-1])
    return [Scenario(profile, *start, duration) for start in starts]


def _with_observed_order(
    finding: Finding, steps: Floats, bias: Floats, error: Floats, count: int
) -> Finding:
    clearest = bias[np.argmax(abs(bias) / error)]
    clear = (abs(bias) > CLEAR_BIAS * error) & (np.sign(bias) == np.sign(clearest))
    if clear.sum() < 2:
        detail = f"an order needs a clear bias at two steps: {finding.detail}"
        return replace(finding, detail=detail)
    order = order_of_bias(list(steps[clear]), bias[clear], error[clear], count)
    if finding.verdict == "pass" and order.value < LEAST_ORDER:
        # It changed its sign, or was held up by the port's own sub-steps, before it fell.
        detail = f"the bias ends small, but follows no one power of the step: {finding.detail}"
        return replace(finding, detail=detail)
    margin = critical_z(alpha=1 - CONFIDENCE) * order.error + order.allowance
    low, high = order.value - margin, order.value + margin
    detail = f"observed order {order.value:.2f}, interval {low:.2f} to {high:.2f}: {finding.detail}"
    return replace(finding, detail=detail, measured=order.value, uncertainty=order.error)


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
    plume = _simulate(scheme, scenario, steps, count, "bias", False, at_release)
    # What settles or is deposited does not stay well mixed.
    tracer = with_only(scenario, ["density"])
    layer = _simulate(scheme, tracer, steps, count, "bias", True, velocities)
    claim = f"steps of {time_step:g} s keep every particle in the layer"
    if problem := _lost_particles(plume, scenario.depth) or _lost_particles(layer, scenario.depth):
        return Finding(claim=claim, verdict="fail", detail=problem)
    mixing = _describe_mixing(scenario, np.sort(layer.height))
    if scheme.is_skewed:  # whose plume has no deterministic solution here
        detail = f"at {time_step:g} s, for {scenario.duration:g} s ({label(profile)}). {mixing}"
        return Finding(claim=claim, verdict="pass", detail=detail)
    truth = _true_plume(_with_turbulence(scenario, profile), scheme)
    plume = plume._replace(height=np.nan_to_num(plume.height))  # of those that were removed
    if not (mass := float(plume.mass.mean())) > 0:
        detail = "no mass is left to have a mean height; give a shorter --duration"
        return Finding(claim=claim, verdict="inconclusive", detail=detail)
    weight = plume.mass / mass
    bias = float(np.mean(weight * plume.height)) - truth.mean_height
    scatter = np.std(weight * (plume.height - truth.mean_height - bias))
    error = math.hypot(scatter / math.sqrt(count), truth.error)
    detail = (
        f"at {time_step:g} s the mean height after {scenario.duration:g} s is off by "
        f"{bias:+.3g} ± {error:.2g} m, of {truth.mean_height:.4g} m ({label(scenario.profile)}). "
    )
    if scenario.decay_rate or scenario.deposition_rate:
        mass_error = math.hypot(
            plume.mass.std() / math.sqrt(count), truth.airborne * truth.error / scenario.depth
        )
        detail += (
            f"The airborne mass is off by {mass - truth.airborne:+.2g} ± {mass_error:.1g}, "
            f"of {truth.airborne:.4g}. "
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
        return f"A full layer stays well mixed to within {distance + noise:.2%} of its mass"
    side = "below" if excess[worst] > 0 else "above"
    return (
        f"A full layer does not stay well mixed: {distance:.2%} (± {noise:.2%}) of its mass "
        f"moves {side} {height[worst]:.3g} m"
    )
