"""The options that several commands share, and the frame in which every command runs."""

import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mlmc_ref.errors import InputError
from mlmc_ref.version import __version__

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
        "or a table of height, sigma_w and tau.",
    ),
    depth=(float, "M", "Height of the lid (1000, or a table's top row)."),
    friction_velocity=(float, "M/S", "u* (0.2)."),
    cutoff=(float, "M", "σ and τ are constant this close to a wall (10, or none for a table)."),
    convective_velocity=(float, "M/S", "w*, for hanna-unstable (1.5)."),
    obukhov_length=(float, "M", "L, for hanna-unstable (-50)."),
    sigma=(float, "M/S", "σ, for homogeneous (1.3 u*)."),
    tau=(float, "S", "τ, for homogeneous (100)."),
    c0=(float, "C0", "Kolmogorov's constant, for a table that gives the dissipation rate."),
    release_height=(str, "M|LOW:HIGH", "One height, or a range released evenly (50)."),
    release_velocity=(str, "M/S", "Upward, or 'equilibrium' to draw it with the local σ (0.1)."),
    duration=(float, "S", "Travel time (1000)."),
)
QUESTION = group(
    "Question",
    quantity=(str, "mean|box|field", "Mean height, one box, or all bins (field)."),
    box=(tuple[float, float], "LOW HIGH", "The box's heights (105.5 155.5)."),
    bins=(int, "K", "Equal bins of the field (20)."),
)
STEPPING = group(
    "Method",
    integrator=(str, "se|gl|baoab", "Symplectic Euler, geometric Langevin or BAOAB (baoab)."),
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
        def guarded(**arguments: Any) -> None:
            try:
                status = function(**arguments)
            except InputError as error:
                print(f"error: {error}", file=sys.stderr)
                status = 2
            except KeyboardInterrupt:
                print("interrupted before there was anything to report", file=sys.stderr)
                status = 1
            raise typer.Exit(status)

        own = inspect.signature(function).parameters.values()
        parameters = [p for p in own if p.kind is not p.VAR_KEYWORD] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for options in groups
            for name, kind in options.items()
        ]
        guarded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        guarded.__annotations__ = {p.name: p.annotation for p in parameters}
        app.command()(guarded)

    return register


def application(summary: str) -> typer.Typer:
    app = typer.Typer(
        help=summary,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    def show_version(wanted: bool) -> None:
        if wanted:
            print(__version__)
            raise typer.Exit

    flag = typer.Option("--version", callback=show_version, is_eager=True, help="Show the version.")

    @app.callback()
    def options(version: Annotated[bool, flag] = False) -> None:
        # A terminal that cannot show σ or ± must not cost the user a finished run.
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")

    return app
