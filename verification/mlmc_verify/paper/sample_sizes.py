"""The experiments that sections share, with the number of samples at each step size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.paper.content import Claim, Series, exponent_of
from mlmc_verify.paper.experiments import Experiment, ExperimentCache, Setup, truth
from mlmc_verify.paper.measured import Measured, rate

LEVEL_STEPS = [80, 160, 320, 640, 1280, 2560]
"""The steps of the levels on which variances are measured."""
PAIRS = 1 << 16
ADAPTIVE_HEIGHT = 50.0

# Steps, and log2 of the samples in a full run. The smaller a bias, the more it takes to see. Sobol
# points see it best on coarse steps. Pairs see it on fine steps, if it is as large as SE's.
SINGLE_PATHS = {
    Setup("se"): {40: 16, 80: 21, 160: 20, 320: 16, 640: 16},
    Setup("gl"): {10: 18, 20: 18, 40: 22, 80: 24, 160: 21, 320: 18},
    Setup("baoab"): {10: 21, 20: 21, 40: 24, 80: 25, 160: 21},
    **{Setup("se", height): {80: 16, 160: 19, 320: 16} for height in (100.0, 200.0)},
    **{Setup("gl", height): {40: 20, 80: 20, 160: 16} for height in (100.0, 200.0)},
    **{Setup("baoab", height): {40: 20, 80: 20, 160: 16} for height in (100.0, 200.0)},
    **{Setup(name, adaptive_height=ADAPTIVE_HEIGHT): {40: 18} for name in ("se", "gl")},
}
BIAS_PAIRS = {
    Setup("se"): {320: 20, 640: 20, 1280: 19},
    Setup("se", 200.0): {320: 18, 640: 18},
    Setup("se", adaptive_height=ADAPTIVE_HEIGHT): {160: 16, 320: 16},
    Setup("gl", adaptive_height=ADAPTIVE_HEIGHT): {80: 19, 160: 20},
}


def variance_pairs(cache: ExperimentCache, setup: Setup) -> list[Experiment]:
    """The same number on every level, so that each weighs alike in a rate."""
    usual = setup.adaptive_height is None and setup.release_height == PAPER.release_height
    if usual:
        return cache.pairs(setup, LEVEL_STEPS, PAIRS)
    return cache.pairs(setup, LEVEL_STEPS[:4], PAIRS // 4)


def single_paths(cache: ExperimentCache, setup: Setup, steps: int) -> Experiment:
    return cache.experiment(setup, steps, 1 << SINGLE_PATHS[setup][steps], coupled=False)


def experiments_for(cache: ExperimentCache, setup: Setup) -> list[Experiment]:
    """Every experiment that measures a setup's bias and variances."""
    more = BIAS_PAIRS.get(setup, {})
    experiments = [
        *(single_paths(cache, setup, steps) for steps in SINGLE_PATHS[setup]),
        *variance_pairs(cache, setup),
        *(cache.experiment(setup, steps, 1 << size, coupled=True) for steps, size in more.items()),
    ]
    # A quick run can cut two sizes down to the same experiment.
    return list(dict.fromkeys(experiments))


def measured_bias(
    cache: ExperimentCache, integrator: str, steps: int, name: str = "mean"
) -> Measured:
    mean = single_paths(cache, Setup(integrator), steps).mean(name)
    exact = truth(name, PAPER.release_height)
    return Measured(mean.value - exact.values.item(), float(np.hypot(mean.error, exact.error)))


def variance_rate(experiments: Sequence[Experiment], name: str = "mean") -> Measured:
    return rate([s.steps for s in experiments], [s.variance(name) for s in experiments])


def rate_claim(
    case: str, scheme: str, exponent: int, experiments: Sequence[Experiment], name: str = "mean"
) -> Claim:
    statement = f"Variance rate β {case}, {scheme.upper()}"
    return exponent_of(statement, exponent, variance_rate(experiments, name))


def against_step(
    label: str, steps: Sequence[int], values: Sequence[Measured], **style: Any
) -> Series:
    value, error = np.array(values).T
    return Series(label, [PAPER.duration / m for m in steps], abs(value), error, style)


def variance_series(
    label: str, experiments: Sequence[Experiment], name: str = "mean", **style: Any
) -> Series:
    variances = [experiment.variance(name) for experiment in experiments]
    return against_step(label, [experiment.steps for experiment in experiments], variances, **style)
