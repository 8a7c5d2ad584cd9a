"""The commands that judge another implementation: `particles`, `vectors` and `port`."""

import shlex
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref.cli.display import progress_bar
from mlmc_ref.cli.options import SCENARIO, ScenarioFile, command, group
from mlmc_ref.io.description import describe_scenario
from mlmc_ref.io.files import read_text
from mlmc_ref.io.plots import check_plot_path
from mlmc_ref.io.settings import Settings
from mlmc_ref.model.scenario import Scenario
from mlmc_verify import reports
from mlmc_verify.cli.common import REPORTS, SEED, Delivery, Only, app, seed_from
from mlmc_verify.faults.catalogue import VARIANT_NAMED
from mlmc_verify.findings import Finding
from mlmc_verify.oracle.examination import COVERAGE, Examination
from mlmc_verify.oracle.particle_file import read_particles
from mlmc_verify.oracle.particle_plot import plot_bands
from mlmc_verify.oracle.particles import COARSEST_USEFUL, judge
from mlmc_verify.oracle.port import PortError
from mlmc_verify.oracle.protocol import CommandPort
from mlmc_verify.oracle.vectors import load_vectors, write_vectors
from mlmc_verify.statistics import FALSE_ALARM_RATE

JUDGING = group(
    "Judging",
    well_mixed=(
        bool,
        "",
        "Expect heights uniform over the layer, and velocities normal with σ(z).",
    ),
    allow_bias=(float, "FRACTION", "Time-step bias to allow, as a fraction of the release (0)."),
)
PLOT = group("Output", plot=(Path, "FILE", "Draw the comparison, as .png, .svg or .pdf."))
PORT = group(
    "Port",
    scenario=(Path, "FILE", "Also check the port on this TOML scenario."),
    variant=(str, "NAME", f"Accept a sound variant: {', '.join(VARIANT_NAMED)}."),
    known_failures=(Path, "FILE", "Names of checks that must fail, one per line."),
    timeout=(float, "S", "Time allowed for each reply (15)."),
)


@command(app, SCENARIO, JUDGING, REPORTS, PLOT)
def particles(
    file: Annotated[Path, typer.Argument(help="CSV, a whitespace table or .npy, with heights.")],
    scenario_file: ScenarioFile = None,
    **options: Any,
) -> int:
    """Compare a file of final heights, and velocities if given, with the deterministic solution."""
    delivery = Delivery("particles", options)
    if options["plot"]:
        check_plot_path(options["plot"])
    settings = Settings.load(scenario_file, options)
    if options["well_mixed"]:
        profile = settings.profile()
        scenario = Scenario(profile, (0.0, profile.depth), "equilibrium")
    else:
        scenario = settings.scenario()
    table = read_particles(file)
    judgement = judge(table, scenario, options["allow_bias"] or 0.0)
    if options["plot"] and judgement.bands:
        title = f"{judgement.particles:,} particles: {reports.verdict(judgement.findings)}"
        plot_bands(judgement.bands, title, options["plot"])

    def show() -> None:
        for finding in judgement.findings:
            print(f"{finding.verdict:13}{finding.claim}\n{'':13}{finding.detail}")
        if judgement.detectable_fraction:
            print(
                f"\nThe smallest error that {judgement.particles:,} particles could show is "
                f"{judgement.detectable_fraction:.2g} of the release below some height,\n"
                f"or a shift of about {judgement.detectable_shift:.2g} m. "
                f"The false-alarm rate is {FALSE_ALARM_RATE:g} per file."
            )
        if (options["allow_bias"] or 0) < judgement.bias_needed < COARSEST_USEFUL:
            enough = 1.06 * judgement.bias_needed  # still enough once rounded
            print(f"If this is time-step bias, --allow-bias {enough:.2g} covers it.")

    more = {key: value for key, value in asdict(judgement).items() if key != "findings"}
    more |= {"columns": table.labels, "allow_bias": options["allow_bias"] or 0.0}
    return delivery.send(judgement.findings, show, **more, scenario=describe_scenario(scenario))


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
