"""Whether a copy of the source is worse than a release, in any series."""

import io
import re
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import limits
from .limits import Change
from .releases import Series, Stored, TrackingError, git, releases, stored_results
from .worker import Ask, samples, versions, worker

TURNS = 16
REGRESSION = "REGRESSION"
PACKAGES = "mlmc_ref", "verification/mlmc_verify"
Outcome = Change | Exception | None
"""An exception is that of a benchmark which failed. None means that the release lacks a feature."""


def passes(source: Path, release: str, first_seed: int, pattern: str) -> bool:
    """Prints a row for each series whose name matches the pattern."""
    print(f"Against release {release}\n\n{'':52} {'release':>9} {'now':>9} ratio limit", flush=True)
    failures = 0
    for series, outcome in outcomes(source, release, first_seed, pattern):
        print(f"{series!s:52} {described(outcome)}", flush=True)
        failures += not (outcome is None or (isinstance(outcome, Change) and outcome.passed))
    print(f"\n{failures} series failed" if failures else "\nEvery series is within its limit")
    return not failures


def described(outcome: Outcome) -> str:
    if outcome is None:
        return "is not in the release, so it is not compared"
    if isinstance(outcome, Exception):
        return f"could not be measured: {outcome!r}"
    numbers = f"{outcome.old:9.3g} {outcome.new:9.3g} {outcome.ratio:5.2f} {outcome.limit:5.2f}"
    return numbers if outcome.passed else f"{numbers} {REGRESSION}"


def outcomes(
    source: Path, release: str, first_seed: int, pattern: str
) -> Iterator[tuple[Series, Outcome]]:
    stored = stored_results(release)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(
            fileobj=io.BytesIO(git("archive", releases()[release], *PACKAGES))
        ) as tar:
            tar.extractall(folder, filter="data")
        with worker(Path(folder), 0) as old, worker(source, first_seed) as new:
            current = new(versions)
            check_up_to_date(current, stored, release)
            chosen = [series for series in current if re.search(pattern, str(series))]
            if not chosen:
                raise TrackingError(f"no series has {pattern!r} in its name")
            # Times come first, while both processes have done the same and so manage memory alike.
            for series in sorted(chosen, key=is_time, reverse=True):
                try:
                    yield series, change(series, stored[series], old, new, len(current))
                except Exception as error:
                    yield series, error


def is_time(series: Series) -> bool:
    return ".time_" in series.benchmark


def check_up_to_date(
    current: dict[Series, str], stored: dict[Series, Stored], release: str
) -> None:
    for series, version in current.items():
        if series not in stored or stored[series].version != version:
            raise TrackingError(
                f"{release} has no stored result for the present code of {series}; "
                "run `python -m benchmarks.tracking store`"
            )


def change(series: Series, stored: Stored, old: Ask, new: Ask, series_count: int) -> Change | None:
    def measured(ask: Ask) -> list[float]:
        if not (found := ask(samples, series)):
            raise LookupError("the series was skipped, although the release has it")
        return found

    if stored.samples is None:
        return None
    if not is_time(series):
        return limits.between_seeds(stored.samples, measured(new), series_count)
    times: dict[Ask, list[float]] = {old: [], new: []}
    for turn in range(TURNS):
        for ask in (old, new) if turn % 2 else (new, old):
            times[ask] += measured(ask)
    return limits.between_turns(times[old], times[new], series_count)
