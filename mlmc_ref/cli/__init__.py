"""The `mlmc-ref` command."""

from mlmc_ref.cli.application import create_app
from mlmc_ref.cli.commands import main
from mlmc_ref.cli.display import console, progress_bar, show_read, table, warn_of, with_error
from mlmc_ref.cli.options import (
    JSON,
    QUANTITY,
    READING,
    SCENARIO,
    WIND,
    ScenarioFile,
    command,
    group,
)

__all__ = [
    "JSON", "QUANTITY", "READING", "SCENARIO", "WIND", "ScenarioFile", "command", "console",
    "create_app", "group", "main", "progress_bar", "show_read", "table", "warn_of", "with_error",
]  # fmt: skip
