"""Reading and writing files as the engine does, and its worker processes."""

from mlmc_ref.io.checkpoint import Checkpoint, locked
from mlmc_ref.io.description import (
    PROFILES,
    describe_profile,
    describe_quantity,
    describe_scenario,
    name_of,
    read_of,
)
from mlmc_ref.io.extras import require
from mlmc_ref.io.files import (
    PathLike,
    begins_with_format,
    check_apart,
    check_writable,
    make_folder,
    read_json,
    read_text,
    same_file,
    to_json,
    write_text,
)
from mlmc_ref.io.plots import check_plot_path, new_figure, save_figure
from mlmc_ref.io.results import csv_text
from mlmc_ref.io.settings import PROCESS_KEYS, Settings
from mlmc_ref.io.table import HEIGHT, Column, Hints, Table, read_table, units
from mlmc_ref.io.table.choice import listing, option_for
from mlmc_ref.io.table.columns import named
from mlmc_ref.io.table.hints import NO_COLUMN
from mlmc_ref.io.table_numbers import parse_columns
from mlmc_ref.io.workers import MAX_WORKERS, worker_pool

__all__ = [
    "HEIGHT",
    "MAX_WORKERS",
    "NO_COLUMN",
    "PROCESS_KEYS",
    "PROFILES",
    "Checkpoint",
    "Column",
    "Hints",
    "PathLike",
    "Settings",
    "Table",
    "begins_with_format",
    "check_apart",
    "check_plot_path",
    "check_writable",
    "csv_text",
    "describe_profile",
    "describe_quantity",
    "describe_scenario",
    "listing",
    "locked",
    "make_folder",
    "name_of",
    "named",
    "new_figure",
    "option_for",
    "parse_columns",
    "read_json",
    "read_of",
    "read_table",
    "read_text",
    "require",
    "same_file",
    "save_figure",
    "to_json",
    "units",
    "worker_pool",
    "write_text",
]
