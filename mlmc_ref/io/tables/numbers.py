"""Numbers as spreadsheets, locales and Fortran write them."""

import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.model import Floats

MISSING_WORDS = {"", "-", "na", "n/a", "#n/a", "null", "none", "missing"}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])(?:[dq](?=[-+]?\d)|(?=[-+]\d{3}$))")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
FORMULA = re.compile(r"=[^=]")
_WHOLE = re.compile(r"\s*\d{1,3}\s*")
_FULL_WIDTH = str.maketrans("．，－＋", ".,-+")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def parse_columns(columns: Sequence[list[str]], where: Callable[[int, int], str]) -> list[Floats]:
    """Convert columns of text together, since one column can settle another's decimal mark.

    `where(column, row)` names a cell in messages.
    """
    with suppress(ValueError):
        return [_plain_numbers(cells) for cells in columns]
    decimal = decimal_mark(columns, where) or "."
    return [parse_cells(cells, decimal, partial(where, c)) for c, cells in enumerate(columns)]


def parse_cells(
    cells: list[str], decimal: str, where: Callable[[int], str] | None, hint: bool = False
) -> Floats:
    """A cell that is no number is refused at `where(row)`, or without `where` is NaN.

    The message mentions `--missing` if `hint` is set.
    """
    if decimal == ".":
        with suppress(ValueError):
            return _plain_numbers(cells)
    grouping, numbers = "." if decimal == "," else ",", np.full(len(cells), np.nan)
    for row, cell in enumerate(map(_clean, cells)):
        text = cell.replace(grouping, "") if _is_grouped(cell, grouping) else cell
        if grouping not in text and "_" not in text:
            with suppress(ValueError):
                numbers[row] = float(text.replace(",", "."))
                continue
        if where is None:
            continue
        problem = f"{cells[row].strip()!r:.40} is not a number with {decimal!r} as its decimal mark"
        if cell in MISSING_WORDS:
            problem = "the value is missing"
        if FORMULA.match(cell):
            problem = "the formula has no saved value; open the file in a spreadsheet and save it"
        elif hint and not any(map(str.isdecimal, cell)):
            problem += f"; to drop such rows, give --missing {shlex.quote(cell[:40])}"
        raise InputError(f"{where(row)}: {problem}")
    return numbers


def _plain_numbers(cells: list[str]) -> Floats:
    if "_" in "".join(cells):
        raise ValueError("Python reads 1_0 as ten")
    return np.array(cells, dtype=float)


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?([\d.,]*\d[.,]?(e[-+]?\d+)?|nan|inf(inity)?)", _clean(cell)))


def _clean(cell: str) -> str:
    cell = (
        cell.translate(_FULL_WIDTH)
        .partition(" #")[0]
        .strip()
        .strip("\"'")
        .strip()
        .lower()
        .replace("−", "-")
    )
    return _FORTRAN_EXPONENT.sub("e", _GROUPING_SPACE.sub("", cell))


def _is_grouped(cell: str, mark: str) -> bool:
    return mark in cell and _GROUPED[mark].fullmatch(cell) is not None


def decimal_mark(columns: Sequence[list[str]], where: Callable[[int, int], str]) -> str | None:
    """None if no cell has a point or a comma."""
    unsettled = []
    for c, column in enumerate(columns):
        for r, text in enumerate(column):
            if "." not in text and "," not in text:
                continue
            cell = _clean(text)
            marks = [mark for mark in ".," if mark in cell]
            if len(marks) == 2:
                return max(marks, key=cell.rindex)
            if marks and not _is_grouped(cell, marks[0]):
                return marks[0]
            if marks:
                unsettled.append((c, r, cell))
    # Three decimals are common, so a point is in doubt only among whole numbers that have none.
    largest = [max(map(int, filter(_WHOLE.fullmatch, column)), default=None) for column in columns]
    for c, r, cell in unsettled:
        whole = largest[c]
        if "," in cell or (whole and (cell.endswith("0") or (whole >= 100 and cell[1] == "."))):
            raise InputError(
                f"{where(c, r)}: {cell!r} is ambiguous, as its mark may stand for decimals or for "
                "thousands; save the file with decimal points, no thousands separators, and "
                "equally many decimals throughout that column"
            )
    return "." if unsettled else None
