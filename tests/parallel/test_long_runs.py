"""Workers, Dask and checkpoints: none of them may change a single bit of the answer."""

import errno
import itertools
import json
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import psutil
import pytest

import mlmc_ref as mr
from mlmc_ref.estimation import runner
from mlmc_ref.parallel import cluster, pool
from mlmc_ref.stepping import noise

MEAN = mr.MeanHeight()
ESTIMATORS = pytest.mark.parametrize("estimator", ["mlmc", "mlqmc"])


@contextmanager
def started(*words, **options):
    process = subprocess.Popen([sys.executable, "-m", *map(str, words)], **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Shuffling(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        return super().submit(lambda: (time.sleep(random.random() / 50), function(*arguments))[1])


@ESTIMATORS
def test_any_executor_and_any_order_give_the_same_result(estimator):
    options = {"tolerance": 0.004, "estimator": estimator, "seed": 1}
    with Shuffling(4) as executor:
        assert mr.run(**options, executor=executor) == mr.run(**options)


def test_processes_give_the_same_result_even_for_a_lambda(monkeypatch):
    monkeypatch.setattr(pool, "LEAST_POOL_WORK", 0)
    quantity = mr.FinalState(lambda z, u: z * u)
    for plan in ({"tolerance": 0.5}, {"steps": 5, "particles": 2}):
        assert mr.run(None, quantity, seed=1, workers=3, **plan) == mr.run(
            None, quantity, seed=1, **plan
        )


def test_a_short_run_starts_no_processes(monkeypatch):
    monkeypatch.setitem(sys.modules, "loky", None)
    assert mr.run(quantity=MEAN, tolerance=2, workers=2).converged


LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path):
    """A scheduler's process and address, and a function that starts a worker."""
    file = tmp_path / "scheduler.json"
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            started("distributed.cli.dask_scheduler", *LOCAL, "--port", 0, "--scheduler-file", file)
        )
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        words = ("distributed.cli.dask_worker", address, *LOCAL, "--no-nanny", "--nthreads", 1)
        yield scheduler, address, lambda: stack.enter_context(started(*words))


def killing(process, after):
    return lambda done, expected: process.kill() if done > after else None


@pytest.mark.slow
def test_dask_gives_the_same_result_until_its_last_worker_is_killed(dask, ref, monkeypatch):
    monkeypatch.setattr(cluster, "LAST_WORKER_SECONDS", 1)
    _, address, start_worker = dask
    options = {"quantity": MEAN, "tolerance": 0.3, "seed": 1}
    first, last = start_worker(), start_worker()
    with cluster.dask_executor(address) as executor:
        executor._client.wait_for_workers(2, timeout=120)
        result = mr.run(**options, executor=executor, progress=killing(first, 1e6))
        assert result == mr.run(**options)
        assert first.wait(10) != 0
        words = "run --json --tolerance 0.02 --seed 1"
        assert ref(f"{words} --scheduler {address}").json["levels"] == ref(words).json["levels"]

        result = mr.run(**options, executor=executor, progress=killing(last, 5e5))
    assert "no workers left" in result.stop_reason
    assert result.estimate == pytest.approx(129.8, abs=4.5 * result.total_error)


def test_dask_refuses_another_version_and_survives_its_scheduler(dask, monkeypatch, tmp_path):
    scheduler, address, start_worker = dask
    start_worker()
    with monkeypatch.context() as patch:
        patch.setattr(cluster._same_version_only, "__defaults__", ("0.0.1",))
        with (
            pytest.raises(mr.InputError, match=f"worker has version {mr.__version__}"),
            cluster.dask_executor(address),
        ):
            pass
    options = {"quantity": MEAN, "tolerance": 0.3, "seed": 1, "checkpoint": tmp_path / "c.json"}
    with cluster.dask_executor(address) as executor:
        result = mr.run(**options, executor=executor, progress=killing(scheduler, 1e6))
    assert "was lost" in result.stop_reason
    assert mr.run(**options) == mr.rerun(result)


