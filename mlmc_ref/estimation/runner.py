"""Running a round of batches. Workers, limits, checkpoints and progress all end here.

None of them can change the answer, only where and whether it is reached.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mlmc_ref.errors import NonFiniteError, Stop
from mlmc_ref.estimation.batches import Batch, BatchResult, BatchSampler
from mlmc_ref.estimation.method import Level, Method
from mlmc_ref.estimation.samples import LevelSize, RunState, Samples
from mlmc_ref.stepping import PILOT_REFINEMENT, PlumeScales, check_time, check_work

GIVE_UP_AFTER = 1.5e7
"""Particle steps, about a second's, after which a tolerance that is out of reach is given up."""
LIMIT_SHARE = 0.25
"""Nor does such a run start a round beyond this share of `max_work`, which the round may pass."""
GRACE_SECONDS = 1.0
"""A run with nothing to report yet may pass its time limit by this much."""
FINEST_RETRY = 12_500
"""A blow-up with more steps than this is not put down to the time step."""
MOST_PENDING_TASKS = 4096
"""The most tasks that are submitted but not yet recorded: a few for each of 1,000 workers."""
MOST_TASK_WORK = 1e8
"""The most particle steps in one task. A cluster spends milliseconds on each, whatever its size."""
FEWEST_TASKS = 512
"""A round is cut into this many, if it has as many batches, so that all workers end together."""
POLL_SECONDS = 0.2
"""How often a driver that is waiting looks at the clock."""


class Round(NamedTuple):
    targets: dict[Level, LevelSize]
    expected_work: float = 0.0
    """Particle steps of the whole run, as now foreseen."""


@dataclass
class RoundRunner:
    sampler: BatchSampler
    method: Method
    state: RunState = field(default_factory=RunState)
    executor: Callable[[float], Executor | None] = lambda remaining_work: None
    """Given the particle steps still expected, the executor to use for the next round."""
    after_batch: Callable[[float, float], None] = lambda work, expected_work: None
    deadline: float = math.inf

    @property
    def samples(self) -> Samples:
        state = self.state
        scales = state.scales or PlumeScales(1, math.inf, None, 0)
        return Samples(self.sampler, self.method, dict(state.statistics), scales, state.width)

    @property
    def stop_time(self) -> float:
        """When a path is abandoned."""
        has_estimate = any(
            self.samples.single_levels(level.width) for level in self.state.statistics
        )
        return self.deadline + (0 if has_estimate else GRACE_SECONDS)

    def resume(self) -> Samples:
        """Finish the round that a checkpoint was in, if it was planned for this tolerance."""
        state, asked = self.state, (self.method.tolerance, self.method.relative_tolerance)
        if (state.tolerance, state.relative_tolerance) not in ((None, None), asked):
            state.inherited, state.targets = True, {}
        state.tolerance, state.relative_tolerance = asked
        return self.draw(Round(state.targets))

    def draw(self, round_: Round) -> Samples:
        """All the samples, once the round's targets are met."""
        state = self.state
        if not self.method.is_fixed:
            self._check_work(round_.expected_work)
        state.targets = round_.targets
        self._check_fixed_work()
        state.width = next((level.width for level in round_.targets), state.width)
        expected = max(round_.expected_work, state.work + state.outstanding_work())
        executor = self.executor(expected - state.work)
        try:
            with closing(run_batches(self.sampler, state, executor, self.stop_time)) as recorded:
                for _ in recorded:
                    self._check_fixed_work()
                    self.after_batch(state.work, expected)
                    if self.deadline < math.inf and state.outstanding_work():
                        check_time(self.stop_time)
        except NonFiniteError:
            if not self._abandon_unstable_level():
                raise
        return self.samples

    def _check_work(self, expected: float) -> None:
        limit = self.method.max_work
        # With a time limit, the user has asked for the best that the time allows.
        work_before_giving_up = min(
            LIMIT_SHARE * limit, GIVE_UP_AFTER if self.deadline == math.inf else math.inf
        )
        if expected > limit and self.state.work > work_before_giving_up and self.state.statistics:
            raise Stop(
                f"the tolerance needs about {expected:.1e} particle steps, over the "
                f"limit of {limit:.1e}; loosen the tolerance, or raise max_work"
            )

    def _check_fixed_work(self) -> None:
        """Refuse a fixed run as soon as its batches show that it would pass its limit."""
        if not self.method.is_fixed:
            return
        samples, stepper = self.samples, self.sampler.stepper
        if samples.statistics:
            ratio = samples.work_ratio
        else:  # a guess is no reason to refuse
            ratio = 1 if stepper.integrator.is_rescaled else stepper.cost_ratio
        done = samples.work - samples.scales.work
        check_work(done + ratio * self.state.outstanding_work(), self.method.max_work)

    def _abandon_unstable_level(self) -> bool:
        """Go on with finer levels after a rare blow-up that the trial paths missed."""
        state, failed = self.state, next(self.state.outstanding(self.sampler)).level
        coarsest = failed.steps if failed.coupled else 2 * failed.steps
        finest_retry = min(FINEST_RETRY, self.sampler.stepper.most_steps / PILOT_REFINEMENT)
        if self.method.is_fixed or state.scales is None or coarsest > finest_retry:
            return False
        state.scales, state.targets = replace(state.scales, coarsest_steps=coarsest), {}
        return True


