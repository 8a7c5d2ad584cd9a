"""Files in and out: scenarios, tables, results, checkpoints, plots."""

from mlmc_ref.io.checkpoint import Checkpoint, locked
from mlmc_ref.io.description import (
    describe_profile,
    describe_quantity,
    describe_scenario,
    label_with_box,
    read_of,
    unit_label,
)
from mlmc_ref.io.files import (
    NETCDF_MARKS,
    ZIP_MARK,
    PathLike,
    begins_with_format,
    check_distinct,
    check_size,
    check_writable,
    make_folder,
    opened,
    read_json,
    read_text,
    same_file,
    to_json,
    write_text,
)
from mlmc_ref.io.plots import check_plot_path, new_figure, plot, save_figure
from mlmc_ref.io.profile_table import read_profile
from mlmc_ref.io.result_csv import csv_text
from mlmc_ref.io.results import check_result_path, load_result, result_data, save_result, study_data
from mlmc_ref.io.settings import PATH_KEYS, PROCESS_KEYS, Settings, options_for

__all__ = [
    "NETCDF_MARKS", "PATH_KEYS", "PROCESS_KEYS", "ZIP_MARK", "Checkpoint", "PathLike",
    "Settings", "begins_with_format", "check_distinct", "check_plot_path", "check_result_path",
    "check_size", "check_writable", "csv_text", "describe_profile", "describe_quantity",
    "describe_scenario", "label_with_box", "load_result", "locked", "make_folder", "new_figure",
    "opened", "options_for", "plot", "read_json", "read_of", "read_profile", "read_text",
    "result_data", "same_file", "save_figure", "save_result", "study_data", "to_json", "unit_label",
    "write_text",
]  # fmt: skip
