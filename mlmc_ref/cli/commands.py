"""`mlmc-ref run` and `mlmc-ref levels`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mlmc_ref import api
from mlmc_ref.cli import display
from mlmc_ref.cli.application import create_app
from mlmc_ref.cli.options import (
    JSON,
    QUANTITY,
    READING,
    RUNNING,
    SCENARIO,
    STEPPING,
    WIND,
    ScenarioFile,
    command,
    group,
)
from mlmc_ref.errors import InputError
from mlmc_ref.estimation import DEFAULT_MAX_WORK, Result, Study
from mlmc_ref.io import (
    PATH_KEYS,
    Settings,
    check_distinct,
    check_plot_path,
    check_result_path,
    check_writable,
    plot,
    read_of,
    result_data,
    save_result,
    study_data,
    to_json,
)
from mlmc_ref.model import Quantity, Scenario, positive
from mlmc_ref.parallel import dask_executor

app = create_app("Vertical dispersion in the boundary layer, by multilevel Monte Carlo.")
PLAN_FORMAT = "mlmc-ref-plan/1"

ESTIMATOR = group("Method", estimator=(str, "mc|mlmc|mlqmc", "How samples are combined (mlmc)."))
ACCURACY = group(
    "Accuracy",
    tolerance=(
        float,
        "EPS",
        "Root-mean-square error against the true answer. Unless given, 0.001 of the release, "
        "of the depth for the mean, or of the duration for an exposure.",
    ),
    relative_tolerance=(
        float,
        "R",
        "That error over each value (0.03 for a concentration). With --tolerance too, the larger "
        "allowance holds.",
    ),
    steps=(int, "M", "With --particles, a fixed run with this many steps (on level 0)."),
    particles=(str, "N[,N...]", "Samples for a fixed run; one number for each level."),
)
LIMITS = group(
    "Running",
    checkpoint=(Path, "FILE", "Save progress here, and carry on from it if it exists."),
    max_seconds=(float, "S", "Stop then, with the best estimate so far."),
    max_work=(
        float,
        "STEPS",
        "Give up on a run that needs more particle steps (1e12). The pilot always runs.",
    ),
    plan=(bool, "", "Only predict the work and time, from a short pilot."),
)
LEVELS = group(
    "Levels",
    levels=(int, "L", "How many levels (6)."),
    steps=(int, "M", "Steps on level 0. Left out, the fewest worth having."),
    particles=(str, "N", "Samples on each level (20000)."),
)
PLOT = group("Output", plot=(Path, "FILE", "Draw it, as .png, .svg or .pdf."))
RESULT_FILE = group("Output", out=(Path, "FILE", "Save it, as .json, .csv or .nc."))
STUDY_FILE = group("Output", out=(Path, "FILE", "Save it, as .json or .csv."))


@command(
    app,
    SCENARIO,
    WIND,
    READING,
    QUANTITY,
    ESTIMATOR,
    STEPPING,
    ACCURACY,
    RUNNING,
    LIMITS,
    JSON,
    RESULT_FILE,
    PLOT,
)
def run(scenario_file: ScenarioFile = None, **options: Any) -> int:
    """Estimate the concentration field, a box or the mean height, with its error."""
    settings = Settings.load(scenario_file, options)
    scenario, quantity = settings.scenario(), settings.quantity()
    display.warn_of(read_of(scenario.profile))
    method = settings.pick(
        "estimator", "integrator", "adaptive_height", "tolerance", "relative_tolerance", "seed"
    )
    if settings.get("plan"):
        return _plan(settings, scenario, quantity, method)

    _check_outputs(settings)
    if out := settings.get("out"):
        check_result_path(out)
    limits = settings.pick("steps", "checkpoint", "max_seconds", "max_work")
    with _running(settings) as running:
        result = api.run(
            scenario, quantity, particles=settings.particles(), **method, **limits, **running
        )
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if not result.converged:
        print(f"not converged: {result.stop_reason}", file=sys.stderr)
    _deliver(settings, result, result_data(result), lambda: display.show_result(result))
    return 0 if result.converged else 1


@command(app, SCENARIO, WIND, READING, QUANTITY, STEPPING, LEVELS, RUNNING, JSON, STUDY_FILE, PLOT)
def levels(scenario_file: ScenarioFile = None, **options: Any) -> int:
    """Tabulate mean, variance, kurtosis and cost by level, and fit the rates α, β and γ."""
    loaded = Settings.load(scenario_file, options)
    # A scenario's output files are those of its run, and must not be overwritten by a study.
    kept = {key: value for key, value in loaded.from_file.items() if key not in PATH_KEYS}
    settings = replace(loaded, from_file=kept)
    scenario, quantity = settings.scenario(), settings.quantity()
    display.warn_of(read_of(scenario.profile))
    _check_outputs(settings)
    if out := settings.get("out"):
        check_writable(out, (".json", ".csv"))
    chosen = settings.pick("integrator", "adaptive_height", "steps", "seed")
    if counts := settings.particles():
        if len(counts) > 1:
            raise InputError("levels takes one number of particles, which it uses on every level")
        chosen["particles"] = counts[0]
    if settings.get("levels") is not None:
        chosen["count"] = settings.get("levels")
    with _running(settings) as running:
        study = api.levels(scenario, quantity, **chosen, **running)
    for warning in study.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    _deliver(settings, study, study_data(study), lambda: display.show_study(study))
    return 0


def _plan(
    settings: Settings, scenario: Scenario, quantity: Quantity, method: dict[str, Any]
) -> int:
    if settings.pick("steps", "particles"):
        raise InputError("--plan needs a tolerance; a fixed run takes steps × particles")
    limit = positive("max_work", settings.get("max_work", DEFAULT_MAX_WORK))
    plan = api.plan(scenario, quantity, **method, **settings.pick("workers"))
    if settings.pick(*PATH_KEYS):
        print("warning: --plan writes no files", file=sys.stderr)
    if plan.particle_steps > limit:
        print(f"warning: this run would exceed --max-work, {limit:g}", file=sys.stderr)
    read = read_of(scenario.profile)
    if settings.get("json"):
        print(to_json({"format": PLAN_FORMAT} | asdict(plan) | {"read": read}), end="")
    else:
        display.show_read(read)
        display.show_plan(plan)
    return 0


def _deliver(
    settings: Settings, subject: Result | Study, data: dict[str, Any], show: Callable[[], None]
) -> None:
    """Files come first. If one cannot be written, the report is still shown."""
    try:
        if settings.get("out"):
            save_result(subject, settings.get("out"))
        if settings.get("plot"):
            plot(subject, settings.get("plot"))
    finally:
        if settings.get("json"):
            print(to_json(data), end="")
        else:
            display.show_read(data["read"])
            show()


def _check_outputs(settings: Settings) -> None:
    check_distinct(settings.inputs(), settings.pick(*PATH_KEYS))
    if settings.get("plot"):
        check_plot_path(settings.get("plot"))


@contextmanager
def _running(settings: Settings) -> Iterator[dict[str, Any]]:
    """The arguments that say where batches run and who hears of them."""
    address = settings.get("scheduler")
    if address and settings.get("workers", 1) != 1:
        raise InputError("give either --workers or --scheduler, but not both")
    with (
        dask_executor(address) if address else nullcontext() as executor,
        display.progress_bar() as bar,
    ):
        yield {"executor": executor, "progress": bar, **settings.pick("workers")}


def main() -> None:
    app(prog_name="mlmc-ref")
