"""A Sphinx extension that writes the reference pages from the code, so that none goes stale.

It replaces a line `<!-- generated: NAME -->` in a page with the Markdown of that section.
"""

import inspect
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import typer
from rich.text import Text
from sphinx.application import Sphinx
from typer.testing import CliRunner

import mlmc_ref
import mlmc_verify
from mlmc_ref.cli.commands import app as engine_app
from mlmc_verify.checks.suite import NOTATION, list_claims
from mlmc_verify.cli import app as verify_app

HEADINGS = {
    "mlmc_ref.api": "Running",
    "mlmc_ref.model.scenario": "The scenario",
    "mlmc_ref.model": "Profiles",
    "mlmc_ref.model.quantities": "Quantities",
    "mlmc_ref.model.quantity": "Quantities",
    "mlmc_ref.model.smoothing": "Quantities",
    "mlmc_ref.estimation": "Results",
    "mlmc_ref.io": "Files and plots",
    "mlmc_ref.stepping": "Single paths",
    "mlmc_ref.errors": "Errors",
    "mlmc_verify": "Verification",
}
"""A public name is listed under the heading of the longest of these that its module is in."""


def commands() -> Iterator[str]:
    for program, app in (("mlmc-ref", engine_app), ("mlmc-verify", verify_app)):
        for name in typer.main.get_command(app).commands:
            result = CliRunner().invoke(
                app, [name, "--help"], prog_name=program, env={"COLUMNS": "92"}
            )
            if result.exit_code:
                raise RuntimeError(f"{program} {name} --help failed: {result.output}")
            plain = Text.from_ansi(result.stdout).plain  # some CI services turn colour on
            text = "\n".join(line.rstrip() for line in plain.splitlines()).strip("\n")
            yield f"## {program} {name}\n\n```text\n{text}\n```"


def public_names() -> Iterator[str]:
    public = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (mlmc_ref, mlmc_verify)
        for name in package.__all__
        if name != "__version__"
    }
    sections: dict[str, list[str]] = {heading: [] for heading in HEADINGS.values()}
    for name in sorted(public, key=lambda name: _place_in_source(public[name])):
        module = max(filter(public[name].__module__.startswith, HEADINGS), key=len)
        sections[HEADINGS[module]].append(name)

    for heading, names in sections.items():
        links = ", ".join(f"{{py:obj}}`~{name}`" for name in names)
        yield f"- **{heading}:** {links}"
    for heading, names in sections.items():
        yield f"## {heading}"
        for name in names:
            kind = "class" if isinstance(public[name], type) else "function"
            yield f"```{{eval-rst}}\n.. auto{kind}:: {name}\n```"


def _place_in_source(value: Any) -> tuple[str, int]:
    return value.__module__, inspect.getsourcelines(value)[1]


def engine_checks() -> Iterator[str]:
    yield NOTATION
    for group, checks in groupby(list_claims(), key=lambda check: check.group):
        rows = (f"| `{check.name}` | {check.claim.replace('|', '&vert;')} |" for check in checks)
        yield "\n".join([f"## {group}", "", "| check | claim |", "|---|---|", *rows])


SECTIONS = {"commands": commands, "public names": public_names, "engine checks": engine_checks}


def fill_in(app: Sphinx, page: str, source: list[str]) -> None:
    def section(match: re.Match[str]) -> str:
        app.env.note_reread()  # the code may change while the page does not
        return "\n\n".join(SECTIONS[match[1]]())

    source[0] = re.sub(r"<!-- generated: (.*) -->", section, source[0])


def hide_unused_signature(
    app: Sphinx, what: str, name: str, value: Any, options: Any, signature: str, returns: str
) -> tuple[str, None] | None:
    """A class that documents no parameters, such as `Result`, is not for users to construct."""
    if signature and what == "class" and "Parameters\n" not in (value.__doc__ or ""):
        return "", None
    return None


def setup(app: Sphinx) -> None:
    app.connect("source-read", fill_in)
    app.connect("autodoc-process-signature", hide_unused_signature, priority=100)
