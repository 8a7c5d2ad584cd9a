"""What the commands share: the application, and how a report is delivered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref.cli.options import JSON, application, group
from mlmc_ref.estimation.sampling.noise import fresh_seed
from mlmc_ref.io.files import check_writable, to_json, write_text
from mlmc_verify import reports
from mlmc_verify.findings import Finding

app = application("Check mlmc-ref, or another implementation of its schemes.")

SEED = group("Running", seed=(int, "N", "Repeats a run. Left out, one is drawn and reported."))
WORKERS = group("Running", workers=(int, "N", "Processes to use (all cores, up to 16)."))
REPORTS = JSON | group(
    "Output",
    out=(Path, "FILE", "Save the JSON report."),
    junit=(Path, "FILE", "Save a JUnit XML report."),
)
Only = Annotated[
    list[str] | None,
    typer.Option(metavar="TEXT", help="Run only checks whose names contain this. May be repeated."),
]


@dataclass(frozen=True)
class Delivery:
    """Where a report goes. The paths are tried before any check runs."""

    kind: str
    options: dict[str, Any]

    def __post_init__(self) -> None:
        for key in ("out", "junit"):
            if self.options[key]:
                check_writable(self.options[key], (".json",) if key == "out" else (".xml",))

    def send(self, findings: Sequence[Finding], show: Callable[[], None], **more: Any) -> int:
        """Returns the exit status."""
        data = self._save(findings, None, more)
        if self.options["json"]:
            print(data, end="")
        else:
            show()
            print(reports.summary(findings))
        return 0 if reports.passed(findings) else 1

    def send_error(self, error: str) -> None:
        """So that CI does not pick up an earlier report, or find none."""
        data = self._save([], error, {"passed": False, "verdict": "error", "error": error})
        if self.options["json"]:
            print(data, end="")

    def _save(self, findings: Sequence[Finding], error: str | None, more: dict[str, Any]) -> str:
        data = to_json(reports.report_data(self.kind, findings, **more))
        if self.options["out"]:
            write_text(self.options["out"], data)
        if self.options["junit"]:
            write_text(self.options["junit"], reports.junit(self.kind, findings, error))
        return data


def seed_from(options: dict[str, Any]) -> int:
    return fresh_seed() if options["seed"] is None else int(options["seed"])
