"""Judging the limit of a code's output as its time step goes to zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mlmc_ref.model import Floats
from mlmc_verify.core import reports
from mlmc_verify.core.findings import Finding, Verdict
from mlmc_verify.core.statistics import FALSE_ALARM_RATE, critical_z
from mlmc_verify.particles import losses
from mlmc_verify.particles.expectation import W_BOUNDS, Expectation
from mlmc_verify.particles.extrapolation import ExtrapolatedError, Shares, extrapolate
from mlmc_verify.particles.histogram import WeightedHistogram

LIMIT_VERDICTS = {"pass": "right", "fail": "wrong", "inconclusive": "undecided"}
LARGEST_HIDDEN_FAULT = 0.05
"""Files that could not show a fault of this fraction of the release are never called right."""
MOST_PARTICLES = 50_000_000
"""More are not asked for; a file of them nears the largest size that is read."""
LEAST_INCREASE = 4
"""A run that is repeated gets at least this many times the particles, which halves the noise."""
MOST_OF_THE_MASS = 0.725
"""A range of heights with a larger share is described by the layers outside it. No range has just
this share, so rounding cannot change the wording."""


class FileHistograms(NamedTuple):
    """One file's particles in the cells of an `Expectation`."""

    time_step: float
    bands: WeightedHistogram
    classes: WeightedHistogram | None
    airborne: losses.AirborneMass | None = None
    particles_per_effective: float = 1.0


@dataclass(frozen=True)
class LimitJudgement:
    findings: list[Finding]
    detectable_fraction: float
    """The smallest fault in the fraction below any height that would not have been called right."""
    below: ExtrapolatedError
    """The error in the fraction below each of the expectation's edges, at a step of zero."""
    next_runs: list[tuple[float, int]]
    """Time steps and numbers of particles that should settle an undecided limit."""


class _CellUnions(NamedTuple):
    """Unions of neighbouring cells. An error in the spread shows best in a middle range."""

    check: str
    claim: str
    members: Floats
    names: list[str]
    """Each follows a share, as in "of the release below 50 m"."""
    rounding: float = 0.0
    named_by_rest: frozenset[int] = frozenset()
    """The unions whose names are those of all the other cells, where the error is the opposite."""


def limit_verdict(findings: Sequence[Finding]) -> str:
    return LIMIT_VERDICTS[reports.verdict(findings)]


def judge_limit(
    files: Sequence[FileHistograms], truth: Expectation, allow_bias: float = 0.0
) -> LimitJudgement:
    steps = np.array([file.time_step for file in files])
    particles = np.array([file.bands.particles for file in files])
    cells = [(_height_unions(truth), [file.bands for file in files], truth.bands)]
    if len(classes := [file.classes for file in files if file.classes]) == len(files):
        cells.append((_velocity_unions(truth), classes, truth.classes.ravel()))
    amounts = [file.airborne for file in files if file.airborne]
    with_airborne = len(amounts) == len(files)
    tests = sum(len(unions.names) for unions, _, _ in cells)
    z = critical_z(tests + 1 if with_airborne else tests, FALSE_ALARM_RATE)
    families = [
        (unions, _shares(steps, unions.members, histograms, expected))
        for unions, histograms, expected in cells
    ]
    if with_airborne:
        families.append(_airborne_family(steps, particles, amounts, truth, z))
    allowance = allow_bias + 2 * truth.error
    # Beyond that time a sound code's error levels off, and so looks like a fault.
    short = steps <= truth.time_scale
    can_fail = np.unique(steps[short]).size > 1

    estimates = []
    for _, shares in families:
        tight, loose = extrapolate(shares, z)
        if can_fail and not short.all():
            loose = extrapolate(shares.of_files(short), z)[1]
        estimates.append((tight, loose if can_fail else None))
    tight, edges = estimates[0][0], slice(truth.edges.size)
    below = ExtrapolatedError(
        tight.error[edges],
        tight.standard_error[edges],
        tight.noise[edges],
        tight.remainder + allowance,
    )
    detectable = float(below.noise.max()) + below.remainder
    conclusive = detectable - allow_bias <= LARGEST_HIDDEN_FAULT
    findings = [
        _finding(unions, *pair, allowance + unions.rounding, conclusive, truth.time_scale_name)
        for (unions, _), pair in zip(families, estimates, strict=True)
    ]
    undecided = limit_verdict(findings) == "undecided"
    particles_per_effective = max(file.particles_per_effective for file in files)
    runs = (
        _next_runs(steps, particles * particles_per_effective, tight, truth.time_scale)
        if undecided
        else []
    )
    return LimitJudgement(findings, detectable, below, runs)


def _shares(
    steps: Floats, members: Floats, histograms: list[WeightedHistogram], of_cells: Floats
) -> Shares:
    observed, expected = np.array([members @ t.shares for t in histograms]), members @ of_cells
    spread = np.maximum(*(p * (1 - p) for p in (observed.clip(0, 1), expected.clip(0, 1))))
    particle_share = 1 / np.array([histogram.particles_for(members) for histogram in histograms])
    particles = np.array([histogram.particles for histogram in histograms])
    return Shares(steps, particles, observed, spread * particle_share, particle_share, expected)


