"""`mlmc-verify prairie-grass`, which compares the model with measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref import __version__
from mlmc_ref.cli import JSON, command, console, progress_bar, table
from mlmc_ref.io import check_plot_path, csv_text, make_folder, to_json, write_text
from mlmc_verify.cli.common import WORKERS, app
from mlmc_verify.validation import prairie_grass as experiment


@command(app, WORKERS, JSON)
def prairie_grass(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the scores, values and plot.")
    ],
    **options: Any,
) -> int:
    """Compare the surface layer with the concentrations measured in Project Prairie Grass."""
    make_folder(out)
    check_plot_path(out / "scatter.png")
    measured = list(experiment.measurements())
    with progress_bar("solving") as bar:
        modelled = experiment.predict(measured, options["workers"], bar)
    scores = list(experiment.scores(measured, modelled))
    head = {
        "format": "mlmc-verify-prairie-grass/1",
        "package_version": __version__,
        "credit": experiment.credit(),
        "units": {"observed": "s m-2", "modelled": "s m-2"},
    }
    rows = [
        each._asdict() | {"modelled": value} for each, value in zip(measured, modelled, strict=True)
    ]
    report = to_json(head | {"scores": [score._asdict() for score in scores], "values": rows})
    write_text(out / "report.json", report)
    write_text(out / "values.csv", csv_text(head, rows))
    experiment.scatter_plot(measured, modelled, out / "scatter.png")
    if options["json"]:
        print(report, end="")
    else:
        _show(scores)
        print(f"\n{experiment.credit()}\nWrote report.json, values.csv and scatter.png in {out}")
    return 0


def _show(scores: list[experiment.Score]) -> None:
    rows = table("air", "distance", "values", "FAC2", "FB", "NMSE", left=1)
    for score in scores:
        distance = f"{score.distance:g} m" if score.distance else "all"
        numbers = (f"{number:z.2f}" for number in (score.fac2, score.fb, score.nmse))
        rows.add_row(score.stability, distance, str(score.values), *numbers)
    console().print(rows)
    print(
        "\nFAC2 is the share within a factor of two, and FB is of observed minus modelled.\n"
        f"The usual limits are FAC2 ≥ {experiment.LEAST_FAC2:g}, |FB| ≤ {experiment.MOST_BIAS:g} "
        f"and NMSE ≤ {experiment.MOST_NMSE:g}."
    )
    for score in scores:
        if score.distance and score.stability != "all" and not score.is_acceptable:
            print(
                f"The model fails at {score.distance:g} m in {score.stability} air: it "
                f"{'overpredicts' if score.fb < 0 else 'underpredicts'}, with FB {score.fb:.2f}."
            )
