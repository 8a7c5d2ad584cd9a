"""Run a round's batches, here or on an executor, and record them in their fixed order."""

import math
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress

from mlmc_ref.errors import NonFiniteError, Stop
from mlmc_ref.estimation.sampling.noise import check_time
from mlmc_ref.estimation.sampling.sampler import Batch, BatchResult, Sampler
from mlmc_ref.estimation.sampling.state import RunState

IN_FLIGHT = 4096
"""The most parcels that are submitted but not yet recorded: a few for each of 1,000 workers."""
PARCEL_WORK = 1e8
"""The most particle steps in one task. A cluster spends milliseconds on each, whatever its size."""
FEWEST_PARCELS = 512
"""A round is cut into this many, if it has as many batches, so that all workers end together."""
GLANCE_SECONDS = 0.2
"""How often a driver that is waiting looks at the clock."""


def run_batches(
    sampler: Sampler, state: RunState, executor: Executor | None, deadline: float = math.inf
) -> Generator[None, None, None]:
    """Work towards `state.targets`, yielding whenever a batch has been recorded."""
    if executor is None:
        for batch in state.outstanding():
            state.record(batch, sampler(batch, deadline))
            yield
        return

    parcels = _parcels(state)
    waiting: deque[tuple[list[Batch], Future[list[BatchResult]]]] = deque()
    try:
        upcoming = next(parcels, None)
        while upcoming or waiting:
            if upcoming and len(waiting) < IN_FLIGHT and not (waiting and waiting[0][1].done()):
                waiting.append((upcoming, executor.submit(run_parcel, sampler, upcoming, deadline)))
                upcoming = next(parcels, None)
                continue
            outcomes = _awaited(waiting[0][1], deadline)
            parcel, _ = waiting.popleft()
            for batch, outcome in zip(parcel, outcomes, strict=False):
                state.record(batch, outcome)
                yield
            for batch in parcel[len(outcomes) :]:  # meets here whatever stopped the worker
                state.record(batch, sampler(batch, deadline))
                yield
    except (BrokenExecutor, CancelledError) as error:
        raise Stop(str(error) or "the executor cancelled the work") from None
    finally:
        for _, future in waiting:
            future.cancel()


def run_parcel(sampler: Sampler, parcel: list[Batch], deadline: float) -> list[BatchResult]:
    """The outcomes up to the first batch that fails. Merging them here would change the bits."""
    outcomes = []
    with suppress(Stop, NonFiniteError):
        for batch in parcel:
            outcomes.append(sampler(batch, deadline))
    return outcomes


def _parcels(state: RunState) -> Iterator[list[Batch]]:
    most = min(PARCEL_WORK, state.outstanding_work() / FEWEST_PARCELS)
    parcel: list[Batch] = []
    work = 0
    for batch in state.outstanding():
        parcel.append(batch)
        work += batch.level.nominal_cost * sum(run.size for run in batch.point_ranges)
        if work >= most:
            yield parcel
            parcel, work = [], 0
    if parcel:
        yield parcel


def _awaited(future: Future[list[BatchResult]], deadline: float) -> list[BatchResult]:
    while True:
        with suppress(TimeoutError):
            return future.result(GLANCE_SECONDS)
        if future.done():  # the task's own TimeoutError
            return future.result()
        check_time(deadline + GLANCE_SECONDS)  # a worker needs a moment to send what it has
