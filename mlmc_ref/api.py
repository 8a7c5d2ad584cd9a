"""The front door: a scenario, a quantity, one call."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike

from mlmc_ref.errors import InputError, Stop
from mlmc_ref.estimation import (
    DEFAULT_MAX_WORK,
    LevelFunction,
    LevelRange,
    Method,
    Plan,
    Result,
    RunState,
    Sampler,
    SampleSource,
    Study,
    as_counts,
    default_tolerances,
    forecast,
    fresh_seed,
    initial_width,
    run_estimator,
    select_coarsest_level,
    study,
)
from mlmc_ref.io import Checkpoint, locked
from mlmc_ref.model import Field, Quantity, Scenario, as_int, check_quantity, positive, whole
from mlmc_ref.parallel import MAX_WORKERS, worker_pool
from mlmc_ref.stepping import Stepper, integrator_named

Progress = Callable[[float, float], None]
"""Is told the particle steps done, and those expected in all."""


def run(
    scenario: Scenario | None = None,
    quantity: Quantity | None = None,
    *,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    estimator: str | None = None,
    integrator: str = "baoab",
    adaptive_height: float | None = None,
    steps: int | None = None,
    particles: int | Sequence[int] | None = None,
    seed: int | None = None,
    max_seconds: float | None = None,
    max_work: float = DEFAULT_MAX_WORK,
    workers: int = 1,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Estimate a quantity to a root-mean-square `tolerance`, or with given `steps` and `particles`.

    `relative_tolerance` bounds that error over each value. With both, the larger allowance holds.
    The defaults are the paper's scenario and a field of 20 bins. A run that falls short, by a
    limit or by Ctrl-C, returns its best estimate with `converged` false.
    """
    started = time.perf_counter()
    scenario, quantity = _checked_inputs(scenario, quantity)
    counts = as_counts(particles)
    if all(given is None for given in (tolerance, relative_tolerance, steps, counts)):
        tolerance, relative_tolerance = default_tolerances(quantity, scenario)
    method = Method(
        estimator=estimator or ("mc" if counts and len(counts) == 1 else "mlmc"),
        integrator=integrator,
        adaptive_height=adaptive_height,
        tolerance=tolerance,
        relative_tolerance=relative_tolerance,
        steps=steps,
        particles=counts,
        max_work=max_work,
    )
    deadline = time.time() + (
        math.inf if max_seconds is None else positive("max_seconds", max_seconds)
    )
    stepper = Stepper(scenario, integrator_named(integrator), method.adaptive_height)
    seed = None if seed is None else _seed(seed)
    with ExitStack() as stack:
        saved = None
        if checkpoint is not None:
            stack.enter_context(locked(checkpoint))
            saved = Checkpoint(checkpoint, scenario, quantity, method, seed)
            stack.callback(saved.save)
            if saved.scenario is not scenario:
                stepper = Stepper(saved.scenario, stepper.integrator, method.adaptive_height)
        seed, state = (saved.seed, saved.state) if saved else (_seed(seed), RunState())

        def after_batch(work: float, expected_work: float) -> None:
            if saved:
                saved.save_now_and_then()
            if progress:
                progress(work, expected_work)

        sampler = Sampler(stepper, quantity, seed, quasi=method.estimator == "mlqmc")
        pool = stack.enter_context(worker_pool(workers, executor))
        result = run_estimator(SampleSource(sampler, method, state, pool, after_batch, deadline))
    warnings = (*(saved.warnings if saved else ()), *result.warnings)
    return replace(result, seconds=time.perf_counter() - started, warnings=warnings)


def rerun(result: Result, *, workers: int = 1, executor: Executor | None = None) -> Result:
    """Run a result's request again, with its seed."""
    options = {"seed": result.seed, **vars(result.method)}
    return run(result.scenario, result.quantity, workers=workers, executor=executor, **options)


