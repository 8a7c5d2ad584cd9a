"""Numbers as spreadsheets, locales and Fortran write them."""

import re
import shlex
from collections.abc import Callable, Sequence

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.model import Floats

MISSING_WORDS = {"", "-", "na", "n/a", "#n/a", "null", "none", "missing"}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])(?:[dq](?=[-+]?\d)|(?=[-+]\d{3}$))")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def parse_columns(
    columns: Sequence[list[str]],
    where: Callable[[int, int], str],
    decimal: str | None = None,
    hint: bool = False,
) -> list[Floats]:
    """Convert columns of text together, since one column can settle another's decimal mark.

    `where(column, row)` names a cell in messages, which mention `--missing` if `hint` is set.
    """
    try:
        # Python reads 1_0 as ten.
        if decimal != "," and not any("_" in "".join(column) for column in columns):
            return [np.array(column, dtype=float) for column in columns]
    except ValueError:
        pass
    cleaned = [[_clean(cell) for cell in column] for column in columns]
    decimal = decimal or decimal_mark(columns, where) or "."
    grouping = "." if decimal == "," else ","
    numbers = [np.empty(len(column)) for column in columns]
    for c, column in enumerate(cleaned):
        for r, cell in enumerate(column):
            text = cell.replace(grouping, "") if _is_grouped(cell, grouping) else cell
            try:
                if grouping in text or "_" in text:
                    raise ValueError
                numbers[c][r] = float(text.replace(",", "."))
            except ValueError:
                problem = (
                    "the value is missing"
                    if cell in MISSING_WORDS
                    else f"{columns[c][r].strip()!r:.40} is not a number with {decimal!r} as its "
                    "decimal mark"
                )
                if hint and (cell in MISSING_WORDS or not any(map(str.isdecimal, cell))):
                    problem += f"; to drop such rows, give --missing {shlex.quote(cell[:40])}"
                raise InputError(f"{where(c, r)}: {problem}") from None
    return numbers


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?([\d.,]*\d[.,]?(e[-+]?\d+)?|nan|inf(inity)?)", _clean(cell)))


def _clean(cell: str) -> str:
    cell = cell.partition(" #")[0].strip().strip("\"'").strip().lower().replace("−", "-")
    return _FORTRAN_EXPONENT.sub("e", _GROUPING_SPACE.sub("", cell))


def _is_grouped(cell: str, mark: str) -> bool:
    return mark in cell and _GROUPED[mark].fullmatch(cell) is not None


def decimal_mark(columns: Sequence[list[str]], where: Callable[[int, int], str]) -> str | None:
    """None if no cell has a point or a comma."""
    ambiguous, dotted = None, False
    for c, column in enumerate(columns):
        for r, text in enumerate(column):
            if "." not in text and "," not in text:
                continue
            cell = _clean(text)
            marks = [mark for mark in ".," if mark in cell]
            dotted = dotted or marks == ["."]
            if len(marks) == 2:
                return max(marks, key=cell.rindex)
            if marks and not _is_grouped(cell, marks[0]):
                return marks[0]
            if marks == [","]:
                ambiguous = ambiguous or (c, r, cell)
    if ambiguous:
        c, r, cell = ambiguous
        raise InputError(
            f"{where(c, r)}: {cell!r} is ambiguous, as its comma may mark decimals or thousands; "
            "save the file with decimal points and no thousands separators"
        )
    return "." if dotted else None