def run_batches(
    sampler: BatchSampler, state: RunState, executor: Executor | None, deadline: float = math.inf
) -> Generator[None, None, None]:
    """Work towards `state.targets`, yielding whenever a batch has been recorded."""
    if executor is None:
        for batch in state.outstanding(sampler):
            state.record(batch, sampler(batch, deadline))
            yield
        return

    tasks = _tasks(sampler, state)
    waiting: deque[tuple[list[Batch], Future[list[BatchResult]]]] = deque()
    try:
        upcoming = next(tasks, None)
        while upcoming or waiting:
            if (
                upcoming
                and len(waiting) < MOST_PENDING_TASKS
                and not (waiting and waiting[0][1].done())
            ):
                waiting.append((upcoming, executor.submit(run_task, sampler, upcoming, deadline)))
                upcoming = next(tasks, None)
                continue
            results = _wait_for(waiting[0][1], deadline)
            task, _ = waiting.popleft()
            for batch, result in zip(task, results, strict=False):
                state.record(batch, result)
                yield
            for batch in task[len(results) :]:  # meets here whatever stopped the worker
                state.record(batch, sampler(batch, deadline))
                yield
    except (BrokenExecutor, CancelledError) as error:
        raise Stop(str(error) or "the executor cancelled the work") from None
    finally:
        for _, future in waiting:
            future.cancel()


def run_task(sampler: BatchSampler, task: list[Batch], deadline: float) -> list[BatchResult]:
    """The results up to the first batch that fails. Merging them here would change the bits."""
    results = []
    with suppress(Stop, NonFiniteError):
        for batch in task:
            results.append(sampler(batch, deadline))
    return results


def _tasks(sampler: BatchSampler, state: RunState) -> Iterator[list[Batch]]:
    most = min(
        MOST_TASK_WORK / sampler.stepper.calls_per_step, state.outstanding_work() / FEWEST_TASKS
    )
    task: list[Batch] = []
    work = 0
    for batch in state.outstanding(sampler):
        task.append(batch)
        work += batch.level.nominal_cost * sum(points.size for points in batch.point_ranges)
        if work >= most:
            yield task
            task, work = [], 0
    if task:
        yield task


def _wait_for(future: Future[list[BatchResult]], deadline: float) -> list[BatchResult]:
    while True:
        with suppress(TimeoutError):
            return future.result(POLL_SECONDS)
        if future.done():  # the task's own TimeoutError
            return future.result()
        check_time(deadline + POLL_SECONDS)  # a worker needs a moment to send what it has