def test_parcels_of_many_batches_give_the_same_result(monkeypatch):
    monkeypatch.setattr(runner, "FEWEST_TASKS", 2)
    submitted = []

    class Counting(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            submitted.append(len(arguments[1]))
            return super().submit(function, *arguments)

    options = {"quantity": MEAN, "steps": 2, "particles": (100_000, 40_000), "seed": 1}
    with Counting(2) as executor:
        assert mr.run(**options, executor=executor) == mr.run(**options)
    assert sum(submitted) == 10 > 3 >= len(submitted)


def test_a_checkpoint_in_use_is_refused_to_a_second_run(tmp_path):
    options, refused = {"tolerance": 0.05, "checkpoint": tmp_path / "c.json"}, []

    def second_run(done, expected):
        with pytest.raises(mr.InputError, match="in use by another run"):
            mr.run(**options)
        refused.append(done)

    first = mr.run(**options, progress=second_run)
    assert refused
    assert mr.run(**options) == first
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_lock_left_on_another_machine_is_named(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    options = {"steps": 2, "particles": 10, "checkpoint": tmp_path / "c.json"}
    (lock := tmp_path / ".c.json.lock").write_text("4242\nanother-node\n")
    with pytest.raises(mr.InputError, match=r"was killed, delete .*\.c\.json\.lock"):
        mr.run(**options)
    lock.unlink()
    assert mr.run(**options).converged
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 1_000_000, "particles": 1000},
        {"steps": 1_000_000, "particles": 1024, "estimator": "mlqmc"},
        {"steps": 500_000, "particles": 1000, "integrator": "gl", "adaptive_height": 10},
        {"scenario": mr.Scenario(mr.HomogeneousProfile(tau=1), duration=4e5)},  # in the trial paths
    ],
)
def test_the_time_limit_stops_a_path_midway(options, monkeypatch):
    ticks = itertools.count()  # a clock on which every step takes a millisecond
    clock = SimpleNamespace(time=lambda: next(ticks) / 1000, perf_counter=time.perf_counter)
    for module in (mr.api, noise):
        monkeypatch.setattr(module, "time", clock)
    result = mr.run(**options, max_seconds=0.5, seed=1)
    assert "time limit" in result.stop_reason
    assert "may be far off" in result.stop_reason
    assert (result.converged, result.total_error) == (False, None)
    assert next(ticks) < 2200


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_busy_workers(tmp_path):
    script = tmp_path / "busy.py"
    script.write_text(
        "import os, time\n"
        "from mlmc_verify.core.jobs import parallel_map\n"
        "def job():\n"
        "    print(os.getpid(), flush=True)\n"
        "    time.sleep(600)\n"
        "list(parallel_map(job, [()] * 20, 2))\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started("busy", cwd=tmp_path, preexec_fn=default_interrupt, **pipes) as process:
        worker = psutil.Process(int(process.stdout.readline()))
        process.send_signal(signal.SIGINT)
        process.wait(120)
        assert not worker.is_running()


def default_interrupt():  # a test runner in the background passes on "ignore"
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def interrupting(after):
    batches = iter(range(after))

    def progress(done, expected):
        if next(batches, None) is None:
            raise KeyboardInterrupt

    return progress


@ESTIMATORS
@pytest.mark.slow
def test_a_run_broken_again_and_again_ends_as_an_unbroken_one(tmp_path, estimator):
    options = {"tolerance": 0.003, "estimator": estimator, "checkpoint": tmp_path / "c.json"}
    results = [mr.run(**options, progress=interrupting(1))]
    while not results[-1].converged:
        assert "interrupted" in results[-1].stop_reason
        results.append(mr.run(**options, progress=interrupting(1)))
    assert len(results) > 4
    assert results[-1] == mr.rerun(results[0])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_kill_9_and_ctrl_c_then_the_same_command(tmp_path, ref):
    file = tmp_path / "c.json"
    # BAOAB takes long enough, and adds enough levels, to be caught twice on its way.
    command = "run --json --seed 1 --quantity mean --integrator baoab --tolerance 0.15 --checkpoint"
    words = [*command.split(), file]
    with started("mlmc_ref", *words) as process:
        wait_for(
            lambda: (
                file.exists()
                and len(json.loads(file.read_text())["state"]["ledger"]["tallies"]) > 3
            )
        )
        process.kill()
        assert process.wait() == -signal.SIGKILL
    before = file.read_text()

    with started(
        "mlmc_ref", *words, stdout=subprocess.PIPE, preexec_fn=default_interrupt
    ) as process:
        wait_for(lambda: file.read_text() != before)
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.read())["converged"] is False
        assert process.wait() == 1
    assert ref("", *words).json | {"seconds": 0} == ref("", *words[:-2]).json | {"seconds": 0}


def test_a_tighter_tolerance_adds_to_the_samples_in_hand(tmp_path):
    file, seen = tmp_path / "c.json", []
    loose = mr.run(quantity=MEAN, tolerance=1, integrator="baoab", seed=1, checkpoint=file)
    tight = mr.run(
        quantity=MEAN, tolerance=0.6, checkpoint=file, progress=lambda done, _: seen.append(done)
    )
    assert tight.converged
    assert tight.seed == 1
    assert (loose.warnings, "reused" in tight.warnings[0]) == ((), True)
    assert min(seen) > loose.particle_steps
    for level in tight.levels:
        assert level.particle_steps == level.samples * level.steps * (1.5 if level.coupled else 1)
    batches = {
        tuple(t["term"]): t["batches"]
        for t in json.loads(file.read_text())["state"]["ledger"]["tallies"]
    }
    assert sum(batches.values()) > len(seen)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda text: text[:200], "", "damaged"),
        (lambda text: text.replace('"batches": 1', '"batches": 2'), "", "checksum"),
        (lambda text: text.replace("checkpoint/1", "checkpoint/2"), "", "newer"),
        (lambda text: "{}", "", "not in the format"),
        (str, "--release-height 60", "release_height is 50.0 there and 60.0 here"),
        (str, "--integrator gl", "integrator"),
        (str, "--seed 2", "seed"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused_untouched(
    tmp_path, ref, spoil, options, message
):
    file, words = tmp_path / "c.json", "run --tolerance 0.05 --seed 1"
    ref(f"{words} --checkpoint", file)
    file.write_text(text := spoil(file.read_text()))
    outcome = ref(f"{words} {options} --checkpoint", file)
    assert (outcome.status, file.read_text()) == (2, text)
    assert message in outcome.stderr
