"""`mlmc-verify vectors` and `port`, which judge another code step by step."""

import shlex
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref import InputError, Scenario
from mlmc_ref.cli import READING, SCENARIO, command, group, progress_bar, show_read, warn_of
from mlmc_ref.io import Settings, check_plot_path, read_of, read_text
from mlmc_ref.io.tables import Hints
from mlmc_verify.cli.common import REPORTS, SEED, Delivery, Only, app, seed_from
from mlmc_verify.faults.catalogue import VARIANT_NAMED
from mlmc_verify.ports.atmospheres import read_diffusivity
from mlmc_verify.ports.coverage import COVERAGE
from mlmc_verify.ports.equation.plot import plot_terms
from mlmc_verify.ports.interface.child import ending_as_interrupt
from mlmc_verify.ports.interface.port import PortError
from mlmc_verify.ports.interface.protocol import CommandPort
from mlmc_verify.ports.report import show_report
from mlmc_verify.ports.suite import PortFindings, PortSuite
from mlmc_verify.truth.exact import refuse_wind
from mlmc_verify.vectors.files import load_vectors, write_vectors

DEFAULT_TIMEOUT = 15.0
PORT = group(
    "Port",
    scenario=(Path, "FILE", "Also check the port on this TOML scenario."),
    variant=(str, "NAME", f"Accept a sound variant: {', '.join(VARIANT_NAMED)}."),
    known_failures=(Path, "FILE", "Names of checks that must fail, one per line."),
    time_step=(float, "S", "Also measure the bias at this step, and check one such step."),
    step_unit=(float, "S", "Ask only for whole multiples of this step."),
    flexpart=(bool, "", "FLEXPART's conventions: Hanna profiles with floors and no cutoff."),
    diffusivity=(Path, "FILE", "Also check the port on this table of height and K."),
    timeout=(float, "S", f"Time allowed for each reply ({DEFAULT_TIMEOUT:g})."),
)
OUTPUT = group(
    "Output",
    plot=(Path, "FILE", "Draw each term and the steady state against height: .png, .svg or .pdf."),
    verbose=(bool, "", "Show each check in full."),
)


@command(app)
def vectors(out: Annotated[Path, typer.Option(metavar="DIR", help="Folder to write to.")]) -> int:
    """Write the test vectors and their JSON Schema."""
    print(f"Wrote {len(load_vectors())} cases: {', '.join(map(str, write_vectors(out)))}")
    return 0


@command(app, PORT | SCENARIO, READING, SEED, REPORTS, OUTPUT)
def port(
    program: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="Starts the port.")],
    only: Only = None,
    **options: Any,
) -> int:
    """Check a program that speaks the line protocol on its standard input and output."""
    inputs = [("the port's command", word) for word in program]
    delivery = Delivery("port", options, inputs)
    seed, started = seed_from(options), time.perf_counter()
    if options["plot"]:
        check_plot_path(options["plot"])
    scenario, flexpart = _user_scenario(options)
    warn_of(table_summary := read_of(scenario.profile) if scenario else None)
    known_failures = _read_names(options["known_failures"]) if options["known_failures"] else []
    timeout = DEFAULT_TIMEOUT if options["timeout"] is None else options["timeout"]
    variant, time_step, step_unit = options["variant"], options["time_step"], options["step_unit"]
    try:
        with ending_as_interrupt(), CommandPort(program, timeout) as running_port:
            suite = PortSuite(running_port, seed, scenario, variant, time_step, flexpart, step_unit)
            with progress_bar("checking") as bar:
                findings = suite.run(only or (), known_failures, bar)
            rows = suite.plot_rows() if options["plot"] else []
    except PortError as error:
        delivery.send_error(str(error))
        raise
    if rows:
        plot_terms(rows, options["plot"])
    elif options["plot"]:
        print("No term could be measured, so there is no plot.", file=sys.stderr)

    _add_repeat_commands(findings, options | {"seed": seed}, only or [], program)
    features, seconds = sorted(running_port.features), time.perf_counter() - started

    def show() -> None:
        declared = (
            f"The port declares {running_port.precision} precision and: {', '.join(features)}"
        )
        show_report(findings, declared, bool(options["verbose"]))
        show_read(table_summary)
        print(f"Seed {seed}, {seconds:.0f} s")

    details = {
        "precision": running_port.precision,
        "features": features,
        "variant": variant,
        "read": table_summary,
        "step_unit": step_unit,
        "summary": findings.summary,
        "wrong": findings.wrong,
        "steady_state": findings.steady_state,
        "steady_state_layer": findings.steady_state_layer,
        "equation": [
            {"part": part.check, "scheme": part.case.partition("/")[0]}
            | {"verdict": part.verdict, "detail": part.detail}
            for part in findings.equation
            if part.verdict != "skip"
        ],
    }
    return delivery.send(findings, show, seed=seed, seconds=seconds, command=program, **details)


def _add_repeat_commands(
    findings: PortFindings, options: dict[str, Any], only: list[str], program: list[str]
) -> None:
    """Give each failure the command that runs it again."""
    flags = []
    for key in dict.fromkeys([*SCENARIO, *READING, *PORT, "seed"]):
        values = options[key] if isinstance(options[key], list) else [options[key]]
        for value in values:
            if value is not None and key != "known_failures":
                flag = f"--{key.replace('_', '-')}"
                flags.append(flag if value is True else f"{flag}={value}")
    for position, finding in enumerate(findings):
        if finding.acceptable or finding.name == COVERAGE:
            continue
        chosen = only if finding.name in findings.state_dependent else [finding.name]
        selection = [word for text in chosen for word in ("--only", text)]
        words = ["mlmc-verify", "port", *flags, *selection, "--", *program]
        findings[position] = replace(finding, repeat=shlex.join(words))


def _user_scenario(options: dict[str, Any]) -> tuple[Scenario | None, bool]:
    """The user's own, if any option describes one, and whether FLEXPART's conventions hold."""
    given = {key: options[key] for key in SCENARIO if key not in PORT and options[key] is not None}
    if options["flexpart"] and options["cutoff"]:
        raise InputError("--flexpart means that there is no cutoff; leave out --cutoff")
    if options["diffusivity"]:
        if "profile" in given:
            raise InputError("--diffusivity is a profile itself; leave out --profile")
        hints = Hints.of(options, ("height", "diffusivity"))
        table = read_diffusivity(options["diffusivity"], options["depth"], options["cutoff"], hints)
        given |= {"profile": table, "depth": table.depth, "cutoff": table.cutoff}
    else:
        given |= {key: options[key] for key in READING if options[key] not in (None, [])}
    if not given and not options["scenario"]:
        return None, bool(options["flexpart"])
    settings = Settings.load(options["scenario"], given)
    refuse_wind(settings.get("distance"), "the port protocol")
    if options["diffusivity"] and settings.get("release_height") is None:
        settings = Settings.load(options["scenario"], given | {"release_height": table.depth / 2})
    return settings.scenario(), bool(options["flexpart"] or settings.get("flexpart"))


def _read_names(path: Path) -> list[str]:
    lines = read_text(path).splitlines()
    return [name for line in lines if (name := line.partition("#")[0].strip())]
