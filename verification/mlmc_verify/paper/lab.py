"""The experiments behind the figures, run side by side on one pool of workers."""

import zlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mlmc_ref import api
from mlmc_ref.estimation.result import Result
from mlmc_ref.estimation.sampling.collect import collect
from mlmc_ref.estimation.sampling.ledger import SCRAMBLINGS, Ledger, Tally, Target
from mlmc_ref.estimation.sampling.noise import stream
from mlmc_ref.estimation.sampling.sampler import Sampler, Term
from mlmc_ref.estimation.studies.rates import decay_rate
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantities import Box, MeanHeight, Quantity
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.model.smoothing import Smoothing
from mlmc_ref.stepping.particles import Particles
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.engine import Engine, Scheme
from mlmc_verify.paper.exhibits import Measured, Series
from mlmc_verify.truth.exact import Exact, exact

Key = TypeVar("Key", bound=Hashable)
Outcome = TypeVar("Outcome")
SCHEMES = ("se", "gl", "baoab")
QUANTITIES: dict[str, Quantity] = {
    "mean": MeanHeight(),
    **{f"r = {r}": Box(smoothing=Smoothing("paper", r, 100.0)) for r in (4, 6, 8)},
    "raw": Box(smoothing=Smoothing("raw")),
}
BOX = "r = 4"
ENGINE = Engine()


class _AllQuantities(Sampler):
    """Evaluates all of QUANTITIES on the same paths."""

    def channels(
        self, term: Term, fine: Particles, coarse: Particles | None, part: slice
    ) -> Floats:
        def values(path: Particles) -> Floats:
            state = path.height[part], path.velocity[part], path.profile.depth
            return np.stack([quantity.values(*state) for quantity in QUANTITIES.values()])

        return values(fine) if coarse is None else values(fine) - values(coarse)


@dataclass(frozen=True)
class Sample:
    steps: int
    tally: Tally

    def mean(self, name: str = "mean") -> Measured:
        row = list(QUANTITIES).index(name)
        return Measured(self.tally.moments.mean[row, 0], self.tally.standard_error[row, 0])

    def variance(self, name: str = "mean") -> Measured:
        row, moments = list(QUANTITIES).index(name), self.tally.moments
        variance = moments.variance[row, 0]
        return Measured(variance, variance * moments.variance_relative_error[row, 0])


def against_step(
    label: str, samples: Sequence[Sample], values: Sequence[Measured], **style: Any
) -> Series:
    value, error = np.array(values).T
    return Series(label, [PAPER.duration / s.steps for s in samples], abs(value), error, style)


def variance_series(
    label: str, samples: Sequence[Sample], name: str = "mean", **style: Any
) -> Series:
    return against_step(label, samples, [sample.variance(name) for sample in samples], **style)


def rate(steps: Sequence[float], values: Sequence[Measured]) -> Measured:
    """The p in |value| ∝ steps^-p."""
    value, error = abs(np.array(values)).T
    fit = decay_rate(np.array(steps, dtype=float), value, error / np.where(value > 0, value, 1))
    return Measured(*fit) if fit else Measured(0.0, 1e3)


def beta(samples: Sequence[Sample], name: str = "mean") -> Measured:
    return rate([s.steps for s in samples], [s.variance(name) for s in samples])


@dataclass
class Lab:
    full: bool
    seed: int
    executor: Executor | None
    workers: int

    def __post_init__(self) -> None:
        self._samples: dict[Hashable, Sample] = {}

    def seed_for(self, *purpose: object) -> int:
        return int(stream(self.seed, zlib.crc32(repr(purpose).encode())).integers(2**31))

    def each(self, keys: Iterable[Key], work: Callable[[Key], Outcome]) -> dict[Key, Outcome]:
        """Threads only wait on the pool, and keep it fed while any one run is between rounds."""
        keys = list(keys)
        if self.executor is None:
            return {key: work(key) for key in keys}
        threads = ThreadPoolExecutor(2 * self.workers)
        try:
            return dict(zip(keys, threads.map(work, keys), strict=True))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    @cached_property
    def truth(self) -> Exact:
        return exact(PAPER, MeanHeight(), 2e-4)

    def samples(
        self,
        scheme: Scheme,
        ladder: Sequence[int],
        count: int,
        *,
        coupled: bool = True,
        scenario: Scenario = PAPER,
        engine: Engine = ENGINE,
    ) -> list[Sample]:
        """Pseudo-random pairs, or single paths on Sobol points. A full run takes 8 × `count`."""
        count *= 8 if self.full else 1
        target = Target(1, count) if coupled else Target(SCRAMBLINGS, count // SCRAMBLINGS)

        def sample(steps: int) -> Sample:
            key = (scheme, steps, count, coupled, scenario, engine.stepper_type.__name__)
            if key not in self._samples:
                stepper, term = engine.stepper(scenario, scheme), Term(steps, coupled)
                sampler = _AllQuantities(stepper, MeanHeight(), self.seed_for(key), not coupled)
                ledger = Ledger(targets={term: target})
                list(collect(sampler, ledger, self.executor))
                self._samples[key] = Sample(steps, ledger.tallies[term])
            return self._samples[key]

        return list(self.each(reversed(ladder), sample).values())[::-1]

    def run(
        self,
        scenario: Scenario,
        quantity: Quantity,
        estimator: str,
        scheme: Scheme,
        tolerance: float,
    ) -> Result:
        return api.run(
            scenario,
            quantity,
            tolerance=tolerance,
            estimator=estimator,
            integrator=scheme.integrator,
            adaptive_height=scheme.adaptive_height,
            seed=self.seed_for(scenario, quantity, estimator, scheme, tolerance),
            max_work=1e13,
            executor=self.executor,
        )
