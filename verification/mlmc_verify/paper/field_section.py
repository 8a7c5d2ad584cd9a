"""The concentration field, and its cost from three release heights."""

from dataclasses import replace
from itertools import product

import numpy as np

from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.paper.content import (
    ESTIMATORS,
    Figure,
    Panel,
    Section,
    Series,
    Table,
    about,
    scheme_style,
)
from mlmc_verify.paper.cost_model import fit_cost_model
from mlmc_verify.paper.cost_sections import CURVES, confirming_runs, finest_steps, paper_speedup
from mlmc_verify.paper.experiments import BOX, FIELD, SCHEMES, ExperimentCache, Setup, truth
from mlmc_verify.paper.measured import Asymmetric, Measured, from_draws
from mlmc_verify.paper.sample_sizes import single_paths, variance_pairs

HEIGHTS = (50.0, 100.0, 200.0)
TOLERANCE = 2e-4
"""On the fraction in a 50 m bin. The paper's 4e-3 is on the density per km."""
GL_STEP_TIME_RATIO = paper_speedup("gl") / 5
"""The seconds of a GL step over those of an SE step, in the paper's code: for the mean, GL takes
12.5 times fewer steps and 5 times less time. BAOAB's 50 and "above 20" allow it no higher a ratio,
and it does all that GL does."""


def _panel(cache: ExperimentCache, height: float) -> Panel:
    setup, shown = Setup("se", height), slice(15)
    pairs = [experiment for experiment in variance_pairs(cache, setup) if experiment.steps > 160]
    levels = [single_paths(cache, setup, 160), *pairs]
    mean, error = np.array([term.means("field") for term in levels])[..., shown].swapaxes(0, 1)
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


def fields(cache: ExperimentCache) -> Section:
    models = {
        (height, scheme): fit_cost_model(
            cache, Setup(scheme, height), "field", CURVES[BOX, scheme].base
        )
        for height, scheme in product(HEIGHTS, SCHEMES)
    }
    rows = []
    for (height, scheme), worst_bin in product(models, (True, False)):
        model = replace(models[height, scheme], worst_bin=worst_bin)
        rows.append(
            {
                "release height (m)": height,
                "scheme": scheme.upper(),
                "bias": "worst bin" if worst_bin else "root mean square",
                "finest steps": finest_steps(model, TOLERANCE),
            }
            | {label: f"{model.plan(e, TOLERANCE).work[0]:.3g}" for e, label in ESTIMATORS.items()}
        )

    def speedup(height: float, estimator: str, scheme: str) -> Measured | Asymmetric:
        slowest = models[50.0, "se"].plan("mc", TOLERANCE).work
        return from_draws(slowest / models[height, scheme].plan(estimator, TOLERANCE).work)

    claims = []
    for scheme, seconds in (("gl", 8), ("baoab", 28)):
        statement = f"Work for the field from 50 m, StMC: SE ÷ {scheme.upper()}"
        ours = speedup(50.0, "mc", scheme)
        claims.append(about(statement, seconds * GL_STEP_TIME_RATIO, ours, f"about {seconds}"))
    by_mlmc, by_height = speedup(50.0, "mlmc", "se"), speedup(200.0, "mc", "se")
    claims += [
        about("Work for the field from 50 m, SE: StMC ÷ MLMC", 12, by_mlmc),
        about("StMC work for the field with SE, from 50 m ÷ from 200 m", 8, by_height),
    ]
    caption = (
        "The field in 50 m bins, over the deterministic density. The paper's smoothing loses mass "
        "through the ground, so the lowest bin falls short."
    )
    table_caption = (
        f"Computed particle steps to a tolerance of {TOLERANCE:g} on each bin. The paper does not "
        "say how it combines their biases. The claims take the worst, as it does for variances."
    )
    items: list[Figure | Table] = [
        Figure("fields", caption, [_panel(cache, height) for height in HEIGHTS]),
        Table("field-cost", table_caption, rows),
        confirming_runs(cache, "field-runs", [(models[50.0, "se"], "mlmc", TOLERANCE)]),
    ]
    return Section("The concentration field", items, claims)
