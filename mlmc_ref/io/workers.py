"""Where batches run: in this process, in a pool of processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import ExitStack, contextmanager
from functools import cache

from mlmc_ref.errors import InputError
from mlmc_ref.io.extras import require
from mlmc_ref.model.validation import whole

MAX_WORKERS = 1024
WORTH_A_POOL = 4e7
"""Particle steps still to do, below which starting processes costs more than it saves."""
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 60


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

        @cache
        def start() -> Executor:
            from loky import ProcessPoolExecutor  # unlike the standard pool, it can send lambdas

            pool = ProcessPoolExecutor(
                workers, initializer=_prepare_worker, initargs=(os.getpid(),), env=ONE_THREAD
            )
            stack.callback(pool.shutdown)
            return pool  # type: ignore[no-any-return]

        try:
            yield (
                lambda work: start() if start.cache_info().currsize or work > WORTH_A_POOL else None
            )
        except BrokenExecutor:
            raise InputError(
                "a worker process died, perhaps for lack of memory; use fewer workers, and a "
                "checkpoint to keep the progress"
            ) from None


def _prepare_worker(driver: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle

    def follow_driver() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    parent = driver if os.name == "posix" else os.getppid()
    threading.Thread(target=follow_driver, daemon=True).start()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    require("dask")
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler at {address} has no workers; start one with: dask worker {address}"
            ) from None
        try:
            yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        except (KilledWorker, CancelledError, OSError) as error:
            raise InputError(f"the Dask cluster at {address} failed: {error!r}") from None
