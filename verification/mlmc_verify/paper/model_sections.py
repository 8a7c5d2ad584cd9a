"""The model and the smoothing: profiles, trajectories, polynomials and the smoothing table."""

from typing import Any

import numpy as np

from mlmc_ref import Box, Field, Smoothing, trajectories
from mlmc_ref.model import Binned
from mlmc_ref.stepping import stream
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.paper.content import Claim, Figure, Measured, Panel, Section, Series, Table
from mlmc_verify.paper.experiments import BOXES, ExperimentCache, Setup, experiments_for, truth
from mlmc_verify.truth.exact import refine

HEIGHT = "height (m)"
IN_BOX = {"color": "#D55E00", "linewidth": 0.8, "zorder": 3}
OUTSIDE_BOX = {"color": "0.65", "linewidth": 0.8, "zorder": 2}


def model(cache: ExperimentCache) -> Section:
    height = np.linspace(0, PAPER.depth, 1001)
    sigma, tau, _ = PAPER.profile.turbulence(height)
    profiles = [
        Panel("Velocity spread", "σ (m/s)", HEIGHT, [Series("σ", sigma, height)], "linear"),
        Panel(
            "Decorrelation rate", "λ = 1/τ (1/s)", HEIGHT, [Series("λ", 1 / tau, height)], "log-x"
        ),
    ]

    paths = trajectories(PAPER, stream(cache.seed_for("paths")).standard_normal((320, 24)))
    box = Box()
    solved = (truth(name, PAPER.release_height) for name in ("mean", "raw"))
    mean, fraction = (Measured(each.values.item(), each.error) for each in solved)
    lines = []
    for number, path in enumerate(paths.height.T):
        style = IN_BOX if box.low <= path[-1] < box.high else OUTSIDE_BOX
        lines.append(Series(f"path {number}", paths.time[:, 0], path, style=style, in_legend=False))
    beside = 1020  # seconds: just to the right of where the paths end
    bar = {"color": IN_BOX["color"], "linewidth": 5}
    dot = {"color": "black", "marker": "o", "linestyle": ""}
    lines += [
        Series("box", [beside, beside], [box.low, box.high], style=bar),
        Series("mean height", [beside], [mean.value], style=dot),
    ]

    caption = "BAOAB paths of 320 steps. Those that end in the box are coloured."
    figures = [
        Figure(
            "profiles", "The neutral profile, held constant within 10 m of each wall.", profiles
        ),
        Figure("trajectories", caption, [Panel("", "time (s)", HEIGHT, lines, "linear")]),
    ]
    claims = [
        Claim("Mean height (m)", "130.1 ± 0.4", (129.7, 130.5), mean),
        Claim("Fraction in the box", "0.16677 to 0.16713", (0.16677, 0.16713), fraction),
        Claim("Largest τ (s)", "at most 20", (0, 20), Measured(tau.max(), 0)),
    ]
    return Section("The model", figures, claims)


def _indicator_panel(width: float) -> Panel:
    height, edges = np.linspace(0, 280, 561), np.array([100.0, 150.0])

    def curve(label: str, form: Smoothing, **style: Any) -> Series:
        return Series(label, height, form.bins(height, edges, PAPER.depth)[0], style=style)

    curves = [curve(f"r = {r}", Smoothing("paper", r, width)) for r in (4, 6, 8)]
    curves.append(curve("indicator", Smoothing("raw"), color="black", linewidth=0.8))
    return Panel(f"δ = {width:g} m", HEIGHT, "P", curves, "linear")


def smoothing(cache: ExperimentCache) -> Section:
    steps = {"se": 1280, "gl": 80, "baoab": 40}  # where the paper's bias is first below 7.1e-4
    smoothing_errors = {
        name: _smoothing_error(box, BOXES["raw"]) for name, box in BOXES.items() if name != "raw"
    }
    rows = [
        {"quantity": name}
        | {f"{s.upper()}, {m} steps": str(_estimate(cache, s, m, name)) for s, m in steps.items()}
        | {"smoothed minus raw, deterministic": str(smoothing_errors.get(name, ""))}
        for name in BOXES
    ]

    paper_form = Smoothing("paper", 4, 100.0)
    ground = _smoothing_error(Box(0, 50, smoothing=paper_form), Box(0, 50))
    lost = _smoothing_error(Field(1, smoothing=paper_form), Field(1))
    largest = max(smoothing_errors.values(), key=lambda gap: abs(gap.value))
    small = ("of order 5e-5", (-1.5e-4, 1.5e-4))
    claims = [
        Claim("Smoothing error in the box, largest of r = 4, 6, 8", *small, largest),
        Claim("Smoothing error in any box: here, the lowest 50 m", *small, ground),
        Claim("Smoothing error summed over the field", *small, lost),
    ]
    caption = "The smoothed indicator of the box from 100 to 150 m."
    figure = Figure("smoothing-polynomials", caption, [_indicator_panel(w) for w in (100.0, 20.0)])
    caption = "The fraction in the box, smoothed over δ = 100 m and raw."
    table = Table("smoothing-table", caption, rows)
    caveat = (
        "Some of the table's sampling errors exceed the paper's 3.5e-5. No claim rests on them."
    )
    return Section("Smoothing", [figure, table], claims, caveat)


def _estimate(cache: ExperimentCache, integrator: str, steps: int, name: str) -> Measured:
    """The mean at `steps`, from single paths of at most 160 and the pairs between."""
    base = min(steps, 160)
    levels = {
        experiment.steps: experiment.mean(name)  # the last of each size is the largest
        for experiment in experiments_for(cache, Setup(integrator))
        if (base < experiment.steps <= steps if experiment.coupled else experiment.steps == base)
    }
    value, error = np.array(list(levels.values())).T
    return Measured(value.sum(), float(np.linalg.norm(error)))


def _smoothing_error(smooth: Binned, raw: Binned) -> Measured:
    """The deterministic smoothing error of a single box or bin."""
    edges = raw.edges(PAPER.depth)
    gap = refine(
        PAPER,
        lambda density: (
            density.mean_of_height(lambda z: smooth.values(z, z, PAPER.depth))[0]
            - np.diff(density.fraction_below(edges))[0]
        ),
        tolerance=5e-6,
    )
    return Measured(np.array(gap.estimate).item(), gap.error_estimate)
