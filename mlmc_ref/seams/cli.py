"""The options and the display that both commands share."""

from mlmc_ref.cli.display import console, progress_bar, show_read, table, warn_of, with_error
from mlmc_ref.cli.frame import application
from mlmc_ref.cli.options import JSON, QUESTION, READING, SCENARIO, ScenarioFile, command, group

__all__ = [
    "JSON",
    "QUESTION",
    "READING",
    "SCENARIO",
    "ScenarioFile",
    "application",
    "command",
    "console",
    "group",
    "progress_bar",
    "show_read",
    "table",
    "warn_of",
    "with_error",
]
