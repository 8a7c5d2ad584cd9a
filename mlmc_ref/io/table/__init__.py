"""One reader for tables of numbers, as models, instruments and people really save them.

`text`, `sheet`, `npy` and `netcdf` each find the headings of one kind of file, let `choice` give
them their roles, and hand back raw numbers. `reader` does the rest. docs/files.md lists the forms.
"""

from mlmc_ref.io.table.columns import HEIGHT, Column
from mlmc_ref.io.table.hints import HINT_KEYS, Hints
from mlmc_ref.io.table.reader import Table, read_table

__all__ = ["HEIGHT", "HINT_KEYS", "Column", "Hints", "Table", "read_table"]
