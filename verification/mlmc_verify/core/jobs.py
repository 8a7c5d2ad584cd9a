"""Selecting, running, timing and naming checks, for this engine and for a port alike."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from mlmc_ref import InputError
from mlmc_ref.model import suggestion, whole
from mlmc_ref.parallel import MAX_WORKERS, worker_pool
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.findings import Finding

Answer = TypeVar("Answer")
Progress = Callable[[float, float], None]
"""Is told how many jobs are done, and how many there are."""


@dataclass(frozen=True)
class Job:
    """A check function applied to one case."""

    group: str
    case: str
    function: Callable[..., Any]
    """For the engine it maps a `Trial` to findings. For a port it returns one, given nothing."""
    area: str = ""
    """The part of the engine that is checked, which decides the faults that it is tried on."""
    scheme: Scheme = field(default=Scheme("baoab"))
    sample_share: float = 1.0
    """The share of the usual samples that is enough for this job in the quick suite."""
    needs: frozenset[str] = frozenset()
    """The features that a port must declare to get this job."""

    @property
    def name(self) -> str:
        return f"{self.group}/{self.case}" if self.case else self.group

    def run(self, evaluate: Callable[["Job"], list[Finding]]) -> list[Finding]:
        """`evaluate` calls the function, and turns the errors that it expects into findings."""
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            findings = evaluate(self)
        seconds = (time.perf_counter() - started) / len(findings)
        return [
            replace(finding, check=finding.check or self.group, case=self.case, seconds=seconds)
            for finding in findings
        ]


def select(jobs: Sequence[Job], only: Sequence[str], by_finding: bool = False) -> list[Job]:
    """The jobs whose names contain any text in `only`, or all of them if it is empty.

    With `by_finding`, the finding limit-paper/gl also selects its job, limit/gl.
    """

    def matches(text: str, job: Job) -> bool:
        check, _, case = text.partition("/")
        names_a_finding = check.startswith(f"{job.group}-") and case in ("", job.case)
        return text in job.name or (by_finding and names_a_finding)

    for text in only:
        if not any(matches(text, job) for job in jobs):
            names = [job.name for job in jobs]
            raise InputError(f"no check has {text!r} in its name{suggestion(text, names)}")
    return [job for job in jobs if not only or any(matches(text, job) for text in only)]


def core_count(workers: int | None) -> int:
    if workers is not None:
        return whole("workers", workers, 1, MAX_WORKERS)
    from loky import cpu_count  # respects container limits, unlike os.cpu_count

    return min(int(cpu_count()), 16)


def parallel_map(
    function: Callable[..., Answer], jobs: Sequence[tuple[Any, ...]], workers: int | None
) -> Iterator[Answer]:
    """`function(*job)` for each job, in order."""
    with worker_pool(min(core_count(workers), max(len(jobs), 1)), None) as executor_for:
        if (executor := executor_for(float("inf"))) is None:
            yield from (function(*job) for job in jobs)
            return
        futures = [executor.submit(function, *job) for job in jobs]
        try:
            yield from (future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()
