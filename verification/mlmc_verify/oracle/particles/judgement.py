"""Judging a sample of final states against the deterministic solution.

The tests are exact for any number of particles: the Dvoretzky-Kiefer-Wolfowitz bound on the
distribution of height, and binomial tails for bands of height and classes of velocity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import betaincinv

from mlmc_ref.errors import InputError
from mlmc_ref.io.table import Table
from mlmc_ref.model.arrays import Floats, Indices
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.model.validation import finite
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.oracle.particles.expectation import QUARTILES, W_EDGES, Expectation, chunks
from mlmc_verify.statistics import FALSE_ALARM_RATE

ALPHA = FALSE_ALARM_RATE / 3
"""For each of the three tests."""
COARSEST_USEFUL = 0.1
"""A sample that could not show an error of this fraction of the release is inconclusive."""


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


@dataclass(frozen=True, eq=False)
class Sample:
    """The valid particles of a file, and the finding on the others."""

    validity: Finding
    height: Floats
    velocity: Floats | None

    @staticmethod
    def of(table: Table, depth: float) -> "Sample":
        height, problems = table.values["height"], []
        height[(height > depth) & (height <= depth + table.rounding)] = depth
        flaws = [
            (name, ~np.isfinite(values), "not finite") for name, values in table.values.items()
        ]
        outside = np.isfinite(height) & ((height < 0) | (height > depth))
        flaws.append(("height", outside, f"outside the layer, 0 to {depth:g} m"))
        for name, bad, what in flaws:
            if bad.any():
                values, first = table.values[name], bad.nonzero()[0][:5]
                rows = ", ".join(f"row {table.rows[i]} ({values[i]:.9g})" for i in first)
                problems.append(
                    f"{name} is {what}, in {bad.sum():,} of {bad.size:,} particles: {rows}"
                )
        if 10 * outside.sum() > height.size:
            problems.append("check the unit of height, --ground and --depth")
        validity = Finding(
            check="valid",
            claim="every particle is finite and inside the layer",
            verdict="fail" if problems else "pass",
            detail="; ".join(problems) or f"{height.size:,} particles",
        )
        valid = ~np.logical_or.reduce([bad for _, bad, _ in flaws]) if problems else slice(None)
        velocity = table.values.get("velocity")
        return Sample(validity, height[valid], None if velocity is None else velocity[valid])

    @property
    def noise(self) -> float:
        """How far chance may move the fraction below any height."""
        return math.sqrt(math.log(2 / ALPHA) / (2 * max(self.height.size, 1)))


def expectation_for(samples: Sequence[Sample], scenario: Scenario) -> Expectation:
    with_velocity = all(sample.velocity is not None for sample in samples)
    return Expectation.of(scenario, min(sample.noise for sample in samples), with_velocity)


def checked_allowance(allow_bias: float) -> float:
    if not 0 <= finite("allow-bias", allow_bias) < 0.5:
        raise InputError(
            f"allow-bias is a fraction of the release, from 0 to 0.5, not {allow_bias:g}"
        )
    return allow_bias


def largest_gap(height: Floats, truth: Expectation) -> tuple[float, float]:
    """The surplus in the fraction below some height that is largest in size, and that height."""
    ordered, worst = np.sort(height), []
    for part in chunks(ordered):
        ranks = part.start + np.arange(ordered[part].size) + 0.5
        gaps = ranks / height.size - truth.density.fraction_below(ordered[part])
        index = int(abs(gaps).argmax())
        worst.append((float(gaps[index]), float(ordered[part][index])))
    return max(worst, key=lambda pair: abs(pair[0]))


def judge(sample: Sample, truth: Expectation, allow_bias: float = 0.0) -> Judgement:
    """`allow_bias` is a fraction of the release, in any band or below any height."""
    validity, height, noise = sample.validity, sample.height, sample.noise
    if not (count := height.size):
        return Judgement([validity], 0, [], None, None, 0.0)
    detectable = noise + allow_bias + truth.error
    # A solution too rough to judge by must not pass a file any more than a sample too small.
    sharp = noise <= COARSEST_USEFUL and truth.error <= max(noise, allow_bias)

    def finding(check: str, claim: str, excess: float, detail: str, **numbers: float) -> Finding:
        verdict: Verdict = "fail" if excess > allow_bias else "pass" if sharp else "inconclusive"
        if verdict == "inconclusive":
            cause = (
                "too few particles" if noise > COARSEST_USEFUL else "the solver did not converge"
            )
            detail += f"; {cause}"
        return Finding(check=check, claim=claim, verdict=verdict, detail=detail, **numbers)  # type: ignore[arg-type]

    surplus, place = largest_gap(height, truth)
    gap = abs(surplus) + 0.5 / count
    excesses = [gap - noise - truth.error]
    detail = f"the largest gap is {surplus:+.2g} of the release, below {place:.4g} m"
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

    counts, expected = truth.count_bands(height), truth.bands
    low, high, excess = _binomial(counts, expected, 2 * truth.error)
    bounds = pairwise([0.0, *truth.edges.tolist(), truth.depth])
    rows = np.column_stack(
        [*np.array(list(bounds)).T, counts / count, expected, low, high]
    ).tolist()
    bands = [Band(bool(e > allow_bias), *row) for e, row in zip(excess, rows, strict=True)]
    excesses.append(float(excess.max()))
    findings.append(
        finding("bands", "every band of height holds its share", excesses[-1], _departures(bands))
    )

    if sample.velocity is not None:
        worst_excess, detail = _velocity_test(truth, truth.count_classes(height, sample.velocity))
        excesses.append(worst_excess)
        findings.append(
            finding(
                "velocity", "U/σ has its law in every quarter of the plume", worst_excess, detail
            )
        )

    shift = truth.shift_for(detectable)
    return Judgement(findings, count, bands, detectable, shift, max(0.0, *excesses))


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


def _velocity_test(truth: Expectation, by_quarter: Indices) -> tuple[float, str]:
    counts, expected, size = by_quarter.ravel(), truth.classes.ravel(), by_quarter.sum()
    excess = _binomial(counts, expected, truth.error)[2]
    worst = int((abs(counts - expected * size) / np.sqrt(abs(expected) * size + 1)).argmax())
    layer, speed = divmod(worst, W_EDGES.size + 1)
    z, u = [0, *truth.edges[QUARTILES], truth.depth], [-math.inf, *W_EDGES, math.inf]
    return float(excess.max()), (
        f"worst: from {z[layer]:.4g} to {z[layer + 1]:.4g} m, {counts[worst] / size:.3g} of "
        f"the release has U/σ from {u[speed]:g} to {u[speed + 1]:g}, expected {expected[worst]:.3g}"
    )
