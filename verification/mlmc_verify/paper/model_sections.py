"""The model and the smoothing: profiles, trajectories, polynomials and the smoothing table."""

import numpy as np

from mlmc_ref import Box, Field, Smoothing, trajectories
from mlmc_ref.estimation import stream
from mlmc_ref.model import Quantity
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.paper.exhibits import Claim, Figure, Panel, Section, Series, Table
from mlmc_verify.paper.lab import BOXES, Lab, Setup, truth
from mlmc_verify.paper.ladders import evidence
from mlmc_verify.paper.measured import Measured
from mlmc_verify.truth.exact import refine

HEIGHT = "height (m)"


def model(lab: Lab) -> Section:
    height = np.linspace(0, PAPER.depth, 1001)
    sigma, tau, _ = PAPER.profile.turbulence(height)
    profiles = [
        Panel("Velocity spread", "σ (m/s)", HEIGHT, [Series("σ", sigma, height)], "linear"),
        Panel(
            "Decorrelation rate", "λ = 1/τ (1/s)", HEIGHT, [Series("λ", 1 / tau, height)], "log-x"
        ),
    ]

    paths = trajectories(PAPER, stream(lab.seed_for("paths")).standard_normal((320, 24)))
    box = Box()
    solved = (truth(name, PAPER.release_height) for name in ("mean", "raw"))
    mean, fraction = (Measured(each.values.item(), each.error) for each in solved)
    lines = []
    for number, path in enumerate(paths.height.T):
        hit = box.low <= path[-1] < box.high
        style = {"color": "#D55E00" if hit else "0.65", "linewidth": 0.8, "zorder": 2 + hit}
        lines.append(Series(f"_path {number}", paths.time[:, 0], path, style=style))
    lines.append(
        Series("box", [1020, 1020], [box.low, box.high], style={"color": "#D55E00", "linewidth": 5})
    )
    lines.append(
        Series(
            "mean height",
            [1020],
            [mean.value],
            style={"color": "black", "marker": "o", "linestyle": ""},
        )
    )

    return Section(
        "The model",
        [
            Figure(
                "profiles", "The neutral profile, held constant within 10 m of each wall.", profiles
            ),
            Figure(
                "trajectories",
                "BAOAB paths of 320 steps. Those that end in the box are coloured.",
                [Panel("", "time (s)", HEIGHT, lines, "linear")],
            ),
        ],
        [
            Claim("Mean height (m)", "130.1 ± 0.4", (129.7, 130.5), mean),
            Claim("Fraction in the box", "0.16677 to 0.16713", (0.16677, 0.16713), fraction),
            Claim("Largest τ (s)", "at most 20", (0, 20), Measured(tau.max(), 0)),
        ],
    )


def smoothing(lab: Lab) -> Section:
    height, panels = np.linspace(0, 280, 561), []
    for width in (100.0, 20.0):
        forms = {f"r = {r}": Smoothing("paper", r, width) for r in (4, 6, 8)} | {
            "indicator": Smoothing("raw")
        }
        curves = [
            Series(
                label,
                height,
                form.bins(height, np.array([100.0, 150.0]), PAPER.depth)[0],
                style=style,
            )
            for (label, form), style in zip(
                forms.items(), [{}, {}, {}, {"color": "black", "linewidth": 0.8}], strict=True
            )
        ]
        panels.append(Panel(f"δ = {width:g} m", HEIGHT, "P", curves, "linear"))

    steps = {"se": 1280, "gl": 80, "baoab": 40}  # where the paper's bias is first below 7.1e-4
    truths = {name: _smoothed(box, BOXES["raw"]) for name, box in BOXES.items() if name != "raw"}
    rows = [
        {"quantity": name}
        | {f"{s.upper()}, {m} steps": str(_estimate(lab, s, m, name)) for s, m in steps.items()}
        | {"smoothed minus raw, deterministic": str(truths.get(name, ""))}
        for name in BOXES
    ]

    paper_form = Smoothing("paper", 4, 100.0)
    ground = _smoothed(Box(0, 50, smoothing=paper_form), Box(0, 50))
    lost = _smoothed(Field(1, smoothing=paper_form), Field(1))
    largest = max(truths.values(), key=lambda gap: abs(gap.value))
    small = ("of order 5e-5", (-1.5e-4, 1.5e-4))
    return Section(
        "Smoothing",
        [
            Figure(
                "smoothing-polynomials",
                "The smoothed indicator of the box from 100 to 150 m.",
                panels,
            ),
            Table(
                "smoothing-table", "The fraction in the box, smoothed over δ = 100 m and raw.", rows
            ),
        ],
        [
            Claim("Smoothing error in the box, largest of r = 4, 6, 8", *small, largest),
            Claim("Smoothing error in any box: here, the lowest 50 m", *small, ground),
            Claim("Smoothing error summed over the field", *small, lost),
        ],
        "Some of the table's sampling errors exceed the paper's 3.5e-5. No claim rests on them.",
    )


def _estimate(lab: Lab, integrator: str, steps: int, name: str) -> Measured:
    """The mean at `steps`, from single paths of at most 160 and the pairs between."""
    base = min(steps, 160)
    terms = {
        sample.steps: sample.mean(name)  # the last of each size is the largest
        for sample in evidence(lab, Setup(integrator))
        if (base < sample.steps <= steps if sample.coupled else sample.steps == base)
    }
    value, error = np.array(list(terms.values())).T
    return Measured(value.sum(), float(np.linalg.norm(error)))


def _smoothed(smooth: Quantity, raw: Quantity) -> Measured:
    """The deterministic smoothing error of a single box or bin."""
    edges = raw.edges(PAPER.depth)  # type: ignore[union-attr]
    gap = refine(
        PAPER,
        lambda density: (
            density.mean_of_height(lambda z: smooth.values(z, z, PAPER.depth))[0]
            - np.diff(density.fraction_below(edges))[0]
        ),
        tolerance=5e-6,
    )
    return Measured(np.array(gap.estimate).item(), gap.error_estimate)
