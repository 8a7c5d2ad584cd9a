"""Shows that the gate fails on planted regressions, and passes when nothing has changed."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from .gate import PACKAGES, REGRESSION
from .releases import ROOT, TrackingError

UNCHANGED_RUNS = 5


class Regression(NamedTuple):
    file: str
    line: str
    replacement: str
    caught_by: str
    """A pattern for the series that must catch it."""


REGRESSIONS = {
    "a doubled step time": Regression(
        "mlmc_ref/stepping/integrators.py",
        "    @property\n    def title(",
        """
    def __post_init__(self):
        from time import process_time

        step = getattr(self.step, "original", self.step)

        def slow_step(*arguments):
            started = process_time()
            step(*arguments)
            end = 2 * process_time() - started
            while process_time() < end:
                pass

        slow_step.original = step
        object.__setattr__(self, "step", slow_step)

    @property
    def title(""",
        r"timing\.Batch",
    ),
    # The coarse noise is still a standard normal, so the answers stay right.
    "a broken coupling": Regression(
        "mlmc_ref/stepping/coupling.py",
        "    noise = weight * first",
        "    weight = 0.8 * weight\n    noise = weight * first",
        r"theory\..*variance",
    ),
    # The samples that a run needs go as the inverse square of the error that it aims at.
    "50 % more work": Regression(
        "mlmc_ref/estimation/allocation.py",
        "    return SAFETY_FACTOR[samples.method.estimator] * tolerance",
        "    return SAFETY_FACTOR[samples.method.estimator] * tolerance / 1.5**0.5",
        r"cost\.Work",
    ),
}


def plant(regression: Regression, folder: Path) -> None:
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package)
    path = folder / regression.file
    text = path.read_text("utf-8")
    if text.count(regression.line) != 1:
        raise TrackingError(f"{regression.file} must hold this exactly once: {regression.line}")
    path.write_text(text.replace(regression.line, regression.replacement), "utf-8")


def verdict(title: str, *options: str) -> str:
    print(f"\n== {title}", flush=True)
    command = [sys.executable, "-m", "benchmarks.tracking", "gate", *options]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    print(done.stdout, end="", flush=True)
    if not done.returncode:
        return "passes"
    return "fails" if REGRESSION in done.stdout else "crashes"


def demonstrate() -> bool:
    """Every run has seeds of its own, as if a change had altered the random numbers."""
    seeds = (f"--first-seed={1000 * run}" for run in range(1, 100))
    as_expected = {}
    for name, regression in REGRESSIONS.items():
        with tempfile.TemporaryDirectory() as folder:
            plant(regression, Path(folder))
            options = next(seeds), "--source", folder, "--only", regression.caught_by
            as_expected[f"{name} fails"] = verdict(name, *options) == "fails"
    for run in range(1, UNCHANGED_RUNS + 1):
        name = f"unchanged run {run}"
        as_expected[f"{name} passes"] = verdict(name, next(seeds)) == "passes"
    print()
    for claim, holds in as_expected.items():
        print(f"{claim}: {'yes' if holds else 'NO'}")
    return all(as_expected.values())