def plan(
    scenario: Scenario | None = None,
    quantity: Quantity | None = None,
    *,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    estimator: str = "mlmc",
    integrator: str = "baoab",
    adaptive_height: float | None = None,
    seed: int | None = None,
    workers: int = 1,
) -> Plan:
    """Predict the work and the time of `run` from a short pilot."""
    scenario, quantity = _checked_inputs(scenario, quantity)
    if tolerance is None and relative_tolerance is None:
        tolerance, relative_tolerance = default_tolerances(quantity, scenario)
    method = Method(
        estimator=estimator,
        integrator=integrator,
        adaptive_height=adaptive_height,
        tolerance=tolerance,
        relative_tolerance=relative_tolerance,
        max_work=1e30,
    )
    stepper = Stepper(scenario, integrator_named(integrator), adaptive_height)
    sampler = Sampler(stepper, quantity, _seed(seed), quasi=estimator == "mlqmc")
    return forecast(sampler, method, whole("workers", workers, 1, MAX_WORKERS))


def levels(
    scenario: Scenario | None = None,
    quantity: Quantity | None = None,
    *,
    integrator: str = "baoab",
    adaptive_height: float | None = None,
    steps: int | None = None,
    count: int = 6,
    particles: int = 20_000,
    seed: int | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Study:
    """Sample `count` levels from `steps` steps up, with `particles` on each, and fit the rates."""
    sampler, base, width = _level_sampler(
        scenario, quantity, integrator, adaptive_height, steps, seed
    )
    level_range = LevelRange(base, base << (whole("the number of levels", count, 2, 21) - 1), width)
    sampler.stepper.check_steps(level_range.finest)
    if whole("particles", as_int(particles), 2) * 3 * level_range.finest > DEFAULT_MAX_WORK:
        raise InputError(
            f"these levels and particles exceed the limit of {DEFAULT_MAX_WORK:.0e} particle "
            "steps; use fewer"
        )
    method = Method(steps=base, particles=(int(particles),) * count, max_work=1e30)
    with worker_pool(workers, executor) as pool:
        source = SampleSource(
            sampler, method, RunState(), pool, progress or (lambda done, expected: None)
        )
        try:
            return study(source, level_range, int(particles))
        except Stop as stop:
            raise InputError(str(stop)) from None


def level_function(
    scenario: Scenario | None = None,
    quantity: Quantity | None = None,
    *,
    integrator: str = "baoab",
    adaptive_height: float | None = None,
    steps: int | None = None,
    seed: int | None = None,
) -> LevelFunction:
    """A function `sums, cost = f(level, n)` for outside MLMC drivers; level 0 has `steps` steps."""
    return LevelFunction(
        *_level_sampler(scenario, quantity, integrator, adaptive_height, steps, seed)
    )


def _checked_inputs(
    scenario: Scenario | None, quantity: Quantity | None
) -> tuple[Scenario, Quantity]:
    scenario = Scenario() if scenario is None else scenario
    quantity = Field() if quantity is None else quantity
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario(...), not {scenario!r}")
    check_quantity(quantity, scenario)
    return scenario, quantity


def _seed(seed: int | None) -> int:
    return fresh_seed() if seed is None else whole("seed", seed, 0, 2**128 - 1)


def _level_sampler(
    scenario: Scenario | None,
    quantity: Quantity | None,
    integrator: str,
    adaptive_height: float | None,
    steps: int | None,
    seed: int | None,
) -> tuple[Sampler, int, float | None]:
    """A sampler that keeps the fine values, the steps on level 0, and the smoothing width."""
    scenario, quantity = _checked_inputs(scenario, quantity)
    if len(scenario.distances) > 1:
        raise InputError("levels are studied at one distance at a time; give only one")
    stepper = Stepper(scenario, integrator_named(integrator), adaptive_height)
    if steps is not None:
        stepper.check_steps(steps)
    sampler = Sampler(stepper, quantity, _seed(seed), keep_fine=True)
    scales = select_coarsest_level(stepper, sampler.seed)
    width = initial_width(quantity, scenario.depth, scales.spread)
    return sampler, int(steps or scales.coarsest_steps), width
