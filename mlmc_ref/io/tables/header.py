"""Finding, in the first lines of a text, the headings, their units and where the data begin."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice

from mlmc_ref.errors import InputError
from mlmc_ref.io.tables.columns import Column, Heading
from mlmc_ref.io.tables.hints import Hints
from mlmc_ref.io.tables.numbers import FORMULA, MISSING_WORDS, looks_numeric
from mlmc_ref.io.tables.roles import position_of
from mlmc_ref.io.tables.unpacking import MOST_LINES_IN_ROW

COMMENT_MARKS = ("#", "!", "%", "//")
SEPARATORS = ("\t", ";", ",", "|", None)
"""None stands for runs of white space."""
BLANK = " \t,;|\"'\u00a0\ufeff"
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t]\s*\d)")
"""These begin like a comment, but stand for a lost value."""


_OPEN_QUOTE = re.compile(r'(^|[,;|\t]) *"([^"]|"")*$')
_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\S+')
NAME_WITH_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+(?:/|in)\s+\S+)?')
_PREFACE = re.compile(r"^\s*(columns?|cols|fields|variables)\s*[:=]", re.IGNORECASE)
_NUMBERING = re.compile(r"(?<![^\s,;|])(?:\$?\d+[:=]|\(\d+\)|\[\d+\])\s*(?=[^\W\d])")
_LEGEND = re.compile(r"\W*(?:col(?:umn)?|field)?\W*(\d+)\s*[-=:.)\]\s]\s*([^\W\d].*)", re.I)
_WORD = re.compile(r"[^\W\deEdD]")
"""Any letter but those of exponents."""


@dataclass(frozen=True)
class Header:
    line: int
    """The last line that the names take up, from 1; data come after it."""
    separator: str | None
    cells: list[str]
    """Empty strings if the file has no header."""
    found: frozenset[int] = frozenset()
    """The positions of the cells that could have a role."""
    commented: bool = False


def split_row(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    if separator is None:
        return _QUOTED_OR_WORD.findall(line)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def skipped(line: str) -> bool:
    text = line.lstrip(BLANK)
    return not text or (text.startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.match(text))


def is_missing(cell: str) -> bool:
    text = cell.strip(BLANK)
    is_lost = SPREADSHEET_ERROR.match(text) or FORMULA.match(text)
    return text.lower() in MISSING_WORDS or bool(is_lost)


def join_quoted(lines: list[str]) -> list[str]:
    """A cell with line breaks goes on one line. Empty lines follow, to keep the rows' numbers."""
    joined = list(lines)
    for start in (n for n, line in enumerate(joined) if line.count('"') % 2):
        record = joined[start : start + MOST_LINES_IN_ROW]
        quotes = accumulate(line.count('"') for line in record)
        size = next((n for n, count in enumerate(quotes, 1) if count % 2 == 0), 0)
        if not size or record[0].startswith(COMMENT_MARKS) or not _OPEN_QUOTE.search(record[0]):
            continue
        # A stray quote must not swallow lines that are whole rows, like the one above them.
        widths = {sum(map(line.count, ",;|\t")) for line in joined[max(start - 1, 0) : start + 2]}
        if len(widths) > 1 or not start:
            joined[start : start + size] = [" ".join(record[:size]), *[""] * (size - 1)]
    return joined


def find_header(path: str, lines: list[str], columns: Sequence[Column], hints: Hints) -> Header:
    """The best line of names above the first row of numbers; or a legend; or none at all."""
    candidates: list[Header] = []
    legend, legend_lines = _legend(lines)
    for number, line in enumerate(lines, start=1):
        if number in legend_lines:
            continue
        # Past the first lines, a row that is mostly numbers is not worth trying as names.
        worded = _WORD.search(line) and (number < 50 or not _numeric_row(line[:200]))
        if worded and (header := _parse(line, number, columns, hints)):
            candidates.append(header)
        elif skipped(line):
            continue
        elif not candidates:
            lone = len(line.split()) == 1 and looks_numeric(line) and "," not in line
            if lone and all(map(skipped, lines[: number - 1])) and not hints.column:
                break
        elif fitted := _fitted(best := _best(candidates, line), line):
            return fitted
        elif best.commented and not best.separator and len(best.found) == 1 and _numeric_row(line):
            candidates = []  # it was prose, such as "# final heights of run 3"
            break
    return _best(candidates, "") if candidates else _unnamed(path, lines, legend, hints)


