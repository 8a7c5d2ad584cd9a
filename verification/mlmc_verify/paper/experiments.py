"""The experiments behind the figures, and their sizes. Each is kept on disk as it runs."""

import functools
import math
import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mlmc_ref
from mlmc_ref import Box, Field, MeanHeight, NeutralProfile, Result, Scenario, Smoothing
from mlmc_ref.errors import Stop
from mlmc_ref.estimation import BatchSampler, Level, LevelSize, LevelStatistics, Method, run_batches
from mlmc_ref.io import Checkpoint
from mlmc_ref.model import Binned, Floats
from mlmc_ref.stepping import Particles, stream
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.core.engine import Engine, Scheme
from mlmc_verify.faults.catalogue import FAULT_NAMED
from mlmc_verify.paper.content import Claim, Measured, Series, exponent_of, rate
from mlmc_verify.truth.exact import refine
from mlmc_verify.truth.kolmogorov import Density

SCHEMES = ("se", "gl", "baoab")
BOX = "r = 4"
BOXES: dict[str, Binned] = {
    **{f"r = {r}": Box(smoothing=Smoothing("paper", r, 100.0)) for r in (4, 6, 8)},
    "raw": Box(smoothing=Smoothing("raw")),
}
FIELD = Field(smoothing=Smoothing("paper", 4, 100.0))
QUANTITIES: dict[str, MeanHeight | Binned] = {"mean": MeanHeight(), **BOXES, "field": FIELD}
ROWS = {
    name: slice(row, None if name == "field" else row + 1) for row, name in enumerate(QUANTITIES)
}
"""Where each quantity lies in `_all_values`."""
SOLVER_TOLERANCES, BOX_SOLVER_TOLERANCE = {"mean": 2e-4, "field": 1e-5}, 2e-6
"""Well below the tightest tolerance that the paper uses for each quantity."""
QUICK_SHARE, QUICK_FLOOR = 16, 1 << 14
"""Without --full, an experiment takes a 16th of its samples, but is not cut below the floor."""


class Setup(NamedTuple):
    """A scheme, and how its scenario differs from the paper's usual one.

    Its string is part of the seeds and the file names of its experiments, so it must not change.
    """

    integrator: str
    release_height: float = 50.0
    cutoff: float = 10.0
    adaptive_height: float | None = None
    fault: str | None = None

    @property
    def scenario(self) -> Scenario:
        profile = NeutralProfile(cutoff=self.cutoff)
        return replace(PAPER, profile=profile, release_height=self.release_height)

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.integrator, self.adaptive_height)

    def __str__(self) -> str:
        return "_".join(str(part) for part in self if part is not None)


def _all_values(height: Floats) -> Floats:
    return np.concatenate([q.values(height, height, PAPER.depth) for q in QUANTITIES.values()])


class _AllQuantities(BatchSampler):
    """Evaluates all of QUANTITIES on the same paths."""

    def outputs(
        self, level: Level, fine: Particles, coarse: Particles | None, part: slice
    ) -> Floats:
        values = _all_values(fine.height[part])
        return (values if coarse is None else values - _all_values(coarse.height[part]))[None]


@dataclass(frozen=True)
class Experiment:
    """The statistics of one level: single paths, or coupled pairs of a fine and a coarse path."""

    steps: int
    coupled: bool
    statistics: LevelStatistics

    def means(self, name: str) -> tuple[Floats, Floats]:
        """One for each component of the quantity, and their standard errors."""
        return self.statistics.moments.mean[0, ROWS[name]], self.statistics.standard_error[
            0, ROWS[name]
        ]

    def mean(self, name: str = "mean") -> Measured:
        value, error = self.means(name)
        return Measured(value.item(), error.item())

    def variance(self, name: str = "mean") -> Measured:
        """For the field, the paper takes the largest over the bins."""
        moments = self.statistics.moments
        row = ROWS[name].start + moments.variance[0, ROWS[name]].argmax()
        variance = moments.variance[0, row]
        return Measured(variance, variance * moments.variance_relative_error[0, row])


