"""What the commands share: the application, and how a report is delivered."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref import InputError
from mlmc_ref.cli import JSON, VERBOSE, Screen, create_app, group
from mlmc_ref.io import (
    PathLike,
    begins_with_format,
    check_distinct,
    check_writable,
    same_file,
    to_json,
    write_text,
)
from mlmc_ref.stepping import fresh_seed
from mlmc_verify.core import reports
from mlmc_verify.core.findings import Finding

_SUFFIXES = {"out": ".json", "junit": ".xml"}
_INPUTS = ("scenario", "profile", "diffusivity", "known_failures")


def _replace_reports(words: Sequence[str], error: str) -> None:
    """So that CI does not pick up an earlier report, or find none.

    This goes by the bare words, since the error may be that they could not be parsed.
    """
    if not words or words[0] not in ("run", "port", "particles"):
        return
    parts: list[str] = []
    for word in words:
        parts += word.split("=", 1) if word.startswith("--") else [word]
    named = dict(pairwise(parts[: parts.index("--")] if "--" in parts else parts))
    for key, text in _reports(words[0], [], error, {}).items():
        path = named.get(f"--{key}", "")
        if not path.lower().endswith(_SUFFIXES[key]):
            continue
        if sum(same_file(path, part) for part in parts) > 1:  # so it may be an input too
            continue
        # A JSON file that is not an earlier report may be a scenario, a result or a checkpoint.
        if key == "junit" or begins_with_format(path, "mlmc-verify-") or not Path(path).exists():
            with suppress(InputError):  # the first error is the one to tell
                check_writable(path)
                Path(path).unlink(missing_ok=True)  # also where the disk is too full to write
                write_text(path, text)


def _reports(
    kind: str, findings: Sequence[Finding], error: str | None, more: dict[str, Any]
) -> dict[str, str]:
    if error:
        more = more | {"passed": False, "verdict": "error", "error": error}
    data = reports.report_data(kind, findings, **more)
    return {"out": to_json(data), "junit": reports.junit(kind, findings, error)}


app = create_app(
    """Check your own dispersion code, or the engine of mlmc-ref, against known answers.

    To check your code by its output, use 'particles'. To check it step by step, wrap it as a port,
    starting from 'template', and use 'port'. For the options of a command, add --help to it.
    """,
    _replace_reports,
)

WORKERS = group(
    "Running", workers=(int, "N", "How many processes to use. Default: one per core, up to 16.")
)
REPORT_FILES = group(
    "Output",
    out=(Path, "FILE", "Save the whole report in a .json file."),
    junit=(Path, "FILE", "Save the report as JUnit XML in a .xml file, for a CI service to show."),
)
REPORTS = JSON | VERBOSE | REPORT_FILES
Only = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEXT",
        help="Run only the checks whose names contain this text. May be repeated.",
        show_default=False,
    ),
]


@dataclass(frozen=True)
class Delivery:
    """Where a report goes. The paths are tried before any check runs."""

    kind: str
    options: dict[str, Any]
    inputs: Sequence[tuple[str, PathLike]] = ()
    """What else is read, beside the files that the options name."""

    def __post_init__(self) -> None:
        given = {key: value for key, value in self.options.items() if value}
        named = [(f"--{key.replace('_', '-')}", given[key]) for key in _INPUTS if key in given]
        check_distinct(
            [*self.inputs, *named], {key: given.get(key) for key in (*_SUFFIXES, "plot")}
        )
        for key in _SUFFIXES.keys() & given:
            check_writable(given[key], (_SUFFIXES[key],))
        if "junit" in given:  # which is what stays if this process is killed
            write_text(given["junit"], reports.junit(self.kind, [], "the run did not finish"))

    def send(self, findings: Sequence[Finding], show: Callable[[Screen], None], **more: Any) -> int:
        """Returns the exit status. If a file cannot be written, the report is still shown."""
        texts = _reports(self.kind, findings, None, more)
        try:
            self._save(texts)
        finally:
            if self.options["json"]:
                print(texts["out"], end="")
            else:
                screen = Screen(self.options["verbose"], "each check in full")
                show(screen)
                screen.print(reports.summary(findings))
        return 0 if reports.passed(findings) else 1

    def send_error(self, error: str) -> None:
        self._save(texts := _reports(self.kind, [], error, {}))
        if self.options["json"]:
            print(texts["out"], end="")

    def _save(self, texts: dict[str, str]) -> None:
        for key, text in texts.items():
            if self.options[key]:
                write_text(self.options[key], text)


def seed_from(options: dict[str, Any]) -> int:
    return fresh_seed() if options["seed"] is None else int(options["seed"])
