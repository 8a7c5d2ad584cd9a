"""The rows of a text table. Regular blocks go to a fast parser, and all others cell by cell."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from mlmc_ref.errors import InputError
from mlmc_ref.io.tables.bulk import parse_block
from mlmc_ref.io.tables.choice import Raw, choose
from mlmc_ref.io.tables.columns import Column
from mlmc_ref.io.tables.header import BLANK, COMMENT_MARKS, is_missing, skipped, split_row
from mlmc_ref.io.tables.hints import Hints
from mlmc_ref.io.tables.layout import Layout, find_layout
from mlmc_ref.io.tables.numbers import decimal_mark, looks_numeric, parse_columns
from mlmc_ref.io.tables.times import seconds_in
from mlmc_ref.io.tables.warnings import row_groups, unit_warnings
from mlmc_ref.model import Floats

MAX_LINES_ABOVE_DATA = 5000
TAIL_LINES = 50
"""So many of the last lines are read with care, since notes and totals stand there."""
_SUMMARY = re.compile(
    r"(grand )?totals?|sum|mean|average|avg\.?|median|(max|min)(imum)?"
    r"|st(an)?d(ard)?\.? ?dev\w*\.?",
    re.IGNORECASE,
)
_TIME_IN_COMMENT = re.compile(
    r"\W*(t|time|step)\s*([(\[]\w+[)\]])?\s*[=:]?\s*\d|.*\b(at|after) (t(ime)?\W+\d|[\d.]+ ?s\b)",
    re.IGNORECASE,
)
_PROSE = re.compile(r"^\W*[^\W\d]{2}|[^\W\d]{3}")
_TIMES = ("time", "date")


def read_rows(path: str, blocks: Iterator[str], columns: Sequence[Column], hints: Hints) -> Raw:
    *head, rest = next(blocks, "").split("\n", MAX_LINES_ABOVE_DATA)
    try:
        layout = find_layout(path, head, columns, hints)
        rows = _Rows(path, layout, _choose(path, layout, columns, hints), hints)
        rows.add_lines(head[layout.first_row - 1 :])
        # Once it has freed a buffer this large, glibc reuses the memory of each block's
        # temporaries, where it would map new pages. That saves a third of the time.
        np.empty(30_000_000, np.uint8)
        for block in blocks:
            rows.add_block(rest)
            rest = block
        *tail, _ = rest.rsplit("\n", TAIL_LINES)
        rows.add_block(tail.pop(0) + "\n" if tail else "")
        rows.add_lines(tail)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    raw = rows.finished()
    remarks = [line for n, line in enumerate(head[: layout.first_row], 1) if n != layout.header_row]
    raw.warnings += unit_warnings(path, raw, remarks)
    if raw.rows.size > 3:
        ends = zip(*layout.sample[:2], *rows.last_two, strict=False)
        raw.groups = row_groups(raw, dict(zip(range(len(raw.headings)), ends, strict=False)))
    return raw


def _choose(path: str, layout: Layout, columns: Sequence[Column], hints: Hints) -> Raw:
    if layout.header_row:
        return choose(f"{path}, row {layout.header_row}", layout.headings, columns, hints)
    width, first = len(layout.headings), [row[0].strip() for row in layout.sample]
    roles = [column.name for column in columns]
    in_order = not any(hints.column.get(role, "").isdecimal() for role in roles)
    if in_order:
        # Two columns could also be a label and a height, or one number with a decimal comma.
        labels = len(set(first)) == 1 or (all(map(str.isdecimal, first)) and _counts(first))
        split = layout.separator == "," and not any("." in "".join(r) for r in layout.sample)
        if width > 1 and (width > 2 or not columns[1].optional or labels or split):
            raise InputError(
                f"{path} has no column named {roles[0]}, and no header. Put a header above the "
                f"data, or number its {width} columns, as in --column {roles[0]}=1 "
                f"--column {roles[1]}=2"
            )
        numbers = {role: str(i + 1) for i, role in enumerate(roles[:width])}
        hints = replace(hints, column=numbers | dict(hints.column))
    raw = choose(path, layout.headings, columns, hints)
    if in_order and len(raw.picks) > 1:
        raw.warnings.append(
            f"{path} has no header; its columns were taken as {', '.join(raw.picks)}"
        )
    return raw


def _counts(cells: list[str]) -> bool:
    return all(int(later) - int(earlier) == 1 for earlier, later in pairwise(cells))


class _Rows:
    """Gathers the chosen columns, block after block."""

    def __init__(self, path: str, layout: Layout, raw: Raw, hints: Hints) -> None:
        self.path, self.layout, self.raw = path, layout, raw
        self.positions = {role: pick.position for role, pick in raw.picks.items()}
        self.measured = [role for role in raw.picks if role not in _TIMES]
        self.dated = [r for r, p in raw.picks.items() if r in _TIMES and not p.heading.numeric]
        self.numeric = [role for role in raw.picks if role not in self.dated]
        self.words = {code.lower() for code in hints.missing if not looks_numeric(code)}
        self.next_row = layout.first_row
        self.decimal: str | None = None
        # These grow in place, where joining arrays at the end would take twice the memory.
        self.values = {role: bytearray() for role in raw.picks}
        self.numbers = bytearray()
        self.gone: list[int] = []
        self.notes: list[tuple[int, str]] = []
        self.odd_times: dict[str, dict[str, int]] = {role: {} for role in _TIMES}
        self.later_time = 0
        self.last_two = layout.sample[:2]

    def add_block(self, block: str) -> None:
        if not block:
            return
        dated = [self.positions[role] for role in self.dated]
        shape = self.layout.separator, len(self.layout.headings), self.decimal or "."
        parsed = None if self.notes else parse_block(block, *shape, self.positions.values(), dated)
        if parsed is None:
            return self.add_lines(block.split("\n")[:-1])
        numbers = range(self.next_row, self.next_row + len(next(iter(parsed.values()))))
        columns = {role: parsed[position] for role, position in self.positions.items()}
        columns |= {role: self._dates(role, columns[role], numbers) for role in self.dated}
        if self.decimal is None and any((columns[role] % 1).any() for role in self.numeric):
            self.decimal = "."
        self._append(columns, np.arange(numbers.start, numbers.stop))
        self.next_row = numbers.stop

    def add_lines(self, lines: list[str]) -> None:
        numbers, rows = [], []
        for number, line in enumerate(lines, start=self.next_row):
            if skipped(line) or line.lstrip("\ufeff") in self.layout.preamble:
                if _TIME_IN_COMMENT.match(line) and line not in self.layout.preamble:
                    self.later_time = self.later_time or number
            elif self._is_data(number, line, row := split_row(line, self.layout.separator)):
                numbers.append(number)
                rows.append(row)
        self.next_row += len(lines)
        self.last_two = [*self.last_two, *rows[-2:]][-2:]
        cells = {
            role: [row[i] if i < len(row) else "" for row in rows]
            for role, i in self.positions.items()
        }
        for column in (cells[role] for role in self.measured if self.words):
            for index, cell in enumerate(column):
                if cell.strip(BLANK).lower() in self.words:
                    column[index] = "nan"
                    self.gone.append(numbers[index])

        # A cell that is not a time is no error yet, since no time may have to be chosen.
        for role in set(self.numeric) - set(self.measured):
            cells[role] = [cell if looks_numeric(cell) else "nan" for cell in cells[role]]

        def where(column: int, index: int) -> str:
            label = self.raw.picks[self.numeric[column]].label
            return f"{self.path}, row {numbers[index]}, column {label}"

        texts = [cells[role] for role in self.numeric]
        self.decimal = self.decimal or decimal_mark(texts, where)
        parsed = parse_columns(texts, where, self.decimal, hint=True)
        dates = {role: self._dates(role, cells[role], numbers) for role in self.dated}
        self._append(dict(zip(self.numeric, parsed, strict=True)) | dates, numbers)

    def _append(self, columns: dict[str, Floats], numbers: ArrayLike) -> None:
        for role, values in columns.items():
            self.values[role] += np.ascontiguousarray(values, float).data
        self.numbers += np.asarray(numbers, np.int32).data

    def finished(self) -> Raw:
        raw = self.raw
        raw.rows = np.frombuffer(self.numbers, np.int32)
        if not raw.rows.size:
            raise InputError(f"{self.path} has a header but no rows of data")
        if 0 < self.later_time < raw.rows[-1] and "time" not in raw.picks:
            raise InputError(
                f"{self.path}, row {self.later_time}: a comment starts another time; put the "
                "time in a column, or keep one time to a file"
            )
        raw.values = {role: np.frombuffer(self.values.pop(role)) for role in raw.picks}
        if not self.layout.header_row and self._begins_with_count():
            raw.rows, raw.values = raw.rows[1:], {r: v[1:] for r, v in raw.values.items()}
            raw.dropped["that counts rows or columns"] = 1
        raw.gone = np.isin(raw.rows, self.gone) if self.gone else None
        raw.dropped["of notes"] = len(self.notes)
        for role, odd in self.odd_times.items():
            if len(odd) > 1 or (odd and np.isfinite(raw.values[role]).any()):
                text, row = next(iter(odd.items()))
                raw.time_problem = (
                    f"row {row}, column {raw.picks[role].label}: {text!r:.40} cannot be put in "
                    "order with the other times; write seconds, or dates like 2026-06-01 12:00"
                )
        return raw

    def _begins_with_count(self) -> bool:
        """Fortran programs put the number of rows first, and pandas the numbers of the columns."""
        first, *rest = ([cell.strip() for cell in row] for row in self.layout.sample)
        counts = first in ([str(self.raw.rows.size - 1)], ["0", "1"])
        return counts and bool(rest) and all("." in row[0] for row in rest[:20])

    def _dates(self, role: str, cells: Sequence[str] | Floats, numbers: Sequence[int]) -> Floats:
        known = {}
        for cell, number in dict(zip(cells[::-1], numbers[::-1], strict=True)).items():
            known[cell] = seconds_in(text := str(cell).strip(BLANK))
            if np.isnan(known[cell]) and text and len(self.odd_times[role]) < 2:
                self.odd_times[role].setdefault(text, number)
        return np.array([known[cell] for cell in cells], dtype=float)

    def _is_data(self, number: int, line: str, row: list[str]) -> bool:
        """False for a note below the table. A row whose cells may have slipped is refused."""
        if _PROSE.search(line):
            first = next((i for i, cell in enumerate(row) if cell.strip(BLANK)), 0)
            named = {i for i, heading in enumerate(self.layout.headings) if heading.text} - {first}
            for cell in (cell for i, cell in enumerate(row) if i not in named):
                if _SUMMARY.fullmatch(label := cell.strip(BLANK + ":")):
                    raise InputError(
                        f"{self.path}, row {number}: {label!r} sums up the data; remove that row"
                    )
            if not looks_numeric(row[0]) and self._is_note(row):
                self.notes.append((number, line))
                return False
        if self.notes:
            raise InputError(
                f"{self.path}, row {self.notes[0][0]}: {self.notes[0][1].strip()!r:.40} is not a "
                f"number, yet data follow in row {number}; keep one table to a file, and begin "
                "remarks with #"
            )
        width, last = len(self.layout.headings), max(self.positions[r] for r in self.measured)
        if len(row) > width:
            # A remark at the end of the row may itself hold separators.
            surplus = [cell.strip() for cell in row[width:] if cell.strip(BLANK)]
            remark = last < width - 1 and not looks_numeric(row[last + 1])
            harmless = not surplus or remark or surplus[0].startswith(COMMENT_MARKS)
        else:
            harmless = len(row) == width or self.layout.separator is not None or len(row) <= last
        if not harmless:
            hint = ""
            if self.layout.separator == ",":
                hint = "; a decimal comma needs quotes or another separator"
            raise InputError(
                f"{self.path}, row {number}: {len(row)} values stand under the {width} columns of "
                f"row {self.layout.header_row or self.layout.first_row}, so it is unclear which is "
                f"which{hint}"
            )
        return True

    def _is_note(self, row: list[str]) -> bool:
        """Of a row that begins with a word."""
        if (row[0].strip() and is_missing(row[0])) or row[0].strip(BLANK).lower() in self.words:
            return False
        wanted = [row[i] for role in self.measured if (i := self.positions[role]) < len(row)]
        filled = sum(bool(cell.strip(BLANK)) for cell in row)
        odd_width = len(row) != len(self.layout.headings)
        if self.layout.headings[0].numeric:
            return (
                odd_width
                or bool(self.notes)
                or row[0].endswith(":")
                or not any(map(looks_numeric, wanted))
            )
        return (odd_width or filled == 1) and not any(map(looks_numeric, wanted))
