"""Work against tolerance, and samples per level."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mlmc_ref.model import Floats
from mlmc_verify.paper.confirmation import confirmations
from mlmc_verify.paper.costing import Costing, costing, optimal_samples
from mlmc_verify.paper.exhibits import (
    ESTIMATORS,
    NAMES,
    Claim,
    Figure,
    Panel,
    Section,
    Series,
    Table,
    about,
    power,
    scheme_style,
)
from mlmc_verify.paper.lab import BOX, Lab, Setup
from mlmc_verify.paper.ladders import LADDER, single_paths, variance_pairs
from mlmc_verify.paper.measured import Measured, from_draws

WORK = "particle steps"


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


def paper_gain(scheme: str) -> float:
    """The paper's own StMC particle steps for the mean, SE ÷ `scheme`, from its step sizes."""
    se, other = CURVES["mean", "se"], CURVES["mean", scheme]
    return se.tightest * se.finest / (other.tightest * other.finest)


def work_series(label: str, tolerances: Sequence[float], work: Floats, **style: Any) -> Series:
    return Series(label, tolerances, work[0], work[1:].std(axis=0), style)


def _exponent(tolerances: Sequence[float], work: Floats) -> Floats:
    return np.asarray(-np.polyfit(np.log(tolerances), np.log(work).T, 1)[0])


def _gain(se: Costing, other: Costing) -> Floats:
    """The mean gap between two StMC lines of the figure, at SE's tolerances where both run."""
    ours, theirs = (CURVES["mean", each.setup.integrator].tolerances for each in (se, other))
    shared = [tolerance for tolerance in ours if theirs[0] <= tolerance <= theirs[-1]]
    weights = [np.interp(np.log(shared), np.log(theirs), one) for one in np.eye(len(theirs))]
    gap = np.log(se.work("mc", shared)) - np.log(other.work("mc", theirs)) @ weights
    return np.asarray(np.exp(gap.mean(axis=1)))


def costs(lab: Lab) -> Section:
    costings = {
        (name, scheme): costing(lab, Setup(scheme), name, curve.base)
        for (name, scheme), curve in CURVES.items()
    }
    lines: dict[str, list[Series]] = {"mean": [], BOX: []}
    claims = []
    for (estimator, label), (name, scheme) in product(ESTIMATORS.items(), CURVES):
        tolerances = CURVES[name, scheme].tolerances
        work = costings[name, scheme].work(estimator, tolerances)
        style = scheme_style(scheme, dashed=estimator == "mc")
        lines[name].append(work_series(f"{label} {scheme.upper()}", tolerances, work, **style))
        statement = f"Cost exponent of {label} for the {NAMES[name]}, {scheme.upper()}"
        exponent = from_draws(_exponent(tolerances, work))
        claims.append(power(statement, 3 if estimator == "mc" else 2, exponent))
    for scheme, seconds in (("gl", "about 5"), ("baoab", "above 20")):
        gain = from_draws(_gain(costings["mean", "se"], costings["mean", scheme]))
        statement = f"StMC work for the mean, SE ÷ {scheme.upper()}"
        claims.append(about(statement, paper_gain(scheme), gain, seconds))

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
            "here": finest_steps(costings[name, scheme], tolerance),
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
    plans = [(costings[q, s], estimator, PLANS[q, s][0]) for q, s, estimator in confirmed]
    exhibits: list[Figure | Table] = [
        Figure("cost", "Work to a tolerance, computed from measured bias and variance.", panels),
        Table("finest-levels", "Steps on the finest level, with any that are in doubt.", levels),
        confirmations(lab, "cost-runs", plans),
    ]
    return Section("Cost", exhibits, claims)


def finest_steps(costed: Costing, tolerance: float) -> str:
    steps = costed.steps[costed.plan("mc", tolerance).finest]
    low, high = np.quantile(steps, [0.005, 0.995], method="nearest")
    return f"{steps[0]:.0f}" + (f" ({low:.0f} to {high:.0f})" if low < high else "")


def samples_per_level(lab: Lab) -> Section:
    rows, claims = [], []
    for (name, scheme), (tolerance, theirs) in PLANS.items():
        setup, base = Setup(scheme), CURVES[name, scheme].base
        steps = [base << level for level in range(len(theirs))]
        known = {sample.steps: sample for sample in variance_pairs(lab, setup)}
        finer = lab.pairs(setup, [m for m in steps if m > LADDER[-1]], 2048)
        known |= {sample.steps: sample for sample in (*finer, single_paths(lab, setup, base))}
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
        claims.append(Claim(statement, "1", (0.8, 1.25), Measured(ratio, ratio * relative)))
    caption = (
        "Samples that the paper's levels and tolerances call for, given our measured variances: "
        "N = 2 ε⁻² √(V/M) Σ √(V M), with M the steps."
    )
    return Section("Samples per level", [Table("samples-per-level", caption, rows)], claims)
