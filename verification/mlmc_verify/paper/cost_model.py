"""The work that a tolerance needs, computed from measured biases and variances.

The rule is the paper's. The finest level is the first whose bias stays within ε/√2, and the samples
bring the sampling error to ε/√2. Whole levels make work jump, so errors are not propagated by
derivatives: everything is computed for many draws of the measurements, along the first axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlmc_ref.model import Floats, Indices
from mlmc_ref.stepping import stream
from mlmc_verify.paper.experiments import Experiment, ExperimentCache, Setup, experiments_for, truth

DRAWS = 4000
"""Enough for 20 draws beyond each end of a 99% interval."""
LEVELS = 12
"""More than any of the paper's tolerances needs."""
FIT_FROM = {"se": 160, "se-adaptive": 80, "gl": 40, "gl-adaptive": 40, "baoab": 40}
"""The fewest steps at which c₁h + c₂h² describes the bias. SE is barely stable at 40."""


class SamplingPlan(NamedTuple):
    """Single paths on the first level that has samples, and pairs on the rest."""

    finest: Indices
    samples: Floats
    work: Floats


class VarianceAndCost(NamedTuple):
    """A sample's variance by draw and level, and its particle steps by level."""

    variance: Floats
    cost: Floats


def optimal_samples(variance: Floats, steps: Floats, tolerance: float) -> Floats:
    """N = 2 ε⁻² √(V/M) Σ √(V M), over the last axis."""
    shares = np.sqrt(variance * steps)
    return np.asarray(2 / tolerance**2 * shares / steps * shares.sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class CostModel:
    setup: Setup
    quantity: str
    steps: Floats
    biases: Floats
    """By draw, component and level."""
    singles: VarianceAndCost
    pairs: VarianceAndCost
    worst_bin: bool = True
    """Whether a field's bias is that of its worst bin, or the root mean square over its bins."""

    @cached_property
    def bias(self) -> Floats:
        squares = self.biases**2
        return np.asarray(np.sqrt(squares.max(axis=1) if self.worst_bin else squares.mean(axis=1)))

    def plan(self, estimator: str, tolerance: float) -> SamplingPlan:
        stays_below = np.maximum.accumulate(self.bias[:, ::-1], axis=1)[:, ::-1]
        finest = (stays_below[:, :-1] > tolerance / np.sqrt(2)).sum(axis=1)
        level, last = np.arange(self.steps.size), finest[:, None]
        first = last if estimator == "mc" else 0
        variance = np.where(level == first, self.singles.variance, self.pairs.variance)
        cost = np.where(level == first, self.singles.cost, self.pairs.cost)
        used = (first <= level) & (level <= last)
        samples = optimal_samples(np.where(used, variance, 0.0), self.steps, tolerance)
        return SamplingPlan(finest, samples, (samples * cost).sum(axis=1))

    def work(self, estimator: str, tolerances: Sequence[float]) -> Floats:
        return np.stack([self.plan(estimator, eps).work for eps in tolerances], axis=-1)


def fit_cost_model(cache: ExperimentCache, setup: Setup, quantity: str, base: int) -> CostModel:
    experiments, steps = experiments_for(cache, setup), base * 2.0 ** np.arange(LEVELS)
    generator = stream(cache.seed_for(f"{setup} {quantity} draws"))
    exact = truth(quantity, setup.release_height)

    def perturbations(*shape: int) -> Floats:
        """Normal numbers for each draw. The first draw is the measurements as they are."""
        return np.concatenate([np.zeros((1, *shape)), generator.standard_normal((DRAWS, *shape))])

    def bias_measurement(experiment: Experiment) -> BiasMeasurement:
        mean, error = experiment.means(quantity)
        # A bin that no particle reached is not thereby known to be empty.
        error = np.maximum(error, 1 / experiment.statistics.samples)
        if not experiment.coupled:
            mean, error = mean - exact.values, np.hypot(error, exact.error)
        return BiasMeasurement(experiment.steps, experiment.coupled, mean, error)

    def variance_and_cost(coupled: bool) -> VarianceAndCost:
        """Beyond the finest experiment, a pair's variance falls as h² and a single path's stays."""
        by_size = sorted(experiments, key=lambda experiment: experiment.statistics.samples)
        best = {
            experiment.steps: experiment for experiment in by_size if experiment.coupled == coupled
        }
        noise = dict(zip(best, perturbations(len(best)).T, strict=True))
        variances, costs = [], []
        for m in steps:
            near = best[max((known for known in best if known <= m), default=min(best))]
            (value, error), finer = near.variance(quantity), m / near.steps
            drawn = value * np.exp(noise[near.steps] * error / value)
            variances.append(drawn / finer**2 if coupled else drawn)
            costs.append(finer * near.statistics.work / near.statistics.samples)
        return VarianceAndCost(np.stack(variances, axis=-1), np.array(costs))

    measurements = list(map(bias_measurement, experiments))
    noise = perturbations(exact.values.size, 2 + len(measurements))
    bias = fitted_bias(measurements, FIT_FROM[str(setup.scheme)], steps, noise)
    return CostModel(
        setup, quantity, steps, bias, variance_and_cost(False), variance_and_cost(True)
    )


class BiasMeasurement(NamedTuple):
    """Each component's bias at `steps` or, if `coupled`, that less the bias at half as many."""

    steps: int
    coupled: bool
    value: Floats
    error: Floats


def fitted_bias(
    measurements: Sequence[BiasMeasurement], fit_from: int, steps: Floats, noise: Floats
) -> Floats:
    """The bias by draw, component and level, given normal numbers by draw and component.

    Of those, two disturb the fitted constants, and one more disturbs each measurement.

    From `fit_from` steps up it is c₁h + c₂h² by weighted least squares, with errors that grow with
    any misfit. Coarser levels are reached from there by the means of pairs.
    """

    def powers(m: Floats | float) -> Floats:
        return np.stack([fit_from / np.asarray(m), (fit_from / np.asarray(m)) ** 2], axis=-1)

    def design_row(measurement: BiasMeasurement) -> Floats:
        fine = powers(measurement.steps)
        return fine - powers(measurement.steps / 2) if measurement.coupled else fine

    used = [r for r in measurements if (r.steps // 2 if r.coupled else r.steps) >= fit_from]
    design = np.array([design_row(r) for r in used])
    value, error = np.array([(r.value, r.error) for r in used]).transpose(1, 2, 0)
    bias = np.empty((*noise.shape[:2], steps.size))
    for component, (seen, spread) in enumerate(zip(value / error, error, strict=True)):
        weighted = design / spread[:, None]
        covariance = np.linalg.inv(weighted.T @ weighted)
        constants = covariance @ weighted.T @ seen
        misfit = np.sum((seen - weighted @ constants) ** 2) / (len(used) - 2)
        scatter = np.linalg.cholesky(covariance * max(misfit, 1.0))
        bias[:, component] = (constants + noise[:, component, :2] @ scatter.T) @ powers(steps).T
    for level in np.flatnonzero(steps < fit_from)[::-1]:
        above = [i for i, r in enumerate(measurements) if r.coupled and r.steps == steps[level + 1]]
        best = min(above, key=lambda i: measurements[i].error.max())
        correction = measurements[best].value + measurements[best].error * noise[..., 2 + best]
        bias[..., level] = bias[..., level + 1] - correction
    return bias
