"""Workers, the driver's cost per batch on Dask, and how well `--plan` predicts."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

from tables import Rows, main

import mlmc_ref
from mlmc_ref.estimation.sampling import collect
from mlmc_ref.estimation.sampling.sampler import BATCH_SIZE
from mlmc_ref.io.cluster import dask_executor


def command(options: str) -> tuple[dict[str, Any], float]:
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-m", "mlmc_ref", "run", "--json", "--seed", "1", *options.split()]
    )
    return json.loads(output), time.perf_counter() - started


def workers() -> Rows:
    """Seconds for the whole command, start-up included: the best of three."""
    yield "run", "one worker", "two workers", "speed-up"
    for options in (
        "--quantity mean --tolerance 0.07",
        "--tolerance 5e-4",
        "--quantity mean --tolerance 1",
    ):
        rounds = [[command(f"{options} --workers {n}")[1] for n in (1, 2)] for _ in range(3)]
        one, two = map(min, zip(*rounds, strict=True))
        yield f"`{options}`", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"


def driver() -> Rows:
    """Milliseconds of processor time per batch of the default field, in tasks of full size."""
    from distributed import LocalCluster

    options = {"quantity": mlmc_ref.Field(smoothing=mlmc_ref.Smoothing(width=50)), "seed": 1}
    yield (
        "steps per path",
        "a worker",
        "the driver and the scheduler",
        "workers that they can feed",
        "the same, less what they use when idle",
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        dask_executor(cluster.scheduler_address) as executor,
        # Tasks reach their full size only in a run that takes an hour on one core.
        patch.object(collect, "FEWEST_PARCELS", 1),
    ):
        idle, waited = _timed(partial(time.sleep, 5))  # this process holds the scheduler too
        for steps in (20, 160):
            run = partial(mlmc_ref.run, **options, steps=steps)
            batches = int(4 * collect.PARCEL_WORK / (steps * BATCH_SIZE))
            worker = _timed(partial(run, particles=10 * BATCH_SIZE))[0] / 10
            own, elapsed = _timed(partial(run, particles=batches * BATCH_SIZE, executor=executor))
            busy = max(own - idle * elapsed / waited, own / 10)
            feeds = (int(worker * batches / seconds) for seconds in (own, busy))
            yield steps, f"{1e3 * worker:.0f}", f"{1e3 * own / batches:.2f}", *feeds


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    """Processor time, and time on the clock."""
    started = time.process_time(), time.perf_counter()
    work()
    return time.process_time() - started[0], time.perf_counter() - started[1]


def plan() -> Rows:
    """What `--plan` predicts, over what the run then takes."""
    yield "run", "work", "seconds"
    for options in (
        "--tolerance 7e-4",
        "--quantity mean --tolerance 0.1",
        "--quantity mean --tolerance 0.3 --estimator mc --integrator se",
        "--quantity mean --tolerance 0.02 --estimator mlqmc",
        "--quantity box --tolerance 2e-4 --estimator mlqmc",
        "--profile hanna-unstable --box 0 50 --tolerance 1e-3",
    ):
        predicted, taken = command(f"{options} --plan")[0], command(options)[0]
        yield (
            f"`{options}`",
            *(f"{predicted[key] / taken[key]:.2f}" for key in ("particle_steps", "seconds")),
        )


if __name__ == "__main__":
    main(__doc__, workers, driver, plan)
