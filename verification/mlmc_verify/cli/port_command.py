"""`mlmc-verify vectors` and `port`, which judge another code step by step."""

import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref.cli.display import progress_bar
from mlmc_ref.cli.options import SCENARIO, command, group
from mlmc_ref.io.files import read_text
from mlmc_ref.io.settings import Settings
from mlmc_verify import reports
from mlmc_verify.cli.common import REPORTS, SEED, Delivery, Only, app, seed_from
from mlmc_verify.faults.catalogue import VARIANT_NAMED
from mlmc_verify.findings import Finding
from mlmc_verify.oracle.comparison.vectors import load_vectors, write_vectors
from mlmc_verify.oracle.examination import COVERAGE, Examination
from mlmc_verify.oracle.ports.port import PortError
from mlmc_verify.oracle.ports.protocol import CommandPort

PORT = group(
    "Port",
    scenario=(Path, "FILE", "Also check the port on this TOML scenario."),
    variant=(str, "NAME", f"Accept a sound variant: {', '.join(VARIANT_NAMED)}."),
    known_failures=(Path, "FILE", "Names of checks that must fail, one per line."),
    timeout=(float, "S", "Time allowed for each reply (15)."),
)


@command(app)
def vectors(out: Annotated[Path, typer.Option(metavar="DIR", help="Folder to write to.")]) -> int:
    """Write the test vectors and their JSON Schema."""
    print(f"Wrote {len(load_vectors())} cases: {', '.join(map(str, write_vectors(out)))}")
    return 0


@command(app, PORT, SCENARIO, SEED, REPORTS)
def port(
    program: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="Starts the port.")],
    only: Only = None,
    **options: Any,
) -> int:
    """Check a program that speaks the line protocol on its standard input and output."""
    delivery, seed, started = Delivery("port", options), seed_from(options), time.perf_counter()
    own = {key: options[key] for key in (*SCENARIO, "scenario") if options[key] is not None}
    scenario = Settings.load(options["scenario"], options).scenario() if own else None
    known = _read_names(options["known_failures"]) if options["known_failures"] else []
    timeout = 15.0 if options["timeout"] is None else options["timeout"]
    try:
        with CommandPort(program, timeout) as candidate, progress_bar("checking") as bar:
            findings = Examination(candidate, seed, scenario, options["variant"]).run(
                only or (), known, bar
            )
    except PortError as error:
        delivery.send_error(str(error))
        raise

    kept = own | {key: options[key] for key in ("variant", "timeout") if options[key]}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in (kept | {"seed": seed}).items()]

    def repeatable(finding: Finding) -> Finding:
        if finding.acceptable or finding.name == COVERAGE:
            return finding
        words = ["mlmc-verify", "port", *flags, "--only", finding.name, "--", *program]
        return replace(finding, repeat=shlex.join(words))

    findings = list(map(repeatable, findings))
    features, seconds = sorted(candidate.features), time.perf_counter() - started

    def show() -> None:
        print(f"The port declares {candidate.precision} precision and: {', '.join(features)}\n")
        reports.show_failures(findings)
        print(f"Seed {seed}, {seconds:.0f} s")

    more = {"precision": candidate.precision, "features": features, "variant": options["variant"]}
    return delivery.send(findings, show, seed=seed, seconds=seconds, command=program, **more)


def _read_names(path: Path) -> list[str]:
    lines = read_text(path).splitlines()
    return [name for line in lines if (name := line.partition("#")[0].strip())]
