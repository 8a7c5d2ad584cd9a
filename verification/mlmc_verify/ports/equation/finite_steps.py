"""What a port does over many steps of finite length, against a deterministic solution."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import kolmogi

from mlmc_ref import InputError, Profile, Scenario
from mlmc_ref.estimation import RandomNoise
from mlmc_ref.model import Floats
from mlmc_verify.checks.scenarios import well_mixed
from mlmc_verify.engine import State
from mlmc_verify.findings import Finding
from mlmc_verify.ports.atmospheres import label, time_scale
from mlmc_verify.ports.equation.effects import strong
from mlmc_verify.ports.scheme import Ends, Subject
from mlmc_verify.processes import processes_of, with_only
from mlmc_verify.statistics import Means, agreement, critical_z, fit_order
from mlmc_verify.truth.diffusion import CELLS, diffuse, diffusivity
from mlmc_verify.truth.exact import refine

LIMIT_STEPS, LIMIT_RESOLUTION = 64, 0.12
LIMIT_PARTICLES = {True: 8000, False: 20_000}
"""With our normals through the pipe, and without."""
STEPS_PER_TIME_SCALE = 8
REMAINDER = 0.25
"""Settling piles a plume on the ground, where extrapolation leaves a share of what it removes."""
ORDER_STEPS, ORDER_PARTICLES = (2, 4, 8, 16, 32), 4000
PLATEAU = 0.03
"""A bias that need not fall on our ladder: a code's own sub-steps may already be shorter."""
BIAS_PARTICLES, FEWEST_BIAS_PARTICLES = 100_000, 1000
BIAS_STEPS = {True: 2_000_000, False: 10_000_000}
"""Particle steps for `--time-step`, with our normals through the pipe and without."""
MOST_STEPS = 10_000
CONFIDENCE = 0.95

Function = Callable[[State], Floats]


