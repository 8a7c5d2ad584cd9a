"""A Dask cluster as an executor that fails with a reason, where Dask itself would wait."""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

from mlmc_ref.errors import InputError
from mlmc_ref.extras import require
from mlmc_ref.parallel.pool import forward_result
from mlmc_ref.version import __version__

CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 60
LAST_WORKER_SECONDS = 15.0
"""How long a cluster may be without workers. A nanny restarts one well within this."""
WATCH_SECONDS = 1.0


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    require("dask")
    from distributed import Client

    # Dask logs a traceback for each failure that is reported here in a line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
            client.run(_same_version_only(), pickle.dumps((int, (), {})))
        except TimeoutError:
            raise InputError(
                f"the scheduler at {address} has no workers; start one with: dask worker {address}"
            ) from None
        except (BrokenExecutor, OSError) as error:
            raise InputError(f"cannot use the Dask cluster at {address}: {error}") from None
        with _Cluster(client, address) as cluster:
            yield cluster
    finally:
        with suppress(OSError):  # a dead scheduler cannot say goodbye
            client.close(timeout=2)


def _same_version_only(ours: str = __version__) -> Callable[[bytes], Any]:
    """A closure, which travels whole, so it runs even where this package differs or is missing."""

    def call(task: bytes) -> Any:
        try:
            from mlmc_ref import __version__ as theirs
        except ImportError:
            theirs = "none"
        if theirs != ours:
            raise BrokenExecutor(
                f"a worker has version {theirs} of mlmc-ref, and this run has {ours}; "
                "install the same on every machine"
            )
        function, args, kwargs = pickle.loads(task)  # our own task, as Dask would unpack it
        return function(*args, **kwargs)

    return call


class _Cluster(Executor):
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor, self._call = client.get_executor(pure=False), _same_version_only()
        self._pending: set[Future[Any]] = set()
        self._failure: str | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        import cloudpickle
        from distributed import KilledWorker

        lost = f"the Dask scheduler at {self._address} was lost, or gave up on workers that died"
        if self._failure or self._client.status != "running":
            raise BrokenExecutor(self._failure or lost)
        own: Future[Any] = Future()
        self._pending.add(own)
        theirs = self._executor.submit(self._call, cloudpickle.dumps((function, args, kwargs)))
        theirs.add_done_callback(
            lambda done: forward_result(done, own, (KilledWorker, OSError), lost)
        )
        own.add_done_callback(self._pending.discard)
        own.add_done_callback(lambda _: self._client.status == "running" and theirs.cancel())
        return own

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()

    def _watch(self) -> None:
        last_seen = time.monotonic()
        while not self._closed.wait(WATCH_SECONDS):
            try:
                if self._client.sync(
                    self._client.scheduler.ncores, callback_timeout=CONNECT_SECONDS
                ):
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > LAST_WORKER_SECONDS:
                    self._failure = f"the Dask scheduler at {self._address} has no workers left"
            except Exception:  # a broken connection shows as any of several kinds
                self._failure = f"the Dask scheduler at {self._address} was lost"
            for future in list(self._pending) if self._failure else ():
                with suppress(InvalidStateError):
                    future.set_exception(BrokenExecutor(self._failure))
