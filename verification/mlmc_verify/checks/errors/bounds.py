"""The bounds on time-step and smoothing error, on synthetic levels whose true errors are known.

Each case is the worst that the bound promises to cover, so a bound that is any smaller fails.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_ref import Box, NeutralProfile, Scenario, Smoothing
from mlmc_ref.estimation import Level, LevelRange, estimate_error, level_ranges
from mlmc_ref.stepping import INTEGRATORS, select_coarsest_level
from mlmc_verify.checks.scenarios import NARROW, SITE_PROFILES
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import exactly
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.synthetic_levels import (
    KnownLevels,
    bias_estimate_ratios,
    samples_of,
    synthetic_samples,
)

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
