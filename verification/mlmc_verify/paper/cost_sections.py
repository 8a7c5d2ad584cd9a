"""Work against tolerance, samples per level, and the cost of the concentration field."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mlmc_ref.model import Floats
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.paper.content import (
    ESTIMATORS,
    INTERVAL_QUANTILES,
    NAMES,
    Asymmetric,
    Claim,
    Figure,
    Measured,
    Panel,
    Section,
    Series,
    Table,
    about,
    exponent_of,
    from_draws,
    scheme_style,
)
from mlmc_verify.paper.cost_model import CostModel, fit_cost_model, optimal_samples
from mlmc_verify.paper.experiments import (
    BOX,
    FIELD,
    LEVEL_STEPS,
    SCHEMES,
    ExperimentCache,
    Setup,
    single_paths,
    truth,
    variance_pairs,
)

WORK = "particle steps"
MOST_RUN_STEPS = 1 << 28
"""Particle steps for one run: some ten seconds, and enough for the mean with BAOAB to 0.088 m."""
ADAPTIVE_SLOWDOWN = 4
"""About how many uniform steps take as long as one adaptive step."""
FINEST_LEVEL_PAIRS = 2048
"""For levels beyond `LEVEL_STEPS`, where paths are long and add little to the work of a plan."""
SAME_WORK = (0.8, 1.25)
"""A ratio to the work in the paper's last table counts as 1 within this range."""


class Curve(NamedTuple):
    """A line of the paper's cost figures. Each doubling of the tolerance drops one level."""

    base: int
    tightest: float
    finest: int
    points: int

    @property
    def tolerances(self) -> list[float]:
        return [self.tightest * 2**k for k in range(self.points)]


# The paper gives both ends for the mean. For the box it gives one point, in its last table, from
# which these go back to the coarsest level, or for SE to the mean's 320 steps.
CURVES = {
    ("mean", "se"): Curve(40, 0.069, 10240, 6),
    ("mean", "gl"): Curve(40, 0.044, 1280, 6),
    ("mean", "baoab"): Curve(40, 0.044, 320, 4),
    (BOX, "se"): Curve(80, 6.9e-5, 10240, 6),
    (BOX, "gl"): Curve(80, 8.8e-5, 640, 4),
    (BOX, "baoab"): Curve(40, 8.8e-5, 160, 3),
}
# The paper's last table: the tolerance, and the samples on each level.
PLANS = {
    ("mean", "se"): (0.069, [6787563, 843711, 190585, 55965, 18142, 6064, 2016, 748, 266]),
    ("mean", "gl"): (0.088, [3899945, 357389, 133744, 48913, 17103]),
    ("mean", "baoab"): (0.088, [3432656, 305644, 113927]),
    (BOX, "se"): (6.9e-5, [68039360, 10473620, 3220810, 1055256, 361439, 126656, 44076, 15776]),
    (BOX, "gl"): (8.8e-5, [37703814, 5864870, 2197495, 788799]),
    (BOX, "baoab"): (8.8e-5, [43656860, 11875896, 4735493]),
}


def paper_speedup(scheme: str) -> float:
    """The paper's own StMC particle steps for the mean, SE ÷ `scheme`, from its step sizes."""
    se, other = CURVES["mean", "se"], CURVES["mean", scheme]
    return se.tightest * se.finest / (other.tightest * other.finest)


def work_series(label: str, tolerances: Sequence[float], work: Floats, **style: Any) -> Series:
    return Series(label, tolerances, work[0], work[1:].std(axis=0), style)


def _exponent(tolerances: Sequence[float], work: Floats) -> Floats:
    return np.asarray(-np.polyfit(np.log(tolerances), np.log(work).T, 1)[0])


def _speedup(se: CostModel, other: CostModel) -> Floats:
    """The mean gap between two StMC lines of the figure, at SE's tolerances where both run."""
    ours, theirs = (CURVES["mean", each.setup.integrator].tolerances for each in (se, other))
    shared = [tolerance for tolerance in ours if theirs[0] <= tolerance <= theirs[-1]]
    weights = [np.interp(np.log(shared), np.log(theirs), one) for one in np.eye(len(theirs))]
    gap = np.log(se.work("mc", shared)) - np.log(other.work("mc", theirs)) @ weights
    return np.asarray(np.exp(gap.mean(axis=1)))


