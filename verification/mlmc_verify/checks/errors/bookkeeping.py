"""What runs report, against an audit of the samples that they drew and the steps that they took.

None of this depends on which levels a run chooses.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mlmc_ref
from mlmc_ref import Field, MeanHeight, Result, Scenario
from mlmc_ref.errors import Stop
from mlmc_ref.estimation import (
    BATCH_SIZE,
    Batch,
    Level,
    LevelFunction,
    LevelRange,
    LevelSize,
    Method,
    Moments,
    PointRange,
    Round,
    RoundRunner,
    convergence_study,
)
from mlmc_ref.io import Checkpoint
from mlmc_ref.model import Binned, Floats
from mlmc_ref.stepping import Particles, Step, baoab
from mlmc_verify.checks.errors.audit import Audit
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import exactly
from mlmc_verify.core.trial import Trial

LOW_PLUME = Scenario(release_height=(5.0, 60.0), release_velocity="equilibrium", duration=400.0)
"""No two particles start alike, the upper bins stay empty, and the trial paths take two tries."""
Residuals = dict[str, float]


def audited_runs(trial: Trial, estimator: str) -> list[Finding]:
    """A run agrees with an audit that keeps every sample and counts every step: its statistics,
    standard error and total error are those of the samples drawn (`audit-errors`); no batch, round,
    scrambling, level or resumed run repeats a sample (`audit-samples`); and the work reported is
    the trial, fine, coarse and adaptive steps taken (`audit-work`).
    """
    errors: Residuals = {}
    work: Residuals = {}
    repeats: Residuals = {}
    for case, audit, result in _runs(trial, estimator):
        errors |= {f"{name} of {case}": gap for name, gap in _error_gaps(audit, result)}
        work |= {f"{name} of {case}": gap for name, gap in _work_gaps(audit, result)}
        repeats[f"repeated paths in {case}"] = audit.repeats
    repeats["repeated paths in rounds drawn by hand"] = _rounds(trial, estimator).repeats
    parts = "each level, the standard error and the total error are those of the samples drawn"
    fresh = "no batch, round, scrambling, level or resumed run repeats a sample"
    counted = "the work reported is the steps taken: trial paths, fine, coarse and adaptive"
    return [
        exactly("audit-errors", parts, errors),
        exactly("audit-samples", fresh, repeats, allowed=0),
        exactly("audit-work", counted, work, allowed=0),
    ]


def audited_studies(trial: Trial) -> list[Finding]:
    """The function `levels` and a level function also report their own fresh samples, and the steps
    that they took.
    """
    audit, level_range, samples = Audit(trial.engine, "baoab"), LevelRange(4, 16, None), 300
    runner = audit.engine.runner(LOW_PLUME, MeanHeight(), Method(tolerance=1), trial.fresh_seed())
    runner.sampler = replace(runner.sampler, keep_fine=True)
    table = convergence_study(runner, level_range, samples)
    gaps: Residuals = {"a study's work": abs(table.particle_steps - audit.steps)}
    for level, summary in zip(level_range.levels, table.levels, strict=True):
        true = audit.statistics(level) | {"cost": np.array(audit.steps_of[level] / samples)}
        gaps |= {f"{key} of {level}": _gap(getattr(summary, key), true[key]) for key in true}

    function, before = LevelFunction(runner.sampler, 16, None), audit.steps
    sums, costs = zip(*(function(1, n) for n in (200, 300)), strict=True)
    values = np.hstack(audit.values[Level(32, True)][0])
    gaps["a level function's sums"] = _gap(
        np.add(*sums)[:4], [(values**k).sum() for k in (1, 2, 3, 4)]
    )
    gaps["a level function's cost"] = abs(sum(costs) - (audit.steps - before))
    gaps["repeated paths"] = audit.repeats

    # Batches of one law hardly differ, so the terms of a merge show only in unlike parts.
    ordered = np.sort(values[0])
    merged = Moments.of(ordered[:100]).merged(Moments.of(ordered[100:200]))
    merged = merged.merged(Moments.of(ordered[200:]))
    deviation = ordered - ordered.mean()
    gaps["the kurtosis"] = _gap(merged.kurtosis, (deviation**4).mean() / deviation.var() ** 2)
    scatter = (deviation**2).std() / deviation.var() / np.sqrt(deviation.size)
    gaps["the error of the variance"] = _gap(merged.variance_relative_error, scatter)
    claim = "a study and a level function report their own fresh samples and their steps"
    return [exactly("audit-studies", claim, gaps)]


def audited_failures(trial: Trial) -> list[Finding]:
    """The work reported includes trial paths that blew up, and the paths of a rough estimate."""

    def fragile(particles: Particles, h: Step, noise: Floats) -> None:
        baoab(particles, h, noise)
        particles.velocity[0] *= np.nan if h > LOW_PLUME.duration / 30 else 1

    audit, reported = Audit(replace(trial.engine, step_functions={"baoab": fragile}), "baoab"), []
    runner = audit.engine.runner(LOW_PLUME, MeanHeight(), Method(tolerance=5), trial.fresh_seed())
    result = audit.engine.run_estimator(
        replace(runner, after_batch=lambda work, _: reported.append(work))
    )
    gaps: Residuals = {"trial paths that blow up": abs(result.particle_steps - audit.steps)}
    gaps["the progress shown"] = abs(reported[-1] - audit.steps)

    runner = trial.engine.runner(LOW_PLUME, MeanHeight(), Method(tolerance=5), trial.fresh_seed())
    result = trial.engine.run_estimator(replace(runner, deadline=0))
    fallback_work = sum(summary.steps * summary.samples for summary in result.levels)
    gaps["a run with no time"] = abs(result.particle_steps - fallback_work)
    claim = "steps count even if they blow up, or serve only for a rough estimate"
    return [exactly("audit-mishaps", claim, gaps, allowed=0)]


def public_run(trial: Trial) -> list[Finding]:
    """The public function `run`, stopped and then resumed on an executor, equals an unbroken run.

    The other checks assemble the engine from its parts, so `run` itself must be tied to them.
    """
    gaps, seed = {}, trial.fresh_seed()
    for estimator, adaptive_height in (("mc", None), ("mlmc", 50.0), ("mlqmc", None)):
        method = Method(
            estimator=estimator, integrator="gl", adaptive_height=adaptive_height, tolerance=1.5
        )
        unbroken = trial.engine.run(LOW_PLUME, MeanHeight(), method, seed)
        with TemporaryDirectory() as folder, ThreadPoolExecutor(1) as executor:
            options: dict[str, Any] = {"seed": seed, "checkpoint": Path(folder, "run.json")}
            options |= vars(method)
            mlmc_ref.run(LOW_PLUME, MeanHeight(), **options, progress=_stop_after(2))
            resumed = mlmc_ref.run(LOW_PLUME, MeanHeight(), **options, executor=executor)
        gaps[estimator] = float(resumed != unbroken)
    claim = "`run`, stopped and then resumed on an executor, equals an unbroken run of the parts"
    return [exactly("front-door", claim, gaps, allowed=0)]


def _method(trial: Trial, estimator: str) -> Method:
    integrator, height = trial.scheme
    return Method(
        estimator=estimator, integrator=integrator, adaptive_height=height, tolerance=0.02
    )


def _stop_after(batches: int) -> Callable[[float, float], None]:
    done = count(1)

    def progress(work: float, expected_work: float) -> None:
        if next(done) == batches:
            raise Stop("the check stopped the run")

    return progress


def _runs(trial: Trial, estimator: str) -> Iterator[tuple[str, Audit, Result]]:
    method, seed = _method(trial, estimator), trial.fresh_seed()
    counts = (8192, 512, 256)[: 1 if estimator == "mc" else None]
    plan = replace(method, tolerance=None, steps=6, particles=counts)
    for quantity in (MeanHeight(), Field(10)):
        audit = Audit(trial.engine, method.integrator)
        yield (
            f"a fixed run for {quantity}",
            audit,
            audit.engine.run(LOW_PLUME, quantity, plan, seed),
        )

    audit, stop = Audit(trial.engine, method.integrator), _stop_after(2)
    stages = {"a stopped run": method, "a resumed run": method}
    stages["a run resumed to a tighter tolerance"] = replace(method, tolerance=0.008)
    with TemporaryDirectory() as folder:
        for case, stage in stages.items():
            with _checkpointed(audit, folder, stage, seed) as runner:
                result = audit.engine.run_estimator(replace(runner, after_batch=stop))
            yield case, audit, result


def _rounds(trial: Trial, estimator: str) -> Audit:
    """More points, then more scramblings, on levels that differ in one respect each."""
    audit, method = Audit(trial.engine, trial.scheme.integrator), _method(trial, estimator)
    levels = [Level(2, False), Level(4, False), Level(4, True), Level(4, True, 10.0)]
    with TemporaryDirectory() as folder:
        for session in ([(2, 4), (2, 8)], [(2, 32), (18, 32)]):
            with _checkpointed(audit, folder, method, trial.fresh_seed()) as runner:
                runner.resume()
                for scramblings, points in session:
                    shape = (
                        (scramblings, points) if runner.sampler.quasi else (1, scramblings * points)
                    )
                    runner.draw(Round(dict.fromkeys(levels, LevelSize(*shape))))
    runner.draw(Round({Level(1, False): LevelSize(1, 2 * BATCH_SIZE)}))
    for number, first in enumerate((32, 0)):  # a worker may get the later points before any others
        runner.sampler(Batch(Level(3, False), number, (PointRange(0, first, 32),)))
    return audit


@contextmanager
def _checkpointed(audit: Audit, folder: str, method: Method, seed: int) -> Iterator[RoundRunner]:
    saved = Checkpoint(Path(folder, "run.json"), LOW_PLUME, Field(10), method, seed)
    yield replace(audit.engine.runner(LOW_PLUME, Field(10), method, seed), state=saved.state)
    saved.save()


def _levels(result: Result) -> list[Level]:
    levels = (*result.levels, *result.bias_levels)
    return [Level(summary.steps, summary.coupled, result.smoothing_width) for summary in levels]


def _gap(reported: ArrayLike | None, true: ArrayLike) -> float:
    """Relative, down to a size below which rounding in the bins' shares takes over."""
    gap = abs(np.asarray(reported, dtype=float) - np.asarray(true))
    return float(np.max(gap / (np.abs(true) + 1e-6)))


