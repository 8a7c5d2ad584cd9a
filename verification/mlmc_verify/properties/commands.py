"""The command that repeats a generated run."""

import shlex
from typing import Any

from mlmc_ref import TableProfile
from mlmc_ref.io import options_for
from mlmc_ref.model import QUANTITIES
from mlmc_verify.properties.strategies import Question


def command_for(question: Question) -> str:
    """A shell command, or a Python call if no option can give the quantity."""
    if type(question.quantity) not in QUANTITIES.values():
        return _python_call(question)
    options = options_for(question.scenario, question.quantity) | question.method
    options |= {"seed": question.seed}
    table, before = options["profile"], ""
    if isinstance(table, TableProfile):
        options |= table_options(table, "profile.csv")
        before = f"printf '%s\\n' {shlex.join(table_lines(table))} > profile.csv && "
    words = ["mlmc-ref", "run"]
    for key, value in options.items():
        words += _flag(f"--{key.replace('_', '-')}", value)
    return before + shlex.join(words)


def _python_call(question: Question) -> str:
    scenario, table = repr(question.scenario), question.scenario.profile
    if isinstance(table, TableProfile):  # whose own repr only counts its rows
        columns = f"{table.height}, {table.sigma}, {table.tau}, density={table.density}"
        scenario = scenario.replace(repr(table), f"TableProfile({columns}, wind={table.wind})")
    method = ", ".join(f"{key}={value!r}" for key, value in question.method.items())
    return f"run({scenario}, {question.quantity}, {method}, seed={question.seed})"


def table_lines(table: TableProfile) -> list[str]:
    columns = {"height": table.height, "sigma_w": table.sigma, "tau": table.tau}
    columns |= {name: getattr(table, name) for name in ("density", "wind") if getattr(table, name)}
    rows = zip(*columns.values(), strict=True)
    return [",".join(columns), *(",".join(map(repr, row)) for row in rows)]


def table_options(table: TableProfile, file: str) -> dict[str, Any]:
    """Each column is named, so that none is left out for being unlike a real atmosphere's."""
    return {"profile": file, "column": "density=density" if table.density else None}


def _flag(flag: str, value: Any) -> list[str]:
    if value is None or value is False:
        return []
    if value is True:
        return [flag]
    if isinstance(value, tuple):
        return [flag, *map(repr, value)] if flag == "--box" else [f"{flag}={value[0]}:{value[1]}"]
    return [f"{flag}={value}"]
