"""Our paths behind the interface of Giles' MLMC drivers."""

from collections import Counter

import numpy as np

from mlmc_ref.estimation.levels import Level
from mlmc_ref.estimation.sampling.sampler import FINE, VALUE, BatchSampler
from mlmc_ref.estimation.sampling.state import LevelSize, LevelStatistics
from mlmc_ref.model import Field, Floats, as_int, whole


class LevelFunction:
    """`sums, cost = f(level, n)`: the sums of Y, Y², Y³, Y⁴, Pf and Pf², and the particle steps.

    Level ℓ has `steps` × 2^ℓ steps. Every call draws fresh samples. For a field, `sums` has one
    column per bin.
    """

    def __init__(self, sampler: BatchSampler, steps: int, smoothing_width: float | None) -> None:
        self.steps, self.smoothing_width, self.seed = steps, smoothing_width, sampler.seed
        self._sampler = sampler
        self._batches = Counter[Level]()

    def __call__(self, level: int, n: int) -> tuple[Floats, float]:
        level, n = whole("level", level, 0, 30), whole("n", as_int(n), 0, 10**12)
        sampled = Level(self.steps << level, level > 0, self.smoothing_width)
        self._sampler.stepper.check_steps(sampled.steps, sampled.coupled)
        sums, statistics = (
            np.zeros((6, self._sampler.components)),
            LevelStatistics(batches=self._batches[sampled]),
        )
        for batch in statistics.batches_to(sampled, LevelSize(1, n)):
            statistics = statistics.plus(batch, self._sampler(batch))
        self._batches[sampled] = statistics.batches
        if n:
            m = statistics.moments
            second = m.m2 + n * m.mean**2
            third = m.m3 + 3 * m.mean * m.m2 + n * m.mean**3
            fourth = m.m4 + 4 * m.mean * m.m3 + 6 * m.mean**2 * m.m2 + n * m.mean**4
            powers = np.array([n * m.mean, second, third, fourth])
            sums = np.vstack([powers[:, VALUE], powers[:2, FINE]])
        return sums if isinstance(self._sampler.quantity, Field) else sums[:, 0], float(
            statistics.work
        )
