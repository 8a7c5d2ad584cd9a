"""The commands that check this engine: `run` and `faults`."""

import shlex
import time
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Annotated, Any

import typer

from mlmc_ref import InputError, __version__
from mlmc_ref.cli import JSON, SEED, VERBOSE, Screen, Shown, command, group, progress_bar, wrapped
from mlmc_ref.io import to_json
from mlmc_ref.model import one_of
from mlmc_verify.checks import suite
from mlmc_verify.cli.common import REPORT_FILES, REPORTS, WORKERS, Delivery, Only, app, seed_from
from mlmc_verify.core import reports
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import FALSE_ALARM_RATE
from mlmc_verify.faults.catalogue import FAULT_NAMED

EFFORT = group(
    "Running",
    full=(bool, "", f"Take {suite.FULL_EFFORT:g} times the usual samples, to find smaller faults."),
    effort=(
        float,
        "X",
        f"Take this many times the usual samples, up to {suite.MAX_EFFORT:g}. With too few, a "
        "check is inconclusive. Default: 1.",
    ),
    examples=(
        int,
        "N",
        "How many inputs to generate for each property. Default: up to 100, depending on the "
        "property, times the effort.",
    ),
)
LISTING = group(
    "Output",
    list=(bool, "", "Run nothing, and list each kind of check with the claim that it tests."),
)


@command(app, EFFORT, SEED, WORKERS, LISTING, REPORTS)
def run(only: Only = None, **options: Any) -> int:
    """Check the engine of mlmc-ref against known answers.

    Each check tests one claim against a closed form, the deterministic solution or the theory of
    MLMC. A property is a check that must hold for every input, and is tried on generated ones. The
    whole suite takes about five minutes of processor time. A correct engine fails it by chance at
    most once in 1,000 runs.

    Examples:

        mlmc-verify run --list
        mlmc-verify run --junit checks.xml
        mlmc-verify run --only converged --examples 500

    The exit status is 0 if every check passed, 1 if one failed or was inconclusive (it had too few
    samples to tell), and 2 if the checks could not run.
    """
    if options["list"]:
        return _list_checks(only or (), options)
    delivery, seed, started = Delivery("run", options), seed_from(options), time.perf_counter()
    usual = suite.FULL_EFFORT if options["full"] else 1.0
    effort = usual if options["effort"] is None else options["effort"]
    with progress_bar("checking") as bar:
        findings = suite.run_suite(
            seed, effort, only or (), options["workers"], bar, options["examples"]
        )
    seconds = time.perf_counter() - started

    show = partial(_show_run, findings=findings, options=options | {"seed": seed}, seconds=seconds)
    return delivery.send(
        findings, show, seed=seed, effort=effort, examples=options["examples"], seconds=seconds
    )


def _list_checks(only: Sequence[str], options: dict[str, Any]) -> int:
    for key in REPORT_FILES:
        if options[key]:
            raise InputError(
                f"--list runs no checks, so --{key} has no report to save; leave it out"
            )
    rows = suite.list_claims(only)
    if options["json"]:
        head = {"format": "mlmc-verify-checks/1", "package_version": __version__}
        print(to_json(head | {"checks": [row._asdict() for row in rows]}), end="")
        return 0
    screen, width = Screen(), max(len(row.name) for row in rows) + 2
    for heading, members in groupby(rows, key=lambda row: row.group):
        screen.lines(heading)
        for row in members:
            screen.lines(wrapped(f"{row.name:{width}}{row.claim}", "  ", " " * width))
        screen.blank_line()
    screen.print(suite.NOTATION)
    return 0


def _show_run(
    screen: Screen, findings: Sequence[Finding], options: dict[str, Any], seconds: float
) -> None:
    if screen.verbose:
        reports.show_findings(screen, findings)
        screen.blank_line()
        for finding in findings:
            if not finding.acceptable:
                screen.lines(f"To repeat: {_repeat_command(options, finding)}")
    else:
        screen.mark_abridged()
        reports.show_failures(screen, findings, partial(_repeat_command, options))
    screen.paragraph(
        f"Seed {options['seed']}, {seconds:.0f} s. A correct engine fails by chance at most once "
        f"in {1 / FALSE_ALARM_RATE:,.0f} runs."
    )


def _repeat_command(options: dict[str, Any], finding: Finding) -> str:
    words = ["mlmc-verify", "run", "--only", finding.name]
    for key in ("seed", *EFFORT):
        if options[key] is not None:
            words += [f"--{key}"] if options[key] is True else [f"--{key}", str(options[key])]
    return shlex.join(words)


@command(app, SEED, WORKERS, JSON, VERBOSE)
def faults(
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Plant only the fault with this name. May be repeated. Default: every fault.",
            show_default=False,
        ),
    ] = None,
    **options: Any,
) -> int:
    """Show that the checks can fail, by planting known mistakes in the engine.

    This builds a faulty engine for each mistake, such as a missing drift term or a wrong
    reflection, and runs the checks of the affected part on it. Planting them all takes about twelve
    minutes of processor time.

    Examples:

        mlmc-verify faults --verbose
        mlmc-verify faults --fault unmirrored

    The exit status is 0 if every fault was caught, 1 if one got through, and 2 if the checks could
    not run. When all the faults are planted, it is also 1 if a check caught none of them.
    """
    chosen = [
        FAULT_NAMED[one_of("fault", name, FAULT_NAMED)]
        for name in dict.fromkeys(fault or FAULT_NAMED)
    ]
    seed = seed_from(options)
    with progress_bar("planting") as bar:
        matrix = suite.run_faults(seed, chosen, options["workers"], bar)
    if options["json"]:
        rows = [
            {"name": name, "description": FAULT_NAMED[name].description, "caught_by": checks}
            for name, checks in matrix.caught_by.items()
        ]
        head = {"format": "mlmc-verify-faults/1", "package_version": __version__, "seed": seed}
        outcome = {
            "passed": matrix.passed,
            "escaped": matrix.escaped,
            "idle_checks": matrix.idle_checks,
        }
        print(to_json(head | outcome | {"faults": rows}), end="")
    else:
        show_faults(matrix, seed, options["verbose"])
    return 0 if matrix.passed else 1


def show_faults(matrix: suite.FaultMatrix, seed: int, verbose: bool | None) -> None:
    screen, caught = Screen(verbose, "the checks that caught each fault"), []
    for name, checks in matrix.caught_by.items():
        fault = wrapped(f"{name}: {FAULT_NAMED[name].description}")
        if checks:
            caught += [fault, wrapped(f"caught by {', '.join(checks)}", "    ", "")]
        else:
            screen.lines(f"{fault}\n    NOT CAUGHT", Shown.FIRST)
    if caught:  # all of them or none, since none matters more than another
        screen.lines("\n".join(caught), Shown.IF_ROOM)
    planted = len(matrix.caught_by)
    screen.print(
        f"Checks that caught nothing: {', '.join(matrix.idle_checks) or 'none'}",
        f"{'PASS' if matrix.passed else 'FAIL'}: "
        f"{planted - len(matrix.escaped)} of {planted} faults caught, seed {seed}",
    )
