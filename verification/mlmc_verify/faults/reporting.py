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
    Estimate,
    Level,
    RandomNoise,
    Sampler,
    Samples,
    SampleSource,
    run_estimator,
)
from mlmc_ref.stepping import Noise, Particles, Stepper
from mlmc_verify.engine import Engine
from mlmc_verify.faults.estimation import misreading
from mlmc_verify.faults.fault import Fault


def _reporting(field: str, value: Callable[[Result], Any]) -> Engine:
    """An engine that runs soundly, and then gets one figure of a complete result wrong."""

    def misreport(source: SampleSource) -> Result:
        result = run_estimator(source)
        return replace(result, **{field: value(result)}) if result.total_error else result

    return Engine(run_estimator=misreport)


def _read(change: Callable[[Level, int, Estimate], Estimate]) -> Engine:
    return Engine(source_type=misreading(change))


def _drawing(change: Callable[[Batch], Batch]) -> Engine:
    class Redrawing(Sampler):
        def noise(self, batch: Batch) -> RandomNoise:
            with warnings.catch_warnings(action="ignore"):  # SciPy sees that points are unbalanced
                return super().noise(change(batch))

    return Engine(sampler_type=Redrawing)


def _counting(change: Callable[[Stepper, int, int, bool], int]) -> Engine:
    """`change` gets the true work, the fine paths' nominal steps, and whether they are pairs."""

    class Miscounting(Stepper):
        def path(self, particles: Particles, steps: int, noise: Noise) -> int:
            work = super().path(particles, steps, noise)
            return change(self, work, steps * particles.height.size, False)

        def pair(self, fine: Particles, coarse: Particles, steps: int, noise: Noise) -> int:
            work = super().pair(fine, coarse, steps, noise)
            return change(self, work, steps * fine.height.size, True)

    return Engine(stepper_type=Miscounting)


class _Forgetful(SampleSource):
    def resume(self) -> Samples:
        for level, statistics in self.state.statistics.items():
            self.state.statistics[level] = replace(statistics, batches=0)
        return super().resume()


def _scouted(**changes: Any) -> Engine:
    class Misscouted(SampleSource):
        @property
        def samples(self) -> Samples:
            samples = super().samples
            return replace(samples, scales=replace(samples.scales, **changes))

    return Engine(source_type=Misscouted)


class _NoFloor(SampleSource):
    @property
    def samples(self) -> Samples:
        class Unfloored(Samples):
            def estimate(self, level: Level, output: int = VALUE) -> Estimate:
                error = self.statistics[level].standard_error[output]
                return super().estimate(level, output)._replace(error=error)

        return Unfloored(**vars(super().samples))


_ERRORS = {
    "base-error-only": (
        "the standard error leaves out the pairs",
        _read(lambda level, row, r: r._replace(error=r.error * (not level.coupled))),
    ),
    "error-halved": (
        "each level's standard error is half of what it should be",
        _read(lambda level, row, r: r._replace(error=r.error / 2)),
    ),
    "empty-bin-certain": (
        "a bin that no particle reached has no error",
        Engine(source_type=_NoFloor),
    ),
    "total-in-quadrature": (
        "the total error adds the two systematic parts in quadrature",
        _reporting(
            "total_error",
            lambda r: np.hypot(r.standard_error, np.hypot(r.bias_estimate or 0, r.smoothing_error)),
        ),
    ),
    "bias-halved": (
        "the bias estimate counts only the first level left out",
        _reporting("bias_estimate", lambda r: np.divide(r.bias_estimate or 0, 2)),
    ),
    "roughness-ignored": (
        "the bias estimate takes no account of a jump in τ",
        _scouted(roughness=None),
    ),
    "smoothing-scaled-too-far": (
        "the smoothing error is scaled back at order 6",
        _read(lambda level, row, r: Estimate(r.size / 4.2, r.error / 4.2) if row == WIDER else r),
    ),
    "smoothing-unreported": (
        "the smoothing error is reported as zero",
        _read(lambda level, row, r: r if row == VALUE else Estimate(0 * r.size, 0 * r.error)),
    ),
    "batch-repeated": (
        "every batch of a level draws the same noise",
        _drawing(lambda batch: batch._replace(number=0)),
    ),
    "sobol-restarted": (
        "each round starts again at the first Sobol point",
        _drawing(
            lambda batch: batch._replace(
                point_ranges=tuple(r._replace(first=0) for r in batch.point_ranges)
            )
        ),
    ),
    "resume-repeats": (
        "a resumed run numbers its batches from zero again",
        Engine(source_type=_Forgetful),
    ),
    "scouting-free": ("the scouting's steps are not counted", _scouted(work=0)),
    "coarse-free": (
        "the coarse path's steps are not counted",
        _counting(lambda s, work, nominal, pair: work if s.adaptive_height else nominal),
    ),
    "adaptive-nominal": (
        "an adaptive path is counted as if no step were shortened",
        _counting(lambda s, work, nominal, pair: work if pair else nominal),
    ),
}
FAULTS = [Fault(name, words, engine, ("errors",)) for name, (words, engine) in _ERRORS.items()]
