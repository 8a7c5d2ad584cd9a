"""Adaptive against uniform steps."""

from itertools import product

import numpy as np

from mlmc_ref.model.quantities import MeanHeight
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.engine import Scheme
from mlmc_verify.paper.cost_sections import WORK, work, work_series
from mlmc_verify.paper.exhibits import (
    Figure,
    Measured,
    Panel,
    Section,
    about,
    above,
    below_one,
    power,
    scheme_style,
)
from mlmc_verify.paper.lab import Lab, beta, variance_series
from mlmc_verify.paper.rate_sections import LADDER, PAIRS, STEP, VARIANCE, pairs

KINDS = {"uniform": None, "adaptive": 50.0}


def adaptive(lab: Lab) -> Section:
    schemes = {
        (name, kind): Scheme(name, KINDS[kind]) for name, kind in product(("se", "gl"), KINDS)
    }
    paired = lab.each(
        schemes,
        lambda key: (
            lab.samples(schemes[key], LADDER[:4], PAIRS // 2)
            if KINDS[key[1]]
            else pairs(lab, key[0])
        ),
    )
    # At first order, the mean of the level with 2M steps is half the bias at M steps.
    level_mean = lab.each(schemes, lambda key: lab.samples(schemes[key], [160], 1 << 18)[0].mean())
    tolerances = [0.069 * 2**k for k in range(0 if lab.full else 1, 5)]
    runs = lab.each(
        product(schemes, tolerances),
        lambda key: lab.run(PAPER, MeanHeight(), "mlmc", schemes[key[0]], key[1]),
    )

    variances, costs, claims, ratio = [], [], [], {}
    for name in ("se", "gl"):
        label = name.upper()
        curves = [
            variance_series(k, paired[name, k], **scheme_style(name, k == "adaptive"))
            for k in KINDS
        ]
        variances.append(Panel(label, "longest " + STEP, VARIANCE, curves, slopes=(2,)))
        results = {
            kind: [runs[(name, kind), tolerance] for tolerance in tolerances] for kind in KINDS
        }
        curves = [work_series(kind, results[kind], name, kind == "adaptive") for kind in KINDS]
        costs.append(Panel(label, "tolerance ε (m)", WORK, curves, slopes=(-2,)))
        ratios = np.array(
            [work(a).value / work(u).value for u, a in zip(*results.values(), strict=True)]
        )
        ratio[name] = Measured(ratios.mean(), ratios.std(ddof=1) / ratios.size**0.5)
        reduction = (
            paired[name, "adaptive"][2].variance().over(paired[name, "uniform"][2].variance())
        )
        claims += [
            power(
                f"Variance rate β with adaptive steps, {label}",
                2,
                beta(paired[name, "adaptive"][1:]),
            ),
            below_one(f"Variance at 320 steps, adaptive ÷ uniform, {label}", reduction),
        ]
    claims += [
        about(
            "Bias at 80 steps, uniform ÷ adaptive, SE",
            6,
            level_mean["se", "uniform"].over(level_mean["se", "adaptive"]),
        ),
        about(
            "Bias at 80 steps, adaptive ÷ uniform, GL",
            3,
            level_mean["gl", "adaptive"].over(level_mean["gl", "uniform"]),
        ),
        below_one("MLMC work, adaptive ÷ uniform, SE", ratio["se"]),
        above("MLMC work, adaptive ÷ uniform, GL", 1, ratio["gl"]),
    ]
    return Section(
        "Adaptive steps",
        [
            Figure(
                "adaptive-variance", "The mean height, with a reference height of 50 m.", variances
            ),
            Figure("adaptive-cost", "MLMC work for the mean height.", costs),
        ],
        claims,
        None if lab.full else "The tightest tolerance is 0.14 m.",
    )
