"""Executors for batches: a pool of processes on this machine, or a Dask cluster."""

from mlmc_ref.parallel.cluster import dask_executor
from mlmc_ref.parallel.pool import MAX_WORKERS, worker_pool

__all__ = ["MAX_WORKERS", "dask_executor", "worker_pool"]
