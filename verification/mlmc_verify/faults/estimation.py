"""Mistakes in the noise, the smoothing and the estimators."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mlmc_ref import Smoothing
from mlmc_ref.seams.estimation import (
    VALUE,
    Batch,
    RandomNoise,
    Reading,
    Sampler,
    Samples,
    Source,
    Term,
    stream,
)
from mlmc_ref.seams.model import Binned, Floats, Indices, smooth_step, step_polynomial
from mlmc_ref.seams.stepping import Particles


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
    def generator(self, term: Term, purpose: int, number: int) -> np.random.Generator:
        return stream(self.seed, purpose, number)


class OneScrambling(Sampler):
    def generator(self, term: Term, purpose: int, number: int) -> np.random.Generator:
        return super().generator(term, purpose, 0 if self.quasi else number)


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
        self, term: Term, noise: RandomNoise
    ) -> tuple[Particles, Particles | None, int]:
        if term.coupled:
            return super().final_states(term, noise)
        fine = self.stepper.start(*self.stepper.scenario.release(*noise.release()), "folded")
        return fine, None, self.stepper.path(fine, term.steps, noise)


class Uncoupled(Sampler):
    def final_states(
        self, term: Term, noise: RandomNoise
    ) -> tuple[Particles, Particles | None, int]:
        fine, _, work = super().final_states(Term(term.steps, False), noise)
        if not term.coupled:
            return fine, None, work
        fresh = RandomNoise(noise.generator, noise.count)
        coarse, _, more = super().final_states(Term(term.steps // 2, False), fresh)
        return fine, coarse, work + more


def misreading(change: Callable[[Term, int, Reading], Reading]) -> type[Source]:
    """A source whose samples are right, but are read with this change."""

    class Misread(Samples):
        def reading(self, term: Term, channel: int = VALUE) -> Reading:
            return change(term, channel, super().reading(term, channel))

    class Misreading(Source):
        @property
        def samples(self) -> Samples:
            return Misread(**vars(super().samples))

    return Misreading


BiasIgnored = misreading(
    lambda term, row, r: Reading(0 * r.size, 0 * r.error) if term.coupled else r
)


class FixedWidth(Sampler):
    """Smooths over a tenth of the depth, whatever the plume, and never measures what that does."""

    def channels(
        self, term: Term, fine: Particles, coarse: Particles | None, part: slice
    ) -> Floats:
        if not isinstance(self.quantity, Binned):
            return super().channels(term, fine, coarse, part)
        wide = term._replace(width=self.stepper.scenario.depth / 10)
        values = super().channels(wide, fine, coarse, part)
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
