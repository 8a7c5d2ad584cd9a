"""Workers, the driver's cost per batch on Dask, and how well `--plan` predicts."""

import json
import subprocess
import sys
import time
from typing import Any

from tables import Rows, main

import mlmc_ref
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
    """Processor time per batch of the default field, in milliseconds."""
    from distributed import LocalCluster

    batches = 200
    options = {"quantity": mlmc_ref.Field(smoothing=mlmc_ref.Smoothing(width=50)), "seed": 1}
    yield (
        "steps per path",
        "a worker",
        "the driver and the scheduler together",
        "workers that it can feed",
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        dask_executor(cluster.scheduler_address) as executor,
    ):
        for steps in (20, 160):
            worker = mlmc_ref.run(**options, steps=steps, particles=10 * BATCH_SIZE).seconds / 10
            started = time.process_time()  # this process holds the scheduler too
            mlmc_ref.run(**options, steps=steps, particles=batches * BATCH_SIZE, executor=executor)
            own = (time.process_time() - started) / batches
            yield steps, f"{1e3 * worker:.0f}", f"{1e3 * own:.1f}", int(worker / own)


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
