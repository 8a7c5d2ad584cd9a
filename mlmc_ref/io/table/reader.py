"""From a file of any kind to checked columns in SI units, with an account of what was read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.errors import InputError
from mlmc_ref.io.files import NETCDF_MARKS, ZIP_MARK, PathLike, opened
from mlmc_ref.io.table import units
from mlmc_ref.io.table.account import account_of
from mlmc_ref.io.table.choice import Pick, Raw
from mlmc_ref.io.table.columns import Column, Heading
from mlmc_ref.io.table.hints import Hints
from mlmc_ref.io.table.netcdf import read_netcdf
from mlmc_ref.io.table.npy import read_npy
from mlmc_ref.io.table.sheet import read_sheet
from mlmc_ref.io.table.text import read_rows
from mlmc_ref.io.table.times import rows_at_one_time
from mlmc_ref.io.table.unpacking import text_blocks
from mlmc_ref.model.arrays import Floats

_NINES = [round(10.0**whole - 0.1**places, places) for whole in range(1, 10) for places in range(5)]
_OTHER_CODES = [
    888,
    8888,
    6999,
    7999,
    32767,
    32768,
    65535,
    2**31 - 1,
    2**31,
    9.96921e36,
    3.4028235e38,
]
FILL_CODES = np.sort([*(n for n in _NINES if n > 9.9), *_OTHER_CODES, *10.0 ** np.arange(20, 39)])
"""With either sign. One counts as a code only if it also stands far from its column's values."""


@dataclass(frozen=True, eq=False)
class Table:
    path: str
    values: dict[str, Floats]
    """The wanted columns that are there, in SI units, with heights upward from the ground."""
    rows: NDArray[np.int32]
    """The line of the file on which each value stands, or its place in an array, from 1."""
    picks: dict[str, Pick]
    read: dict[str, Any]
    """What was read, as the JSON reports give it."""
    rounding: float
    """How far storage may have moved a height, in metres."""
    headings: Sequence[Heading]
    """Of all the file's columns."""

    @property
    def labels(self) -> dict[str, str]:
        return {name: self.picks[name].label for name in self.values}

    def where(self, name: str, index: int) -> str:
        return f"{self.path}, row {self.rows[index]}, column {self.picks[name].label}"


def read_table(
    path: PathLike,
    columns: Sequence[Column],
    hints: Hints | None = None,
    *,
    one_per_height: bool = False,
) -> Table:
    """Read those of `columns` that are there. The first is the height, and must be.

    `one_per_height` tells a profile from a sample of particles. Values may still be NaN.
    """
    hints, name = hints or Hints(), str(path)
    raw = _read_raw(name, columns, hints)
    if hints.time is not None and not raw.picks.keys() & {"time", "date"} and not hints.shared:
        raise InputError(
            f"{name} has no column of times, so --time has no meaning; leave it out, or name the "
            "column with --column time=NAME"
        )
    if hints.sheet is not None and raw.sheet is None and not hints.shared:
        raise InputError(f"{name} is not a spreadsheet, so --sheet has no meaning; leave it out")
    _keep(raw, rows_at_one_time(name, raw, hints.time, one_per_height), "at other times")
    _keep(raw, ~_marked_missing(raw, hints.missing), "missing")
    if not raw.rows.size:
        when = "" if raw.time is None else f" at {raw.time:.12g} s; choose another with --time"
        raise InputError(f"{name}: every row is marked as missing{when}")

    rounding = raw.rounding * _factor(raw.picks[columns[0].name])
    account = account_of(name, raw, hints)
    table = Table(name, raw.values, raw.rows, raw.picks, account, rounding, raw.headings)
    for role, values in table.values.items():
        _refuse_implausible(table, role)
        values *= _factor(raw.picks[role]) * (-1 if raw.picks[role].downward else 1)
    _subtract_ground(table, columns[0].name, hints.ground)
    return table


