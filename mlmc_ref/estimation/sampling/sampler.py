"""One batch: from a seed and a batch number to moments. This is all that a worker runs."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.levels import Level
from mlmc_ref.estimation.sampling.moments import Moments
from mlmc_ref.estimation.sampling.noise import RandomNoise, TimedNoise, stream
from mlmc_ref.model import Binned, Floats, Quantity, shape_of
from mlmc_ref.stepping import Particles, Stepper

VALUES_AT_ONCE = 1 << 15

# Rows of a batch's moments. All but the first exist only where `BatchSampler.outputs` says so.
VALUE, FINE = 0, 1
WIDER, NARROWER, RAW = 1, 2, 3


class PointRange(NamedTuple):
    """Consecutive points of one scrambling. Pseudo-random samples all count as scrambling 0."""

    scrambling: int
    first: int
    size: int


class Batch(NamedTuple):
    level: Level
    number: int
    point_ranges: tuple[PointRange, ...]


class BatchResult(NamedTuple):
    """Moments with shape (outputs, components) for each range of points, and the steps taken."""

    moments: tuple[Moments, ...]
    work: int


@dataclass(frozen=True)
class BatchSampler:
    stepper: Stepper
    quantity: Quantity
    seed: int
    quasi: bool = False
    keep_fine: bool = False
    """Record the fine path's own value, in place of its values at other smoothing widths."""

    def __call__(self, batch: Batch, deadline: float = math.inf) -> BatchResult:
        keep_heap_warm()
        fine, coarse, work = self.final_states(batch.level, TimedNoise(self.noise(batch), deadline))
        chunk = max(64, VALUES_AT_ONCE // self.components)
        per_range, start = [], 0
        for points in batch.point_ranges:
            stop = start + points.size
            parts = (slice(i, min(i + chunk, stop)) for i in range(start, stop, chunk))
            moments = Moments.of(self.outputs(batch.level, fine, coarse, next(parts)))
            for part in parts:
                moments = moments.merged(Moments.of(self.outputs(batch.level, fine, coarse, part)))
            per_range.append(moments)
            start = stop
        return BatchResult(tuple(per_range), work)

    @property
    def components(self) -> int:
        return math.prod(shape_of(self.quantity, self.stepper.scenario))

    def generator(self, level: Level, purpose: int, number: int) -> np.random.Generator:
        # The width is in the key, so that samples which rejected one width do not judge the next.
        width_bits = int(np.float32(level.width or 0).view(np.uint32))
        return stream(self.seed, level.steps, level.coupled, width_bits, purpose, number)

    def noise(self, batch: Batch) -> RandomNoise:
        level, scenario = batch.level, self.stepper.scenario
        generator = self.generator(level, 0, batch.number)
        if not self.quasi:
            return RandomNoise(generator, sum(points.size for points in batch.point_ranges))
        from mlmc_ref.estimation.sampling.sobol import SobolNoise  # scipy.stats is slow to import

        point_ranges = [
            (self.generator(level, 1, points.scrambling), *points[1:])
            for points in batch.point_ranges
        ]
        steps = level.steps * len(scenario.legs)
        return SobolNoise(generator, point_ranges, steps, scenario.release_is_random)

    def final_states(
        self, level: Level, noise: RandomNoise
    ) -> tuple[Particles, Particles | None, int]:
        height, velocity = self.stepper.scenario.release(*noise.release())
        fine = self.start(height, velocity)
        if not level.coupled:
            return fine, None, self.stepper.path(fine, level.steps, noise)
        coarse = self.start(height, velocity)
        return fine, coarse, self.stepper.pair(fine, coarse, level.steps, noise)

    def start(self, height: Floats, velocity: Floats) -> Particles:
        stepper, quantity = self.stepper, self.quantity
        if isinstance(quantity, Binned) and quantity.exposure:
            stepper = replace(stepper, exposure_edges=tuple(quantity.edges(stepper.scenario.depth)))
        return stepper.start(height, velocity)

    def outputs(
        self, level: Level, fine: Particles, coarse: Particles | None, part: slice
    ) -> Floats:
        """The values to average, with shape (outputs, components, particles)."""

        def values(particles: Particles, width: float | None) -> Floats:
            asked = self.quantity
            quantity = asked.with_width(width) if isinstance(asked, Binned) else asked
            return particles.values(quantity, part)

        own = values(fine, level.width)
        value = own if coarse is None else own - values(coarse, level.width)
        if self.keep_fine:
            return np.stack([value, own])
        if coarse is None and level.width is not None:
            widths = (2 * level.width, level.width / 2, None)
            return np.stack([value, *(values(fine, width) - own for width in widths)])
        return value[None]


@cache
def keep_heap_warm() -> None:
    """Free one large block, after which glibc stops returning temporaries to the kernel.

    Without this, page faults take a third of a step's time. Elsewhere it does no harm.
    """
    np.empty(30 << 20, dtype=np.uint8)
