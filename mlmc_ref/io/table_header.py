"""Finding the wanted columns, their units and the separator in a table's header."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from mlmc_ref.errors import InputError

COMMENT_MARKS = ("#", "!", "%", "//")
SEPARATORS = ("\t", ";", ",", "|", None)
"""None stands for runs of white space."""


@dataclass(frozen=True)
class Column:
    """Names and units are given as `plain` leaves them."""

    name: str
    synonyms: tuple[str, ...]
    units: Mapping[str, float]
    """Each accepted unit's size in SI."""
    last_resorts: tuple[str, ...] = ()
    """Names that often mean something else, and so count only when nothing better is there."""
    optional: bool = False
    """Whether to do without the column when several last resorts fit."""

    def factor(self, unit: str, where: str) -> float:
        if plain(unit) in ("", "-"):
            return 1.0
        if plain(unit) not in self.units or unit.strip() == "Mm":
            raise InputError(
                f"{where}: cannot convert the unit {unit!r} of {self.name}; "
                f"give it in {next(iter(self.units))}"
            )
        return self.units[plain(unit)]


_METRES = ("m", "metre", "metres", "meter", "meters", "magl", "mag")
HEIGHT = Column(
    "height",
    ("z", "altitude", "alt", "elevation", "hgt", "ht", "heights", "heightagl", "zagl", "zheight",
     "heightaboveground", "finalheight"),
    dict.fromkeys(_METRES, 1.0) | {"km": 1e3, "cm": 1e-2, "ft": 0.3048, "feet": 0.3048},
    last_resorts=("x", "h"),
)  # fmt: skip
SPEED_UNITS = dict.fromkeys(("m/s", "ms-1", "m/sec", "mps"), 1.0) | {"cm/s": 0.01, "cms-1": 0.01}


@dataclass(frozen=True)
class Header:
    line: int
    separator: str | None
    cells: list[str]
    found: dict[str, list[tuple[int, str]]]
    """For each wanted column that is there, the position and unit of its best matches."""
    commented: bool


def plain(text: str) -> str:
    """Lower case, without spacing, accents on the layout (², ⁻) or the marks of powers."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    return re.sub(r"""[\s_.^*·'"{}$\\]""", "", text)


def split_rows(lines: Iterable[str], separator: str | None) -> Iterator[list[str]]:
    if separator is None:
        return (_QUOTED_OR_WORD.findall(line) if '"' in line else line.split() for line in lines)
    return (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line
        else line.split(separator)
        for line in lines
    )


def parse_header(line: str, number: int, columns: Sequence[Column]) -> Header | None:
    """The reading of this line that finds the most of the wanted columns, if any finds one."""
    commented = line.lstrip().startswith(COMMENT_MARKS)
    text = line.lstrip().lstrip("#!%/") if commented else line
    best = None
    for separator in SEPARATORS:
        if separator is None:
            cells = _NAME_WITH_UNIT.findall(text)
        elif separator in text:
            cells = next(split_rows([text], separator))
        else:
            continue
        found = {c.name: matches for c in columns if (matches := _matches(c, cells))}
        if len(found) > (len(best.found) if best else 0):
            best = Header(number, separator, cells, found, commented)
    return best


def unit_in_brackets(cell: str) -> str:
    return cell.strip().strip('"').strip("()[]")


_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\S+')
_NAME_WITH_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+(?:/|in)\s+\S+)?')
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^)\]]*)[)\]]\s*")
_AFTER_MARK = re.compile(r"(.*?)\s*(?:,|/|\sin\s)\s*(.*)")


def _matches(column: Column, cells: list[str]) -> list[tuple[int, str]]:
    for names in ((plain(column.name),), column.synonyms, column.last_resorts):
        matches = []
        for position, cell in enumerate(cells):
            units = [unit for name, unit in _readings(cell, column) if _name(name) in names]
            matches += [(position, unit) for unit in units[:1]]
        if matches:
            unsure = column.optional and names is column.last_resorts and len(matches) > 1
            return [] if unsure else matches
    return []


def _name(text: str) -> str:
    return plain(text).replace("-", "").strip(":")


def _readings(cell: str, column: Column) -> Iterator[tuple[str, str]]:
    """Ways to cut a cell into a name and a unit."""
    cell = cell.strip().strip("\"'")
    yield cell, ""
    if match := _BRACKETED.fullmatch(cell):
        yield match[1], match[2]
    # "z/L" and "height_error" are other quantities, so a bare suffix must be a unit that we know.
    if (match := _AFTER_MARK.fullmatch(cell)) and plain(match[2]) in column.units:
        yield match[1], match[2]
    for gap in re.finditer(r"[_\s]", cell):
        suffix = cell[gap.end() :]
        for unit in (suffix, re.sub(r"_(per_)?", "/", suffix), suffix + "-1"):
            if plain(unit) in column.units:
                yield cell[: gap.start()], unit
