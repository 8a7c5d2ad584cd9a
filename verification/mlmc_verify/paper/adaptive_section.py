"""Adaptive against uniform steps."""

import numpy as np

from mlmc_verify.paper.content import (
    Figure,
    Panel,
    Section,
    Table,
    about,
    above,
    below_one,
    scheme_style,
)
from mlmc_verify.paper.cost_model import fit_cost_model
from mlmc_verify.paper.cost_sections import CURVES, WORK, confirming_runs, work_series
from mlmc_verify.paper.experiments import ExperimentCache, Setup
from mlmc_verify.paper.measured import from_draws
from mlmc_verify.paper.rate_sections import STEP, VARIANCE
from mlmc_verify.paper.sample_sizes import (
    ADAPTIVE_HEIGHT,
    rate_claim,
    variance_pairs,
    variance_series,
)

KINDS = {"uniform": None, "adaptive": ADAPTIVE_HEIGHT}


def adaptive(cache: ExperimentCache) -> Section:
    variances, costs, claims, plans, bias_ratio, work_ratio = [], [], [], [], {}, {}
    for name in ("se", "gl"):
        label, curve = name.upper(), CURVES["mean", name]
        setups = {kind: Setup(name, adaptive_height=height) for kind, height in KINDS.items()}
        style = {kind: scheme_style(name, dashed=kind == "adaptive") for kind in KINDS}

        paired = {kind: variance_pairs(cache, setups[kind]) for kind in KINDS}
        lines = [variance_series(kind, paired[kind], **style[kind]) for kind in KINDS]
        variances.append(Panel(label, "longest " + STEP, VARIANCE, lines, slopes=(2,)))
        reduction = paired["adaptive"][2].variance().over(paired["uniform"][2].variance())
        claims += [
            rate_claim("with adaptive steps", name, 2, paired["adaptive"][1:]),
            below_one(f"Variance at 320 steps, adaptive ÷ uniform, {label}", reduction),
        ]

        models = {kind: fit_cost_model(cache, setups[kind], "mean", curve.base) for kind in KINDS}
        work = {kind: models[kind].work("mlmc", curve.tolerances) for kind in KINDS}
        lines = [work_series(kind, curve.tolerances, work[kind], **style[kind]) for kind in KINDS]
        costs.append(Panel(label, "tolerance ε (m)", WORK, lines, slopes=(-2,)))
        work_ratio[name] = np.exp(np.log(work["adaptive"] / work["uniform"]).mean(axis=1))
        bias_ratio[name] = models["adaptive"].bias[:, 1] / models["uniform"].bias[:, 1]
        plans.append((models["adaptive"], "mlmc", curve.tightest))
    claims += [
        about("Bias at 80 steps, uniform ÷ adaptive, SE", 6, from_draws(1 / bias_ratio["se"])),
        about("Bias at 80 steps, adaptive ÷ uniform, GL", 3, from_draws(bias_ratio["gl"])),
        below_one("MLMC work, adaptive ÷ uniform, SE", from_draws(work_ratio["se"])),
        above("MLMC work, adaptive ÷ uniform, GL", 1, from_draws(work_ratio["gl"])),
    ]
    items: list[Figure | Table] = [
        Figure("adaptive-variance", "The mean height, with a reference height of 50 m.", variances),
        Figure("adaptive-cost", "Computed MLMC work for the mean height.", costs),
        confirming_runs(cache, "adaptive-runs", plans),
    ]
    return Section("Adaptive steps", items, claims)
