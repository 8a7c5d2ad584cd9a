"""One batch: from a seed and a batch number to moments. This is all that a worker runs."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.sampling.moments import Moments
from mlmc_ref.estimation.sampling.noise import RandomNoise, TimedNoise, stream
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantities import Binned, Quantity
from mlmc_ref.stepping.particles import Particles
from mlmc_ref.stepping.stepper import Stepper

BATCH_SIZE = 16384
"""Large enough to hide NumPy's cost per call, and small enough to stay in cache."""
VALUES_AT_ONCE = 1 << 15

# Rows of a batch's moments. All but the first exist only where `Sampler.channels` says so.
VALUE, FINE = 0, 1
WIDER, NARROWER, RAW = 1, 2, 3


class Term(NamedTuple):
    """One term of the telescoping sum: single paths, or fine minus coarse."""

    steps: int
    coupled: bool
    width: float | None = None
    """The smoothing width, or None where nothing is smoothed."""

    @property
    def nominal_cost(self) -> int:
        return self.steps + self.coupled * self.steps // 2

    @property
    def batch_size(self) -> int:
        """Smaller on fine levels, so that a run can stop, save or rebalance every few seconds."""
        size = BATCH_SIZE
        while size > 64 and size * self.nominal_cost > (1 << 24 if size > 2048 else 1 << 26):
            size //= 2
        return size


class Span(NamedTuple):
    """Single paths of `base` steps, and every pair above them up to `finest` steps."""

    base: int
    finest: int
    width: float | None

    @property
    def terms(self) -> list[Term]:
        levels = (self.finest // self.base).bit_length()
        return [Term(self.base << level, level > 0, self.width) for level in range(levels)]


class Run(NamedTuple):
    """Consecutive points of one scrambling. Pseudo-random samples all count as scrambling 0."""

    scrambling: int
    first: int
    size: int


class Batch(NamedTuple):
    term: Term
    number: int
    runs: tuple[Run, ...]


class Outcome(NamedTuple):
    """Moments with shape (channels, components) for each run, and the particle steps taken."""

    moments: tuple[Moments, ...]
    work: int


@dataclass(frozen=True)
class Sampler:
    stepper: Stepper
    quantity: Quantity
    seed: int
    quasi: bool = False
    keep_fine: bool = False
    """Record the fine path's own value, in place of the probes of the smoothing error."""

    def __call__(self, batch: Batch, deadline: float = math.inf) -> Outcome:
        keep_heap_warm()
        fine, coarse, work = self.final_states(batch.term, TimedNoise(self.noise(batch), deadline))
        chunk = max(64, VALUES_AT_ONCE // self.components)
        per_run, start = [], 0
        for run in batch.runs:
            stop = start + run.size
            parts = (slice(i, min(i + chunk, stop)) for i in range(start, stop, chunk))
            moments = Moments.of(self.channels(batch.term, fine, coarse, next(parts)))
            for part in parts:
                moments = moments.merged(Moments.of(self.channels(batch.term, fine, coarse, part)))
            per_run.append(moments)
            start = stop
        return Outcome(tuple(per_run), work)

    @property
    def components(self) -> int:
        if isinstance(self.quantity, Binned):
            return self.quantity.edges(self.stepper.scenario.depth).size - 1
        return 1

    def generator(self, term: Term, purpose: int, number: int) -> np.random.Generator:
        # The width is in the key, so that samples which rejected one width do not judge the next.
        width_bits = int(np.float32(term.width or 0).view(np.uint32))
        return stream(self.seed, term.steps, term.coupled, width_bits, purpose, number)

    def noise(self, batch: Batch) -> RandomNoise:
        term, scenario = batch.term, self.stepper.scenario
        generator = self.generator(term, 0, batch.number)
        if not self.quasi:
            return RandomNoise(generator, sum(run.size for run in batch.runs))
        from mlmc_ref.estimation.sampling.sobol import SobolNoise  # scipy.stats is slow to import

        runs = [(self.generator(term, 1, run.scrambling), *run[1:]) for run in batch.runs]
        return SobolNoise(generator, runs, term.steps, scenario.release_is_random)

    def final_states(
        self, term: Term, noise: RandomNoise
    ) -> tuple[Particles, Particles | None, int]:
        height, velocity = self.stepper.scenario.release(*noise.release())
        fine = self.start(height, velocity)
        if not term.coupled:
            return fine, None, self.stepper.path(fine, term.steps, noise)
        coarse = self.start(height, velocity)
        return fine, coarse, self.stepper.pair(fine, coarse, term.steps, noise)

    def start(self, height: Floats, velocity: Floats) -> Particles:
        stepper, quantity = self.stepper, self.quantity
        if isinstance(quantity, Binned) and quantity.exposure:
            stepper = replace(stepper, exposure_edges=tuple(quantity.edges(stepper.scenario.depth)))
        return stepper.start(height, velocity)

    def channels(
        self, term: Term, fine: Particles, coarse: Particles | None, part: slice
    ) -> Floats:
        """The values to average, with shape (channels, components, particles)."""

        def values(particles: Particles, width: float | None) -> Floats:
            asked = self.quantity
            quantity = asked.with_width(width) if isinstance(asked, Binned) else asked
            return particles.values(quantity, part)

        own = values(fine, term.width)
        value = own if coarse is None else own - values(coarse, term.width)
        if self.keep_fine:
            return np.stack([value, own])
        if coarse is None and term.width is not None:
            probes = (2 * term.width, term.width / 2, None)
            return np.stack([value, *(values(fine, width) - own for width in probes)])
        return value[None]


@cache
def keep_heap_warm() -> None:
    """Free one large block, after which glibc stops returning temporaries to the kernel.

    Without this, page faults take a third of a step's time. Elsewhere it does no harm.
    """
    np.empty(30 << 20, dtype=np.uint8)
