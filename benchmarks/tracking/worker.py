"""A process that runs asv's benchmarks, one at a time, on one copy of the source.

`asv continuous` installs a commit anew for each of its turns, so they are far apart and it cannot
measure uncommitted changes. Two of these processes can take turns sample by sample.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

from asv_runner.discovery import disc_benchmarks

from .releases import BENCHMARKS, Series, series_of

Ask = Callable[..., Any]
"""Calls a function of this module in the process, with the arguments that follow it."""


@contextmanager
def worker(source: Path, first_seed: int) -> Iterator[Ask]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        pool.submit(_start, source, first_seed).result()
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def _start(source: Path, first_seed: int) -> None:
    os.environ["MLMC_BENCHMARK_FIRST_SEED"] = str(first_seed)
    sys.path[:0] = map(str, (source, source / "verification", BENCHMARKS))
    for package in map(__import__, ("mlmc_ref", "mlmc_verify")):
        if not Path(package.__file__).is_relative_to(source):
            raise ImportError(f"{package.__name__} was not found in {source}")


@cache
def _benchmarks() -> dict[str, Any]:
    return {each.name: each for each in disc_benchmarks(str(BENCHMARKS / "suite"))}


def versions() -> dict[Series, str]:
    """Every series, with asv's hash of its code."""
    return {
        series: benchmark.version
        for name, benchmark in _benchmarks().items()
        for series in series_of(name, benchmark.params)
    }


def samples(series: Series) -> list[float] | None:
    """One for each seed, or a single timing. None if this source lacks the feature."""
    benchmark = _benchmarks()[series.benchmark]
    benchmark.set_param_idx(series_of(series.benchmark, benchmark.params).index(series))
    with redirect_stdout(None):
        if benchmark.do_setup():
            return None
    benchmark.repeat = 1
    return benchmark.do_run()["samples"]