def _truth(
    scenario: Scenario, displaces: bool, function: Function, tolerance: float
) -> tuple[Floats, float]:
    """The mean of the mass times a function of the final state, and the error of that."""
    if displaces:
        fine, coarse = (
            function(State(height, np.zeros_like(height))) @ mass
            for height, mass in (diffuse(scenario, cells) for cells in (CELLS, CELLS // 2))
        )
        return fine, float(abs(fine - coarse).max())
    found = refine(scenario, lambda d: d.mean_of_state(lambda *s: function(State(*s))), tolerance)
    return np.array(found.estimate), found.error_estimate


@lru_cache(maxsize=16)
def _plume(scenario: Scenario, displaces: bool) -> tuple[float, float, float]:
    """The mean height of the airborne mass, the error of that, and the mass."""

    def moments(state: State) -> Floats:
        return np.array([state.height, np.full_like(state.height, scenario.depth)])

    stable = replace(scenario, half_life=None)  # decay takes the same share everywhere
    (moment, whole), error = _truth(stable, displaces, moments, 1e-5 * scenario.depth)
    mass = float(whole / scenario.depth)
    return (
        float(moment / mass),
        error / mass,
        mass * math.exp(-scenario.decay_rate * scenario.duration),
    )


def _air_below(scenario: Scenario) -> tuple[Floats, Floats]:
    """Heights, and the share of the layer's air that is below each."""
    height = np.linspace(0, scenario.depth, 4001)
    below = np.append(0, scenario.density((height[1:] + height[:-1]) / 2).cumsum())
    return height, below / below[-1]


def _probes(scenario: Scenario, displaces: bool, state: State) -> dict[str, Floats]:
    """Bounded, so that a rare wild particle cannot blur them, and of mean zero if well mixed."""
    phase = np.pi * state.height / scenario.depth
    found = {f"E[cos {k}πz/H]": np.cos(k * phase) for k in (1, 2, 3, 5, 8)}
    if not displaces:
        w = state.velocity / scenario.profile.turbulence(state.height.clip(0, scenario.depth))[0]
        calm = 1.5 * (np.cos(w) - math.exp(-0.5))
        found["E[sin(U/σ)]"], found["the calm, 1.5 (E[cos(U/σ)] - 1/√e),"] = np.sin(w), calm
        found["the calm times cos πz/H"] = calm * np.cos(phase)
    return {name: np.nan_to_num(values) for name, values in found.items()}


@lru_cache(maxsize=16)
def _true_probes(scenario: Scenario, displaces: bool) -> tuple[Floats, float]:
    def function(state: State) -> Floats:
        return np.array(list(_probes(scenario, displaces, state).values()))

    return _truth(scenario, displaces, function, 2e-3)


def _run(
    subject: Subject, scenario: Scenario, steps: int, count: int, purpose: str, mixed: bool = False
) -> Ends:
    """If `mixed`, from a layer that is filled as it is with air."""
    uniform, normal = RandomNoise(subject.random(purpose, steps), count).release()
    if mixed:
        height, below = _air_below(scenario := well_mixed(scenario))
        uniform = np.interp(uniform, below, height / scenario.depth)
    height, velocity = scenario.release(uniform, normal)
    start, h = State(height, velocity * (not subject.displaces)), scenario.duration / steps
    return subject.final(
        scenario.profile, start, h, steps, (purpose, steps), processes_of(scenario)
    )


def _outside(ends: Ends, depth: float) -> str | None:
    inside = (ends.height >= 0) & (ends.height <= depth * (1 + 1e-6))
    lost = ~(inside & np.isfinite(ends).all(axis=0))
    problem = f"{lost.sum():,} of {lost.size:,} particles end outside the layer, or are not finite"
    return problem if lost.any() else None


def limit(
    subject: Subject, profile: Profile, mixed: bool = False, carrying: bool = False
) -> Finding:
    """Finds what single steps cannot, such as a profile that is not looked up again."""
    height = np.linspace(0, profile.depth, 201)
    scale = time_scale(profile, height, subject.displaces, profile.depth)
    # A displacement's time scale is already an eighth of the time to cross its length.
    h = np.quantile(scale, 0.1) if subject.displaces else scale.min()
    duration = float(f"{h * LIMIT_STEPS / STEPS_PER_TIME_SCALE:.2g}")
    scenario = Scenario(profile, 0.2 * profile.depth, "equilibrium", duration)
    claim = "extrapolated to h = 0, a plume follows the deterministic solution"
    if mixed:
        claim = "a well-mixed layer stays so, as h → 0"
    if carrying:
        scenario = replace(
            strong(subject, profile, duration),
            release_height=scenario.release_height,
            release_velocity="equilibrium",
            duration=duration,
        )
        claim = f"with all its processes on, and {claim}"
    states = [
        _run(subject, scenario, steps, LIMIT_PARTICLES[subject.takes_noise], claim, mixed)
        for steps in (LIMIT_STEPS, LIMIT_STEPS // 2)
    ]
    if problem := _outside(states[0], profile.depth):
        return Finding(check="", claim=claim, verdict="fail", detail=problem)
    fine, coarse = (_probes(scenario, subject.displaces, State(*ends[:2])) for ends in states)
    fine_mass, coarse_mass = (np.nan_to_num(ends.mass) for ends in states)
    means = Means.of(
        {name: 2 * fine_mass * fine[name] - coarse_mass * coarse[name] for name in fine}
    )
    truth, error = (0.0, 0.0) if mixed else _true_probes(scenario, subject.displaces)
    means = means._replace(error=np.hypot(means.error, error))
    if carrying:
        removed = np.array([np.mean(fine_mass * fine[n] - coarse_mass * coarse[n]) for n in fine])
        means = means._replace(error=np.hypot(means.error, REMAINDER * removed))
    finding = agreement("", claim, means, truth, LIMIT_RESOLUTION)
    shown = critical_z(len(fine)) * means.error.max()
    return replace(finding, detail=f"{finding.detail}; resolved to {shown:.2f}")


def weak_order(subject: Subject, profile: Profile) -> Finding:
    """From the gap between the mean heights of two releases with the same draws.

    Most of the noise cancels in that gap, and none of the bias.
    """
    middle = np.array([profile.depth / 2])
    if subject.displaces:
        duration = profile.depth**2 / float(diffusivity(profile, middle)[0][0]) / 16
        starts = [(share * profile.depth, 0.0) for share in (0.35, 0.25)]
    else:
        duration = float(time_scale(profile, middle, False, profile.depth / 4)[0])
        speed = 1.5 * float(profile.turbulence(middle)[0][0])
        starts = [(float(middle[0]), speed), (float(middle[0]), -speed)]
    two = [Scenario(profile, *start, float(f"{duration:.2g}")) for start in starts]
    (upper, upper_error, _), (lower, lower_error, _) = (_plume(s, subject.displaces) for s in two)
    count, gaps = ORDER_PARTICLES * (4 if subject.displaces else 1), {}
    for steps in ORDER_STEPS:
        first, second = (_run(subject, s, steps, count, "order").height for s in two)
        gaps[str(steps)] = (first - second) / (upper - lower) - 1
    means = Means.of(gaps)
    bias, error = means.value, np.hypot(means.error, (upper_error + lower_error) / (upper - lower))

    claim = "the bias of the mean height falls with the step"
    if not np.isfinite(bias[-3:]).all():
        return Finding(check="", claim=claim, verdict="fail", detail="a height is not finite")
    # At order ½ or more, what is left is at most 1/(√2 - 1) of the last change.
    still_to_fall = abs(np.diff(bias[-3:])).max() / (math.sqrt(2) - 1)
    stays = abs(bias[-1]) > PLATEAU + still_to_fall + critical_z() * error[-1]
    sizes = ", ".join(f"{value:+.2%}" for value in bias)
    longest, shortest = (two[0].duration / steps for steps in (ORDER_STEPS[0], ORDER_STEPS[-1]))
    detail = f"bias {sizes} (± {error[-1]:.2%}) at steps of {longest:.3g} to {shortest:.3g} s"
    finding = Finding(check="", claim=claim, verdict="fail" if stays else "pass", detail=detail)

    seen = (abs(bias) > 3 * error) & (np.sign(bias) == np.sign(bias[np.argmax(abs(bias) / error)]))
    if seen.sum() < 2:
        return replace(finding, detail=f"an order needs a clear bias at two steps: {detail}")
    steps_seen, relative = np.array(ORDER_STEPS)[seen], (error / abs(bias))[seen]
    if seen.sum() > 3:
        order, spread, allowance, _ = fit_order(list(steps_seen), abs(bias[seen]), relative, count)
    else:
        fit = np.linalg.pinv(np.vander(-np.log(steps_seen), 2) / relative[:, None])[0]
        order, spread = fit @ (np.log(abs(bias[seen])) / relative), float(np.linalg.norm(fit))
        allowance = 0.25  # too few points to fit the next term, which is this large at two steps
    margin = critical_z(alpha=1 - CONFIDENCE) * spread + allowance
    words = f"observed order {order:.2f}, interval {order - margin:.2f} to {order + margin:.2f}"
    return replace(finding, detail=f"{words}: {detail}", measured=float(order), uncertainty=spread)


def steps_for(scenario: Scenario, time_step: float) -> int:
    steps = max(1, round(scenario.duration / time_step))
    if steps > MOST_STEPS:
        raise InputError(
            f"time_step {time_step:g} s makes {steps:,} steps of the duration, and at most "
            f"{MOST_STEPS:,} are run; give a shorter --duration"
        )
    return steps


def bias_at(subject: Subject, scenario: Scenario, time_step: float) -> Finding:
    """How much bias is bearable is for the user to say, so only lost particles fail this."""
    steps = steps_for(scenario, time_step)
    scenario = replace(scenario, duration=steps * time_step)
    affordable = BIAS_STEPS[subject.takes_noise] // steps // 4 * 2
    count = min(BIAS_PARTICLES, max(FEWEST_BIAS_PARTICLES, affordable))
    plume = _run(subject, scenario, steps, count, "bias")
    # What settles or is deposited does not stay well mixed.
    layer = _run(subject, with_only(scenario, ["density"]), steps, count, "bias", mixed=True)
    claim = f"steps of {time_step:g} s keep every particle in the layer"
    if problem := _outside(plume, scenario.depth) or _outside(layer, scenario.depth):
        return Finding(check="", claim=claim, verdict="fail", detail=problem)
    truth, truth_error, airborne = _plume(scenario, subject.displaces)
    if not (mass := float(plume.mass.mean())) > 0:
        detail = "no mass is left to have a mean height; give a shorter --duration"
        return Finding(check="", claim=claim, verdict="inconclusive", detail=detail)
    weight = plume.mass / mass
    bias = float(np.mean(weight * plume.height)) - truth
    scatter = np.std(weight * (plume.height - truth - bias))
    error, losses = math.hypot(scatter / math.sqrt(count), truth_error), ""
    if scenario.decay_rate or scenario.deposition_rate:
        doubt = math.hypot(
            plume.mass.std() / math.sqrt(count), airborne * truth_error / scenario.depth
        )
        losses = (
            f"The airborne mass is off by {mass - airborne:+.2g} ± {doubt:.1g}, of {airborne:.4g}. "
        )

    height = np.sort(layer.height)
    excess = (np.arange(count) + 0.5) / count - np.interp(height, *_air_below(scenario))
    worst, noise = int(abs(excess).argmax()), kolmogi(1 - CONFIDENCE) / math.sqrt(count)
    mixing = f"stays well mixed to within {abs(excess[worst]) + noise:.2%} of its mass"
    if abs(excess[worst]) > noise:
        mixing = (
            f"does not stay well mixed: {abs(excess[worst]):.2%} (± {noise:.2%}) of its mass "
            f"moves {'below' if excess[worst] > 0 else 'above'} {height[worst]:.3g} m"
        )
    return Finding(
        check="",
        claim=claim,
        verdict="pass",
        detail=f"at {time_step:g} s the mean height after {scenario.duration:g} s is off by "
        f"{bias:+.3g} ± {error:.2g} m, of {truth:.4g} m ({label(scenario.profile)}). "
        f"{losses}A full layer {mixing}",
        measured=bias,
        uncertainty=error,
        expected=0.0,
    )
