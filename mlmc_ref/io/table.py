"""One reader for tables of numbers, as people really save them. docs/files.md lists the forms."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.io.files import PathLike, read_text
from mlmc_ref.io.table_header import (
    COMMENT_MARKS,
    Column,
    Header,
    parse_header,
    plain,
    split_rows,
    unit_in_brackets,
)
from mlmc_ref.io.table_numbers import looks_numeric, parse_columns
from mlmc_ref.model.arrays import Floats, Indices

MAX_LINES_ABOVE_DATA = 5000
_BLANK = " \t,;|\"'\u00a0"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t]\s*\d)")
"""These begin like a comment, but stand for a lost value."""
_RULE = re.compile(r"(?=.*[-=]{3})[-=+|:,;\s]+")
_UNITS_LABEL = re.compile(r"^[\s#!%/]*(units?\s*:)?", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    path: str
    values: dict[str, Floats]
    """The wanted columns that are there, in SI units."""
    rows: Indices
    """The line of the file on which each value stands, counted from 1."""
    labels: dict[str, str]

    def where(self, name: str, index: int) -> str:
        return f"{self.path}, row {self.rows[index]}, column {self.labels[name]}"


def read_table(path: PathLike, columns: Sequence[Column]) -> Table:
    """Read those of `columns` that are there. The first must be; a lone column counts as it."""
    lines = read_text(path).split("\n")
    try:
        header = _find_header(path, lines, columns)
        numbers, rows, header = _data_rows(lines, header)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    chosen = _chosen_cells(path, header, columns)
    labels = {c.name: f"{i + 1} ({header.cells[i].strip():.40})" for c, (i, _) in chosen}

    units = [unit for _, (_, unit) in chosen]
    if rows and _RULE.fullmatch(lines[numbers[0] - 1]):
        del rows[0], numbers[0]
    if rows:
        below = _commented_units(lines[header.line : numbers[0] - 1], header, chosen)
        if _units_shown(rows[0], chosen):
            below = rows.pop(0)
            del numbers[0]
        units = [unit or shown for unit, shown in zip(units, _units(below, chosen), strict=True)]
    if not rows:
        raise InputError(f"{path} has a header but no rows of data")
    table = Table(str(path), {}, np.array(numbers), labels)
    if _SUMMARY.fullmatch(label := rows[-1][0].strip(_BLANK + ":")):
        raise InputError(f"{path}, row {numbers[-1]}: {label!r} sums up the data; remove that row")
    positions = [position for _, (position, _) in chosen]
    _check_widths(path, header, rows, numbers, max(positions))

    texts = [[row[i] if i < len(row) else "" for row in rows] for i in positions]
    parsed = parse_columns(texts, lambda c, r: table.where(chosen[c][0].name, r))
    for (column, _), unit, values in zip(chosen, units, parsed, strict=True):
        where = f"{path}, row {header.line}, column {labels[column.name]}"
        table.values[column.name] = values * column.factor(unit, where)
    return table


_Chosen = list[tuple[Column, tuple[int, str]]]


def _skipped(line: str) -> bool:
    text = line.lstrip(_BLANK)
    return not text or (text.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text))


def _find_header(path: PathLike, lines: list[str], columns: Sequence[Column]) -> Header:
    """The best line of column names above the first row of numbers."""

    def rank(header: Header) -> tuple[bool, int]:
        return not header.commented, len(header.found)

    best, above, first = None, None, columns[0]
    for number, line in enumerate(lines[:MAX_LINES_ABOVE_DATA], start=1):
        header = parse_header(line, number, columns) if len(line) < 100_000 else None
        if header and first.name in header.found:
            best = header if best is None or rank(header) >= rank(best) else best
        elif not _skipped(line):
            cells = next(split_rows([line], best.separator if best else None))
            lone = len(line.split()) == 1 and looks_numeric(line)
            if best is None or (
                best.commented and len(best.cells) > 1 and lone and "," not in line
            ):
                if lone and above is None and "," not in line:
                    return Header(number - 1, None, [first.name], {first.name: [(0, "")]}, False)
                above = above or line.strip()
            # A title such as "Height profile" over a lone year is not yet the table.
            elif len(cells) >= len(best.cells) and looks_numeric(
                cells[best.found[first.name][0][0]]
            ):
                break
    if best is not None:
        return best
    if above is None:
        raise InputError(f"{path} is empty")
    names = ", ".join(column.name for column in columns)
    raise InputError(
        f"{path} has no column named {first.name}; it begins {above!r:.80}. "
        f"Put a header above the data that names the columns ({names})"
    )


def _data_rows(lines: list[str], header: Header) -> tuple[list[int], list[list[str]], Header]:
    repeated = lines[header.line - 1] if header.line else None  # files joined end to end
    numbers = [
        number
        for number, line in enumerate(lines[header.line :], start=header.line + 1)
        if not _skipped(line) and line != repeated
    ]
    data = [lines[number - 1] for number in numbers]
    if header.separator == "\t" and data:
        # Tabs that only line things up do not mark empty cells.
        named = [i for i, cell in enumerate(header.cells) if cell.strip()]
        ragged = len(named) < len(header.cells) or data[0].count("\t") != len(header.cells) - 1
        if ragged and all(len(line.split()) == len(named) for line in data):
            found = {k: [(named.index(i), u) for i, u in v] for k, v in header.found.items()}
            cells = [header.cells[i] for i in named]
            header = replace(header, separator=None, cells=cells, found=found)
    return numbers, list(split_rows(data, header.separator)), header


def _chosen_cells(path: PathLike, header: Header, columns: Sequence[Column]) -> _Chosen:
    for name, matches in header.found.items():
        if len(matches) > 1:
            rivals = " and ".join(f"{i + 1} ({header.cells[i].strip()})" for i, _ in matches)
            raise InputError(
                f"{path}, row {header.line}: columns {rivals} could each be {name}; "
                f"name just one of them {name}"
            )
    return [
        (column, header.found[column.name][0]) for column in columns if column.name in header.found
    ]


def _units(row: list[str], chosen: _Chosen) -> list[str]:
    return [unit_in_brackets(row[i]) if i < len(row) else "" for _, (i, _) in chosen]


def _units_shown(row: list[str], chosen: _Chosen) -> int:
    """How many of the wanted cells look like units; none do in a row with numbers."""
    cells = [(column, row[i].strip()) for column, (i, _) in chosen if i < len(row)]
    if any(looks_numeric(cell) for _, cell in cells):
        return 0
    return sum(cell.startswith(("(", "[")) or plain(cell) in c.units for c, cell in cells)


def _commented_units(comments: list[str], header: Header, chosen: _Chosen) -> list[str]:
    """The cells of a comment under the header that gives units for most of the wanted columns."""
    for line in comments:
        for separator in (header.separator, ",", None):
            row = next(split_rows([_UNITS_LABEL.sub("", line)], separator))
            if len(row) == len(header.cells) and 2 * _units_shown(row, chosen) >= len(chosen):
                return row
    return []


def _check_widths(
    path: PathLike, header: Header, rows: list[list[str]], numbers: list[int], last_wanted: int
) -> None:
    """Refuse a row whose cells may have slipped sideways."""
    width = len(header.cells)
    for number, row in zip(numbers, rows, strict=True):
        if len(row) == width:
            continue
        surplus = [cell for cell in row[width:] if cell.strip(_BLANK)]
        if len(row) > width:
            # A remark at the end of the row may itself hold separators.
            remark = last_wanted < width - 1 and not looks_numeric(row[last_wanted + 1])
            harmless = not surplus or remark or surplus[0].strip().startswith(COMMENT_MARKS)
        else:
            harmless = header.separator is not None or len(row) <= last_wanted
        if not harmless:
            hint = "; a decimal comma needs quotes or another separator" * (header.separator == ",")
            raise InputError(
                f"{path}, row {number}: {len(row)} values stand under the {width} columns of "
                f"row {header.line}, so it is unclear which is which{hint}"
            )
