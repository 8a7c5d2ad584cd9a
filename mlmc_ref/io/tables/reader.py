"""From a file of any kind to checked columns in SI units, with a summary of what was read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.errors import InputError
from mlmc_ref.io import NETCDF_MARKS, ZIP_MARK, PathLike, opened
from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.choice import Pick, Raw
from mlmc_ref.io.tables.columns import DOWNWARD, Column, Heading, named
from mlmc_ref.io.tables.hints import Hints
from mlmc_ref.io.tables.netcdf import read_netcdf
from mlmc_ref.io.tables.npy import read_npy
from mlmc_ref.io.tables.plausibility import equals, first_implausible
from mlmc_ref.io.tables.sheet import read_sheet
from mlmc_ref.io.tables.summary import summarise
from mlmc_ref.io.tables.text import read_rows
from mlmc_ref.io.tables.times import rows_at_one_time
from mlmc_ref.io.tables.unpacking import text_blocks
from mlmc_ref.model import Floats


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
        labels = {}
        for name in self.values:
            pick = self.picks[name]
            labels[name] = pick.label if pick.heading.text else f"{pick.label} ({name})"
        return labels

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
    if raw.groups and not (one_per_height or {"time", "date"} & {*raw.picks, *hints.column}):
        raw.warnings.append(
            f"{name}: all rows were used, but they come in groups {raw.groups}. If the file holds "
            "several times, give --column time=NAME, or keep one time to a file"
        )
    _keep(raw, rows_at_one_time(name, raw, hints.time, one_per_height), "at other times")
    _keep(raw, ~_marked_missing(raw, hints.missing), "missing")
    if not raw.rows.size:
        when = "" if raw.time is None else f" at {raw.time:.12g} s; choose another with --time"
        raise InputError(f"{name}: every row is marked as missing{when}")

    rounding = raw.rounding * _factor(raw.picks[columns[0].name])
    summary = summarise(name, raw, hints)
    table = Table(name, raw.values, raw.rows, raw.picks, summary, rounding, raw.headings)
    for role, values in table.values.items():
        pick = raw.picks[role]
        if implausible := first_implausible(values, pick.column, _factor(pick)):
            index, problem = implausible
            raise InputError(
                f"{table.where(role, index)}: {problem} (found {values[index]:.8g}). If that marks "
                f"a missing value, give --missing {values[index]:.8g}"
            )
        if named(pick.heading, DOWNWARD) and not pick.heading.standard_name and values.max() <= 0:
            values *= -1  # depths are often written as negative numbers
        values *= -_factor(pick) if pick.downward else _factor(pick)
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
            gone |= equals(values, number)
    return gone


def _factor(pick: Pick) -> float:
    return units.size(pick.unit, pick.column.units) or 1.0


def _subtract_ground(table: Table, role: str, ground: float | None) -> None:
    height, pick = table.values[role], table.picks[role]
    said = f"{pick.heading.text}{pick.unit},{pick.heading.standard_name},{pick.heading.long_name}"
    if ground is not None:
        # A bed lies below the surface, whichever sign the user gives its depth.
        height -= -abs(ground) if pick.downward else ground
    elif pick.heading.standard_name == "altitude" or units.SEA_LEVEL.search(units.plain(said)):
        table.read["warnings"].append(
            f"{table.path}: the heights are above sea level; give the ground's with --ground"
        )
    # What rounding alone has put below the ground is on it.
    height[(height <= 0) & (height >= -table.rounding - 1e-7 * abs(ground or 0))] = 0.0
