"""Judging a sample of final states against the deterministic solution.

With equal masses the tests are exact for any number of particles: the Dvoretzky-Kiefer-Wolfowitz
bound on the distribution of height, and binomial tails for bands of height and classes of velocity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from mlmc_ref import Scenario
from mlmc_ref.model import Floats
from mlmc_verify.core.findings import Finding, Verdict
from mlmc_verify.core.statistics import FALSE_ALARM_RATE, critical_z
from mlmc_verify.particles import losses
from mlmc_verify.particles.expectation import W_BOUNDS, Expectation
from mlmc_verify.particles.histogram import WeightedHistogram, chunks, dkw_bound
from mlmc_verify.particles.losses import AirborneMass
from mlmc_verify.particles.sample import ParticleSample

TESTS = 3
"""They share the false-alarm rate, with a fourth if the airborne mass is judged."""
MOST_NOISE = 0.1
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
class FileJudgement:
    findings: list[Finding]
    particles: int
    bands: list[Band]
    detectable_fraction: float | None
    """The smallest error in the fraction below any height that would have failed."""
    detectable_shift: float | None
    """The same, as a shift of the whole plume in metres."""
    bias_needed: float
    """The least allowance with which the statistical tests would pass."""


def expectation_for(
    samples: Sequence[ParticleSample], scenario: Scenario, random_walk: bool = False
) -> Expectation:
    with_velocity = any(sample.velocity is not None for sample in samples)
    particles = max(sample.effective_particles for sample in samples)
    noise = dkw_bound(particles, FALSE_ALARM_RATE / TESTS)
    return Expectation.of(scenario, noise, with_velocity, random_walk)


def largest_gap(sample: ParticleSample, truth: Expectation) -> tuple[float, float]:
    """The surplus in the fraction below some height that is largest in size, and that height."""
    if sample.mass is None:
        height, mass = np.sort(sample.height), np.broadcast_to(1.0, sample.height.shape)
    else:
        order = sample.height.argsort()
        height, mass = sample.height[order], sample.mass[order]
    total, passed, worst = sample.sums[0], 0.0, []
    for part in chunks(height):
        running = passed + mass[part].cumsum()
        gaps = (running - mass[part] / 2) / total - truth.density.fraction_below(height[part])
        index, passed = int(abs(gaps).argmax()), running[-1]
        worst.append((float(gaps[index]), float(height[part][index])))
    return max(worst, key=lambda pair: abs(pair[0]))


def judge_file(
    sample: ParticleSample,
    truth: Expectation,
    allow_bias: float = 0.0,
    airborne: AirborneMass | Finding | None = None,
) -> FileJudgement:
    """`allow_bias` is a fraction of the airborne mass: in any band, below any height, or in all."""
    if not sample.height.size:
        return FileJudgement([sample.validity], 0, [], None, None, 0.0)
    alpha = FALSE_ALARM_RATE / (TESTS + isinstance(airborne, AirborneMass))
    histogram = truth.count_bands(sample)
    noise, findings, excesses = histogram.noise_below(alpha), [sample.validity], [0.0]
    # A solution too rough to judge by must not pass a file any more than a sample too small.
    conclusive = noise <= MOST_NOISE and truth.error <= max(noise, allow_bias)

    def add_finding(check: str, claim: str, excess: float, detail: str, **numbers: Any) -> None:
        verdict: Verdict = (
            "fail" if excess > allow_bias else "pass" if conclusive else "inconclusive"
        )
        if verdict == "inconclusive":
            if noise <= MOST_NOISE:
                detail += "; the solver did not converge"
            elif sample.mass is None:
                detail += "; too few particles"
            else:
                detail += "; too few particles carry the mass"
        excesses.append(excess)
        findings.append(
            Finding(check=check, claim=claim, verdict=verdict, detail=detail, **numbers)
        )

    surplus, place = largest_gap(sample, truth)
    gap = abs(surplus) + 0.5 / sample.sums[0]
    add_finding(
        "distribution",
        "the fraction below every height is right",
        gap - noise - truth.error,
        f"largest error: {surplus:+.2g} of {truth.mass_name} below {place:.4g} m",
        measured=gap,
        uncertainty=0.5 / math.sqrt(histogram.particles),
        expected=0.0,
    )

    low, high = histogram.bounds(alpha)
    excess = _distance_outside(low, high, truth.bands) - 2 * truth.error
    bounds = np.array(list(pairwise([0.0, *truth.edges.tolist(), truth.depth])))
    rows = np.column_stack([*bounds.T, histogram.shares, truth.bands, low, high]).tolist()
    bands = [Band(bool(e > allow_bias), *row) for e, row in zip(excess, rows, strict=True)]
    add_finding(
        "bands",
        "every band of height holds the right share",
        float(excess.max()),
        _departures(bands),
    )

    if classes := truth.count_classes(sample):
        worst, detail = _velocity_test(truth, classes, alpha)
        if worst > allow_bias and _fit_with_settling(sample, truth, alpha, allow_bias):
            detail += "; they would fit as U - w_s: if so, add w_s, or give --column velocity=none"
        claim = f"{truth.w_name} has the right distribution in every quarter of the plume"
        add_finding("velocity", claim, worst, detail)

    if isinstance(airborne, AirborneMass):
        spread = math.sqrt(airborne.variance)
        unexplained = abs(airborne.fraction - truth.airborne) - airborne.noise(critical_z(1, alpha))
        add_finding(
            "airborne",
            losses.CLAIM,
            unexplained / truth.airborne - truth.error - losses.ROUNDING,
            f"{airborne.fraction:.5g} ± {spread:.2g}, expected {truth.airborne:.5g}; "
            + airborne.assumption,
            measured=airborne.fraction,
            uncertainty=spread,
            expected=truth.airborne,
        )
    elif airborne:
        findings.append(airborne)

    detectable = noise + allow_bias + truth.error
    shift = truth.shift_for(detectable)
    return FileJudgement(findings, sample.height.size, bands, detectable, shift, max(excesses))


def _distance_outside(low: Floats, high: Floats, expected: Floats) -> Floats:
    return np.maximum(low - expected, expected - high)


def _departures(bands: list[Band]) -> str:
    """Neighbouring bands that depart in the same direction are described together."""
    phrases = []
    for (departs, surplus), group in groupby(bands, lambda b: (b.departs, b.observed > b.expected)):
        if departs:
            run, amount = list(group), "many" if surplus else "few"
            phrases.append(f"too {amount} from {run[0].bottom:.4g} to {run[-1].top:.4g} m")
    return "; ".join(phrases) or f"all {len(bands)} bands of height agree"


def _velocity_test(
    truth: Expectation, classes: WeightedHistogram, alpha: float
) -> tuple[float, str]:
    shares, expected = classes.shares, truth.classes.ravel()
    excess = _distance_outside(*classes.bounds(alpha), expected) - truth.error
    worst = int((abs(shares - expected) / np.sqrt(abs(expected) + 1 / classes.particles)).argmax())
    layer, speed = divmod(worst, truth.classes.shape[1])
    z, w = truth.quarter_edges, W_BOUNDS
    return float(excess.max()), (
        f"worst: from {z[layer]:.4g} to {z[layer + 1]:.4g} m, "
        f"{shares[worst]:.3g} of {truth.mass_name} has {truth.w_name} "
        f"from {w[speed]:g} to {w[speed + 1]:g}, expected {expected[worst]:.3g}"
    )


def _fit_with_settling(
    sample: ParticleSample, truth: Expectation, alpha: float, allowed: float
) -> bool:
    """Whether the velocities fit as the particles' own, which some codes write, not the air's."""
    if sample.velocity is None or not (settling := truth.scenario.settling_velocity):
        return False
    classes = truth.count_classes(replace(sample, velocity=sample.velocity + settling))
    return classes is not None and _velocity_test(truth, classes, alpha)[0] <= allowed
