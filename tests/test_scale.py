"""Workers, Dask and checkpoints: none of them may change a single bit of the answer."""

import json
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

import mlmc_ref as mr
from mlmc_ref.io import workers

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
    monkeypatch.setattr(workers, "WORTH_A_POOL", 0)
    quantity = mr.FinalState(lambda z, u: z * u)
    for plan in ({"tolerance": 0.5}, {"steps": 5, "particles": 2}):
        assert mr.run(None, quantity, seed=1, workers=3, **plan) == mr.run(
            None, quantity, seed=1, **plan
        )


def test_a_short_run_starts_no_processes(monkeypatch):
    monkeypatch.setitem(sys.modules, "loky", None)
    assert mr.run(quantity=MEAN, tolerance=2, workers=2).converged


def test_dask_gives_the_same_result_although_a_worker_is_killed(tmp_path, ref):
    file = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    options = {"quantity": MEAN, "tolerance": 0.25, "seed": 1}
    with ExitStack() as stack:
        stack.enter_context(
            started("distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", file)
        )
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = ("distributed.cli.dask_worker", address, *local, "--no-nanny", "--nthreads", 1)
        victim, _ = (stack.enter_context(started(*worker)) for _ in range(2))
        executor = stack.enter_context(workers.dask_executor(address))
        executor._client.wait_for_workers(2, timeout=120)

        def kill_midway(done, expected):
            if done > 6e6:
                victim.kill()

        assert mr.run(**options, executor=executor, progress=kill_midway) == mr.run(**options)
        assert victim.wait(10) != 0
        words = "run --json --tolerance 0.02 --seed 1"
        assert ref(f"{words} --scheduler {address}").json["levels"] == ref(words).json["levels"]


def interrupting(after):
    batches = iter(range(after))

    def progress(done, expected):
        if next(batches, None) is None:
            raise KeyboardInterrupt

    return progress


@ESTIMATORS
def test_a_run_broken_again_and_again_ends_as_an_unbroken_one(tmp_path, estimator):
    options = {"tolerance": 0.003, "estimator": estimator, "checkpoint": tmp_path / "c.json"}
    results = [mr.run(**options, progress=interrupting(1))]
    while not results[-1].converged:
        assert "interrupted" in results[-1].stop_reason
        results.append(mr.run(**options, progress=interrupting(1)))
    assert len(results) > 4
    assert results[-1] == mr.rerun(results[0])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_kill_9_and_ctrl_c_then_the_same_command(tmp_path, ref):
    file = tmp_path / "c.json"
    words = [
        "run",
        "--json",
        "--seed",
        1,
        "--quantity",
        "mean",
        "--tolerance",
        0.12,
        "--checkpoint",
        file,
    ]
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

    def default_interrupt():  # a test runner in the background passes on "ignore"
        signal.signal(signal.SIGINT, signal.SIG_DFL)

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
    loose = mr.run(quantity=MEAN, tolerance=1, seed=1, checkpoint=file)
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
