"""Mistakes in the noise, the smoothing and the estimators."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlmc_ref import Smoothing
from mlmc_ref.estimation import VALUE, Batch, BatchSampler, Estimate, Level, Samples
from mlmc_ref.model import Floats, Indices, smooth_step, step_polynomial
from mlmc_ref.stepping import Particles, RandomNoise, stream
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.fault import FaultList

faults = FaultList()
FinalStates = tuple[Particles, Particles | None, int]


class _UniformNoise(RandomNoise):
    def rows(self, steps: int) -> Iterator[Floats]:
        return (self.generator.uniform(-1, 1, self.count) for _ in range(steps))

    def draw(self, particles: Indices) -> Floats:
        return self.generator.uniform(-1, 1, particles.size)


@faults.add("uniform-noise", "the noise is uniform on [-1, 1], with variance 1/3", "gl")
class UniformSampler(BatchSampler):
    def noise(self, batch: Batch) -> RandomNoise:
        usual = super().noise(batch)
        return _UniformNoise(usual.generator, usual.count)


@faults.add("shared-stream", "all levels draw from the same stream", "noise")
class SharedStream(BatchSampler):
    def generator(self, level: Level, purpose: int, number: int) -> np.random.Generator:
        return stream(self.seed, purpose, number)


@faults.add("uncoupled", "the coarse path draws its own noise", "gl", "estimator")
class Uncoupled(BatchSampler):
    def final_states(self, level: Level, noise: RandomNoise) -> FinalStates:
        fine, _, work = super().final_states(Level(level.steps, False), noise)
        if not level.coupled:
            return fine, None, work
        fresh = RandomNoise(noise.generator, noise.count)
        coarse, _, more = super().final_states(Level(level.steps // 2, False), fresh)
        return fine, coarse, work + more


@faults.add("sobol-folded", "Sobol points drive the folded path", "noise")
class FoldedSampler(BatchSampler):
    def final_states(self, level: Level, noise: RandomNoise) -> FinalStates:
        if level.coupled:
            return super().final_states(level, noise)
        fine = self.stepper.start(*self.stepper.scenario.release(*noise.release()), "folded")
        return fine, None, self.stepper.path(fine, level.steps, noise)


class _InterpolatedNoise(RandomNoise):
    def __init__(self, source: RandomNoise) -> None:
        super().__init__(source.generator, source.count)
        self.source = source

    def rows(self, steps: int) -> Iterator[Floats]:
        blocks = np.array(list(self.source.rows(min(steps, 160))))
        yield from blocks[np.arange(steps) * len(blocks) // steps] * (len(blocks) / steps) ** 0.5


@faults.add("sobol-no-bridge", "detail beyond the Sobol dimensions is left out", "noise")
class NoBridge(BatchSampler):
    def noise(self, batch: Batch) -> RandomNoise:
        return _InterpolatedNoise(super().noise(batch)) if self.quasi else super().noise(batch)


@faults.add("one-scrambling", "every replicate has the same scrambling", "estimator")
class OneScrambling(BatchSampler):
    def generator(self, level: Level, purpose: int, number: int) -> np.random.Generator:
        return super().generator(level, purpose, 0 if self.quasi else number)


@faults.add("bias-ignored", "the estimator ignores the time-step bias", "estimator", "convergence")
class BiasIgnored(Samples):
    def estimate(self, level: Level, output: int = VALUE) -> Estimate:
        true = super().estimate(level, output)
        return Estimate(0 * true.magnitude, 0 * true.error) if level.coupled else true


@faults.add("fixed-width", "δ is fixed, and its error is left out of the budget", "estimator")
class FixedWidth(BatchSampler):
    def outputs(
        self, level: Level, fine: Particles, coarse: Particles | None, part: slice
    ) -> Floats:
        if level.width is None:
            return super().outputs(level, fine, coarse, part)
        wide = level._replace(width=self.stepper.scenario.depth / 10)
        values = super().outputs(wide, fine, coarse, part)
        values[1:] = 0
        return values


@faults.add("unmirrored", "smoothing loses mass at the walls", "smoothing")
class Unmirrored(Smoothing):
    def bins(self, height: Floats, edges: Floats, depth: float) -> Floats:
        return Smoothing.bins(replace(self, form="paper"), height, edges, depth)


faults.add("moment-short", "g_r matches one moment too few", "smoothing")(
    Engine(
        smooth_step=lambda order, s: smooth_step(max(order - 1, 0), s),
        step_polynomial=lambda order: step_polynomial(max(order - 1, 0)),
    )
)


def _unclipped_step(order: int, s: Floats) -> Floats:
    return np.asarray(np.polyval([float(c) for c in reversed(step_polynomial(order))], s))


faults.add("unclipped", "g_r follows its polynomial outside [-1, 1]", "smoothing")(
    Engine(smooth_step=_unclipped_step)
)
