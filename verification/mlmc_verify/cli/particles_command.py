"""`mlmc-verify particles`, which judges another code by its output."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from mlmc_ref import InputError, Scenario
from mlmc_ref.cli import (
    READING,
    SCENARIO,
    command,
    console,
    group,
    show_read,
    table,
    warn_of,
    with_error,
)
from mlmc_ref.io import PROCESS_KEYS, Settings, check_plot_path, describe_scenario, read_of
from mlmc_ref.model import Floats
from mlmc_verify import reports
from mlmc_verify.cli.common import REPORTS, Delivery, app
from mlmc_verify.findings import Finding
from mlmc_verify.particles import judgement as single
from mlmc_verify.particles import losses
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.limit import answer
from mlmc_verify.particles.plot import plot_bands, plot_limit
from mlmc_verify.particles.reading import ROLES, check_hints_used, check_time, read_particles
from mlmc_verify.particles.sample import Sample
from mlmc_verify.particles.series import Series, judge_series, time_steps_for
from mlmc_verify.particles.thinning import hint_for, scale_height_that_fits
from mlmc_verify.statistics import FALSE_ALARM_RATE

JUDGING = group(
    "Judging",
    time_steps=(
        str,
        "S,S,...",
        "The time step of each file. Judges their limit at a step of zero.",
    ),
    well_mixed=(
        bool,
        "",
        "Expect heights uniform, or in proportion to the air's density, and normal velocities.",
    ),
    released=(
        str,
        "AMOUNT,...",
        "The sum of the masses at the start, or without masses the number of particles; one for "
        "all files or for each. 'none' judges only the shape of the plume.",
    ),
    allow_bias=(float, "FRACTION", "Time-step bias to allow, as a fraction of the release (0)."),
)
PLOT = group("Output", plot=(Path, "FILE", "Draw the comparison, as .png, .svg or .pdf."))


class _Outcome(NamedTuple):
    findings: list[Finding]
    data: dict[str, Any]
    show: Callable[[], None]
    plot: Callable[[Path], None] | None
    surplus: Floats | None
    """In the fraction below each of the expectation's edges."""


@command(app, SCENARIO, READING, JUDGING, REPORTS, PLOT)
def particles(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE... [SCENARIO]",
            help="Final particles as text, .gz, .xlsx, NetCDF or .npy; then, if wanted, a TOML "
            "scenario or a JSON result, which options override.",
            show_default=False,
        ),
    ],
    **options: Any,
) -> int:
    """Compare files of final heights, velocities and masses with the deterministic solution."""
    files, scenario_file = _files_and_scenario(paths, options["time_steps"])
    settings, hints = Settings.load(scenario_file, options).beside_particles(ROLES)
    inputs = [("the file of particles", file) for file in files]
    delivery = Delivery("particles", options, [*inputs, *settings.inputs()])
    if options["plot"]:
        check_plot_path(options["plot"])
    allow_bias = single.checked_allowance(options["allow_bias"] or 0.0)
    mixed, given = options["well_mixed"], options["time_steps"]
    scenario = _well_mixed(settings) if mixed else settings.scenario()
    duration = None if mixed else scenario.duration
    steps = None if given is None else time_steps_for(files, given, duration)
    released = losses.released_for(files, options["released"])

    with_mass = not scenario.is_plain or options["released"] is not None
    tables = [read_particles(file, hints, with_mass=with_mass) for file in files]
    for rows, amount in zip(tables, released, strict=True):
        losses.check_weighable(rows, scenario, amount)
    check_time(tables, duration)
    reads: list[Mapping[str, Any]] = [table.read for table in tables]
    reads += filter(None, [read_of(scenario.profile)])
    check_hints_used(hints, reads)
    for read in reads:
        warn_of(read)
    samples = [Sample.of(table, scenario.depth) for table in tables]
    truth = Expectation.well_mixed(scenario) if mixed else single.expectation_for(samples, scenario)
    amounts = [
        losses.airborne_in(table, sample, truth, amount)
        for table, sample, amount in zip(tables, samples, released, strict=True)
    ]
    if mixed and scenario.half_life and settings.get("duration") is None:
        amounts = [losses.not_judged("decay needs --duration")] * len(files)

    def judged(against: Expectation) -> _Outcome:
        if steps is None:
            return _one_file(samples[0], amounts[0], against, allow_bias)
        names = list(map(str, files))
        return _several_files(
            judge_series(names, steps, samples, amounts, against, allow_bias), against
        )

    outcome, fitted = judged(truth), None
    if mixed and outcome.surplus is not None and not _heights_fit(outcome):
        fitted = scale_height_that_fits(truth, outcome.surplus, lambda e: _heights_fit(judged(e)))
    hint = hint_for(fitted) if fitted else None

    def show() -> None:
        for read in reads:
            show_read(read)
        outcome.show()
        if hint:
            print(hint)

    more = {
        "columns": tables[0].labels,
        "read": {**reads[0], "others": reads[1:]},
        "allow_bias": allow_bias,
        "hint": hint,
        "fitted_density_scale_height": fitted,
        "scenario": describe_scenario(scenario),
    }
    try:
        if options["plot"] and outcome.plot:
            outcome.plot(options["plot"])
    finally:
        status = delivery.send(outcome.findings, show, **outcome.data, **more)
    return status


