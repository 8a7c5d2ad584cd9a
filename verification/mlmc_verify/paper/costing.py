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

from mlmc_ref.estimation import stream
from mlmc_ref.model import Floats, Indices
from mlmc_verify.paper.lab import Lab, Sample, Setup, truth
from mlmc_verify.paper.ladders import evidence

DRAWS = 4000
LEVELS = 12
"""More than any of the paper's tolerances needs."""
FIT_FROM = {"se": 160, "se-adaptive": 80, "gl": 40, "gl-adaptive": 40, "baoab": 40}
"""The fewest steps at which c₁h + c₂h² describes the bias. SE is barely stable at 40."""


class Plan(NamedTuple):
    """Single paths on the first level that has samples, and pairs on the rest."""

    finest: Indices
    samples: Floats
    work: Floats


class Terms(NamedTuple):
    """A sample's variance by draw and level, and its particle steps by level."""

    variance: Floats
    cost: Floats


def optimal_samples(variance: Floats, steps: Floats, tolerance: float) -> Floats:
    """N = 2 ε⁻² √(V/M) Σ √(V M), over the last axis."""
    shares = np.sqrt(variance * steps)
    return np.asarray(2 / tolerance**2 * shares / steps * shares.sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class Costing:
    setup: Setup
    quantity: str
    steps: Floats
    biases: Floats
    """By draw, component and level."""
    singles: Terms
    pairs: Terms
    worst_bin: bool = True
    """Whether a field's bias is that of its worst bin, or the root mean square over its bins."""

    @cached_property
    def bias(self) -> Floats:
        squares = self.biases**2
        return np.asarray(np.sqrt(squares.max(axis=1) if self.worst_bin else squares.mean(axis=1)))

    def plan(self, estimator: str, tolerance: float) -> Plan:
        stays_below = np.maximum.accumulate(self.bias[:, ::-1], axis=1)[:, ::-1]
        finest = (stays_below[:, :-1] > tolerance / np.sqrt(2)).sum(axis=1)
        level, last = np.arange(self.steps.size), finest[:, None]
        first = last if estimator == "mc" else 0
        variance = np.where(level == first, self.singles.variance, self.pairs.variance)
        cost = np.where(level == first, self.singles.cost, self.pairs.cost)
        used = (first <= level) & (level <= last)
        samples = optimal_samples(variance * used, self.steps, tolerance)
        return Plan(finest, samples, (samples * cost).sum(axis=1))

    def work(self, estimator: str, tolerances: Sequence[float]) -> Floats:
        return np.stack([self.plan(estimator, eps).work for eps in tolerances], axis=-1)


def costing(lab: Lab, setup: Setup, quantity: str, base: int) -> Costing:
    samples, steps = evidence(lab, setup), base * 2.0 ** np.arange(LEVELS)
    generator = stream(lab.seed_for(f"{setup} {quantity} draws"))
    exact = truth(quantity, setup.release_height)

    def disturbance(*shape: int) -> Floats:
        return np.concatenate([np.zeros((1, *shape)), generator.standard_normal((DRAWS, *shape))])

    def reading(sample: Sample) -> Reading:
        mean, error = sample.means(quantity)
        # A bin that no particle reached is not thereby known to be empty.
        error = np.maximum(error, 1 / sample.tally.samples)
        if not sample.coupled:
            mean, error = mean - exact.values, np.hypot(error, exact.error)
        return Reading(sample.steps, sample.coupled, mean, error)

    def terms(coupled: bool) -> Terms:
        """Beyond the finest sample, a pair's variance falls as h² and a single path's stays."""
        by_size = sorted(samples, key=lambda sample: sample.tally.samples)
        best = {sample.steps: sample for sample in by_size if sample.coupled == coupled}
        noise = dict(zip(best, disturbance(len(best)).T, strict=True))
        variances, costs = [], []
        for m in steps:
            near = best[max((known for known in best if known <= m), default=min(best))]
            (value, error), finer = near.variance(quantity), m / near.steps
            drawn = value * np.exp(noise[near.steps] * error / value)
            variances.append(drawn / finer**2 if coupled else drawn)
            costs.append(finer * near.tally.work / near.tally.samples)
        return Terms(np.stack(variances, axis=-1), np.array(costs))

    readings = list(map(reading, samples))
    noise = disturbance(exact.values.size, 2 + len(readings))
    bias = fitted_bias(readings, FIT_FROM[str(setup.scheme)], steps, noise)
    return Costing(setup, quantity, steps, bias, terms(False), terms(True))


class Reading(NamedTuple):
    """Each component's bias at `steps` or, if `coupled`, that less the bias at half as many."""

    steps: int
    coupled: bool
    value: Floats
    error: Floats


def fitted_bias(readings: Sequence[Reading], fit_from: int, steps: Floats, noise: Floats) -> Floats:
    """The bias by draw, component and level, given normals by draw, component and 2 + readings.

    From `fit_from` steps up it is c₁h + c₂h² by weighted least squares, with errors that grow with
    any misfit. Coarser levels are reached from there by the means of pairs.
    """

    def powers(m: Floats | float) -> Floats:
        return np.stack([fit_from / np.asarray(m), (fit_from / np.asarray(m)) ** 2], axis=-1)

    used = [r for r in readings if r.steps >> r.coupled >= fit_from]
    design = np.array([powers(r.steps) - r.coupled * powers(r.steps / 2) for r in used])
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
        above = [i for i, r in enumerate(readings) if r.coupled and r.steps == steps[level + 1]]
        best = min(above, key=lambda i: readings[i].error.max())
        gain = readings[best].value + readings[best].error * noise[..., 2 + best]
        bias[..., level] = bias[..., level + 1] - gain
    return bias
