"""Independent jobs spread over this machine's cores."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from mlmc_ref.model import whole
from mlmc_ref.parallel import MAX_WORKERS, worker_pool

Answer = TypeVar("Answer")


def core_count(workers: int | None) -> int:
    if workers is not None:
        return whole("workers", workers, 1, MAX_WORKERS)
    from loky import cpu_count  # respects container limits, unlike os.cpu_count

    return min(int(cpu_count()), 16)


def parallel_map(
    function: Callable[..., Answer], jobs: Sequence[tuple[Any, ...]], workers: int | None
) -> Iterator[Answer]:
    """`function(*job)` for each job, in order."""
    with worker_pool(min(core_count(workers), max(len(jobs), 1)), None) as executor_for:
        if (executor := executor_for(float("inf"))) is None:
            yield from (function(*job) for job in jobs)
            return
        futures = [executor.submit(function, *job) for job in jobs]
        try:
            yield from (future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()
