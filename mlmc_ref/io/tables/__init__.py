"""One reader for tables of numbers, which never changes data on a guess.

`text`, `sheet`, `npy` and `netcdf` only decode a file into named columns, as a `Source`. `reader`
then decides their roles, units and times once, for all of them.
docs/reference/files.md states the rules.
"""

from mlmc_ref.io.tables.columns import HEIGHT, Column, named
from mlmc_ref.io.tables.hints import HINT_KEYS, NO_COLUMN, Hints, column_names, merged
from mlmc_ref.io.tables.numbers import parse_columns
from mlmc_ref.io.tables.reader import read_table
from mlmc_ref.io.tables.table import Pick, Table, checked_summary, listing, summary_line

__all__ = [
    "HEIGHT", "HINT_KEYS", "NO_COLUMN", "Column", "Hints", "Pick", "Table", "checked_summary",
    "column_names", "listing", "merged", "named", "parse_columns", "read_table", "summary_line",
]  # fmt: skip
