"""The three parts of the error of real runs, in open air, where each has a known truth."""

import math
from dataclasses import replace

import numpy as np

from mlmc_ref import Airborne, Box, Deposited, HomogeneousProfile, MeanHeight, Scenario, Smoothing
from mlmc_ref.estimation import SCRAMBLINGS, Method
from mlmc_ref.model import Quantity
from mlmc_verify.checks.errors.audit import student_spread
from mlmc_verify.checks.errors.bounds import shortfall_or_excess
from mlmc_verify.checks.homogeneous import SIGMA, START, TAU, unbounded
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, Order, agreement, exactly, order_within
from mlmc_verify.core.trial import Trial
from mlmc_verify.truth import closed_forms

SCATTER_PLANS = {"mc": (60, (64,)), "mlmc": (60, (1024, 64, 32)), "mlqmc": (50, (128, 16))}
"""The seeds, and the samples on each level, chosen so that every level has a share in the error."""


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
