"""The `mlmc-verify` command."""

from mlmc_verify.cli import engine_commands, oracle_commands
from mlmc_verify.cli.common import app

__all__ = ["app", "engine_commands", "main", "oracle_commands"]


def main() -> None:
    app(prog_name="mlmc-verify")
