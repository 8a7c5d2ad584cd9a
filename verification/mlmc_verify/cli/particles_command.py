"""`mlmc-verify particles`, which judges another code by its output."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref.cli.options import SCENARIO, ScenarioFile, command, group
from mlmc_ref.io.description import describe_scenario
from mlmc_ref.io.plots import check_plot_path
from mlmc_ref.io.settings import Settings
from mlmc_ref.model.scenario import Scenario
from mlmc_verify import reports
from mlmc_verify.cli.common import REPORTS, Delivery, app
from mlmc_verify.oracle.particles.judgement import COARSEST_USEFUL, judge
from mlmc_verify.oracle.particles.plot import plot_bands
from mlmc_verify.oracle.particles.reading import read_particles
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
