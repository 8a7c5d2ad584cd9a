"""The `mlmc-verify` command."""

from mlmc_verify.cli import (
    engine_commands,
    exact_command,
    paper_command,
    particles_command,
    port_command,
    validation_command,
)
from mlmc_verify.cli.common import app

__all__ = [
    "app", "engine_commands", "exact_command", "main", "paper_command", "particles_command",
    "port_command", "validation_command",
]  # fmt: skip


def main() -> None:
    app(prog_name="mlmc-verify")
