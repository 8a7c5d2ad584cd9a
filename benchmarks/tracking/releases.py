"""The releases that have stored results, and what asv stored for them."""

import itertools
import json
import math
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

BENCHMARKS = Path(__file__).resolve().parents[1]
ROOT, RESULTS, RELEASES = BENCHMARKS.parent, BENCHMARKS / "results", BENCHMARKS / "releases.json"
MACHINE = "reference"
"""The name under which asv files the results, in place of a host's."""


class TrackingError(Exception):
    """Something that the user can put right. The message says how."""


class Series(NamedTuple):
    benchmark: str
    params: tuple[str, ...]
    """As asv writes them, which is with `repr`."""

    def __str__(self) -> str:
        return f"{self.benchmark}({', '.join(self.params)})".replace("'", "").removesuffix("()")


class Stored(NamedTuple):
    version: str
    """asv's hash of the benchmark's code."""
    samples: list[float] | None
    """None if the release lacks the feature."""


def series_of(benchmark: str, params: Sequence[Sequence[str]]) -> list[Series]:
    return [Series(benchmark, each) for each in itertools.product(*params)]


def git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise TrackingError(f"git {' '.join(arguments)} failed: {done.stderr.decode().strip()}")
    return done.stdout


def releases() -> dict[str, str]:
    """The commit of each release, the oldest first."""
    commits = json.loads(RELEASES.read_text()) if RELEASES.exists() else {}
    return dict(sorted(commits.items(), key=lambda item: [*map(int, item[0].split("."))]))


def last_release() -> str:
    """The newest that this checkout descends from."""
    history = git("rev-list", "HEAD").decode().split()
    for release, commit in reversed(releases().items()):
        if commit in history:
            return release
    raise TrackingError(
        "no release with stored results is in the history of this checkout; "
        "if it is a shallow clone, run `git fetch --unshallow`"
    )


def result_files(commit: str) -> list[Path]:
    return sorted((RESULTS / MACHINE).glob(f"{commit[:8]}-*.json"))


def stored_results(release: str) -> dict[Series, Stored]:
    """A series that failed when it was measured is left out."""
    files = result_files(releases()[release])
    if len(files) != 1:
        raise TrackingError(f"{release} has {len(files)} files of results, and must have one")
    content, stored = json.loads(files[0].read_text()), {}
    for benchmark, values in content["results"].items():
        row = dict(zip(content["result_columns"], values, strict=False))  # asv drops empty ends
        for place, series in enumerate(series_of(benchmark, row["params"])):
            result = row["result"] and row["result"][place]
            if result is not None:
                samples = None if math.isnan(result) else row["samples"][place]
                stored[series] = Stored(row["version"], samples)
    return stored
