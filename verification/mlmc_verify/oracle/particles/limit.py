"""Judging the limit of a code's output as its time step goes to zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mlmc_ref.model.arrays import Floats, Indices
from mlmc_verify import reports
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.oracle.particles.expectation import QUARTILES, W_EDGES, Expectation
from mlmc_verify.oracle.particles.extrapolation import Estimate, Shares, extrapolate
from mlmc_verify.statistics import FALSE_ALARM_RATE, critical_z

Answer: TypeAlias = Literal["right", "wrong", "undecided"]
ANSWERS: dict[str, Answer] = {"pass": "right", "fail": "wrong", "inconclusive": "undecided"}
COARSEST_USEFUL = 0.05
"""Files that could not show a fault of this fraction of the release are never called right."""
MOST_PARTICLES = 50_000_000
"""More are not asked for; a file of them nears the limit on size."""


class Counts(NamedTuple):
    """One file's particles in the cells of an `Expectation`."""

    time_step: float
    bands: Indices
    classes: Indices | None


@dataclass(frozen=True)
class Limit:
    findings: list[Finding]
    detectable_fraction: float
    """The smallest fault in the fraction below any height that would not have been called right."""
    below: Estimate
    """The error in the fraction below each of the expectation's edges, at a step of zero."""
    next_runs: list[tuple[float, int]]
    """Time steps and numbers of particles that should settle an undecided limit."""


class _Sets(NamedTuple):
    """Unions of neighbouring cells. An error in the spread shows best in a middle range."""

    check: str
    claim: str
    members: Floats
    names: list[str]


def answer(findings: Sequence[Finding]) -> Answer:
    return ANSWERS[reports.verdict(findings)]


def judge_limit(files: Sequence[Counts], truth: Expectation, allow_bias: float = 0.0) -> Limit:
    steps = np.array([file.time_step for file in files])
    particles = np.array([file.bands.sum() for file in files], dtype=float)
    families = [(_height_sets(truth), [file.bands for file in files], truth.bands)]
    if len(classes := [file.classes for file in files if file.classes is not None]) == len(files):
        families.append((_velocity_sets(truth), classes, truth.classes))
    z = critical_z(sum(len(sets.names) for sets, _, _ in families), FALSE_ALARM_RATE)
    slack = allow_bias + 2 * truth.error
    # Beyond τ a sound code's error levels off, and so looks like a fault.
    short = steps <= truth.typical_tau
    can_condemn = np.unique(steps[short]).size > 1

    estimates = []
    for sets, counts, expected in families:
        observed = np.reshape(counts, (len(files), -1)) / particles[:, None] @ sets.members.T
        shares = Shares(steps, particles, observed, sets.members @ expected.ravel())
        tight, loose = extrapolate(shares, z)
        if can_condemn and not short.all():
            loose = extrapolate(shares.of_files(short), z)[1]
        estimates.append((tight, loose if can_condemn else None))
    tight, edges = estimates[0][0], slice(truth.edges.size)
    below = Estimate(
        tight.error[edges],
        tight.standard_error[edges],
        tight.noise[edges],
        tight.remainder + slack,
    )
    detectable = float(below.noise.max()) + below.remainder
    sharp = detectable - allow_bias <= COARSEST_USEFUL
    findings = [
        _finding(sets, *pair, slack, sharp)
        for (sets, _, _), pair in zip(families, estimates, strict=True)
    ]
    undecided = answer(findings) == "undecided"
    runs = _next_runs(steps, particles, tight, truth.typical_tau) if undecided else []
    return Limit(findings, detectable, below, runs)


def _finding(
    sets: _Sets, tight: Estimate, loose: Estimate | None, slack: float, sharp: bool
) -> Finding:
    verdict: Verdict
    if loose and (loose.excess > slack).any():
        verdict, shown, reason = "fail", loose, ""
    elif (tight.excess > slack).any():
        verdict, shown = "inconclusive", tight
        reason = "; a fault, or step error that is not yet in proportion to the step"
        reason += " (fewer than two steps are shorter than τ)" * (loose is None)
    elif not sharp:
        verdict, shown, reason = "inconclusive", tight, "; these files could hide a large fault"
    else:
        verdict, shown, reason = "pass", tight, ""
    worst = int((abs(shown.error) / (shown.noise + shown.remainder + slack)).argmax())
    error, spread = float(shown.error[worst]), float(shown.standard_error[worst])
    return Finding(
        check="limit",
        case=sets.check,
        claim=sets.claim,
        verdict=verdict,
        detail=f"worst: {error:+.2g} ± {spread:.2g} of the release {sets.names[worst]}, where "
        f"chance and the extrapolation explain {shown.noise[worst] + shown.remainder + slack:.2g}"
        + reason,
        measured=error,
        uncertainty=spread,
        expected=0.0,
    )


def _next_runs(
    steps: Floats, particles: Floats, tight: Estimate, tau: float
) -> list[tuple[float, int]]:
    """More particles if noise is what blurs the limit, and a shorter step unless that is all."""
    noise, room = float(tight.noise.max()), COARSEST_USEFUL / 2
    count, again = _rounded_up(2 * particles.max()), []
    if noise > room:
        count = _rounded_up(particles.min() * max((noise / room) ** 2, 4))
        again = [(float(h), count) for h, n in zip(steps, particles, strict=True) if n < count]
    if again and steps.size > 2 and (tight.excess < 0).all():
        return again
    shorter = [float(steps.min()) / 2]
    while shorter[0] > tau:
        shorter = [shorter[0] / 2]
    shorter += [shorter[0] / 2] * bool(steps.min() > tau)
    return [*again, *((step, count) for step in shorter)]


def _rounded_up(count: float) -> int:
    unit = 10 ** math.floor(math.log10(count))
    return min(int(math.ceil(count / unit) * unit), MOST_PARTICLES)


def _ranges(cells: int) -> list[tuple[int, int]]:
    """Every run of neighbouring cells; first those from the lowest cell, in order."""
    return list(combinations(range(cells + 1), 2))


def _height_sets(truth: Expectation) -> _Sets:
    cells, z = truth.bands.size, [0.0, *truth.edges]
    # What lies above a height is the rest of what lies below it.
    ranges = _ranges(cells - 1)
    members = np.array([[low <= cell < high for cell in range(cells)] for low, high in ranges])
    names = [
        f"from {z[low]:.4g} to {z[high]:.4g} m" if low else f"below {z[high]:.4g} m"
        for low, high in ranges
    ]
    claim = "at a step of zero, every range of heights holds its share"
    return _Sets("height", claim, members.astype(float), names)


def _velocity_sets(truth: Expectation) -> _Sets:
    z, w = [0.0, *truth.edges[QUARTILES], truth.depth], [-math.inf, *W_EDGES, math.inf]
    quarters, classes = truth.classes.shape
    members, names = [], []
    for low, high in _ranges(quarters):
        for slow, fast in _ranges(classes):
            if fast - slow < classes:
                members.append(inside := np.zeros((quarters, classes)))
                inside[low:high, slow:fast] = 1
                names.append(
                    f"from {z[low]:.4g} to {z[high]:.4g} m with U/σ from {w[slow]:g} to {w[fast]:g}"
                )
    claim = "at a step of zero, U/σ has its law in every part of the plume"
    return _Sets("velocity", claim, np.reshape(members, (len(names), -1)), names)
