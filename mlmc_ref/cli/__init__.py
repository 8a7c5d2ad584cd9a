"""The `mlmc-ref` command."""

from mlmc_ref.cli.commands import main

__all__ = ["main"]