class Truth(NamedTuple):
    """A quantity's deterministic value, smoothed as the samples are."""

    values: Floats
    error: float
    density: Density


@functools.cache
def truth(name: str, release_height: float) -> Truth:
    def measure(density: Density) -> Floats:
        if name == "raw":
            return np.diff(density.fraction_below(Box().edges(PAPER.depth)))
        return density.mean_of_height(lambda z: QUANTITIES[name].values(z, z, PAPER.depth))

    tolerance = SOLVER_TOLERANCES.get(name, BOX_SOLVER_TOLERANCE)
    solved = refine(replace(PAPER, release_height=release_height), measure, tolerance)
    return Truth(np.array(solved.estimate), solved.error_estimate, solved.density)


@dataclass
class ExperimentCache:
    """An experiment's name fixes its seed and its file, so the order of work changes nothing."""

    full: bool
    seed: int
    executor: Executor | None
    store: Path
    _finished: dict[str, Experiment] = field(default_factory=dict)

    def seed_for(self, name: str) -> int:
        return int(stream(self.seed, zlib.crc32(name.encode())).integers(2**31))

    def sample_size(self, count: int) -> int:
        return count if self.full else max(count // QUICK_SHARE, min(count, QUICK_FLOOR))

    def pairs(self, setup: Setup, level_steps: Sequence[int], count: int) -> list[Experiment]:
        return [self.experiment(setup, steps, count, coupled=True) for steps in level_steps]

    def experiment(self, setup: Setup, steps: int, count: int, coupled: bool) -> Experiment:
        """Pseudo-random pairs, or single paths on Sobol points unless their steps are adaptive."""
        count = self.sample_size(count)
        name = f"{setup}_{steps}-steps_{count}-{'pairs' if coupled else 'paths'}"
        if name not in self._finished:
            statistics = self._draw(name, setup, Level(steps, coupled), count)
            self._finished[name] = Experiment(steps, coupled, statistics)
        return self._finished[name]

    def _draw(self, name: str, setup: Setup, level: Level, count: int) -> LevelStatistics:
        scheme = setup.scheme
        quasi = not level.coupled and scheme.adaptive_height is None
        engine = FAULT_NAMED[setup.fault].engine if setup.fault else Engine()
        seed = self.seed_for(name)
        sampler = _AllQuantities(engine.stepper(setup.scenario, scheme), FIELD, seed, quasi)
        method = Method(**scheme._asdict(), steps=level.steps, particles=(count,), max_work=1e30)
        saved = Checkpoint(self.store / f"{name}.json", setup.scenario, FIELD, method, seed)
        saved.state.targets = {level: LevelSize.exactly(count, quasi)}
        if saved.state.outstanding_work():
            try:
                for _ in run_batches(sampler, saved.state, self.executor):
                    saved.save_now_and_then()
            finally:
                saved.save()
        return saved.state.statistics[level]

    def run(self, setup: Setup, quantity: str, steps: int, samples: Sequence[float]) -> Result:
        """A fixed run, made through the engine's public function."""
        counts = [max(math.ceil(count), 2) for count in samples]
        plan = zlib.crc32(repr((quantity, steps, counts)).encode())
        name = f"{setup}_plan-{plan:08x}"
        result = mlmc_ref.run(
            setup.scenario,
            QUANTITIES[quantity],
            integrator=setup.integrator,
            adaptive_height=setup.adaptive_height,
            steps=steps,
            particles=counts,
            seed=self.seed_for(name),
            executor=self.executor,
            checkpoint=self.store / f"{name}.json",
        )
        if not result.converged:  # the engine answers Ctrl-C with what it has so far
            raise Stop(result.stop_reason)
        return result


LEVEL_STEPS = [80, 160, 320, 640, 1280, 2560]
"""The steps of the levels on which variances are measured."""
PAIRS = 1 << 16
ADAPTIVE_HEIGHT = 50.0

# Steps, and log2 of the samples in a full run. The smaller a bias, the more it takes to see. Sobol
# points see it best on coarse steps. Pairs see it on fine steps, if it is as large as SE's.
SINGLE_PATHS = {
    Setup("se"): {40: 16, 80: 21, 160: 20, 320: 16, 640: 16},
    Setup("gl"): {10: 18, 20: 18, 40: 22, 80: 24, 160: 21, 320: 18},
    Setup("baoab"): {10: 21, 20: 21, 40: 24, 80: 25, 160: 21},
    **{Setup("se", height): {80: 16, 160: 19, 320: 16} for height in (100.0, 200.0)},
    **{Setup("gl", height): {40: 20, 80: 20, 160: 16} for height in (100.0, 200.0)},
    **{Setup("baoab", height): {40: 20, 80: 20, 160: 16} for height in (100.0, 200.0)},
    **{Setup(name, adaptive_height=ADAPTIVE_HEIGHT): {40: 18} for name in ("se", "gl")},
}
BIAS_PAIRS = {
    Setup("se"): {320: 20, 640: 20, 1280: 19},
    Setup("se", 200.0): {320: 18, 640: 18},
    Setup("se", adaptive_height=ADAPTIVE_HEIGHT): {160: 16, 320: 16},
    Setup("gl", adaptive_height=ADAPTIVE_HEIGHT): {80: 19, 160: 20},
}


def variance_pairs(cache: ExperimentCache, setup: Setup) -> list[Experiment]:
    """The same number on every level, so that each weighs alike in a rate."""
    usual = setup.adaptive_height is None and setup.release_height == PAPER.release_height
    if usual:
        return cache.pairs(setup, LEVEL_STEPS, PAIRS)
    return cache.pairs(setup, LEVEL_STEPS[:4], PAIRS // 4)


def single_paths(cache: ExperimentCache, setup: Setup, steps: int) -> Experiment:
    return cache.experiment(setup, steps, 1 << SINGLE_PATHS[setup][steps], coupled=False)


def experiments_for(cache: ExperimentCache, setup: Setup) -> list[Experiment]:
    """Every experiment that measures a setup's bias and variances."""
    more = BIAS_PAIRS.get(setup, {})
    experiments = [
        *(single_paths(cache, setup, steps) for steps in SINGLE_PATHS[setup]),
        *variance_pairs(cache, setup),
        *(cache.experiment(setup, steps, 1 << size, coupled=True) for steps, size in more.items()),
    ]
    # A quick run can cut two sizes down to the same experiment.
    return list(dict.fromkeys(experiments))


def measured_bias(
    cache: ExperimentCache, integrator: str, steps: int, name: str = "mean"
) -> Measured:
    mean = single_paths(cache, Setup(integrator), steps).mean(name)
    exact = truth(name, PAPER.release_height)
    return Measured(mean.value - exact.values.item(), float(np.hypot(mean.error, exact.error)))


def variance_rate(experiments: Sequence[Experiment], name: str = "mean") -> Measured:
    return rate([s.steps for s in experiments], [s.variance(name) for s in experiments])


def rate_claim(
    case: str, scheme: str, exponent: int, experiments: Sequence[Experiment], name: str = "mean"
) -> Claim:
    statement = f"Variance rate β {case}, {scheme.upper()}"
    return exponent_of(statement, exponent, variance_rate(experiments, name))


def against_step(
    label: str, steps: Sequence[int], values: Sequence[Measured], **style: Any
) -> Series:
    value, error = np.array(values).T
    return Series(label, [PAPER.duration / m for m in steps], abs(value), error, style)


def variance_series(
    label: str, experiments: Sequence[Experiment], name: str = "mean", **style: Any
) -> Series:
    variances = [experiment.variance(name) for experiment in experiments]
    return against_step(label, [experiment.steps for experiment in experiments], variances, **style)
