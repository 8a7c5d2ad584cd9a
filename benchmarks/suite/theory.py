"""Distances from theory, since asv counts any rise as a regression.

Each distance is combined with its own noise, as √(distance² + (4 × standard error)²). A change that
merely draws other random numbers then leaves the series where it was.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import mlmc_ref
from mlmc_ref.model.smoothing import smooth_step
from mlmc_verify import Finding, exact
from mlmc_verify.checks.suite import run_job

from .workloads import SCHEMES, skip_if_missing

Track = Callable[[str], float]


def over(*cases: str) -> Callable[[Track], Track]:
    def decorate(track: Track) -> Track:
        vars(track).update(params=list(cases), param_names=["case"], unit="distance", timeout=300)
        vars(track).update(setup=skip_if_missing)
        return track

    return decorate


def distance(finding: Finding) -> float:
    if finding.measured is None or finding.expected is None or finding.uncertainty is None:
        raise RuntimeError(f"{finding.name}: {finding.detail}")
    return math.hypot(finding.measured - finding.expected, 4 * finding.uncertainty)


@over(*SCHEMES)
def track_weak_order(scheme: str) -> float:
    return distance(run_job(f"weak-order/{scheme}", seed=1)[0])


@over(*SCHEMES)
def track_variance_rate(scheme: str) -> float:
    return distance(run_job(f"variance/{scheme}", seed=1)[0])


@over("rescaled")
def track_variance_rate_near_the_ground(scheme: str) -> float:
    finding = run_job(f"rescaled-variance/{scheme}", seed=1)[0]
    return distance(replace(finding, expected=2.0))


@over(*SCHEMES, "rescaled", "mlqmc")
def track_telescoping_gap(case: str) -> float:
    return distance(run_job(f"level-sum/{case}", seed=1, effort=4)[0])


@over(*SCHEMES)
def track_coarse_noise_moments(scheme: str) -> float:
    return distance(run_job(f"coarse-noise/{scheme}", seed=1)[0])


@over("se", "gl", "baoab", "baoab-w")
def track_bias_at_40_steps(scheme: str) -> float:
    scenario, quantity = mlmc_ref.Scenario(), mlmc_ref.MeanHeight()
    result = mlmc_ref.run(
        scenario,
        quantity,
        estimator="mlqmc",
        integrator=scheme,
        steps=40,
        particles=1 << 20,
        seed=1,
    )
    bias = np.subtract(result.estimate, exact(scenario, quantity).estimate)
    return float(np.hypot(bias, np.multiply(4, result.standard_error)))


@over("4", "8", "12")
def track_smoothing_moment_residual(order: str) -> float:
    s, weights = np.polynomial.legendre.leggauss(32)
    values, powers = smooth_step(int(order), s), np.arange(int(order))
    residual = (s ** powers[:, None] * values) @ weights - (-1.0) ** powers / (powers + 1)
    return math.hypot(abs(residual).max(), 1e-12)  # rounding is this series' noise
