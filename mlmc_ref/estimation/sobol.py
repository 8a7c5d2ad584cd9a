"""Quasi-random noise: scrambled Sobol points, arranged so that the first dimensions matter most."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.fft import dct
from scipy.special import ndtri
from scipy.stats import qmc

from mlmc_ref.model import Floats
from mlmc_ref.stepping import RandomNoise, stream

MAX_BLOCKS = 160
"""Sobol points fix the Brownian motion at this many times. Finer detail is pseudo-random."""
BITS = 30


@lru_cache(maxsize=256)
def _cached_engines(dimensions: int, seed: int) -> list[qmc.Sobol]:
    """A scrambling's engines, where they were left. Scrambling and skipping ahead are both slow."""
    return []


def _points(dimensions: int, seed: int, first: int, count: int) -> Floats:
    try:
        engine = _cached_engines(dimensions, seed).pop()  # so no other thread has it
    except IndexError:
        engine = qmc.Sobol(dimensions, bits=BITS, rng=stream(seed))
    if engine.num_generated > first:
        engine.reset()
    if engine.num_generated < first:
        engine.fast_forward(first - engine.num_generated)
    points = engine.random(count)
    _cached_engines(dimensions, seed).append(engine)
    return points


class SobolNoise(RandomNoise):
    """Noise for ranges of points, each as (its scrambling's generator, first point, count)."""

    def __init__(
        self,
        generator: np.random.Generator,
        point_ranges: Sequence[tuple[np.random.Generator, int, int]],
        steps: int,
        random_release: bool,
    ) -> None:
        super().__init__(generator, sum(count for _, _, count in point_ranges))
        self.release_dimensions = 2 if random_release else 0
        dimensions = self.release_dimensions + min(steps, MAX_BLOCKS)
        self.points = np.empty((dimensions, self.count))
        filled = 0
        for scrambling, first, count in point_ranges:
            seed = int(scrambling.integers(2**63))
            self.points[:, filled : filled + count] = _points(dimensions, seed, first, count).T
            filled += count
        self.points += 0.5 ** (BITS + 1)  # the middle of each cell, so never exactly zero

    def release(self) -> tuple[Floats, Floats]:
        if self.release_dimensions:
            return self.points[0], ndtri(self.points[1])
        return np.zeros(self.count), np.zeros(self.count)

    def rows(self, steps: int) -> Iterator[Floats]:
        # The cosines of the orthogonal DCT-IV are the increments of the principal components of
        # Brownian motion, so it turns leading dimensions into the broad shape of the path.
        normals = ndtri(self.points[self.release_dimensions :])
        blocks = dct(normals, type=4, norm="ortho", axis=0, overwrite_x=True)
        edges = [steps * block // len(blocks) for block in range(len(blocks) + 1)]
        for block, (start, stop) in zip(blocks, pairwise(edges), strict=True):
            yield from self._bridge(block * math.sqrt(stop - start), stop - start)

    def _bridge(self, total: Floats, steps: int) -> Iterator[Floats]:
        """Standard normals conditioned to add up to `total`."""
        for left in range(steps, 1, -1):
            row = self.generator.normal(0.0, math.sqrt(1 - 1 / left), self.count)
            row += total / left
            total -= row
            yield row
        yield total
