"""Spreadsheets (.xlsx). A sheet is turned into text, and then read as any table is."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

from mlmc_ref.errors import InputError
from mlmc_ref.extras import require
from mlmc_ref.io import check_size
from mlmc_ref.io.tables.choice import Raw
from mlmc_ref.io.tables.columns import Column
from mlmc_ref.io.tables.header import find_header
from mlmc_ref.io.tables.hints import Hints
from mlmc_ref.io.tables.text import read_rows

ROWS_IN_BLOCK = 20_000
ROWS_TO_RECOGNISE = 200
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, SyntaxError, TypeError, ValueError)


def read_sheet(path: str, file: io.BufferedReader, columns: Sequence[Column], hints: Hints) -> Raw:
    try:
        members = zipfile.ZipFile(file).infolist()
        if not any(member.filename.endswith("workbook.xml") for member in members):
            raise InputError(f"{path} is a zip archive, but no .xlsx spreadsheet; save it as CSV")
        check_size(f"{path}, unpacked,", sum(member.file_size for member in members))
        require("xlsx")
        import openpyxl

        # Its warnings are of styles and extensions. A formula gives the value last saved with it.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            sheet = _chosen(path, list(book.worksheets), columns, hints)
            raw = read_rows(path, _blocks(sheet), columns, hints)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is a damaged spreadsheet or zip archive: {error}") from None
    raw.sheet = sheet.title
    return raw


def _chosen(path: str, sheets: list[Any], columns: Sequence[Column], hints: Hints) -> Any:
    def roles_in(sheet: Any) -> int:
        try:
            lines = list(islice(_lines(sheet), ROWS_TO_RECOGNISE))
            header = find_header(path, lines, columns, hints)
        except InputError:
            return -1
        return len(header.found)

    if hints.sheet is not None:
        fitting = [sheet for sheet in sheets if sheet.title == hints.sheet] or [
            sheet for number, sheet in enumerate(sheets, 1) if str(number) == hints.sheet
        ]
    else:
        scores = list(map(roles_in, sheets))
        # A sheet of notes may well mention a height, so one role counts only if none has more.
        enough = min(2, max(scores, default=0))
        fitting = [sheet for sheet, score in zip(sheets, scores, strict=True) if score >= enough]
    if len(fitting) != 1:
        problem = "several sheets that could be meant" if fitting else "no such sheet"
        titles = ", ".join(repr(sheet.title) for sheet in fitting or sheets)
        raise InputError(f"{path} has {problem}; choose one of {titles} with --sheet")
    return fitting[0]


def _blocks(sheet: Any) -> Iterator[str]:
    lines = _lines(sheet)
    while block := list(islice(lines, ROWS_IN_BLOCK)):
        yield "\n".join(block) + "\n"


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
    for row in sheet.iter_rows(values_only=True):
        yield ";".join(map(_cell, row)) + ";"


def _cell(value: object) -> str:
    text = "" if value is None else " ".join(str(value).replace('"', "'").split())
    return f'"{text}"' if ";" in text else text
