"""The `mlmc-verify` command."""

from mlmc_verify.cli import (
    engine_commands,
    particles_command,
    port_command,
    template_command,
    validation_command,
)
from mlmc_verify.cli.common import app

__all__ = [
    "app",
    "engine_commands",
    "main",
    "particles_command",
    "port_command",
    "template_command",
    "validation_command",
]


def main() -> None:
    app(prog_name="mlmc-verify")
