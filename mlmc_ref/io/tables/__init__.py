"""One reader for tables of numbers, as models, instruments and people really save them.

`text`, `sheet`, `npy` and `netcdf` each find the headings of one kind of file, let `choice` give
them their roles, and hand back raw numbers. `reader` does the rest. docs/files.md lists the forms.
"""

from mlmc_ref.io.tables.choice import listing, option_for
from mlmc_ref.io.tables.columns import HEIGHT, Column, Fit, named
from mlmc_ref.io.tables.hints import HINT_KEYS, NO_COLUMN, Hints, column_names, merged
from mlmc_ref.io.tables.numbers import parse_columns
from mlmc_ref.io.tables.reader import Table, read_table
from mlmc_ref.io.tables.summary import checked_summary, summary_line

__all__ = [
    "HEIGHT", "HINT_KEYS", "NO_COLUMN", "Column", "Fit", "Hints", "Table", "checked_summary",
    "column_names", "listing", "merged", "named", "option_for", "parse_columns", "read_table",
    "summary_line",
]  # fmt: skip
