"""How fast Var[Y] falls with the step."""

import math
from dataclasses import replace

import numpy as np

from mlmc_ref import Box, Field, MeanHeight
from mlmc_ref.estimation import Level, decay_rate
from mlmc_ref.model import Binned, Floats
from mlmc_verify.checks.scenarios import NEAR_GROUND, PAPER
from mlmc_verify.core.engine import State, ignoring_signs
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Order, fit_order, order_within
from mlmc_verify.core.trial import Trial

STEP_COUNTS = [80, 160, 320, 640, 1280]


def variance_decay(trial: Trial) -> list[Finding]:
    """Var[Y] falls like h² for the mean height and a smoothed box, and like h for a box with sharp
    edges.
    """
    # SE is near its stability limit at 40 steps; adaptive steps are short where it matters.
    adaptive = trial.scheme.adaptive_height is not None
    factor = 0.5 if adaptive else 1 if trial.scheme.restated.relaxes_exactly else 2
    step_counts = [int(factor * steps) for steps in STEP_COUNTS]
    pairs = [
        trial.simulate(PAPER, Level(steps, True), 4096 if adaptive else 16384)
        for steps in step_counts
    ]
    claims: list[tuple[str, str, MeanHeight | Binned, int, tuple[float, ...]]] = [
        ("variance-mean", "h² for the mean height", MeanHeight(), 2, (1,)),
        ("variance-box", "h² for the smoothed box", Box().with_width(100.0), 2, (1,)),
        # Summed over all bins, since few paths straddle the edges of any one.
        (
            "variance-raw",
            "h for the raw indicator",
            Field(round(20 * factor) or 1).with_width(None),
            1,
            (0, 2),
        ),
    ]
    return [
        order_within(
            check,
            f"Var[Y] ∝ {law}",
            fit_order(step_counts, *_variances(pairs, quantity)),
            (rate, rate),
            rivals,
        )
        for check, law, quantity, rate, rivals in claims[: 1 if adaptive else None]
    ]


def signs_matter(trial: Trial) -> list[Finding]:
    """Var[Y] falls more slowly than h if the coupling of a pair ignores the reflection signs."""
    naive = replace(trial.engine, stepper_type=ignoring_signs(trial.engine.stepper_type))
    step_counts, naive_trial = [240, 960], replace(trial, engine=naive)
    pairs = [naive_trial.simulate(NEAR_GROUND, Level(m, True), 8192) for m in step_counts]
    claim = "with the reflection signs ignored, Var[Y] falls more slowly than h"
    variance, relative_error, count = _variances(pairs, MeanHeight())
    # An inequality needs no extrapolation to h = 0, so the plain slope serves.
    rate = decay_rate(np.array(step_counts, dtype=float), variance, relative_error)
    order = Order(*(rate or (math.nan, math.inf)), samples=count)
    return [order_within("variance-naive", claim, order, (-math.inf, 1), (1,))]


def _variances(
    pairs: list[list[State]], quantity: MeanHeight | Binned
) -> tuple[Floats, Floats, int]:
    values = ([quantity.values(*state, PAPER.depth) for state in states] for states in pairs)
    return level_variances([fine - coarse for fine, coarse in values])


def level_variances(differences: list[Floats]) -> tuple[Floats, Floats, int]:
    """Var[Y] on each level, its relative standard error, and the samples behind each."""
    squares = [((y - y.mean(axis=1, keepdims=True)) ** 2).sum(axis=0) for y in differences]
    variance, count = np.mean(squares, axis=1), squares[0].size
    relative = np.std(squares, axis=1) / np.where(variance > 0, variance, 1) / math.sqrt(count)
    # A sample that missed the tail of Y understates both its variance and its own error.
    return variance, np.maximum(relative, np.median(relative)), count
