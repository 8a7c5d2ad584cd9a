"""Where batches run: in this process, or in a pool of processes."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from mlmc_ref.errors import InputError
from mlmc_ref.model import whole

MAX_WORKERS = 1024
LEAST_POOL_WORK = 4e7
"""Particle steps still to do, below which starting processes costs more than it saves."""
WORKER_DIED = "a worker process died, perhaps for lack of memory; use fewer workers"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def worker_pool(
    workers: int, executor: Executor | None
) -> Iterator[Callable[[float], Executor | None]]:
    """A function from the work still to do to an executor. Processes start when they first pay."""
    if whole("workers", workers, 1, MAX_WORKERS) > 1 and executor is not None:
        raise InputError("give either workers or an executor (or scheduler), but not both")
    if workers == 1:
        yield lambda remaining_work: executor
        return

    with ExitStack() as stack:
        start = cache(lambda: stack.enter_context(_Pool(workers)))
        try:
            yield (
                lambda work: (
                    start() if start.cache_info().currsize or work > LEAST_POOL_WORK else None
                )
            )
        except BrokenExecutor:
            raise InputError(WORKER_DIED) from None


class _Pool(Executor):
    """Processes that end when the block does, whatever they are doing."""

    def __init__(self, workers: int) -> None:
        from loky import ProcessPoolExecutor  # unlike the standard pool, it can send lambdas

        self._pool = ProcessPoolExecutor(
            workers, initializer=_prepare_worker, initargs=(os.getpid(),), env=ONE_THREAD
        )

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # The caller gets a future of its own: loky fails to shut down if one of its is cancelled.
        own: Future[Any] = Future()
        self._pool.submit(function, *args, **kwargs).add_done_callback(
            lambda done: forward_result(done, own, BrokenExecutor, WORKER_DIED)
        )
        return own

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(kill_workers=True)


def forward_result(done: Future[Any], own: Future[Any], fatal: Any, reason: str) -> None:
    """Give `own` the outcome of `done`, with a `fatal` kind of error in our own words."""
    with suppress(InvalidStateError):  # the caller has lost interest
        if done.cancelled() or isinstance(done.exception(), fatal):
            own.set_exception(BrokenExecutor(reason))
        elif error := done.exception():
            own.set_exception(error)
        else:
            own.set_result(done.result())


def _prepare_worker(driver: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle

    def follow_driver() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    parent = driver if os.name == "posix" else os.getppid()
    threading.Thread(target=follow_driver, daemon=True).start()
