"""Dates and times of day, and the axis in seconds that a file's columns of them make."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from mlmc_ref.io.tables.table import Table
from mlmc_ref.model import Floats

DAY = 86400.0
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d*)?))?")
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?$)")
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d\d)[-/.](\d\d)_?")
_MONTH_NAMED = re.compile(r"(\d\d?)[- ]([A-Za-z]{3})[a-z]*[- ](\d{4})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_FIRST = re.compile(r"^(\d\d)\.(\d\d)\.(\d{4})")


@lru_cache(maxsize=4096)
def seconds_in(cell: str) -> float:
    """A date, a time of day or both. NaN if it is neither, or is ambiguous like 01/02/2026."""
    text = cell.strip().strip("\"'").removesuffix(" UTC")
    if clock := _CLOCK.fullmatch(text):
        return float(np.array(clock.groups("0"), float) @ [DAY, 3600, 60, 1])
    text, days = _END_OF_DAY.subn("00", text)  # data loggers write midnight so
    if (day := _MONTH_NAMED.match(text)) and (name := day[2].lower()) in _MONTHS:
        text = f"{day[3]}-{_MONTHS.index(name) + 1:02}-{day[1]:0>2}{text[day.end() :]}"
    text = _YEAR_FIRST.sub(r"\1-\2-\3 ", _DAY_FIRST.sub(r"\3-\2-\1", text))
    try:
        moment = datetime.fromisoformat(re.sub(r" [ T]", " ", text).strip())
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() + days * DAY


def parse_times(table: Table, cells: Any, rows: Sequence[int]) -> Floats:
    """A cell that is not a time is NaN, and no error yet: perhaps no time has to be chosen."""
    known = {}
    for cell, row in dict(zip(cells[::-1], rows[::-1], strict=True)).items():
        known[cell] = seconds_in(text := str(cell).strip(' "'))
        if math.isnan(known[cell]) and text and len(table.unreadable_times) < 2:
            table.unreadable_times.setdefault(text, row)
    return np.array([known[cell] for cell in cells], dtype=float)


def time_axis(table: Table, time: Floats | None, date: Floats | None = None) -> Floats:
    """In seconds, from a time, a date or both. Dates and clock times count from the earliest."""
    counted = time is not None and table.picks["time"].heading.numeric
    total = time
    if time is not None and counted and table.picks["time"].factor != 1:
        total = time * table.picks["time"].factor
    # A time that runs past a day needs no date.
    if date is not None and (
        total is None or (np.isfinite(date).any() and not (total > DAY).any())
    ):
        in_days = table.picks["date"].heading.numeric
        if counted or in_days:
            date = date - np.fmin.reduce(date)
        total = date * (DAY if in_days else 1) + (0 if total is None else total)
    assert total is not None
    if counted or not np.isfinite(total).any():
        return total
    role, first = "time" if time is not None else "date", float(np.nanmin(total))
    origin = datetime(1970, 1, 1) + timedelta(seconds=first)
    since = f"seconds since {origin if first > DAY else origin.time()}"
    table.picks[role] = table.picks[role]._replace(unit=since)
    return total - first
