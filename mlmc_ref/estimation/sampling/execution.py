"""Run a round's batches, here or on an executor, and record them in their fixed order."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress

from mlmc_ref.errors import NonFiniteError, Stop
from mlmc_ref.estimation.sampling.noise import check_time
from mlmc_ref.estimation.sampling.sampler import Batch, BatchResult, BatchSampler
from mlmc_ref.estimation.sampling.state import RunState

MOST_PENDING_TASKS = 4096
"""The most tasks that are submitted but not yet recorded: a few for each of 1,000 workers."""
MOST_TASK_WORK = 1e8
"""The most particle steps in one task. A cluster spends milliseconds on each, whatever its size."""
FEWEST_TASKS = 512
"""A round is cut into this many, if it has as many batches, so that all workers end together."""
POLL_SECONDS = 0.2
"""How often a driver that is waiting looks at the clock."""


def run_batches(
    sampler: BatchSampler, state: RunState, executor: Executor | None, deadline: float = math.inf
) -> Generator[None, None, None]:
    """Work towards `state.targets`, yielding whenever a batch has been recorded."""
    if executor is None:
        for batch in state.outstanding():
            state.record(batch, sampler(batch, deadline))
            yield
        return

    tasks = _tasks(state)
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


def _tasks(state: RunState) -> Iterator[list[Batch]]:
    most = min(MOST_TASK_WORK, state.outstanding_work() / FEWEST_TASKS)
    task: list[Batch] = []
    work = 0
    for batch in state.outstanding():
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