def _airborne_family(
    steps: Floats,
    particles: Floats,
    amounts: list[losses.AirborneMass],
    truth: Expectation,
    z: float,
) -> tuple[_CellUnions, Shares]:
    """The whole airborne mass, as a share of what it should be."""
    rows = [(a.fraction, math.sqrt(a.padded_variance(z)), a.particle_share) for a in amounts]
    observed, spread, particle_share = np.array(rows).T[:, :, None] / truth.airborne
    name = f"of the {truth.airborne:.5g} expected ({amounts[0].assumption})"
    claim = f"at a step of zero, {losses.CLAIM}"
    unions = _CellUnions("airborne", claim, np.ones((1, 1)), [name], losses.ROUNDING)
    return unions, Shares(steps, particles, observed, spread**2, particle_share, np.ones(1))


def _finding(
    unions: _CellUnions,
    tight: ExtrapolatedError,
    loose: ExtrapolatedError | None,
    allowance: float,
    conclusive: bool,
    time_scale: str,
) -> Finding:
    verdict: Verdict
    if loose and (loose.excess > allowance).any():
        verdict, shown, reason = "fail", loose, ""
    elif (tight.excess > allowance).any():
        verdict, shown = "inconclusive", tight
        reason = "; this is a fault, or time-step error not yet in proportion to the step"
        if loose is None:
            reason += f" (fewer than two steps are shorter than {time_scale})"
    elif not conclusive:
        verdict, shown, reason = "inconclusive", tight, "; these files could hide a large fault"
    else:
        verdict, shown, reason = "pass", tight, ""
    explained = shown.noise + shown.remainder + allowance
    worst = int((abs(shown.error) / explained).argmax())
    error, spread = float(shown.error[worst]), float(shown.standard_error[worst])
    if worst in unions.named_by_rest:
        error = -error
    return Finding(
        check="limit",
        case=unions.check,
        claim=unions.claim,
        verdict=verdict,
        detail=f"worst: {error:+.2g} ± {spread:.2g} {unions.names[worst]}, where "
        f"chance and the extrapolation explain up to {explained[worst]:.2g}{reason}",
        measured=error,
        uncertainty=spread,
        expected=0.0,
    )


def _next_runs(
    steps: Floats, particles: Floats, tight: ExtrapolatedError, time_scale: float
) -> list[tuple[float, int]]:
    """More particles against noise, and a shorter step unless noise is the only obstacle."""
    noise, most_noise = float(tight.noise.max()), LARGEST_HIDDEN_FAULT / 2
    count, again = _rounded_up(2 * particles.max()), []
    if noise > most_noise:
        count = _rounded_up(particles.min() * max((noise / most_noise) ** 2, LEAST_INCREASE))
        again = [(float(h), count) for h, n in zip(steps, particles, strict=True) if n < count]
    if again and steps.size > 2 and (tight.excess < 0).all():
        return again
    shorter = float(steps.min()) / 2
    while shorter > time_scale:
        shorter /= 2
    if steps.min() > time_scale:  # only two steps below it can show a fault
        return [*again, (shorter, count), (shorter / 2, count)]
    return [*again, (shorter, count)]


def _rounded_up(count: float) -> int:
    unit = 10 ** math.floor(math.log10(count))
    return min(int(math.ceil(count / unit) * unit), MOST_PARTICLES)


def _ranges(cells: int) -> list[tuple[int, int]]:
    """Every run of neighbouring cells; first those from the lowest cell, in order."""
    return list(combinations(range(cells + 1), 2))


def _height_unions(truth: Expectation) -> _CellUnions:
    cells, z = truth.bands.size, [0.0, *truth.edges]
    # What lies above a height is the rest of what lies below it.
    ranges = _ranges(cells - 1)
    members = np.array([[low <= cell < high for cell in range(cells)] for low, high in ranges])
    # A range with most of the mass is wrong because of the thin layers that it leaves out.
    wide = frozenset((members @ truth.bands > MOST_OF_THE_MASS).nonzero()[0].tolist())
    names = []
    for index, (low, high) in enumerate(ranges):
        bottom, top = f"{z[low]:.4g} m", f"{z[high]:.4g} m"
        if index in wide:
            place = f"below {bottom} and above {top} together" if low else f"above {top}"
        else:
            place = f"from {z[low]:.4g} to {top}" if low else f"below {top}"
        names.append(f"of {truth.mass_name} {place}")
    claim = "at a step of zero, every range of heights holds the right share"
    return _CellUnions("height", claim, members.astype(float), names, named_by_rest=wide)


def _velocity_unions(truth: Expectation) -> _CellUnions:
    z, w = truth.quarter_edges, W_BOUNDS
    quarters, classes = truth.classes.shape
    members, names = [], []
    for low, high in _ranges(quarters):
        for slow, fast in _ranges(classes):
            if fast - slow < classes:
                members.append(inside := np.zeros((quarters, classes)))
                inside[low:high, slow:fast] = 1
                names.append(
                    f"of {truth.mass_name} from {z[low]:.4g} to {z[high]:.4g} m "
                    f"with {truth.w_name} from {w[slow]:g} to {w[fast]:g}"
                )
    claim = (
        f"at a step of zero, {truth.w_name} has the right distribution in every part of the plume"
    )
    return _CellUnions("velocity", claim, np.reshape(members, (len(names), -1)), names)
