"""Judging a sample of final states against the deterministic solution.

The tests are exact for any number of particles: the Dvoretzky-Kiefer-Wolfowitz bound on the
distribution of height, and binomial tails for bands of height and classes of velocity.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtr

from mlmc_ref.errors import InputError
from mlmc_ref.io.table import Table
from mlmc_ref.model.arrays import Floats, Indices
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.model.validation import finite
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.statistics import FALSE_ALARM_RATE
from mlmc_verify.truth.exact import refine
from mlmc_verify.truth.kolmogorov import Density, hermite, solve

ALPHA = FALSE_ALARM_RATE / 3
"""For each of the three tests."""
COARSEST_USEFUL = 0.1
"""A sample that could not show an error of this fraction of the release is inconclusive."""
_TAIL = [0.001, 0.004, 0.015]
BAND_QUANTILES = np.array([*_TAIL, *np.arange(1, 20) / 20, *(1 - np.array(_TAIL[::-1]))])
"""Thin bands at both ends show what happens at the walls."""
W_EDGES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


@dataclass(frozen=True)
class Band:
    departs: bool
    bottom: float
    top: float
    observed: float
    expected: float
    low: float
    high: float
    """`low` and `high` bound the fraction that the file's model puts in this band."""


@dataclass(frozen=True)
class Judgement:
    findings: list[Finding]
    particles: int
    bands: list[Band]
    detectable_fraction: float | None
    """The smallest error in the fraction below any height that would have failed."""
    detectable_shift: float | None
    """The same, as a shift of the whole plume in metres."""
    bias_needed: float
    """The least allowance with which the statistical tests would pass."""


def judge(table: Table, scenario: Scenario, allow_bias: float = 0.0) -> Judgement:
    """`allow_bias` is a fraction of the release, in any band or below any height."""
    if not 0 <= finite("allow-bias", allow_bias) < 0.5:
        raise InputError(
            f"allow-bias is a fraction of the release, from 0 to 0.5, not {allow_bias:g}"
        )
    validity, valid = _validity(table, scenario.depth)
    height, count = table.values["height"][valid], int(valid.sum())
    if not count:
        return Judgement([validity], 0, [], None, None, 0.0)

    edges = _quantiles(solve(scenario, 500, 16), BAND_QUANTILES)
    noise = math.sqrt(math.log(2 / ALPHA) / (2 * count))
    with_velocity = "velocity" in table.values

    def measure(density: Density) -> Floats:
        below = density.fraction_below(edges)
        return np.append(below, _velocity_classes(density, edges[7:18:5]) if with_velocity else [])

    truth = refine(scenario, measure, tolerance=min(noise / 30, 3e-4))
    density, slack = truth.density, allow_bias + truth.error_estimate
    detectable = noise + slack
    # A solution too rough to judge by must not pass a file any more than a sample too small.
    sharp = noise <= COARSEST_USEFUL and truth.error_estimate <= max(noise, allow_bias)

    def finding(check: str, claim: str, excess: float, detail: str, **numbers: float) -> Finding:
        verdict: Verdict = "fail" if excess > allow_bias else "pass" if sharp else "inconclusive"
        if verdict == "inconclusive":
            cause = (
                "too few particles" if noise > COARSEST_USEFUL else "the solver did not converge"
            )
            detail += f"; {cause}"
        return Finding(check=check, claim=claim, verdict=verdict, detail=detail, **numbers)  # type: ignore[arg-type]

    ordered = np.sort(height)
    gaps = (np.arange(count) + 0.5) / count - density.fraction_below(ordered)
    worst = int(abs(gaps).argmax())
    gap = abs(float(gaps[worst])) + 0.5 / count
    excesses = [gap - noise - truth.error_estimate]
    detail = f"the largest gap is {gaps[worst]:+.2g} of the release, below {ordered[worst]:.4g} m"
    claim = "the fraction below every height is right"
    findings = [
        validity,
        finding(
            "distribution",
            claim,
            excesses[-1],
            detail,
            measured=gap,
            uncertainty=0.5 / math.sqrt(count),
            expected=0.0,
        ),
    ]

    counts = np.bincount(edges.searchsorted(height, side="right"), minlength=edges.size + 1)
    expected = np.diff(density.fraction_below(edges), prepend=0, append=1)
    low, high, excess = _binomial(counts, expected, 2 * truth.error_estimate)
    bounds = pairwise([0.0, *edges.tolist(), scenario.depth])
    rows = np.column_stack(
        [*np.array(list(bounds)).T, counts / count, expected, low, high]
    ).tolist()
    bands = [Band(bool(e > allow_bias), *row) for e, row in zip(excess, rows, strict=True)]
    excesses.append(float(excess.max()))
    findings.append(
        finding("bands", "every band of height holds its share", excesses[-1], _departures(bands))
    )

    if with_velocity:
        w = table.values["velocity"][valid] / scenario.profile.turbulence(height)[0]
        worst_excess, detail = _velocity_test(
            density, edges[7:18:5], height, w, truth.error_estimate
        )
        excesses.append(worst_excess)
        findings.append(
            finding(
                "velocity", "U/σ has its law in every quarter of the plume", worst_excess, detail
            )
        )

    steepest = float((expected[3:-3] / np.diff(edges)[2:-2]).max())
    return Judgement(findings, count, bands, detectable, detectable / steepest, max(0.0, *excesses))


