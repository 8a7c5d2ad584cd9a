"""Variance and bias against the step."""

from dataclasses import replace
from itertools import product

import numpy as np

from mlmc_ref.model.profiles import NeutralProfile
from mlmc_ref.model.quantities import Box
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.engine import Scheme
from mlmc_verify.faults.catalogue import FAULT_NAMED
from mlmc_verify.paper.exhibits import (
    Claim,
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
from mlmc_verify.paper.lab import (
    BOX,
    QUANTITIES,
    SCHEMES,
    Lab,
    Sample,
    against_step,
    beta,
    rate,
    variance_series,
)
from mlmc_verify.truth.exact import exact

STEP, VARIANCE = "time step h (s)", "Var[Y] (m²)"
LADDER = [80, 160, 320, 640, 1280, 2560]
PAIRS = 16384
FINEST = slice(2, None)
"""The levels from which rates are fitted: 320 steps and more."""


def pairs(lab: Lab, integrator: str) -> list[Sample]:
    return lab.samples(Scheme(integrator), LADDER, PAIRS)


def _less(sample: Sample, name: str, truth: float) -> Measured:
    return sample.mean(name)._replace(value=sample.mean(name).value - truth)


def schemes(lab: Lab) -> Section:
    paired = lab.each(SCHEMES, lambda name: pairs(lab, name))
    # The smaller a scheme's bias, the more points it takes to see, and the sooner it is lost.
    plans = {
        "se": ([40, 80, 160, 320, 640], 1 << 16),
        "gl": ([10, 20, 40, 80, 160, 320], 1 << 18),
        "baoab": ([10, 20, 40, 80], 1 << 21),
    }
    singles = lab.each(SCHEMES, lambda name: lab.samples(Scheme(name), *plans[name], coupled=False))
    truth = np.array(lab.truth.estimate).item()
    bias = {name: {s.steps: _less(s, "mean", truth) for s in singles[name]} for name in SCHEMES}
    in_box = np.array(exact(PAPER, Box()).estimate).item()
    coarse = lab.each(
        SCHEMES, lambda name: lab.samples(Scheme(name), [40], 1 << 21, coupled=False)[0]
    )
    box_bias = {name: _less(sample, BOX, in_box) for name, sample in coarse.items()}

    variances = [variance_series(n.upper(), paired[n], **scheme_style(n)) for n in SCHEMES]
    biases = [
        against_step(n.upper(), singles[n], list(bias[n].values()), **scheme_style(n))
        for n in SCHEMES
    ]
    finest = {name: paired[name][-1].variance() for name in SCHEMES}
    orders = {n: rate(list(bias[n])[-3:], list(bias[n].values())[-3:]) for n in SCHEMES}
    return Section(
        "The three schemes",
        [
            Figure(
                "variance-and-bias",
                "The mean height. The bias is measured against the deterministic solution.",
                [
                    Panel("Variance of a level", STEP, VARIANCE, variances, slopes=(2,)),
                    Panel("Bias", STEP, "|bias| (m)", biases, slopes=(1, 2)),
                ],
            )
        ],
        [
            *(
                power(f"Variance rate β of the mean, {n.upper()}", 2, beta(paired[n][FINEST]))
                for n in SCHEMES
            ),
            about(
                "Variance of BAOAB ÷ GL, at the finest step", 1, finest["baoab"].over(finest["gl"])
            ),
            below_one("Variance of SE ÷ GL, at the finest step", finest["se"].over(finest["gl"])),
            *(power(f"Weak order, {n.upper()}", 1, orders[n]) for n in ("se", "gl")),
            Claim(
                "Weak order, BAOAB, from 20 to 80 steps", "nearly 2", (1.5, 2.3), orders["baoab"]
            ),
            about(
                "Bias of the mean, SE ÷ GL, at 80 steps", 13, bias["se"][80].over(bias["gl"][80])
            ),
            about(
                "Bias of the mean, SE ÷ BAOAB, at 80 steps",
                52,
                bias["se"][80].over(bias["baoab"][80]),
            ),
            about("Bias of the box, SE ÷ GL, at 40 steps", 13, box_bias["se"].over(box_bias["gl"])),
            about(
                "Bias of the box, SE ÷ BAOAB, at 40 steps",
                52,
                box_bias["se"].over(box_bias["baoab"]),
            ),
        ],
    )


def coupling(lab: Lab) -> Section:
    naive = lab.samples(Scheme("gl"), LADDER, PAIRS, engine=FAULT_NAMED["signs-ignored"].engine)
    curves = [
        variance_series("with the reflection signs", pairs(lab, "gl"), **scheme_style("gl")),
        variance_series("signs ignored", naive, **scheme_style("gl", dashed=True)),
    ]
    panel = Panel("GL, mean height", STEP, VARIANCE, curves, slopes=(1, 2))
    return Section(
        "Coupling at the walls",
        [Figure("coupling", "Correct and naive coupling of reflected paths.", [panel])],
        [below_one("Variance rate β with the signs ignored, GL", beta(naive[FINEST]))],
    )


def indicator(lab: Lab) -> Section:
    panels, claims = [], []
    for name, samples in lab.each(("gl", "se"), lambda name: pairs(lab, name)).items():
        curves = [variance_series(q, samples, q, marker="o") for q in QUANTITIES if q != "mean"]
        panels.append(Panel(name.upper(), STEP, "Var[Y]", curves, slopes=(1, 2)))
        growth = samples[2].variance("r = 8").over(samples[2].variance(BOX))
        claims += [
            power(
                f"Variance rate β of the smoothed box, {name.upper()}",
                2,
                beta(samples[FINEST], BOX),
            ),
            power(f"Variance rate β of the raw box, {name.upper()}", 1, beta(samples[1:], "raw")),
            above(f"Variance for r = 8 ÷ r = 4, {name.upper()}", 1, growth),
        ]
    figure = Figure("variance-of-the-box", "The box, smoothed over δ = 100 m and raw.", panels)
    return Section("Smoothed and raw boxes", [figure], claims)


def cutoffs(lab: Lab) -> Section:
    def sample(key: tuple[str, float]) -> list[Sample]:
        name, cutoff = key
        if cutoff == 10:
            return pairs(lab, name)
        ladder = [*LADDER, 5120] if lab.full else LADDER
        if key == ("se", 1):  # the paper's own ladder, which keeps SE stable
            ladder = [540 << level for level in range(6 if lab.full else 4)]
        scenario = replace(PAPER, profile=NeutralProfile(cutoff=cutoff))
        return lab.samples(Scheme(name), ladder, PAIRS // 2, scenario=scenario)

    heights = (100.0, 10.0, 1.0)
    samples = lab.each(product(SCHEMES, heights), sample)
    panels = [
        Panel(
            name.upper(),
            STEP,
            VARIANCE,
            [variance_series(f"cutoff {c:g} m", samples[name, c], marker="o") for c in heights],
            slopes=(1, 2),
        )
        for name in SCHEMES
    ]
    claimed = [
        ("gl", 100.0, 2),
        ("se", 100.0, 2),
        ("gl", 1.0, 1),
        ("se", 1.0, 1),
        ("baoab", 1.0, 2),
    ]
    return Section(
        "The cutoff",
        [Figure("cutoffs", "The mean height with three cutoffs.", panels)],
        [
            power(
                f"Variance rate β with a {cutoff:g} m cutoff, {name.upper()}",
                exponent,
                beta(
                    samples[name, cutoff][FINEST if exponent == 2 and cutoff > 1 else slice(None)]
                ),
            )
            for name, cutoff, exponent in claimed
        ],
        None if lab.full else "The ladders stop one or two levels short of the paper's.",
    )
