"""`mlmc-verify template`, which prints a port to start from."""

from typing import Annotated

import typer

from mlmc_ref.cli import command
from mlmc_verify.cli.common import app
from mlmc_verify.ports import templates


@command(app)
def template(
    language: Annotated[str, typer.Argument(metavar="LANGUAGE", help="c, fortran or python.")],
) -> int:
    """Print a working port, with one marked routine for your own step."""
    print(templates.template(language), end="")
    return 0