def _validity(table: Table, depth: float) -> tuple[Finding, NDArray[np.bool_]]:
    height, problems = table.values["height"], []
    flaws = [(name, ~np.isfinite(values), "not finite") for name, values in table.values.items()]
    flaws.append(
        (
            "height",
            np.isfinite(height) & ((height < 0) | (height > depth)),
            f"outside the layer, 0 to {depth:g} m",
        )
    )
    for name, bad, what in flaws:
        if bad.any():
            rows = ", ".join(
                f"row {table.rows[i]} ({table.values[name][i]:.9g})" for i in bad.nonzero()[0][:5]
            )
            problems.append(f"{name} is {what}, in {bad.sum():,} of {bad.size:,} particles: {rows}")
    finding = Finding(
        check="valid",
        claim="every particle is finite and inside the layer",
        verdict="fail" if problems else "pass",
        detail="; ".join(problems) or f"{height.size:,} particles",
    )
    return finding, ~np.logical_or.reduce([bad for _, bad, _ in flaws])


def _quantiles(density: Density, fractions: Floats) -> Floats:
    below = np.maximum.accumulate(density.fraction_below(density.faces))
    return np.asarray(np.interp(fractions, below, density.faces))


def _binomial(counts: Indices, expected: Floats, slack: float) -> tuple[Floats, Floats, Floats]:
    """Simultaneous Clopper-Pearson bounds, and how far `expected` lies beyond them and `slack`."""
    tail, rest = ALPHA / (2 * counts.size), counts.sum() - counts
    low = np.where(counts > 0, betaincinv(np.maximum(counts, 1), rest + 1, tail), 0.0)
    high = np.where(rest > 0, betaincinv(counts + 1, np.maximum(rest, 1), 1 - tail), 1.0)
    return low, high, np.maximum(low - expected, expected - high) - slack


def _departures(bands: list[Band]) -> str:
    runs: list[tuple[float, float, bool]] = []
    for band in (band for band in bands if band.departs):
        surplus = band.observed > band.expected
        joins = bool(runs) and runs[-1][1:] == (band.bottom, surplus)
        runs.append((runs.pop()[0] if joins else band.bottom, band.top, surplus))
    words = (
        f"too {'many' if surplus else 'few'} from {a:.4g} to {b:.4g} m" for a, b, surplus in runs
    )
    return "; ".join(words) or f"none of {len(bands)} bands departs"


def _velocity_classes(density: Density, heights: Floats) -> Floats:
    """The fraction in each class of w, for each of the layers that `heights` divide, flattened."""
    count = density.modes.shape[1]
    # The integral of He_k φ up to w is -He_(k-1)(w) φ(w)/√k.
    normal_density = np.exp(-(W_EDGES**2) / 2) / math.sqrt(2 * math.pi)
    higher = (
        -hermite(W_EDGES, count)[:, :-1] * normal_density[:, None] / np.sqrt(np.arange(1, count))
    )
    total = np.eye(1, count)
    by_class = np.diff(
        np.vstack([0 * total, np.column_stack([ndtr(W_EDGES), higher]), total]), axis=0
    )
    below = np.vstack([np.zeros(len(by_class)), (density.modes @ by_class.T).cumsum(axis=0)])
    bounds = [density.faces[0], *heights, density.faces[-1]]
    return np.diff([np.interp(bounds, density.faces, column) for column in below.T]).T.ravel()


def _velocity_test(
    density: Density, heights: Floats, height: Floats, w: Floats, slack: float
) -> tuple[float, str]:
    expected, classes = _velocity_classes(density, heights), W_EDGES.size + 1
    cell = heights.searchsorted(height) * classes + W_EDGES.searchsorted(w)
    counts = np.bincount(cell, minlength=expected.size)
    excess = _binomial(counts, expected, slack)[2]
    worst = int((abs(counts - expected * w.size) / np.sqrt(abs(expected) * w.size + 1)).argmax())
    layer, speed = divmod(worst, classes)
    z, u = [0, *heights, density.scenario.depth], [-math.inf, *W_EDGES, math.inf]
    return float(excess.max()), (
        f"worst: from {z[layer]:.4g} to {z[layer + 1]:.4g} m, {counts[worst] / w.size:.3g} of "
        f"the release has U/σ from {u[speed]:g} to {u[speed + 1]:g}, expected {expected[worst]:.3g}"
    )