def _read_raw(path: str, columns: Sequence[Column], hints: Hints) -> Raw:
    with opened(path) as file:
        start = file.peek(8)
        if start.startswith(NETCDF_MARKS):
            return read_netcdf(path, columns, hints)
        if start.startswith(b"\x93NUMPY") or Path(path).suffix.lower() == ".npy":
            return read_npy(path, columns, hints)
        if start.startswith(ZIP_MARK):
            return read_sheet(path, file, columns, hints)
        return read_rows(path, text_blocks(path, file), columns, hints)


def _keep(raw: Raw, keep: NDArray[np.bool_] | None, reason: str) -> None:
    if keep is None or keep.all():
        return
    raw.dropped[reason] = raw.dropped.get(reason, 0) + int((~keep).sum())
    raw.rows, raw.gone = raw.rows[keep], None if raw.gone is None else raw.gone[keep]
    for name, values in raw.values.items():
        raw.values[name] = values[keep]


def _marked_missing(raw: Raw, codes: Sequence[str]) -> NDArray[np.bool_]:
    gone = np.zeros(raw.rows.size, bool) if raw.gone is None else raw.gone
    for code in codes:
        try:
            number = float(code)
        except ValueError:
            continue  # words were marked as the text was read
        for values in raw.values.values():
            gone |= _equals(values, number)
    return gone


def _equals(values: Floats, code: float) -> NDArray[np.bool_]:
    """Equal, also where the code was stored in single precision."""
    if not math.isfinite(code):
        return np.isnan(values) if math.isnan(code) else values == code
    margin = abs(code) * (1e-7 if abs(code) < 1e10 else 1e-5)
    return (values >= code - margin) & (values <= code + margin)


def _factor(pick: Pick) -> float:
    return units.size(pick.unit, pick.column.units) or 1.0


def _refuse_implausible(table: Table, role: str) -> None:
    """Before units are converted, so that the message shows the value as the file has it."""
    values, pick = table.values[role], table.picks[role]

    def refuse(bad: NDArray[np.bool_], problem: str) -> NoReturn:
        index = int(bad.argmax())
        raise InputError(
            f"{table.where(role, index)}: {problem} (found {values[index]:.8g}). If that marks a "
            f"missing value, give --missing {values[index]:.8g}"
        )

    finite, (low, high) = np.isfinite(values), np.divide(pick.column.limits, _factor(pick))
    if (bad := finite & ((values < low) | (values > high))).any():
        unit = next(iter(pick.column.units))
        if low == 0 and values[bad.argmax()] < 0:
            refuse(bad, f"{role} must be positive")
        limit = f"{pick.column.limits[1]:g} {unit}"
        refuse(bad, f"no atmosphere or ocean has a {role} beyond {limit}; check its unit")

    coded = np.zeros(values.size, bool)
    largest = np.max(abs(values), where=finite, initial=0)
    for code in FILL_CODES[: FILL_CODES.searchsorted(1.001 * largest)]:
        coded |= _equals(values, code) | _equals(values, -code)
    if coded.any() and (ordinary := finite & ~coded).any():
        least = np.min(values, where=ordinary, initial=np.inf)
        most = np.max(values, where=ordinary, initial=-np.inf)
        scale = max(abs(least), abs(most))
        bad = coded & ((values > most + scale) | (values < min(0, least - scale / 2)))
        if bad.any():
            refuse(bad, "this looks like a fill code")


def _subtract_ground(table: Table, role: str, ground: float | None) -> None:
    height, pick = table.values[role], table.picks[role]
    if ground is not None:
        # A bed lies below the surface, whichever sign the user gives its depth.
        height -= -abs(ground) if pick.downward else ground
    elif units.SEA_LEVEL.search(units.plain(f"{pick.heading.text}{pick.unit}")):
        table.read["warnings"].append(
            f"{table.path}: the heights are above sea level; give the ground's with --ground"
        )
    # What rounding alone has put below the ground is on it.
    height[(height <= 0) & (height >= -table.rounding - 1e-7 * abs(ground or 0))] = 0.0