def _best(candidates: list[Header], row: str) -> Header:
    def rank(header: Header) -> tuple[bool, bool, int, bool, int]:
        # A title such as "Station X" has one role, and not the width of the data.
        roles = len(header.found)
        as_wide = len(split_row(row, header.separator)) == len(header.cells)
        return roles > 1 or as_wide, not header.commented, roles, as_wide, header.line

    return max(candidates[-50:], key=rank)


def _parse(line: str, number: int, columns: Sequence[Column], hints: Hints) -> Header | None:
    """The reading of this line that finds the most roles, if any finds the first."""
    if len(line) > 100_000:
        return None
    commented = line.lstrip().startswith(COMMENT_MARKS)
    text = _NUMBERING.sub("", _PREFACE.sub("", line.lstrip().lstrip("#!%/") if commented else line))
    best = None
    for separator in SEPARATORS:
        if separator is not None and separator not in text:
            continue
        cells = split_row(text, separator) if separator else NAME_WITH_UNIT.findall(text)
        headings = [Heading(cell) for cell in cells]
        found = []
        for column in columns:
            name = hints.column.get(column.name, "")
            given = [] if name.isdecimal() else position_of(name, headings)
            fits = {i: fit[0] for i, heading in enumerate(headings) if (fit := column.fit(heading))}
            found.append(given or sorted(fits, key=lambda i: -fits[i]))
            if not found[0]:
                break
        positions = frozenset(matches[0] for matches in found if matches)
        if found[0] and len(positions) > (len(best.found) if best else 0):
            best = Header(number, separator, cells, positions, commented)
    return best


def _fitted(header: Header, line: str) -> Header | None:
    """The header with the separator that this line has, if the line is a row of its data."""
    for separator in (header.separator, *SEPARATORS):
        cells = split_row(line, separator)
        exact = header.commented and len(header.found) == 1
        if separator != header.separator or (exact and len(cells) > 1 and separator is None):
            fits = len(cells) == len(header.cells) and (separator is None or separator in line)
        else:
            fits = len(cells) >= len(header.cells)  # "Height profile" over a lone year does not
        if fits and any(looks_numeric(cells[position]) for position in header.found):
            return replace(header, separator=separator)
    return None


def _numeric_row(line: str) -> tuple[str | None, int] | None:
    """The separator and width of a line that is mostly numbers."""
    for separator in SEPARATORS:
        if separator is None or separator in line:
            cells = split_row(line.strip(BLANK), separator)
            if 2 * sum(map(looks_numeric, cells)) >= len(cells) > 0:
                return separator, len(cells)
    return None


def _legend(lines: list[str]) -> tuple[list[str], set[int]]:
    """Names that are listed by number, one to a line, as in "# $2 = altitude [km]"."""
    names: list[str] = []
    numbers = set()
    for number, line in enumerate(lines, start=1):
        if line.lstrip()[:1].isdecimal():
            break
        if (match := _LEGEND.fullmatch(line.strip())) and match[1] == str(len(names) + 1):
            names.append(match[2])
            numbers.add(number)
    return (names, numbers) if len(names) > 1 else ([], set())


def _unnamed(path: str, lines: list[str], legend: list[str], hints: Hints) -> Header:
    """For a file in which no line names the height."""
    content = [(number, line) for number, line in enumerate(lines) if not skipped(line)]
    if not content:
        raise InputError(f"{path} is empty")
    rows = list(islice(((n, row) for n, line in content if (row := _numeric_row(line))), 2))
    if not rows:
        raise InputError(
            f"{path} has no column named height, nor rows of numbers; it begins "
            f"{content[0][1].strip()!r:.80}"
        )
    # A count of the rows, or a year, may stand above a wider table.
    first, (separator, width) = rows[1] if rows[1:] and rows[0][1][1] < rows[1][1][1] else rows[0]
    if legend:
        return Header(first, separator, legend)
    above = []
    for number in range(max(0, first - 4), first):
        commented, text = skipped(lines[number]), lines[number].lstrip().lstrip("#!%/")
        for mark in (separator, ",", None):
            cells = split_row(text, mark) if mark else NAME_WITH_UNIT.findall(text)
            named = sum(bool(cell.strip(BLANK)) for cell in cells)
            # One or two columns need no names, so a comment above them may be anything.
            prose = commented and (width == 1 or (width == 2 and not hints.column))
            if width in (len(cells), named) and _WORD.search(text) and not prose:
                above.append(Header(number + 1, separator, cells, commented=commented))
                break
    if above:  # of those in a run of lines, the first has the names and the others their units
        return next((header for header in above if not header.commented), above[0])
    if first > content[0][0] and width == 1:
        return Header(first, separator, [lines[first - 1]])
    return Header(first, separator, [""] * len(split_row(lines[first].rstrip(" \t,;|"), separator)))
