"""The three parts of the error, where each has a known truth.

Real runs are made in open air. The bounds on time-step and smoothing error are also tried on
synthetic levels.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_ref import (
    Airborne,
    Box,
    Deposited,
    HomogeneousProfile,
    MeanHeight,
    NeutralProfile,
    Scenario,
    Smoothing,
)
from mlmc_ref.estimation import SCRAMBLINGS, Level, LevelRange, Method, estimate_error, level_ranges
from mlmc_ref.model import Quantity
from mlmc_ref.stepping import INTEGRATORS, select_coarsest_level
from mlmc_verify.checks.errors.audit import student_spread
from mlmc_verify.checks.homogeneous import SIGMA, START, TAU, unbounded
from mlmc_verify.checks.scenarios import NARROW, SITE_PROFILES
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, Order, agreement, exactly, order_within
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.bias_estimate import (
    KnownLevels,
    bias_estimate_ratios,
    samples_of,
    synthetic_samples,
)
from mlmc_verify.truth import closed_forms

SCATTER_PLANS = {"mc": (60, (64,)), "mlmc": (60, (1024, 64, 32)), "mlqmc": (50, (128, 16))}
"""The seeds, and the samples on each level, chosen so that every level has a share in the error."""
SLACK = 1e-4
"""For the standard errors that a case cannot set to zero."""
TAU_JUMP = Scenario(SITE_PROFILES["hanna-unstable"], 150.0, "equilibrium", 600.0)
SETTLING = replace(NARROW, settling_velocity=0.01)
SHORT_TAU = Scenario(NeutralProfile(cutoff=0.5), 100.0, "equilibrium", 1000.0)


LOW, HIGH, LOST, VAGUE = (0.9, 0.1), (1.25, 0.25), (0, 10), (0.5, 0.5)
TWO = ((1, 0), (1, 0))
UNSEEN_FIRST = KnownLevels(lambda k: 0.5**k, (VAGUE,) * 3)
UNSEEN_HALF = KnownLevels(lambda k: 0.5 ** (k / 2), (VAGUE,) * 3, 1.5, fixed_plan=True)
FIRST_ORDER = {
    "first order, measured a standard error low": KnownLevels(lambda k: 0.5**k, (LOW,) * 4, 1.5),
    # Far below the tolerance, since a variance that matters and rises is itself a sign of bias.
    "finer levels lost in noise": KnownLevels(lambda k: 0.5**k / 1000, (LOW, LOW, LOST, LOST), 1.5),
    "a first mean of zero": KnownLevels(lambda k: 0.5**k - 0.25**k),
    "a last mean of zero": KnownLevels(lambda k: 0.5**k - 2 * 0.25**k, TWO, beyond=0),
    "order 1/2, just clear of the noise": KnownLevels(lambda k: 0.5 ** (k / 2), ((0.8, 0.2), HIGH)),
    "a mean that appears late": KnownLevels(lambda k: 0.5**k if k else 0, (LOW, HIGH)),
    "the same in a fixed run": KnownLevels(
        lambda k: 0.5**k if k else 0, (LOW, HIGH), fixed_plan=True
    ),
    "a mean that fails to fall": KnownLevels(lambda k: min(1, 2 * 0.5**k), (LOW, (1.6, 0.6))),
    "a mean of zero by accident where τ jumps": KnownLevels(
        lambda k: {0: 1, 1: 0}.get(k, 0.5 ** ((k + 1) / 2)), TWO, scenario=TAU_JUMP, fixed_plan=True
    ),
    "an unseen order 1/2 where τ jumps": UNSEEN_HALF._replace(scenario=TAU_JUMP),
    "an unseen order 1/2 where τ is short": UNSEEN_HALF._replace(scenario=SHORT_TAU),
}
SECOND_ORDER = {
    "second order, measured a standard error low": KnownLevels(lambda k: 0.25**k, (LOW,) * 4, 1.5),
    "a last mean of zero": KnownLevels(lambda k: 0.25**k - 2 * 0.125**k, TWO, beyond=0),
    "an unseen first order where τ jumps": UNSEEN_FIRST._replace(scenario=TAU_JUMP),
    "an unseen first order with settling": UNSEEN_FIRST._replace(scenario=SETTLING),
    "an unseen first order in a fixed run": UNSEEN_FIRST._replace(fixed_plan=True),
}


def scatter(trial: Trial, estimator: str) -> list[Finding]:
    """The standard error of each level, and of their sum, is its scatter over seeds."""
    usual, counts = SCATTER_PLANS[estimator]
    method = Method(estimator=estimator, integrator="gl", steps=2, particles=counts)
    scenario, seeds = unbounded(4 * TAU), trial.count(usual)
    runs = [
        trial.engine.run(scenario, MeanHeight(), method, trial.fresh_seed(k)) for k in range(seeds)
    ]
    table = np.array(
        [
            [(r.estimate, r.standard_error), *((x.mean, x.standard_error) for x in r.levels)]
            for r in runs
        ]
    )
    quasi = estimator == "mlqmc"
    claimed = (table[..., 1] / (student_spread(SCRAMBLINGS) if quasi else 1)) ** 2
    ratio = table[..., 0].var(axis=0, ddof=1) / claimed.mean(axis=0)
    # The cube root of a χ² is normal far into its tails. The claimed variance is a χ² as well.
    log_uniform = 2 / (9 * (seeds - 1))
    within = 2 / (9 * seeds * ((SCRAMBLINGS if quasi else min(counts)) - 1))
    names = ["the sum", *(f"level {level}" for level in range(len(counts)))]
    means = Means(
        tuple(f"∛(variance over seeds/standard error²) of {name}" for name in names),
        np.cbrt(ratio),
        np.full(ratio.size, math.sqrt(log_uniform + within)),
        seeds * min(counts),
    )
    claim = "the standard error of each level, and of the sum, is its scatter over seeds"
    # To pass, a standard error that is too small by a factor of 1.6 must show.
    resolution = 1.6 ** (2 / 3) - 1
    return [agreement("error-sampling", claim, means, 1 - log_uniform + within, resolution)]


def true_bias(trial: Trial, estimator: str) -> list[Finding]:
    """In a real run, the estimate of the time-step error is one to two times the true error, which
    is within the tolerance.

    A jet in almost still air: chance plays no part, and GL's bias is known at every step.
    """
    speed, duration = 1.0, 3 * TAU
    scenario = Scenario(HomogeneousProfile(sigma=1e-6, tau=TAU), 400.0, speed, duration)
    limit, residuals = closed_forms.displacement_mean(speed, TAU, duration), {}
    for tolerance in (4.0, 0.7):
        method = Method(estimator=estimator, integrator="gl", tolerance=tolerance, max_work=1e8)
        result = trial.engine.run(scenario, MeanHeight(), method, trial.fresh_seed(tolerance))
        steps = result.levels[-1].steps
        bias = limit - closed_forms.stepped_displacement_mean(speed, TAU, duration / steps, steps)
        ratio = np.asarray(result.bias_estimate, dtype=float).item() / bias
        residuals[f"a tolerance of {tolerance:g} m"] = max(
            shortfall_or_excess(ratio, 2), bias / tolerance - 1
        )
    claim = "the bias estimate is one to two times the true bias, which is within the tolerance"
    return [exactly("error-bias", claim, residuals, allowed=1e-3)]


def true_smoothing(trial: Trial, estimator: str) -> list[Finding]:
    """In a real run, the estimate of the smoothing error matches the true one.

    A normal plume in a box whose edges are smoothed over far too wide a window.
    """
    scenario = unbounded(3 * TAU)
    centre = 4000 + closed_forms.displacement_mean(START, TAU, scenario.duration)
    spread = math.sqrt(closed_forms.displacement_variance(SIGMA, TAU, scenario.duration))
    box = Box(centre - spread, centre + spread, smoothing=Smoothing(width=7 * spread))
    count = trial.power_of_two(32_768)
    counts = (count,) if estimator == "mc" else (count, 64, 64)
    method = Method(estimator=estimator, steps=32 * trial.refinement, particles=counts)
    result = trial.engine.run(scenario, box, method, trial.fresh_seed())

    w = np.linspace(-8, 8, 16_001)
    weights = np.exp(-w * w / 2) / np.exp(-w * w / 2).sum()
    smooth, raw = (
        b.values(centre + spread * w, w, scenario.depth)[0]
        for b in (box, replace(box, smoothing=Smoothing("raw")))
    )
    truth = abs(float(weights @ (smooth - raw)))
    error = math.sqrt((weights @ (smooth - raw) ** 2 - truth**2) / count) / truth
    ratio = Order(np.asarray(result.smoothing_error).item() / truth, error, samples=count)
    claim = "the smoothing error is that of the true plume, plus at most three standard errors"
    return [order_within("error-smoothing", claim, ratio, (1, 1 + 3 * error), (0.75, 1.5))]


def unseen_outcomes(trial: Trial) -> list[Finding]:
    """An outcome that no sample shows still has the sampling error that one such sample would add.

    No particle comes near the ground, so the samples show no scatter at all.
    """
    half_life, rate, duration, count = 500.0, 0.002, 3 * TAU, 50
    scenario = replace(unbounded(duration), half_life=half_life, deposition_velocity=30 * rate)
    aloft, landed = (closed_forms.mass_left(half_life, loss, duration) for loss in (0, rate))
    most: dict[Quantity, float] = {
        Box(0, 30): aloft,
        Box(0, 30, exposure=True): closed_forms.mass_time(half_life, 0, duration),
        Airborne(): aloft - landed,
        Deposited(): rate * closed_forms.mass_time(half_life, rate, duration),
    }
    method, residuals = Method(estimator="mc", steps=4, particles=(count,)), {}
    for quantity, change in most.items():
        error = trial.engine.run(scenario, quantity, method, trial.fresh_seed()).standard_error
        residuals[f"{quantity}"] = abs(np.asarray(error).item() * count / change - 1)
    claim = "where no sample shows an outcome, the standard error is what one such sample would add"
    return [exactly("error-unseen", claim, residuals)]


def time_step_bound(trial: Trial) -> list[Finding]:
    """On synthetic levels, the estimate of the time-step error covers the worst case that it
    promises to cover.
    """
    second = INTEGRATORS[trial.scheme.integrator].weak_order == 2
    residuals = {
        f"{case}, at {steps} steps": shortfall_or_excess(ratio, truth.most)
        for case, truth in (SECOND_ORDER if second else FIRST_ORDER).items()
        for steps, ratio in bias_estimate_ratios(trial, truth).items()
    }
    claim = "on levels with known means, the bias estimate covers all the levels left out"
    return [exactly("bound-bias", claim, residuals, SLACK)]


def shortfall_or_excess(ratio: float, most: float) -> float:
    """By how much a bound, as a multiple of the truth, lies outside 1 to `most`."""
    return float(np.max([1 - ratio, ratio - most, 0]))


def bias_precision(trial: Trial) -> list[Finding]:
    """A small estimate of the time-step error counts only if precise pairs near the finest level
    confirm it.

    In every case the bound itself is far below the tolerance of one.
    """
    order = INTEGRATORS[trial.scheme.integrator].weak_order
    reach, clear = {1: 3, 2: 1}[order], (LOW, LOW)
    # The levels after a pair add up to its mean over 2^order - 1, and so does its noise.
    noisy = ((0, 0.3 * (2**order - 1) * 2**order * 1000),) * 2
    cases = {
        f"clear pairs {reach} levels down": (clear, reach, True),
        f"pairs {reach + 1} levels down": (clear, reach + 1, False),
        "pairs whose noise could hide 0.3 tolerances": (noisy, 0, False),
    }
    wrong = {}
    for case, (measured, beyond, enough) in cases.items():
        truth = KnownLevels(lambda k: 0.5 ** (order * k) / 1000, measured, beyond=beyond)
        samples = samples_of(trial, truth)
        finest = max(level_ranges(samples))  # a single level, which has no noise of its own
        wrong[case] = float(estimate_error(samples, finest).within(1.0, samples) != enough)
    claim = "a small bias estimate counts only if precise pairs near the finest level confirm it"
    return [exactly("bound-evidence", claim, wrong)]


class SmoothingEffects(NamedTuple):
    """How the answer changes, and the standard error of that, in units of the smoothing error."""

    wider: tuple[float, float] = (0, 0)
    narrower: tuple[float, float] = (0, 1)
    raw: tuple[float, float] = (0, 1 / 3)
    """By default three standard errors too small, which is the most that is allowed for."""
    smoothing: Smoothing = Smoothing()
    width_in_spreads: float = 1.9
    scenario: Scenario = NARROW


def _of_order(order: int) -> tuple[float, float]:
    """The change on doubling the width, measured a standard error low."""
    return 0.8 * (2**order - 1), 0.2 * (2**order - 1)


SMOOTHING = {
    "order 4": SmoothingEffects(_of_order(4)),
    "order 4 with r = 8": SmoothingEffects(_of_order(4), smoothing=Smoothing(order=8)),
    "order 3 with r = 2": SmoothingEffects(_of_order(3), smoothing=Smoothing(order=2)),
    "order 2 with r = 0": SmoothingEffects(_of_order(2), smoothing=Smoothing(order=0)),
    "order 1 without mirrors": SmoothingEffects(_of_order(1), smoothing=Smoothing("paper")),
    "order 2 with settling": SmoothingEffects(_of_order(2), scenario=SETTLING),
    "order 2 with air density": SmoothingEffects(
        _of_order(2), scenario=replace(NARROW, density_scale_height=8000.0)
    ),
    "an error that only the raw indicator shows": SmoothingEffects(raw=(-1, 0.19)),
    "an error that only half the width shows": SmoothingEffects(narrower=(-1.5, 0.25)),
    "a window far wider than the plume": SmoothingEffects(raw=(-0.5, 0.5), width_in_spreads=2.1),
}
UNIT = 1e4
"""The true smoothing error: so large that the least error of a bin, 1/N, plays no part."""


def smoothing_bound(trial: Trial) -> list[Finding]:
    """On synthetic levels, the estimate of the smoothing error covers the worst case that it
    promises to cover.
    """
    residuals = {
        case: shortfall_or_excess(_smoothing_error(trial, p) / UNIT, 1.5)
        for case, p in SMOOTHING.items()
    }
    claim = "where the effect of smoothing is known, the smoothing error covers it"
    return [exactly("bound-smoothing", claim, residuals, SLACK)]


def _smoothing_error(trial: Trial, effects: SmoothingEffects) -> float:
    scales = select_coarsest_level(
        trial.engine.stepper(effects.scenario, trial.scheme), trial.fresh_seed()
    )
    used = effects.width_in_spreads * scales.spread
    changes = {2 * used: effects.wider, used / 2: effects.narrower, None: effects.raw}

    def law(level: Level, width: float | None) -> tuple[float, float]:
        change, error = changes.get(width, (0, 0))
        return change * UNIT, error * UNIT

    box = Box(smoothing=replace(effects.smoothing, width=used))
    level_range = LevelRange(scales.coarsest_steps, scales.coarsest_steps, used)
    samples = synthetic_samples(trial, effects.scenario, box, scales, level_range.levels, law)
    return float(estimate_error(samples, level_range).smoothing.item())
