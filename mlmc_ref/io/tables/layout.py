"""What stands around a text's header: units, rules, a logger's extra rows, names of rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mlmc_ref.errors import InputError
from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.columns import TIME, Column, Heading, bare
from mlmc_ref.io.tables.header import (
    BLANK,
    NAME_WITH_UNIT,
    Header,
    find_header,
    is_missing,
    skipped,
    split_row,
)
from mlmc_ref.io.tables.hints import Hints
from mlmc_ref.io.tables.numbers import looks_numeric

SAMPLE_ROWS = 200
_RULE = re.compile(r"(?=.*[-=]{3})[-=+|:,;\s]+")
_DOTTED_DATE = re.compile(r"\d\.\d\d?\.\d")
_UNITS_LABEL = re.compile(r"^[\s#!%/]*(units?\s*[:=])?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[][^)\]]*[)\]]|[^\s,;]+")
_UNIT_IN_PROSE = re.compile(
    r"([^\s,;:=#(\[]+)\s*(?:(?:(?:is\s+|are\s+)?in\s|(?:units?\s*)?[:=](?=\s*[^\s,;=]+\s*(?:[,;]|$)))"
    r"\s*([^\s,;]+(?: s\S*\d)?)"
    r"|(?:[:=][^\d,;(\[]*)?[(\[]([^)\]]*)[)\]])"
)


@dataclass(frozen=True)
class Layout:
    header_row: int
    """0 if there is no header."""
    first_row: int
    separator: str | None
    headings: list[Heading]
    sample: list[list[str]]
    """The cells of the first rows."""
    preamble: frozenset[str]
    """Lines that come again where files were joined end to end."""


def find_layout(path: str, lines: list[str], columns: Sequence[Column], hints: Hints) -> Layout:
    header = find_header(path, lines, columns, hints)
    below = [n for n in range(header.line, len(lines)) if not skipped(lines[n])]
    below = [n for n in below[:SAMPLE_ROWS] if not _RULE.fullmatch(lines[n])]
    header = _without_aligning_tabs(header, [lines[n] for n in below])
    if below and header.found and header.separator is None:
        header = _with_spaced_names(header, lines[header.line - 1], lines[below[len(below) // 2]])
    rows = [split_row(lines[n], header.separator) for n in below]

    given: list[str] = []
    if rows and _is_units(cells := _unit_cells(lines[below[0]], header), columns):
        given = _placed(cells, lines[below[0]], lines[header.line - 1], header, columns)
        del rows[0], below[0]
        # A data logger adds a row that says how each column was processed.
        if rows[1:] and not any(map(looks_numeric, rows[0])) and not all(map(is_missing, rows[0])):
            del rows[0], below[0]
    if not rows:
        raise InputError(f"{path} has a header but no rows of data")
    given = given or _commented_units(lines[: below[0]], header, columns)
    headings = [
        Heading(cell, given[i] if i < len(given) else "") for i, cell in enumerate(header.cells)
    ]
    if _has_row_names(rows, header):
        headings.insert(0, Heading(""))
    named = any(header.cells)
    prose = [line for n, line in enumerate(lines[: below[0]], 1) if n != header.line or not named]
    order = () if named else columns  # the roles that columns without names are taken for
    for i, heading in enumerate(headings):
        cells = [row[i] for row in rows[:20] if i < len(row)]
        numeric = any(looks_numeric(cell) and not _DOTTED_DATE.search(cell) for cell in cells)
        subject = Heading(order[i].name) if i < len(order) and not hints.column else heading
        unit = heading.unit or _unit_in_prose(subject, prose, columns)
        headings[i] = heading._replace(unit=unit, numeric=numeric)
    preamble = frozenset(lines[: below[0]] if named else ())
    header_row = header.line if named else 0
    return Layout(header_row, below[0] + 1, header.separator, headings, rows, preamble)


def _without_aligning_tabs(header: Header, data: list[str]) -> Header:
    """Tabs that only line things up do not mark empty cells."""
    if header.separator != "\t" or not data:
        return header
    named = [cell for cell in header.cells if cell.strip()]
    ragged = len(named) < len(header.cells) or data[0].count("\t") != len(header.cells) - 1
    if ragged and all(len(line.split()) == len(named) for line in data):
        return replace(header, separator=None, cells=named, found=frozenset())
    return header


def _with_spaced_names(header: Header, names: str, row: str) -> Header:
    """In aligned columns, one space may be part of a name such as "Wind speed"."""
    cells = re.split(r"\s{2,}|\t", names.lstrip(" #!%/").strip())
    if len(header.cells) > len(cells) == len(split_row(row, None)) > 1:
        return replace(header, cells=cells, found=frozenset())
    return header


def _has_row_names(rows: list[list[str]], header: Header) -> bool:
    """R and pandas write a name for each row, and no heading above those."""
    if any(len(row) != len(header.cells) + 1 or not row[-1].strip() for row in rows):
        return False
    if not all(looks_numeric(rows[0][position + 1]) for position in header.found):
        return False
    names = [row[0].strip() for row in rows]
    counting = any(names == [str(n + start) for n in range(len(names))] for start in (0, 1))
    # Under commas, a cell too many may also come of a decimal comma.
    unmistakable = header.separator != "," or any("." in cell for row in rows for cell in row)
    worded = all(name.startswith('"') or not looks_numeric(name) for name in names)
    return len(set(names)) == len(names) > 1 and (worded or (counting and unmistakable))


def _unit_cells(line: str, header: Header) -> list[str]:
    text = _UNITS_LABEL.sub("", line) if line.lstrip()[:1] not in ("", *",;") else line
    for separator in (header.separator, ","):
        if separator and separator in line:
            cells = split_row(text if skipped(line) else line, separator)
            return [cell.strip() for cell in cells]
    return _UNIT.findall(re.sub(r"(?<=[m\d]) (?=(s|kg)\S*-\d)", "_", text))


def _unbracketed(cell: str) -> str:
    text = cell.strip(BLANK).replace("_", " ")
    return text[1:-1] if text[:1] + text[-1:] in ("()", "[]") else text


def _is_units(cells: list[str], columns: Sequence[Column], share: float = 0.0) -> bool:
    """Whether no cell is a number, and more than `share` of them are units."""
    filled = [cell for cell in cells if cell.strip(BLANK + "-")]
    shown = [
        cell.startswith(("(", "[")) or any(units.size(cell, c.units) for c in (*columns, TIME))
        for cell in filled
        if cell != "1"
    ]
    numbers = any(looks_numeric(cell) and cell != "1" for cell in filled)
    return not numbers and sum(shown) > share * len(shown)


def _commented_units(lines: list[str], header: Header, columns: Sequence[Column]) -> list[str]:
    """From a comment below the header, one that is labelled as units, or the line above."""
    for number, line in enumerate(lines, start=1):
        label = _UNITS_LABEL.match(line)
        below = (label and label[1]) or (number > header.line and skipped(line))
        if below or number == header.line - 1:
            cells = _unit_cells(line, header)
            full = len(cells) == len(header.cells) and "in" not in cells
            if (below or full) and _is_units(cells, columns, 0.0 if full and below else 0.5):
                return _placed(cells, line, lines[header.line - 1], header, columns)
    return []


def _placed(
    cells: list[str], line: str, names: str, header: Header, columns: Sequence[Column]
) -> list[str]:
    """A unit for each heading, also where some have none and only their places tell which."""
    given, width = list(map(_unbracketed, cells)), len(header.cells)
    if len(given) >= width or (header.separator and not skipped(line)):
        return given
    names = re.sub(r"^[\s#!%/]*", lambda match: " " * len(match[0]), names.expandtabs())
    centres = [sum(match.span()) for match in NAME_WITH_UNIT.finditer(names)][-width:]
    beneath, start = [""] * width, 0
    for cell, unit in zip(cells, given, strict=True):
        start = max(start, line.expandtabs().find(cell, start))
        centre, start = 2 * start + len(cell), start + len(cell)
        beneath[min(range(len(centres)), key=lambda i: abs(centres[i] - centre))] = unit
    gap = [""] * (width - len(given))

    def sense(placing: list[str]) -> int:
        """How many roles get a unit of their kind."""
        return sum(
            bool(column.fit(Heading(cell)) and units.size(unit, column.units))
            for cell, unit in zip(header.cells, placing, strict=True)
            for column in columns
        )

    return max(beneath, gap + given, given + gap, key=sense)


def _unit_in_prose(heading: Heading, lines: list[str], columns: Sequence[Column]) -> str:
    """From a remark such as "sigma_w in cm/s" or "z: height above ground (km)"."""
    for column in (c for c in (*columns, TIME) if c.fit(heading)):
        names = {bare(heading.text), bare(column.name), bare(column.name) + "s"}
        for line in lines[-SAMPLE_ROWS:]:
            for name, after_in, bracketed in _UNIT_IN_PROSE.findall(line[:500]):
                unit = after_in.rstrip(".)") or bracketed
                if bare(name) in names and units.size(unit, column.units):
                    return str(unit)
    return ""
