"""CSV under "# key: JSON" comment lines that a spreadsheet can hold."""

import csv
import io
import json
import re
from typing import Any

HOW_TO_OPEN = "skip these lines: comment='#' in pandas.read_csv or comment.char='#' in R's read.csv"
MOST_INLINE_ROWS = 12
"""A longer profile table is repeated on lines of this many rows, which fit any spreadsheet."""
_TABLE = ("height", "sigma", "tau", "density", "wind")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')


def csv_text(notes: dict[str, Any], rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    notes = _with_short_lines(notes)
    text.writelines(
        f"# {key}: {_formula_safe(json.dumps(value))}\n" for key, value in notes.items()
    )
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _with_short_lines(notes: dict[str, Any]) -> dict[str, Any]:
    profile = notes.get("scenario", {}).get("profile", {})
    if len(profile.get("height", ())) <= MOST_INLINE_ROWS:
        return notes
    columns = [key for key in _TABLE if key in profile]
    pieces = {
        f"profile_rows_{number}": {key: profile[key][i : i + MOST_INLINE_ROWS] for key in columns}
        for number, i in enumerate(range(0, len(profile["height"]), MOST_INLINE_ROWS), start=1)
    }
    return notes | pieces


def _formula_safe(encoded: str) -> str:
    """The same JSON, in which no file or column name can begin a cell and so be a formula."""
    separator = re.compile("[,;](?= *[-=+@])")
    return _STRING.sub(lambda s: separator.sub(lambda m: f"\\u{ord(m[0]):04x}", s[0]), encoded)
