"""Adaptive against uniform steps."""

import numpy as np

from mlmc_verify.paper.confirmation import confirmations
from mlmc_verify.paper.cost_sections import CURVES, WORK, work_series
from mlmc_verify.paper.costing import costing
from mlmc_verify.paper.exhibits import (
    Figure,
    Panel,
    Section,
    Table,
    about,
    above,
    below_one,
    power,
    scheme_style,
)
from mlmc_verify.paper.lab import Lab, Setup
from mlmc_verify.paper.ladders import ADAPTIVE_HEIGHT, beta, variance_pairs, variance_series
from mlmc_verify.paper.measured import from_draws
from mlmc_verify.paper.rate_sections import STEP, VARIANCE

KINDS = {"uniform": None, "adaptive": ADAPTIVE_HEIGHT}


def adaptive(lab: Lab) -> Section:
    variances, costs, claims, plans, bias_ratio, work_ratio = [], [], [], [], {}, {}
    for name in ("se", "gl"):
        label, curve = name.upper(), CURVES["mean", name]
        setups = {kind: Setup(name, adaptive_height=height) for kind, height in KINDS.items()}
        style = {kind: scheme_style(name, dashed=kind == "adaptive") for kind in KINDS}

        paired = {kind: variance_pairs(lab, setups[kind]) for kind in KINDS}
        lines = [variance_series(kind, paired[kind], **style[kind]) for kind in KINDS]
        variances.append(Panel(label, "longest " + STEP, VARIANCE, lines, slopes=(2,)))
        reduction = paired["adaptive"][2].variance().over(paired["uniform"][2].variance())
        claims += [
            power(f"Variance rate β with adaptive steps, {label}", 2, beta(paired["adaptive"][1:])),
            below_one(f"Variance at 320 steps, adaptive ÷ uniform, {label}", reduction),
        ]

        costed = {kind: costing(lab, setups[kind], "mean", curve.base) for kind in KINDS}
        work = {kind: costed[kind].work("mlmc", curve.tolerances) for kind in KINDS}
        lines = [work_series(kind, curve.tolerances, work[kind], **style[kind]) for kind in KINDS]
        costs.append(Panel(label, "tolerance ε (m)", WORK, lines, slopes=(-2,)))
        work_ratio[name] = np.exp(np.log(work["adaptive"] / work["uniform"]).mean(axis=1))
        bias_ratio[name] = costed["adaptive"].bias[:, 1] / costed["uniform"].bias[:, 1]
        plans.append((costed["adaptive"], "mlmc", curve.tightest))
    claims += [
        about("Bias at 80 steps, uniform ÷ adaptive, SE", 6, from_draws(1 / bias_ratio["se"])),
        about("Bias at 80 steps, adaptive ÷ uniform, GL", 3, from_draws(bias_ratio["gl"])),
        below_one("MLMC work, adaptive ÷ uniform, SE", from_draws(work_ratio["se"])),
        above("MLMC work, adaptive ÷ uniform, GL", 1, from_draws(work_ratio["gl"])),
    ]
    exhibits: list[Figure | Table] = [
        Figure("adaptive-variance", "The mean height, with a reference height of 50 m.", variances),
        Figure("adaptive-cost", "Computed MLMC work for the mean height.", costs),
        confirmations(lab, "adaptive-runs", plans),
    ]
    return Section("Adaptive steps", exhibits, claims)
