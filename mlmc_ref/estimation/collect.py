"""Run a round's batches, here or on an executor, and record them in their fixed order."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future
from dataclasses import dataclass

from mlmc_ref.estimation.ledger import Ledger
from mlmc_ref.estimation.sampling import Batch, Outcome, Sampler

IN_FLIGHT = 1024
"""The most batches that are submitted but not yet recorded."""


@dataclass(frozen=True)
class Hooks:
    """The outside world. None of it can change the answer, only where and whether it is reached."""

    executor: Callable[[float], Executor | None] = lambda remaining_work: None
    """Given the particle steps still expected, the executor to use for the next round."""
    after_batch: Callable[[Ledger, float], None] = lambda ledger, expected_work: None
    out_of_time: Callable[[], bool] = lambda: False


def collect(
    sampler: Sampler, ledger: Ledger, executor: Executor | None
) -> Generator[Batch, None, None]:
    """Work towards `ledger.targets`, yielding each batch once it is recorded."""
    batches = ledger.outstanding()
    if executor is None:
        for batch in batches:
            ledger.record(batch, sampler(batch))
            yield batch
        return

    waiting: deque[tuple[Batch, Future[Outcome]]] = deque()
    try:
        upcoming = next(batches, None)
        while upcoming or waiting:
            if upcoming and len(waiting) < IN_FLIGHT and not (waiting and waiting[0][1].done()):
                waiting.append((upcoming, executor.submit(sampler, upcoming)))
                upcoming = next(batches, None)
            else:
                batch, future = waiting.popleft()
                ledger.record(batch, future.result())
                yield batch
    finally:
        for _, future in waiting:
            future.cancel()
