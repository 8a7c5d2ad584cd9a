"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref.cli.application import add_command

Group = dict[str, Any]
ScenarioFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A TOML scenario, or a JSON result to run again. Options override it.",
        show_default=False,
    ),
]


def group(panel: str, **options: tuple[Any, str, str]) -> Group:
    """Options given as name=(type, metavar, help). Each is None unless it is given."""
    return {
        name: Annotated[
            kind | None,
            typer.Option(
                f"--{name.replace('_', '-')}",
                metavar=metavar or None,
                help=text,
                rich_help_panel=panel,
                show_default=False,
            ),
        ]
        for name, (kind, metavar, text) in options.items()
    }


SCENARIO = group(
    "Scenario (SI units)",
    profile=(
        str,
        "NAME|FILE",
        "neutral (default), homogeneous, hanna-neutral, hanna-stable, hanna-unstable, "
        "surface-layer, or a file of height, sigma_w and tau (text, .gz, .xlsx, NetCDF or Zarr).",
    ),
    depth=(float, "M", "Height of the lid (1000, or a table's top row)."),
    friction_velocity=(float, "M/S", "u* (0.2)."),
    cutoff=(
        float,
        "M",
        "The profile is constant this near a wall (10; 10 z0 in surface-layer; 0 in a table).",
    ),
    flexpart=(bool, "", "FLEXPART's conventions: Hanna's profiles with floors and no cutoff."),
    convective_velocity=(float, "M/S", "w*, for hanna-unstable (1.5)."),
    obukhov_length=(float, "M", "L, for hanna-unstable (-50) or surface-layer (neutral)."),
    roughness_length=(float, "M", "z0, for surface-layer (0.1)."),
    sigma=(float, "M/S", "σ, for homogeneous (1.3 u*)."),
    tau=(float, "S", "τ, for homogeneous (100)."),
    c0=(float, "C0", "Kolmogorov's constant, for a table that gives the dissipation rate."),
    release_height=(str, "M|LOW:HIGH", "One height, or a range released evenly (50)."),
    release_velocity=(str, "M/S", "Upward, or 'equilibrium' to draw it with the local σ (0.1)."),
    duration=(float, "S", "Travel time (1000)."),
) | group(
    "Further processes (all off unless given)",
    density_scale_height=(
        float,
        "M",
        "Air density falls by e over this; or give a density column.",
    ),
    settling_velocity=(float, "M/S", "Positive downward."),
    deposition_velocity=(
        float,
        "M/S",
        "Dry deposition, from the mass below the deposition height.",
    ),
    deposition_height=(float, "M", "Depth of the layer that deposits (30)."),
    half_life=(float, "S", "Of decay."),
)
WIND = group(
    "A continuous source in a wind",
    distance=(str, "M[,M...]", "Downwind, in place of --duration."),
    wind_speed=(float, "M/S", "Of a power law, for a profile that has no wind of its own."),
    wind_height=(float, "M", "Where the power law has that speed (10)."),
    wind_exponent=(float, "P", "Of the power law (0)."),
    wind_cutoff=(float, "M", "The power law is constant this close to a wall (the cutoff)."),
)
READING = group(
    "Reading files",
    column=(
        list[str],
        "ROLE=NAME",
        "The column or variable for a role (height, velocity, sigma_w, variance, tau, dissipation, "
        "density, wind, mass, status, time), by name or by number from 1; or 'none'. May be "
        "repeated.",
    ),
    time=(float, "S", "Which of several times to take, on the file's own axis (the last)."),
    ground=(float, "M", "The ground's value in the file's heights; it is subtracted."),
    missing=(list[str], "CODE", "A value that marks a row as missing. May be repeated."),
    sheet=(str, "NAME", "Which sheet of a spreadsheet, by name or number."),
)
QUANTITY = group(
    "Question",
    quantity=(
        str,
        "NAME",
        "mean (height), box, field (default), airborne, deposited, or concentration (in the box, "
        "at a distance).",
    ),
    box=(tuple[float, float], "LOW HIGH", "The box's heights (105.5 155.5)."),
    bins=(int, "K", "Equal bins of the field (20)."),
    exposure=(bool, "", "Integrate the box or field over time, in seconds."),
)
STEPPING = group(
    "Method",
    integrator=(
        str,
        "NAME",
        "se (symplectic Euler), gl (geometric Langevin), baoab (default) or baoab-w (2nd order).",
    ),
    adaptive_height=(float, "M", "Shorten steps where τ is below its value at this height."),
    smoothing=(str, "FORM", "Bin edges: mirrored (default), paper or raw."),
    smoothing_order=(int, "R", "Moments that the smoothing polynomial matches (4)."),
    smoothing_width=(float, "M", "δ. Left out, the run chooses it."),
)
RUNNING = group(
    "Running",
    seed=(int, "N", "Repeats a run bit for bit. Left out, one is drawn and reported."),
    workers=(int, "N", "Processes on this machine (1)."),
    scheduler=(str, "ADDRESS", "Run on this Dask scheduler."),
)
JSON = group("Output", json=(bool, "", "Print one JSON object."))


def command(app: typer.Typer, *groups: Group) -> Callable[[Callable[..., int]], None]:
    """Register a function that returns an exit status and takes the groups' options as keywords."""

    def register(function: Callable[..., int]) -> None:
        @functools.wraps(function)
        def exiting(**arguments: Any) -> None:
            raise typer.Exit(function(**arguments))

        own = inspect.signature(function).parameters.values()
        parameters = [p for p in own if p.kind is not p.VAR_KEYWORD] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for options in groups
            for name, kind in options.items()
        ]
        exiting.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        exiting.__annotations__ = {p.name: p.annotation for p in parameters}
        add_command(app, exiting)

    return register
