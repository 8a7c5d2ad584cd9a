"""Variance and bias against the step, with uniform steps and with adaptive ones."""

from itertools import product

import numpy as np

from mlmc_verify.paper.content import (
    Claim,
    Figure,
    Panel,
    Section,
    Table,
    about,
    above,
    below_one,
    exponent_of,
    from_draws,
    rate,
    scheme_style,
)
from mlmc_verify.paper.cost_model import fit_cost_model
from mlmc_verify.paper.cost_sections import CURVES, WORK, confirming_runs, work_series
from mlmc_verify.paper.experiments import (
    ADAPTIVE_HEIGHT,
    BOX,
    BOXES,
    LEVEL_STEPS,
    PAIRS,
    SCHEMES,
    SINGLE_PATHS,
    Experiment,
    ExperimentCache,
    Setup,
    against_step,
    measured_bias,
    rate_claim,
    variance_pairs,
    variance_rate,
    variance_series,
)

STEP, VARIANCE = "time step h (s)", "Var[Y] (m²)"
FINEST = slice(2, None)
"""The levels from which rates are fitted: 320 steps and more."""
ORDER_STEPS = {"se": [160, 320, 640], "gl": [40, 80, 160], "baoab": [20, 40, 80]}
"""Where weak orders are fitted. The smaller a scheme's bias, the sooner it is lost in noise."""
CUTOFF_CLAIMS = [("gl", 100, 2), ("se", 100, 2), ("gl", 1, 1), ("se", 1, 1), ("baoab", 1, 2)]
"""The scheme, the cutoff in metres, and the variance rate that the paper gives."""
KINDS = {"uniform": None, "adaptive": ADAPTIVE_HEIGHT}


def schemes(cache: ExperimentCache) -> Section:
    paired = {name: variance_pairs(cache, Setup(name)) for name in SCHEMES}
    bias = {n: {m: measured_bias(cache, n, m) for m in SINGLE_PATHS[Setup(n)]} for n in SCHEMES}
    # The paper has no coarser step for the box with SE and GL.
    box_bias = {name: measured_bias(cache, name, 80, BOX) for name in SCHEMES}

    variances = [variance_series(n.upper(), paired[n], **scheme_style(n)) for n in SCHEMES]
    biases = [
        against_step(n.upper(), list(bias[n]), list(bias[n].values()), **scheme_style(n))
        for n in SCHEMES
    ]
    finest = {name: paired[name][-1].variance() for name in SCHEMES}
    orders = {n: rate(steps, [bias[n][m] for m in steps]) for n, steps in ORDER_STEPS.items()}
    panels = [
        Panel("Variance of a level", STEP, VARIANCE, variances, slopes=(2,)),
        Panel("Bias", STEP, "|bias| (m)", biases, slopes=(1, 2)),
    ]
    caption = "The mean height. The bias is measured against the deterministic solution."

    claims = [rate_claim("of the mean", name, 2, paired[name][FINEST]) for name in SCHEMES]
    claims += [
        about("Variance of BAOAB ÷ GL, at the finest step", 1, finest["baoab"].over(finest["gl"])),
        below_one("Variance of SE ÷ GL, at the finest step", finest["se"].over(finest["gl"])),
        exponent_of("Weak order, SE", 1, orders["se"]),
        exponent_of("Weak order, GL", 1, orders["gl"]),
        Claim("Weak order, BAOAB, from 20 to 80 steps", "nearly 2", (1.5, 2.3), orders["baoab"]),
    ]
    mean_bias = {name: bias[name][80] for name in SCHEMES}
    for quantity, measured in (("mean", mean_bias), ("box", box_bias)):
        for name, figure in (("gl", 13), ("baoab", 52)):
            statement = f"Bias of the {quantity}, SE ÷ {name.upper()}, at 80 steps"
            claims.append(about(statement, figure, measured["se"].over(measured[name])))
    return Section("The three schemes", [Figure("variance-and-bias", caption, panels)], claims)


def coupling(cache: ExperimentCache) -> Section:
    signed = variance_pairs(cache, Setup("gl"))
    naive = cache.pairs(Setup("gl", fault="signs-ignored"), LEVEL_STEPS, PAIRS // 8)
    curves = [
        variance_series("with the reflection signs", signed, **scheme_style("gl")),
        variance_series("signs ignored", naive, **scheme_style("gl", dashed=True)),
    ]
    panel = Panel("GL, mean height", STEP, VARIANCE, curves, slopes=(1, 2))
    return Section(
        "Coupling at the walls",
        [Figure("coupling", "Correct and naive coupling of reflected paths.", [panel])],
        [below_one("Variance rate β with the signs ignored, GL", variance_rate(naive[FINEST]))],
    )


def indicator(cache: ExperimentCache) -> Section:
    panels, claims = [], []
    for name in ("gl", "se"):
        experiments = variance_pairs(cache, Setup(name))
        curves = [variance_series(q, experiments, q, marker="o") for q in BOXES]
        panels.append(Panel(name.upper(), STEP, "Var[Y]", curves, slopes=(1, 2)))
        growth = experiments[2].variance("r = 8").over(experiments[2].variance(BOX))
        claims += [
            rate_claim("of the smoothed box", name, 2, experiments[FINEST], BOX),
            rate_claim("of the raw box", name, 1, experiments[1:], "raw"),
            above(f"Variance for r = 8 ÷ r = 4, {name.upper()}", 1, growth),
        ]
    figure = Figure("variance-of-the-box", "The box, smoothed over δ = 100 m and raw.", panels)
    return Section("Smoothed and raw boxes", [figure], claims)


def cutoffs(cache: ExperimentCache) -> Section:
    def pairs(name: str, cutoff: float) -> list[Experiment]:
        if cutoff == 10:
            return variance_pairs(cache, Setup(name))
        level_steps = [*LEVEL_STEPS, 5120] if cache.full else LEVEL_STEPS
        if (name, cutoff) == ("se", 1):  # the paper's own step sizes, which keep SE stable
            level_steps = [540 << level for level in range(6 if cache.full else 4)]
        return cache.pairs(Setup(name, cutoff=cutoff), level_steps, PAIRS // 8)

    heights = (100.0, 10.0, 1.0)
    experiments = {key: pairs(*key) for key in product(SCHEMES, heights)}
    panels = [
        Panel(
            name.upper(),
            STEP,
            VARIANCE,
            [variance_series(f"cutoff {c:g} m", experiments[name, c], marker="o") for c in heights],
            slopes=(1, 2),
        )
        for name in SCHEMES
    ]
    claims = []
    for name, cutoff, exponent in CUTOFF_CLAIMS:
        levels = experiments[name, cutoff]
        # With a 1 m cutoff the rate has not settled on any level, so all of them are fitted.
        fitted = levels if cutoff == 1 else levels[FINEST]
        claims.append(rate_claim(f"with a {cutoff:g} m cutoff", name, exponent, fitted))
    figure = Figure("cutoffs", "The mean height with three cutoffs.", panels)
    caveat = None if cache.full else "The step sizes stop one or two levels short of the paper's."
    return Section("The cutoff", [figure], claims, caveat)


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
