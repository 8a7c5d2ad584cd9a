"""Mistakes in the noise, the smoothing and the estimators."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mlmc_ref import Smoothing
from mlmc_ref.estimation import (
    VALUE,
    Batch,
    Estimate,
    Level,
    RandomNoise,
    Sampler,
    Samples,
    SampleSource,
    stream,
)
from mlmc_ref.model import Binned, Floats, Indices, smooth_step, step_polynomial
from mlmc_ref.stepping import Particles


class _UniformNoise(RandomNoise):
    def rows(self, steps: int) -> Iterator[Floats]:
        return (self.generator.uniform(-1, 1, self.count) for _ in range(steps))

    def draw(self, particles: Indices) -> Floats:
        return self.generator.uniform(-1, 1, particles.size)


class UniformSampler(Sampler):
    def noise(self, batch: Batch) -> RandomNoise:
        usual = super().noise(batch)
        return _UniformNoise(usual.generator, usual.count)


class SharedStream(Sampler):
    def generator(self, level: Level, purpose: int, number: int) -> np.random.Generator:
        return stream(self.seed, purpose, number)


class OneScrambling(Sampler):
    def generator(self, level: Level, purpose: int, number: int) -> np.random.Generator:
        return super().generator(level, purpose, 0 if self.quasi else number)


class _HeldNoise(RandomNoise):
    def __init__(self, source: RandomNoise) -> None:
        super().__init__(source.generator, source.count)
        self.source = source

    def rows(self, steps: int) -> Iterator[Floats]:
        blocks = np.array(list(self.source.rows(min(steps, 160))))
        yield from blocks[np.arange(steps) * len(blocks) // steps] * (len(blocks) / steps) ** 0.5


class NoBridge(Sampler):
    """Beyond the Sobol dimensions, the path is interpolated and its fine detail left out."""

    def noise(self, batch: Batch) -> RandomNoise:
        return _HeldNoise(super().noise(batch)) if self.quasi else super().noise(batch)


class FoldedSampler(Sampler):
    def final_states(
        self, level: Level, noise: RandomNoise
    ) -> tuple[Particles, Particles | None, int]:
        if level.coupled:
            return super().final_states(level, noise)
        fine = self.stepper.start(*self.stepper.scenario.release(*noise.release()), "folded")
        return fine, None, self.stepper.path(fine, level.steps, noise)


class Uncoupled(Sampler):
    def final_states(
        self, level: Level, noise: RandomNoise
    ) -> tuple[Particles, Particles | None, int]:
        fine, _, work = super().final_states(Level(level.steps, False), noise)
        if not level.coupled:
            return fine, None, work
        fresh = RandomNoise(noise.generator, noise.count)
        coarse, _, more = super().final_states(Level(level.steps // 2, False), fresh)
        return fine, coarse, work + more


def misreading(change: Callable[[Level, int, Estimate], Estimate]) -> type[SampleSource]:
    """A source whose samples are right, but are read with this change."""

    class Misread(Samples):
        def estimate(self, level: Level, output: int = VALUE) -> Estimate:
            return change(level, output, super().estimate(level, output))

    class Misreading(SampleSource):
        @property
        def samples(self) -> Samples:
            return Misread(**vars(super().samples))

    return Misreading


BiasIgnored = misreading(
    lambda level, row, r: Estimate(0 * r.size, 0 * r.error) if level.coupled else r
)


class FixedWidth(Sampler):
    """Smooths over a tenth of the depth, whatever the plume, and never measures what that does."""

    def outputs(
        self, level: Level, fine: Particles, coarse: Particles | None, part: slice
    ) -> Floats:
        if not isinstance(self.quantity, Binned):
            return super().outputs(level, fine, coarse, part)
        wide = level._replace(width=self.stepper.scenario.depth / 10)
        values = super().outputs(wide, fine, coarse, part)
        values[1:] = 0
        return values


class Unmirrored(Smoothing):
    def bins(self, height: Floats, edges: Floats, depth: float) -> Floats:
        return Smoothing.bins(replace(self, form="paper"), height, edges, depth)


def lower_order_polynomial(order: int) -> list[Fraction]:
    return step_polynomial(max(order - 1, 0))


def lower_order_step(order: int, s: Floats) -> Floats:
    return smooth_step(max(order - 1, 0), s)


def unclipped_step(order: int, s: Floats) -> Floats:
    return np.asarray(np.polyval([float(c) for c in reversed(step_polynomial(order))], s))
