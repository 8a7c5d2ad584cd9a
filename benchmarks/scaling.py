"""Workers, the driver's cost per batch on Dask, and how well `--plan` predicts."""

import copy
import json
import math
import subprocess
import sys
import time
import timeit
from functools import partial
from typing import Any

from tables import Rows, main, sized, some

import mlmc_ref
from mlmc_ref.estimation.batches import Batch, BatchResult, BatchSampler, PointRange
from mlmc_ref.estimation.method import BATCH_SIZE, Level, Method
from mlmc_ref.estimation.runner import Round, RoundRunner
from mlmc_ref.estimation.samples import LevelSize
from mlmc_ref.parallel.cluster import dask_executor
from mlmc_ref.stepping.integrators import BAOAB
from mlmc_ref.stepping.stepper import Stepper


def command(options: str) -> tuple[dict[str, Any], float]:
    options += sized("", " --tolerance 0.5")  # the last one counts
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-m", "mlmc_ref", "run", "--json", "--seed", "1", *options.split()]
    )
    return json.loads(output), time.perf_counter() - started


def workers() -> Rows:
    """Seconds for the whole command, start-up included: the best of three."""
    yield "run", "one worker", "two workers", "speed-up"
    runs = "--quantity mean --tolerance 0.07", "--tolerance 5e-4", "--quantity mean --tolerance 1"
    for options in some(runs):
        rounds = [[command(f"{options} --workers {n}")[1] for n in (1, 2)] for _ in range(sized(3))]
        one, two = map(min, zip(*rounds, strict=True))
        yield f"`{options}`", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"


class Instant(BatchSampler):
    """Answers every batch at once with one stored outcome, as a cluster of any size would."""

    outcome: BatchResult

    def __call__(self, batch: Batch, deadline: float = math.inf) -> BatchResult:
        return copy.deepcopy(self.outcome)  # or a parcel would send it only once


def driver() -> Rows:
    """Milliseconds of processor time per batch of the default field, in a run of 2.5e10 steps."""
    from distributed import LocalCluster

    yield "steps per path", "a worker", "the driver and the scheduler", "workers that they can feed"
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    parts = Stepper(mlmc_ref.Scenario(), BAOAB), mlmc_ref.Field(), 1
    with (
        LocalCluster(n_workers=1, **local) as cluster,
        dask_executor(cluster.scheduler_address) as executor,
    ):
        for steps in (20, 160):
            level, batches = (
                Level(steps, False, 50.0),
                sized(int(2.5e10 / (steps * BATCH_SIZE)), 20),
            )
            real = partial(BatchSampler(*parts), Batch(level, 0, (PointRange(0, 0, BATCH_SIZE),)))
            worker = min(timeit.repeat(real, timer=time.process_time, number=1))
            instant = Instant(*parts)
            object.__setattr__(instant, "outcome", real())
            source = RoundRunner(instant, Method(tolerance=1), executor=lambda work: executor)
            started = time.process_time()  # this process holds the scheduler too
            source.draw(Round({level: LevelSize(1, batches * BATCH_SIZE)}))
            own = (time.process_time() - started) / batches
            yield steps, f"{1e3 * worker:.0f}", f"{1e3 * own:.2f}", int(worker / own)


def plan() -> Rows:
    """What `--plan` predicts, over what the run then takes."""
    yield "run", "work", "seconds"
    runs = (
        "--tolerance 7e-4",
        "--quantity mean --tolerance 0.1",
        "--quantity mean --tolerance 0.3 --estimator mc --integrator se",
        "--quantity mean --tolerance 0.02 --estimator mlqmc",
        "--quantity box --tolerance 2e-4 --estimator mlqmc",
        "--profile hanna-unstable --box 0 50 --tolerance 1e-3",
    )
    for options in some(runs, 2):
        predicted, taken = command(f"{options} --plan")[0], command(options)[0]
        yield (
            f"`{options}`",
            *(f"{predicted[key] / taken[key]:.2f}" for key in ("particle_steps", "seconds")),
        )


if __name__ == "__main__":
    main(__doc__, workers, driver, plan)
