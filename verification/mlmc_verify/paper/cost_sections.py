"""Work against tolerance, samples per level, and the concentration field."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from mlmc_ref.estimation.result import Result
from mlmc_ref.model.quantities import Field
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.engine import Scheme
from mlmc_verify.paper.exhibits import (
    Claim,
    Figure,
    Measured,
    Panel,
    Section,
    Series,
    Table,
    about,
    above,
    power,
    scheme_style,
)
from mlmc_verify.paper.lab import BOX, QUANTITIES, SCHEMES, Lab, rate
from mlmc_verify.paper.rate_sections import LADDER, pairs
from mlmc_verify.truth.exact import exact

WORK = "particle steps"
STAIRCASE = 0.2
"""The relative scatter of one run's work: its finest level is known only to a factor of two."""
ESTIMATORS = {"mc": "StMC", "mlmc": "MLMC"}

# The paper's tightest tolerance for each quantity and scheme, and its number of doublings.
TOLERANCES = {
    "mean": {"se": (0.069, 5), "gl": (0.044, 5), "baoab": (0.044, 3)},
    BOX: {"se": (6.9e-5, 6), "gl": (8.8e-5, 5), "baoab": (8.8e-5, 5)},
}
# The paper's last table: the tolerance, the steps on level 0, and the samples on each level.
PLANS = {
    ("mean", "se"): (0.069, 40, [6787563, 843711, 190585, 55965, 18142, 6064, 2016, 748, 266]),
    ("mean", "gl"): (0.088, 40, [3899945, 357389, 133744, 48913, 17103]),
    ("mean", "baoab"): (0.088, 40, [3432656, 305644, 113927]),
    (BOX, "se"): (6.9e-5, 80, [68039360, 10473620, 3220810, 1055256, 361439, 126656, 44076, 15776]),
    (BOX, "gl"): (8.8e-5, 80, [37703814, 5864870, 2197495, 788799]),
    (BOX, "baoab"): (8.8e-5, 40, [43656860, 11875896, 4735493]),
}
NAMES = {"mean": "mean", BOX: "box"}


def work(result: Result) -> Measured:
    """Without pilot runs and bias checks, which the paper leaves out too."""
    steps = sum(level.particle_steps for level in result.levels)
    return Measured(steps, STAIRCASE * steps)


def work_series(label: str, results: Sequence[Result], integrator: str, dashed: bool) -> Series:
    tolerances = [result.method.tolerance or 0 for result in results]
    return Series(
        label, tolerances, [work(r).value for r in results], style=scheme_style(integrator, dashed)
    )


def _work_at(results: Sequence[Result], tolerance: float) -> Measured:
    known = np.log([(result.method.tolerance or 0, work(result).value) for result in results])
    steps = float(np.exp(np.interp(np.log(tolerance), *known.T)))
    return Measured(steps, STAIRCASE * steps)


def costs(lab: Lab) -> Section:
    ladders = {}
    for name, estimator, scheme in product(TOLERANCES, ESTIMATORS, SCHEMES):
        tightest, doublings = TOLERANCES[name][scheme]
        # One more doubling saves standard Monte Carlo seven eighths of its work.
        skipped = 0 if lab.full else {"mean": 2, BOX: 3}[name] + (estimator == "mc")
        last = max(doublings, skipped + 2)
        ladders[name, estimator, scheme] = [tightest * 2**k for k in range(skipped, last + 1)]
    runs = lab.each(
        [(*key, tolerance) for key, ladder in ladders.items() for tolerance in ladder],
        lambda key: lab.run(PAPER, QUANTITIES[key[0]], key[1], Scheme(key[2]), key[3]),
    )
    results = {
        key: [runs[*key, tolerance] for tolerance in ladder] for key, ladder in ladders.items()
    }

    panels, claims, looser = [], [], not lab.full
    for name, unit in (("mean", " (m)"), (BOX, "")):
        curves = [
            work_series(
                f"{label} {scheme.upper()}",
                results[name, estimator, scheme],
                scheme,
                estimator == "mc",
            )
            for (estimator, label), scheme in product(ESTIMATORS.items(), SCHEMES)
        ]
        panels.append(
            Panel(f"The {NAMES[name]}", f"tolerance ε{unit}", WORK, curves, slopes=(-2, -3))
        )
        for (estimator, label), exponent in zip(ESTIMATORS.items(), (3, 2), strict=True):
            slopes = [
                rate(ladders[name, estimator, s], list(map(work, results[name, estimator, s])))
                for s in SCHEMES
            ]
            value, error = np.array(slopes).T
            pooled = Measured(
                value.mean(), max(np.linalg.norm(error) / 3, value.std(ddof=1) / 3**0.5)
            )
            claims.append(
                power(
                    f"Cost exponent of {label} for the {NAMES[name]}, over the schemes",
                    exponent,
                    pooled,
                    looser,
                )
            )

    common = ladders["mean", "mc", "se"][0]
    se, gl, baoab = (_work_at(results["mean", "mc", scheme], common) for scheme in SCHEMES)
    claims += [
        about(f"StMC work for the mean to {common:.2g} m, SE ÷ GL", 5, se.over(gl), looser),
        above(f"StMC work for the mean to {common:.2g} m, SE ÷ BAOAB", 20, se.over(baoab), looser),
    ]
    caption = "Work to a tolerance. The paper times its runs; particle steps hold on any machine."
    note = (
        "The tightest tolerances are 4 times the paper's for the mean, and 8 times for the box. "
        "For standard Monte Carlo they are twice as loose again."
    )
    return Section("Cost", [Figure("cost", caption, panels)], claims, note if looser else None)