def costs(cache: ExperimentCache) -> Section:
    models = {
        (name, scheme): fit_cost_model(cache, Setup(scheme), name, curve.base)
        for (name, scheme), curve in CURVES.items()
    }
    lines: dict[str, list[Series]] = {"mean": [], BOX: []}
    claims = []
    for (estimator, label), (name, scheme) in product(ESTIMATORS.items(), CURVES):
        tolerances = CURVES[name, scheme].tolerances
        work = models[name, scheme].work(estimator, tolerances)
        style = scheme_style(scheme, dashed=estimator == "mc")
        lines[name].append(work_series(f"{label} {scheme.upper()}", tolerances, work, **style))
        statement = f"Cost exponent of {label} for the {NAMES[name]}, {scheme.upper()}"
        exponent = from_draws(_exponent(tolerances, work))
        claims.append(exponent_of(statement, 3 if estimator == "mc" else 2, exponent))
    for scheme, seconds in (("gl", "about 5"), ("baoab", "above 20")):
        speedup = from_draws(_speedup(models["mean", "se"], models["mean", scheme]))
        statement = f"StMC work for the mean, SE ÷ {scheme.upper()}"
        claims.append(about(statement, paper_speedup(scheme), speedup, seconds))

    panels = [
        Panel(f"The {NAMES[name]}", f"tolerance ε{unit}", WORK, lines[name], slopes=(-2, -3))
        for name, unit in (("mean", " (m)"), (BOX, ""))
    ]
    levels = [
        {
            "quantity": NAMES[name],
            "scheme": scheme.upper(),
            "tolerance": tolerance,
            "paper": curve.finest >> doublings,
            "here": finest_steps(models[name, scheme], tolerance),
        }
        for (name, scheme), curve in CURVES.items()
        for doublings, tolerance in enumerate(curve.tolerances)
    ]
    confirmed = [
        ("mean", "se", "mc"),
        ("mean", "se", "mlmc"),
        ("mean", "gl", "mlmc"),
        ("mean", "baoab", "mlmc"),
        (BOX, "gl", "mc"),
        (BOX, "se", "mlmc"),
    ]
    plans = [(models[q, s], estimator, PLANS[q, s][0]) for q, s, estimator in confirmed]
    items: list[Figure | Table] = [
        Figure("cost", "Work to a tolerance, computed from measured bias and variance.", panels),
        Table("finest-levels", "Steps on the finest level, with its range if uncertain.", levels),
        confirming_runs(cache, "cost-runs", plans),
    ]
    return Section("Cost", items, claims)


def finest_steps(model: CostModel, tolerance: float) -> str:
    steps = model.steps[model.plan("mc", tolerance).finest]
    low, high = np.quantile(steps, INTERVAL_QUANTILES, method="nearest")
    return f"{steps[0]:.0f}" + (f" ({low:.0f} to {high:.0f})" if low < high else "")


def samples_per_level(cache: ExperimentCache) -> Section:
    rows, claims = [], []
    for (name, scheme), (tolerance, theirs) in PLANS.items():
        setup, base = Setup(scheme), CURVES[name, scheme].base
        steps = [base << level for level in range(len(theirs))]
        finer = cache.pairs(setup, [m for m in steps if m > LEVEL_STEPS[-1]], FINEST_LEVEL_PAIRS)
        # The single paths come last, so that they replace any pairs on the coarsest level.
        experiments = [*variance_pairs(cache, setup), *finer, single_paths(cache, setup, base)]
        known = {experiment.steps: experiment for experiment in experiments}
        variance, error = np.array([known[m].variance(name) for m in steps]).T
        ours = optimal_samples(variance, np.array(steps, dtype=float), tolerance)
        rows += [
            {
                "quantity": NAMES[name],
                "scheme": scheme.upper(),
                "tolerance": tolerance,
                "steps": m,
                "paper": paper,
                "here": round(n),
            }
            for m, paper, n in zip(steps, theirs, ours, strict=True)
        ]
        shares = ours * steps / (ours @ steps)
        relative = float(np.linalg.norm(shares * error / variance))
        ratio = float(ours @ steps / np.dot(theirs, steps))
        statement = (
            f"MLMC work for the {NAMES[name]}, {scheme.upper()}, here ÷ the paper's last table"
        )
        claims.append(Claim(statement, "1", SAME_WORK, Measured(ratio, ratio * relative)))
    caption = (
        "Samples that the paper's levels and tolerances call for, given our measured variances: "
        "N = 2 ε⁻² √(V/M) Σ √(V M), with M the steps."
    )
    return Section("Samples per level", [Table("samples-per-level", caption, rows)], claims)


def confirming_runs(
    cache: ExperimentCache, name: str, plans: Iterable[tuple[CostModel, str, float]]
) -> Table:
    """Real runs of computed plans, which show whether they cost and deliver what was computed."""
    caption = (
        "Computed plans, run with fresh samples. Each tolerance is the paper's, doubled until the "
        "run is affordable. The standard error should be 0.71 ε, and the error about ε."
    )
    return Table(name, caption, [_confirming_run(cache, *plan) for plan in plans])


def _confirming_run(
    cache: ExperimentCache, model: CostModel, estimator: str, tolerance: float
) -> dict[str, Any]:
    setup, quantity = model.setup, model.quantity
    budget = cache.sample_size(MOST_RUN_STEPS) / (ADAPTIVE_SLOWDOWN if setup.adaptive_height else 1)
    while (plan := model.plan(estimator, tolerance)).work[0] > budget:
        tolerance *= 2
    levels = plan.samples[0].nonzero()[0]
    result = cache.run(setup, quantity, int(model.steps[levels[0]]), plan.samples[0, levels])
    error = np.array(result.estimate) - truth(quantity, setup.release_height).values
    # The paper's plan for a field is made for the largest variance on each level.
    variance = sum(np.max(level.variance) / level.samples for level in result.levels)
    scheme = setup.integrator.upper() + (", adaptive" if setup.adaptive_height else "")
    return {
        "quantity": NAMES[quantity],
        "method": f"{ESTIMATORS[estimator]} {scheme}",
        "tolerance": tolerance,
        "finest steps": result.levels[-1].steps,
        "work computed": round(plan.work[0]),
        "work taken": sum(level.particle_steps for level in result.levels),
        "standard error ÷ ε": round(math.sqrt(variance) / tolerance, 3),
        "bias computed ÷ ε": round(model.bias[0, plan.finest[0]].item() / tolerance, 2),
        "error ÷ ε": round(abs(error).max().item() / tolerance, 2),
    }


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
