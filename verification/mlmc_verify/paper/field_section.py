"""The concentration field, and its cost from three release heights."""

from dataclasses import replace
from itertools import product

import numpy as np

from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.paper.confirmation import confirmations
from mlmc_verify.paper.cost_sections import CURVES, finest_steps, paper_gain
from mlmc_verify.paper.costing import costing
from mlmc_verify.paper.exhibits import (
    ESTIMATORS,
    Figure,
    Panel,
    Section,
    Series,
    Table,
    about,
    scheme_style,
)
from mlmc_verify.paper.lab import BOX, FIELD, SCHEMES, Lab, Setup, truth
from mlmc_verify.paper.ladders import single_paths, variance_pairs
from mlmc_verify.paper.measured import Measured, Skewed, from_draws

HEIGHTS = (50.0, 100.0, 200.0)
TOLERANCE = 2e-4
"""On the fraction in a 50 m bin. The paper's 4e-3 is on the density per km."""
STEP_PRICE = paper_gain("gl") / 5
"""The seconds of a GL step over those of an SE step, in the paper's code: for the mean, GL takes
12.5 times fewer steps and 5 times less time. BAOAB's 50 and "above 20" allow it no higher a price,
and it does all that GL does."""


def _panel(lab: Lab, height: float) -> Panel:
    setup, shown = Setup("se", height), slice(15)
    pairs = [sample for sample in variance_pairs(lab, setup) if sample.steps > 160]
    terms = [single_paths(lab, setup, 160), *pairs]
    mean, error = np.array([term.means("field") for term in terms])[..., shown].swapaxes(0, 1)
    edges, fine = FIELD.edges(PAPER.depth), np.linspace(0, 750, 151)
    density = np.diff(truth("field", height).density.fraction_below(fine)) / np.diff(fine)
    per_km = 1e3 / edges[1]
    curves = [
        Series(
            "deterministic", 1e3 * density, (fine[1:] + fine[:-1]) / 2, style={"color": "black"}
        ),
        Series(
            "MLMC with SE, in the paper's smoothed bins",
            per_km * mean.sum(axis=0),
            (edges[1:] + edges[:-1])[shown] / 2,
            per_km * np.linalg.norm(error, axis=0),
            scheme_style("se") | {"linestyle": ""},
        ),
    ]
    title = f"Release at {height:g} m"
    return Panel(title, "concentration (1/km)", "height (m)", curves, "profile")


def fields(lab: Lab) -> Section:
    costings = {
        (height, scheme): costing(lab, Setup(scheme, height), "field", CURVES[BOX, scheme].base)
        for height, scheme in product(HEIGHTS, SCHEMES)
    }
    rows = []
    for (height, scheme), worst_bin in product(costings, (True, False)):
        costed = replace(costings[height, scheme], worst_bin=worst_bin)
        rows.append(
            {
                "release height (m)": height,
                "scheme": scheme.upper(),
                "bias": "worst bin" if worst_bin else "root mean square",
                "finest steps": finest_steps(costed, TOLERANCE),
            }
            | {label: f"{costed.plan(e, TOLERANCE).work[0]:.3g}" for e, label in ESTIMATORS.items()}
        )

    def gain(height: float, estimator: str, scheme: str) -> Measured | Skewed:
        slowest = costings[50.0, "se"].plan("mc", TOLERANCE).work
        return from_draws(slowest / costings[height, scheme].plan(estimator, TOLERANCE).work)

    claims = [
        *(
            about(
                f"Work for the field from 50 m, StMC: SE ÷ {scheme.upper()}",
                seconds * STEP_PRICE,
                gain(50.0, "mc", scheme),
                f"about {seconds}",
            )
            for scheme, seconds in (("gl", 8), ("baoab", 28))
        ),
        about("Work for the field from 50 m, SE: StMC ÷ MLMC", 12, gain(50.0, "mlmc", "se")),
        about(
            "StMC work for the field with SE, from 50 m ÷ from 200 m", 8, gain(200.0, "mc", "se")
        ),
    ]
    caption = (
        "The field in 50 m bins, over the deterministic density. The paper's smoothing loses mass "
        "through the ground, so the lowest bin falls short."
    )
    readings = (
        f"Computed particle steps to a tolerance of {TOLERANCE:g} on each bin. The paper does not "
        "say how it combines their biases. The claims take the worst, as it does for variances."
    )
    exhibits: list[Figure | Table] = [
        Figure("fields", caption, [_panel(lab, height) for height in HEIGHTS]),
        Table("field-cost", readings, rows),
        confirmations(lab, "field-runs", [(costings[50.0, "se"], "mlmc", TOLERANCE)]),
    ]
    return Section("The concentration field", exhibits, claims)