def samples_per_level(lab: Lab) -> Section:
    rows, claims = [], []
    for (name, scheme), (tolerance, base, theirs) in PLANS.items():
        steps = [base << level for level in range(len(theirs))]
        known = dict(zip(LADDER, pairs(lab, scheme), strict=True))
        finer = [m for m in steps[1:] if m not in known]
        known |= dict(zip(finer, lab.samples(Scheme(scheme), finer, 2048), strict=True))
        known[base] = lab.samples(Scheme(scheme), [base], 1 << 16, coupled=False)[0]
        variance, error = np.array([known[m].variance(name) for m in steps]).T
        shares = np.sqrt(variance * steps)
        ours = 2 / tolerance**2 * shares / steps * shares.sum()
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
        relative = float(np.linalg.norm(shares * error / variance) / shares.sum())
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


def fields(lab: Lab) -> Section:
    # The paper's 4e-3 is on the density per km, so 2e-4 on the fraction in a 50 m bin.
    tolerance, field = 2e-4 if lab.full else 2.4e-3, Field()
    scenarios = {height: replace(PAPER, release_height=height) for height in (50.0, 100.0, 200.0)}
    runs = lab.each(
        product(scenarios, ESTIMATORS, SCHEMES),
        lambda key: lab.run(scenarios[key[0]], field, key[1], Scheme(key[2]), tolerance),
    )
    panels, edges, fine = [], field.edges(PAPER.depth), np.linspace(0, 750, 151)
    centres, size = (edges[1:] + edges[:-1])[:15] / 2, edges[1]
    for height, scenario in scenarios.items():
        density = np.diff(exact(scenario, field, 3e-5).density.fraction_below(fine)) / np.diff(fine)
        result = runs[height, "mlmc", "se"]
        value, error = (np.array(v)[:15] / size for v in (result.estimate, result.total_error))
        curves = [
            Series(
                "deterministic", 1e3 * density, (fine[1:] + fine[:-1]) / 2, style={"color": "black"}
            ),
            Series(
                "MLMC with SE",
                1e3 * value,
                centres,
                1e3 * error,
                scheme_style("se") | {"linestyle": ""},
            ),
        ]
        panels.append(
            Panel(
                f"Release at {height:g} m", "concentration (1/km)", "height (m)", curves, "profile"
            )
        )

    rows = [
        {"release height (m)": height}
        | {
            f"{ESTIMATORS[e]} {s.upper()}": f"{work(runs[height, e, s]).value:.2e}"
            for e, s in product(ESTIMATORS, SCHEMES)
        }
        for height in scenarios
    ]
    slowest, looser = work(runs[50.0, "mc", "se"]), not lab.full
    return Section(
        "The concentration field",
        [
            Figure("fields", "The field in 50 m bins, over the deterministic density.", panels),
            Table("field-cost", f"Particle steps to bring every bin within {tolerance:g}.", rows),
        ],
        [
            about(
                "Work for the field from 50 m, StMC: SE ÷ GL",
                8,
                slowest.over(work(runs[50.0, "mc", "gl"])),
                looser,
            ),
            about(
                "Work for the field from 50 m, StMC: SE ÷ BAOAB",
                28,
                slowest.over(work(runs[50.0, "mc", "baoab"])),
                looser,
            ),
            about(
                "Work for the field from 50 m, SE: StMC ÷ MLMC",
                12,
                slowest.over(work(runs[50.0, "mlmc", "se"])),
                looser,
            ),
            about(
                "StMC work for the field with SE, from 50 m ÷ from 200 m",
                8,
                slowest.over(work(runs[200.0, "mc", "se"])),
                looser,
            ),
        ],
        "The tolerance is 12 times the paper's." if looser else None,
    )
