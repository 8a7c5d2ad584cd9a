"""Which of a file's times to take."""

import math
import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.errors import InputError
from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.choice import Pick, Raw, option_for
from mlmc_ref.io.tables.columns import Fit
from mlmc_ref.model import Floats

DAY = 86400.0
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d*)?))?")
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?$)")
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d\d)[-/.](\d\d)_?")
_DAY_FIRST = re.compile(r"^(\d\d)\.(\d\d)\.(\d{4})")


@lru_cache(maxsize=4096)
def seconds_in(cell: str) -> float:
    """A date, a time of day or both. NaN if it is neither, or is ambiguous like 01/02/2026."""
    text = cell.strip().strip("\"'").removesuffix(" UTC")
    if clock := _CLOCK.fullmatch(text):
        return float(np.array(clock.groups("0"), float) @ [DAY, 3600, 60, 1])
    text, days = _END_OF_DAY.subn("00", text)  # data loggers write midnight so
    text = _YEAR_FIRST.sub(r"\1-\2-\3 ", _DAY_FIRST.sub(r"\3-\2-\1", text))
    try:
        moment = datetime.fromisoformat(re.sub(r" [ T]", " ", text).strip())
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() + days * DAY


def in_seconds(pick: Pick, values: Floats) -> Floats:
    return values * (units.size(pick.unit, units.DURATION) or 1.0)


def same_time(times: Floats, time: float) -> NDArray[np.bool_]:
    """Equal but for the rounding that a sum of steps, or single precision, brings."""
    return abs(times - time) <= min(1e-6 * abs(time), 0.05)


def distinct(times: Floats) -> Floats:
    changes = np.append(True, times[1:] != times[:-1])  # most files are in order of time
    found = np.unique(times[changes & np.isfinite(times)])
    apart = np.diff(found) > np.minimum(1e-6 * abs(found[1:]), 0.05)
    return found[np.append(apart, True)] if found.size else found


def pick_time(path: str, raw: Raw, seconds: Floats, wanted: float | None) -> float:
    """One of `raw.times`; by default the latest. `seconds` are in the order of the file."""
    if not (times := raw.times).size:
        raise InputError(f"{path} holds no times, and so no data")
    if (pick := raw.picks.get("time")) and not pick.column.accepts(pick.unit):
        raw.warnings.append(f"{path}: times in {pick.unit!r} were counted as if in seconds")
    if wanted is None:
        # As in a backward run, or where a clock without its date passes midnight.
        if seconds[-1] < times[-1] and np.count_nonzero(seconds[1:] != seconds[:-1]) < times.size:
            raw.warnings.append(
                f"{path} was read at its latest time, {times[-1]:.12g} s, but it ends with "
                f"{seconds[-1]:.12g} s; to take that, give --time={seconds[-1]:.12g}"
            )
        return float(times[-1])
    if not (matches := times[same_time(times, wanted)]).size:
        shown = [f"{time:.12g}" for time in (times if times.size < 9 else times[[0, 1, 2, -2, -1]])]
        if len(shown) < times.size:
            shown.insert(3, "...")
        raise InputError(
            f"{path} has no rows at --time {wanted:.12g}; its times are {', '.join(shown)} s"
        )
    return float(matches[0])


def rows_at_one_time(
    path: str, raw: Raw, wanted: float | None, one_per_height: bool
) -> NDArray[np.bool_] | None:
    """Sets `raw.time`, and returns its rows, or None if all rows are to be used."""
    picks = [raw.picks[name] for name in ("time", "date") if name in raw.values]
    if not picks:
        return None
    pick, seconds = picks[0], _time_axis(raw)
    times = raw.times = distinct(seconds)
    raw.time = float(times[0]) if times.size == 1 else None
    if wanted is None and one_per_height and _is_one_ascent(raw.values["height"], seconds):
        return None

    confirm = option_for(pick.column.name, pick.position, pick.heading)
    to_pool = f"--column {pick.column.name}=none"
    unknown = ~np.isfinite(seconds)
    if raw.time_problem or (unknown.any() and times.size > 1):
        problem = raw.time_problem or f"row {raw.rows[unknown.argmax()]}: the time is missing"
        raise InputError(f"{path}, {problem}. To use every row, give {to_pool}")
    if wanted is None and times.size <= 1:
        return None
    if wanted is None and 2 * times.size > seconds.size:
        raw.warnings.append(
            f"{path}: most rows have their own value of {pick.label}, so all were used, as if "
            "they were of one time; give --time to take one"
        )
        return None

    time = raw.time = pick_time(path, raw, seconds, wanted)
    keep = same_time(seconds, time)
    short = keep.sum() * times.size < seconds.size
    if wanted is None and pick.fit == Fit.WEAK and keep.sum() * times.size != seconds.size:
        raise InputError(
            f"{path}: column {pick.label} may be the time, but its values hold unequal numbers "
            f"of rows. To take the last, give {confirm}; to use every row, {to_pool}"
        )
    if short:
        raw.warnings.append(
            f"{path} has fewer rows at {time:.12g} s than at other times; it may be cut short"
        )
    return keep


def _time_axis(raw: Raw) -> Floats:
    """In seconds, from a time, a date or both. Dates and clock times count from the earliest."""
    time, date = raw.values.pop("time", None), raw.values.pop("date", None)
    counted = time is not None and raw.picks["time"].heading.numeric
    parts = [] if time is None else [in_seconds(raw.picks["time"], time) if counted else time]
    # A time that runs past a day needs no date.
    if date is not None and np.isfinite(date).any() and not any((p > DAY).any() for p in parts):
        in_days = raw.picks["date"].heading.numeric
        earliest = np.nanmin(date) if counted or in_days else 0.0
        parts.append((date - earliest) * (DAY if in_days else 1))
    total: Floats = sum(parts, np.zeros(raw.rows.size) if parts else np.full(raw.rows.size, np.nan))
    if counted or not np.isfinite(total).any():
        return total
    role, first = "time" if time is not None else "date", float(np.nanmin(total))
    origin = datetime(1970, 1, 1) + timedelta(seconds=first)
    since = f"seconds since {origin if first > DAY else origin.time()}"
    raw.picks[role] = raw.picks[role]._replace(unit=since)
    return total - first


def _is_one_ascent(height: Floats, seconds: Floats) -> bool:
    """Whether no two times cover the same heights, as when a balloon measures one profile."""
    order = height.argsort()
    times = np.nan_to_num(seconds[order])
    changes = np.count_nonzero(np.diff(times))
    return bool(np.diff(height[order]).all() and changes < np.unique(times).size)
