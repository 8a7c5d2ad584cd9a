"""An engine whose every sample is kept and every step counted, apart from its own bookkeeping."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from mlmc_ref.estimation import Batch, BatchResult, BatchSampler, Level
from mlmc_ref.model import Floats
from mlmc_ref.stepping import INTEGRATORS, Particles, RandomNoise, Step
from mlmc_verify.core.engine import Engine


class Audit:
    def __init__(self, engine: Engine, integrator: str) -> None:
        self.steps = 0
        """One for each particle that the scheme was applied to, whoever asked."""
        self.steps_of = Counter[Level]()
        self.values = defaultdict[Level, dict[int, list[Floats]]](lambda: defaultdict(list))
        """The Y of each level and scrambling, with shape (components, particles)."""
        self.releases: list[Floats] = []
        self.ends: list[Floats] = []
        self.streams: list[str] = []
        """The state in which each batch found its generator."""
        step = engine.step_functions.get(integrator, INTEGRATORS[integrator].step)

        def counted(particles: Particles, h: Step, noise: Floats) -> None:
            self.steps += particles.height.size
            step(particles, h, noise)

        self.engine = replace(
            engine.sampling_with(_reporting_to(self)), step_functions={integrator: counted}
        )

    def statistics(self, level: Level) -> dict[str, Floats]:
        """The textbook statistics of a level's samples, named as in a `LevelSummary`."""
        scramblings = [np.hstack(parts) for parts in self.values[level].values()]
        pooled, count = np.hstack(scramblings), len(scramblings)
        variance = pooled.var(axis=1, ddof=1)
        if count == 1:
            error = np.sqrt(variance / pooled.shape[1])
        else:
            scatter = np.std([values.mean(axis=1) for values in scramblings], axis=0, ddof=1)
            error = scatter / math.sqrt(count) * student_spread(count)
        found = {"mean": pooled.mean(axis=1), "variance": variance, "standard_error": error}
        return found | {"samples": np.array(pooled.shape[1])}

    @property
    def repeats(self) -> int:
        """How many paths began or ended as another did, and how many batches shared a stream.

        Batches of unequal size deal one stream's numbers out differently, so their paths differ.
        """
        shared = len(self.streams) - len(set(self.streams))
        states = (np.hstack(states) for states in (self.releases, self.ends))
        return shared + int(max(z.size - np.unique(z + 1j * u).size for z, u in states))


def student_spread(scramblings: int) -> float:
    """The standard deviation of Student's t, by which an error bar from so few is widened."""
    return math.sqrt(1 + 2 / (scramblings - 3))


def _reporting_to(audit: Audit) -> type[BatchSampler]:
    latest: dict[str, Floats] = {}

    class Audited(BatchSampler):
        def __call__(self, batch: Batch, deadline: float = math.inf) -> BatchResult:
            before = audit.steps
            outcome = super().__call__(batch, deadline)
            audit.steps_of[batch.level] += audit.steps - before
            audit.releases.append(latest["release"])
            parts = np.split(
                latest["values"], np.cumsum([points.size for points in batch.point_ranges]), axis=1
            )
            for points, part in zip(batch.point_ranges, parts, strict=False):
                audit.values[batch.level][points.scrambling].append(part)
            return outcome

        def start(self, level: Level, height: Floats, velocity: Floats) -> Particles:
            latest["release"] = np.array([height, velocity])
            return super().start(level, height, velocity)

        def final_states(
            self, level: Level, noise: RandomNoise
        ) -> tuple[Particles, Particles | None, int]:
            audit.streams.append(str(noise.generator.bit_generator.state))
            fine, coarse, work = super().final_states(level, noise)
            quantity = self.quantity.with_width(level.width)
            own, other = (p.values(quantity, slice(None)) if p else 0.0 for p in (fine, coarse))
            latest["values"] = np.subtract(own, other)
            audit.ends.append(np.array([fine.height, fine.velocity]))
            return fine, coarse, work

    return Audited
