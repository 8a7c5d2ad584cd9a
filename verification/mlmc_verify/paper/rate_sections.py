"""Variance and bias against the step."""

from itertools import product

from mlmc_verify.paper.exhibits import (
    Claim,
    Figure,
    Panel,
    Section,
    about,
    above,
    below_one,
    power,
    scheme_style,
)
from mlmc_verify.paper.lab import BOX, BOXES, SCHEMES, Lab, Sample, Setup
from mlmc_verify.paper.ladders import (
    LADDER,
    PAIRS,
    SINGLE_PATHS,
    against_step,
    beta,
    measured_bias,
    variance_pairs,
    variance_series,
)
from mlmc_verify.paper.measured import rate

STEP, VARIANCE = "time step h (s)", "Var[Y] (m²)"
FINEST = slice(2, None)
"""The levels from which rates are fitted: 320 steps and more."""
ORDER_STEPS = {"se": [160, 320, 640], "gl": [40, 80, 160], "baoab": [20, 40, 80]}
"""Where weak orders are fitted. The smaller a scheme's bias, the sooner it is lost in noise."""


def schemes(lab: Lab) -> Section:
    paired = {name: variance_pairs(lab, Setup(name)) for name in SCHEMES}
    bias = {n: {m: measured_bias(lab, n, m) for m in SINGLE_PATHS[Setup(n)]} for n in SCHEMES}
    # The paper has no coarser step for the box with SE and GL.
    box_bias = {name: measured_bias(lab, name, 80, BOX) for name in SCHEMES}

    variances = [variance_series(n.upper(), paired[n], **scheme_style(n)) for n in SCHEMES]
    biases = [
        against_step(n.upper(), list(bias[n]), list(bias[n].values()), **scheme_style(n))
        for n in SCHEMES
    ]
    finest = {name: paired[name][-1].variance() for name in SCHEMES}
    orders = {n: rate(steps, [bias[n][m] for m in steps]) for n, steps in ORDER_STEPS.items()}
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
            about("Bias of the box, SE ÷ GL, at 80 steps", 13, box_bias["se"].over(box_bias["gl"])),
            about(
                "Bias of the box, SE ÷ BAOAB, at 80 steps",
                52,
                box_bias["se"].over(box_bias["baoab"]),
            ),
        ],
    )


def coupling(lab: Lab) -> Section:
    signed = variance_pairs(lab, Setup("gl"))
    naive = lab.pairs(Setup("gl", fault="signs-ignored"), LADDER, PAIRS // 8)
    curves = [
        variance_series("with the reflection signs", signed, **scheme_style("gl")),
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
    for name in ("gl", "se"):
        samples = variance_pairs(lab, Setup(name))
        curves = [variance_series(q, samples, q, marker="o") for q in BOXES]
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
    def sample(name: str, cutoff: float) -> list[Sample]:
        if cutoff == 10:
            return variance_pairs(lab, Setup(name))
        ladder = [*LADDER, 5120] if lab.full else LADDER
        if (name, cutoff) == ("se", 1):  # the paper's own ladder, which keeps SE stable
            ladder = [540 << level for level in range(6 if lab.full else 4)]
        return lab.pairs(Setup(name, cutoff=cutoff), ladder, PAIRS // 8)

    heights = (100.0, 10.0, 1.0)
    samples = {key: sample(*key) for key in product(SCHEMES, heights)}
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
