"""The commands that check this engine: `run`, `faults`, `exact` and `paper`."""

import sys
import time
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mlmc_ref import __version__
from mlmc_ref.cli import (
    JSON,
    QUANTITY,
    READING,
    SCENARIO,
    WIND,
    ScenarioFile,
    command,
    group,
    progress_bar,
    show_read,
    warn_of,
    with_error,
)
from mlmc_ref.io import Settings, describe_quantity, describe_scenario, name_of, read_of, to_json
from mlmc_ref.model import Binned, Quantity, one_of, unit_of
from mlmc_verify import reports, suite
from mlmc_verify.cli.common import REPORTS, SEED, WORKERS, Delivery, Only, app, seed_from
from mlmc_verify.cli.diffusivity import DIFFUSIVITY, load_random_walk, with_table_read
from mlmc_verify.faults.catalogue import FAULT_NAMED
from mlmc_verify.statistics import FALSE_ALARM_RATE
from mlmc_verify.truth import exact as solver
from mlmc_verify.truth.diffusion import exact_random_walk

EFFORT = group(
    "Running",
    full=(bool, "", f"Use {suite.FULL_EFFORT:g} times the samples."),
    effort=(float, "X", "Use this many times the usual samples."),
    examples=(int, "N", "Generate this many examples for each property (6 to 50)."),
)


@command(app, EFFORT, SEED, WORKERS, REPORTS)
def run(only: Only = None, **options: Any) -> int:
    """Check this engine against closed forms, the Kolmogorov equation and its own theory."""
    delivery, seed, started = Delivery("run", options), seed_from(options), time.perf_counter()
    usual = suite.FULL_EFFORT if options["full"] else 1.0
    effort = usual if options["effort"] is None else options["effort"]
    with progress_bar("checking") as bar:
        findings = suite.run_suite(
            seed, effort, only or (), options["workers"], bar, options["examples"]
        )
    seconds = time.perf_counter() - started

    def show() -> None:
        reports.show_findings(findings)
        print(f"\nSeed {seed}, {seconds:.0f} s, false-alarm rate {FALSE_ALARM_RATE:g} per run")

    return delivery.send(
        findings, show, seed=seed, effort=effort, examples=options["examples"], seconds=seconds
    )


@command(app, SEED, WORKERS, JSON)
def faults(
    fault: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Plant only this. May be repeated.")
    ] = None,
    **options: Any,
) -> int:
    """Plant known mistakes in the engine, and show which check catches which."""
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
        for name, checks in matrix.caught_by.items():
            caught = f"caught by {', '.join(checks)}" if checks else "NOT CAUGHT"
            print(f"{name}: {FAULT_NAMED[name].description}")
            print(reports.wrapped(caught, indent="    "))
        print(f"\nChecks that caught nothing: {', '.join(matrix.idle_checks) or 'none'}")
        caught_count = len(chosen) - len(matrix.escaped)
        print(
            f"{'PASS' if matrix.passed else 'FAIL'}: "
            f"{caught_count} of {len(chosen)} faults caught, seed {seed}"
        )
    return 0 if matrix.passed else 1


TARGET = group(
    "Question",
    tolerance=(
        float,
        "EPS",
        "Error to refine to (1e-5 of the release or duration, 1e-6 of the depth, or 0.1 % of a "
        "concentration).",
    ),
)


@command(app, SCENARIO, WIND, DIFFUSIVITY, READING, QUANTITY, TARGET, JSON)
def exact(scenario_file: ScenarioFile = None, **options: Any) -> int:
    """The deterministic answer, from the Kolmogorov equation."""
    if random_walk := options["diffusivity"] is not None:
        settings = with_table_read(load_random_walk(scenario_file, options))
    else:
        settings = Settings.load(scenario_file, options)
    scenario, quantity = settings.scenario(), settings.quantity()
    warn_of(read := read_of(scenario.profile))
    if random_walk:
        answers = [exact_random_walk(scenario, quantity, options["tolerance"])]
    else:
        answers = solver.exact_at_each_distance(scenario, quantity, options["tolerance"])
    answer = solver.combined(answers)
    edges = quantity.edges(scenario.depth).tolist() if isinstance(quantity, Binned) else None
    if not answer.converged:
        print(
            f"not converged: the error is still {answer.error_estimate:.1g} on the largest grid, "
            f"since {answer.stop_reason}",
            file=sys.stderr,
        )
    if options["json"]:
        head = {"format": "mlmc-verify-exact/1", "package_version": __version__}
        values = {key: value for key, value in vars(answer).items() if key != "density"}
        question = {
            "scenario": describe_scenario(scenario),
            "quantity": describe_quantity(quantity),
            "read": read,
            "random_walk": random_walk,
        }
        values |= {"edges": edges, "units": {"estimate": unit_of(quantity)}}
        print(to_json(head | values | question), end="")
    else:
        show_read(read)
        for each in answers:
            _show_exact(each, quantity)
        method = "as a random walk" if random_walk else f"with {answer.modes} Hermite modes"
        print(f"Solved on {answer.cells} cells {method}")
    return 0 if answer.converged else 1


def _show_exact(answer: solver.Exact, quantity: Quantity) -> None:
    scenario, estimates = answer.density.scenario, np.atleast_1d(answer.estimate)
    error, unit = max(answer.error_estimate, 1e-9), unit_of(quantity)
    place = f"{scenario.end:8g} m downwind: " if scenario.distances else ""
    if isinstance(quantity, Binned):
        bins = list(zip(pairwise(quantity.edges(scenario.depth)), estimates, strict=True))
        for (low, high), value in reversed(bins):
            print(f"{place}{low:7.5g} – {high:<6.5g} m  {with_error(value, error, unit)}")
    else:
        name = name_of(quantity, scenario).capitalize()
        print(f"{place}{name}: {with_error(estimates[0], error, unit)}")


@command(app, SEED, WORKERS)
def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the report, plots and data.")
    ],
    full: Annotated[
        bool, typer.Option("--full", help="Up to 16 times the samples; 15 minutes of one core.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="SECTION", help="Add just this section. May be repeated."),
    ] = None,
    **options: Any,
) -> int:
    """Recompute the paper and judge its claims, carrying on from the folder's samples and seed."""
    from mlmc_verify.paper.reproduce import reproduce

    report, claims = reproduce(out, full, options["seed"], options["workers"], only or ())
    for claim in claims:
        print(f"{claim.verdict:15} {claim.statement}: paper {claim.paper}, here {claim.ours}")
    print(f"\nThe report is {report}")
    return 0