def _well_mixed(settings: Settings) -> Scenario:
    profile, given = settings.profile(), settings.pick("duration", *PROCESS_KEYS)
    scenario = Scenario(profile, (0.0, profile.depth), "equilibrium", **given)
    for key in ("settling_velocity", "deposition_velocity"):
        if getattr(scenario, key):
            process = key.removesuffix("_velocity")
            raise InputError(
                f"--well-mixed has no meaning with {process}, under which no tracer stays well "
                f"mixed. If the run had none, give --{process}-velocity 0; otherwise describe it, "
                f"as in --release-height 0:{profile.depth:g} --release-velocity equilibrium, "
                "with its --duration"
            )
    return scenario


def _heights_fit(outcome: _Outcome) -> bool:
    names = ("distribution", "bands", "limit/height")
    return all(finding.acceptable for finding in outcome.findings if finding.name in names)


def _files_and_scenario(
    paths: list[Path], time_steps: str | None
) -> tuple[list[Path], Path | None]:
    """Without --time-steps, a second file is the scenario, whatever its name."""
    tabular = (".csv", ".gz", ".nc", ".npy", ".xlsx")
    if time_steps is not None:
        scenarios = [path for path in paths if path.suffix.lower() in (".toml", ".json")]
        if scenarios[1:]:
            raise InputError(f"{scenarios[0]} and {scenarios[1]} are both scenarios; give one")
        return [path for path in paths if path not in scenarios], next(iter(scenarios), None)
    if paths[2:] or any(path.suffix.lower() in tabular for path in paths[1:]):
        raise InputError("several files of particles need --time-steps, with the step of each")
    return paths[:1], next(iter(paths[1:]), None)


def _one_file(
    sample: Sample, amount: losses.Airborne | Finding | None, truth: Expectation, allow_bias: float
) -> _Outcome:
    judgement = single.judge(sample, truth, allow_bias, amount)
    worth = f" (worth {sample.effective_particles:,.0f} of equal mass)" * (sample.mass is not None)

    def show() -> None:
        reports.show_findings(judgement.findings)
        if judgement.detectable_fraction:
            print(
                f"\nThe smallest error that {judgement.particles:,} particles{worth} could show is "
                f"{judgement.detectable_fraction:.2g} of {truth.whole} below some height,\n"
                f"or a shift of about {judgement.detectable_shift:.2g} m. "
                f"The false-alarm rate is {FALSE_ALARM_RATE:g} per file."
            )
        if allow_bias < judgement.bias_needed < single.COARSEST_USEFUL:
            enough = 1.06 * judgement.bias_needed  # still enough once rounded
            print(f"If this is time-step bias, --allow-bias {enough:.2g} covers it.")
            print("To find out, run at two more steps and give all three with --time-steps.")

    def plot(path: Path) -> None:
        title = f"{judgement.particles:,} particles: {reports.verdict(judgement.findings)}"
        plot_bands(judgement.bands, truth.whole, title, path)

    data = {key: value for key, value in asdict(judgement).items() if key != "findings"}
    data["effective_particles"] = sample.effective_particles
    data["released"] = amount.released if isinstance(amount, losses.Airborne) else None
    if not judgement.bands:
        return _Outcome(judgement.findings, data, show, None, None)
    surplus = np.cumsum([band.observed - band.expected for band in judgement.bands[:-1]])
    return _Outcome(judgement.findings, data, show, plot, surplus)


def _several_files(series: Series, truth: Expectation) -> _Outcome:
    limit, conclusion = series.limit, f"The limit at a step of zero is {answer(series.findings)}"
    runs = " and ".join(f"{count:,} particles at {step:g} s" for step, count in series.next_runs)
    advice = f"Run {runs}, and judge again with the best file for each step." if runs else None
    fraction = limit.detectable_fraction if limit else None
    shift = fraction and truth.shift_for(fraction)

    def show() -> None:
        rows = table(
            "step (s)", "particles", "largest bias", "below (m)", "bias of the mean (m)", "alone"
        )
        for step in series.steps:
            rows.add_row(
                f"{step.time_step:g}",
                f"{step.particles:,}",
                with_error(step.bias, step.standard_error),
                f"{step.below:.4g}",
                with_error(step.mean_height_bias, step.mean_height_standard_error),
                step.verdict,
            )
        console().print("", rows, "")
        reports.show_findings(
            [f for f in series.findings if f.check != "valid" or not f.acceptable]
        )
        if fraction:
            print(
                f"\nThe smallest fault that these files could show is {fraction:.2g} of "
                f"{truth.whole} below some height,\nor a shift of about {shift:.2g} m."
            )
        if len({step.time_step for step in series.steps}) == 2:
            print("Two steps cannot show the order, which was taken as one.")
        print(f"{conclusion}. {advice or ''}".strip())

    def plot(path: Path) -> None:
        if limit:
            plot_limit(series.counts, limit, truth, conclusion, path)

    data = {
        "limit": answer(series.findings),
        "steps": [asdict(step) for step in series.steps],
        "detectable_fraction": fraction,
        "detectable_shift": shift,
        "next_runs": [{"time_step": step, "particles": n} for step, n in series.next_runs],
        "advice": advice,
    }
    return _Outcome(series.findings, data, show, plot, limit.below.error if limit else None)
