"""Error bars that are too small, samples that are used twice, and work that is miscounted."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_ref import Result
from mlmc_ref.estimation import (
    VALUE,
    WIDER,
    Batch,
    BatchSampler,
    Estimate,
    Level,
    RoundRunner,
    Samples,
    run_estimator,
)
from mlmc_ref.stepping import Noise, Particles, RandomNoise, Stepper
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.fault import FaultList

faults = FaultList()


@faults.add("base-error-only", "the standard error leaves out the pairs", "errors")
class BaseErrorOnly(Samples):
    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        true = super().estimate(level, output)
        return true._replace(error=0 * true.error) if level.coupled else true


@faults.add(
    "error-halved", "each level's standard error is half of what it should be", "errors", "trust"
)
class ErrorHalved(Samples):
    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        true = super().estimate(level, output)
        return true._replace(error=true.error / 2)


@faults.add("empty-bin-certain", "a bin that no particle reached has no error", "errors", "trust")
class EmptyBinCertain(Samples):
    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        error = self.statistics[level].standard_error[output]
        return super().estimate(level, output)._replace(error=error)


def misreporting(change: Callable[[Result], dict[str, Any]]) -> Engine:
    """An engine that runs soundly, and then gets some figures of a complete result wrong."""

    def misreport(runner: RoundRunner) -> Result:
        result = run_estimator(runner)
        return replace(result, **change(result)) if result.total_error else result

    return Engine(run_estimator=misreport)


@faults.add(
    "total-in-quadrature", "the total error adds the two systematic parts in quadrature", "errors"
)
@misreporting
def total_in_quadrature(result: Result) -> dict[str, Any]:
    systematic = np.hypot(result.bias_estimate or 0, result.smoothing_error)
    return {"total_error": np.hypot(result.standard_error, systematic)}


@faults.add("bias-halved", "the bias estimate counts only the first level left out", "errors")
@misreporting
def bias_halved(result: Result) -> dict[str, Any]:
    return {"bias_estimate": np.divide(result.bias_estimate or 0, 2)}


def with_scales(**changes: Any) -> type[RoundRunner]:
    class OtherScales(RoundRunner):
        @property
        def samples(self) -> Samples:
            samples = super().samples
            return replace(samples, scales=replace(samples.scales, **changes))

    return OtherScales


faults.add("roughness-ignored", "the bias estimate takes no account of a jump in τ", "errors")(
    with_scales(roughness=None)
)


@faults.add("smoothing-scaled-too-far", "the smoothing error is scaled back at order 6", "errors")
class ScaledTooFar(Samples):
    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        true, factor = super().estimate(level, output), (2**6 - 1) / (2**4 - 1)
        return Estimate(true.magnitude / factor, true.error / factor) if output == WIDER else true


@faults.add(
    "smoothing-unreported", "the smoothing error is reported as zero", "errors", "window", "trust"
)
class SmoothingUnreported(Samples):
    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        true = super().estimate(level, output)
        return true if output == VALUE else Estimate(0 * true.magnitude, 0 * true.error)


@faults.add("batch-repeated", "every batch of a level draws the same noise", "errors")
class BatchRepeated(BatchSampler):
    def noise(self, batch: Batch) -> RandomNoise:
        return super().noise(batch._replace(number=0))


@faults.add("sobol-restarted", "each round starts again at the first Sobol point", "errors")
class SobolRestarted(BatchSampler):
    def noise(self, batch: Batch) -> RandomNoise:
        restarted = tuple(points._replace(first=0) for points in batch.point_ranges)
        with warnings.catch_warnings(action="ignore"):  # SciPy sees that points are unbalanced
            return super().noise(batch._replace(point_ranges=restarted))


@faults.add("resume-repeats", "a resumed run numbers its batches from zero again", "errors")
class ResumeRepeats(RoundRunner):
    def resume(self) -> Samples:
        for level, statistics in self.state.statistics.items():
            self.state.statistics[level] = replace(statistics, batches=0)
        return super().resume()


faults.add("scouting-free", "the steps of the trial paths are not counted", "errors")(
    with_scales(work=0)
)


@faults.add("coarse-free", "the coarse path's steps are not counted", "errors")
class CoarseNotCounted(Stepper):
    def pair(self, fine: Particles, coarse: Particles, steps: int, noise: Noise) -> int:
        work = super().pair(fine, coarse, steps, noise)
        return work if self.adaptive_height else steps * fine.height.size


@faults.add(
    "adaptive-nominal", "an adaptive path is counted as if no step were shortened", "errors"
)
class NominalCount(Stepper):
    def path(self, particles: Particles, steps: int, noise: Noise) -> int:
        super().path(particles, steps, noise)
        return steps * particles.height.size