def _error_gaps(audit: Audit, result: Result) -> Iterator[tuple[str, float]]:
    levels = _levels(result)
    truths = [audit.statistics(level) for level in levels]
    for level, summary, true in zip(
        levels, (*result.levels, *result.bias_levels), truths, strict=True
    ):
        yield from ((f"{key} of {level}", _gap(getattr(summary, key), true[key])) for key in true)

    summed, base = truths[: len(result.levels)], levels[0]
    step_counts = [Level(base.steps << k, k > 0, base.width) for k in range(len(summed))]
    yield "the levels' telescoping", float(levels[: len(summed)] != step_counts)
    if plan := result.method.particles:
        yield "the plan", float(tuple(summary.samples for summary in result.levels) != plan)
    yield "the bins", float(np.shape(result.smoothing_error) != np.shape(result.estimate))
    yield "the estimate", _gap(result.estimate, sum(true["mean"] for true in summed))
    # One more particle could have landed in any bin.
    unseen = isinstance(result.quantity, Binned)
    variance = sum(np.maximum(t["standard_error"], unseen / t["samples"]) ** 2 for t in summed)
    yield "the standard error", _gap(result.standard_error, np.sqrt(variance))
    if result.bias_estimate is not None:
        total = np.sqrt(variance + np.add(result.bias_estimate, result.smoothing_error) ** 2)
        yield "the total error", _gap(result.total_error, total)
    if result.converged and (tolerance := result.method.tolerance):
        total = np.asarray(result.total_error, dtype=float)
        yield "the excess over the tolerance", float(np.maximum(total.max() / tolerance - 1, 0))


def _work_gaps(audit: Audit, result: Result) -> Iterator[tuple[str, float]]:
    yield "the particle steps", abs(result.particle_steps - audit.steps)
    for level, summary in zip(_levels(result), (*result.levels, *result.bias_levels), strict=True):
        yield f"the steps of {level}", abs(summary.particle_steps - audit.steps_of[level])
        if result.method.adaptive_height is None:  # plans and the limit on work rest on this
            yield (
                f"the cost of {level}",
                abs(level.nominal_cost * summary.samples - audit.steps_of[level]),
            )
