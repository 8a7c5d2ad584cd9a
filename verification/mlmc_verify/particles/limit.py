"""Judging the limit of a code's output as its time step goes to zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mlmc_ref.model import Floats
from mlmc_verify import reports
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.particles import losses
from mlmc_verify.particles.expectation import QUARTILES, W_EDGES, Expectation
from mlmc_verify.particles.extrapolation import Estimate, Shares, extrapolate
from mlmc_verify.particles.tally import Tally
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
    bands: Tally
    classes: Tally | None
    airborne: losses.Airborne | None = None
    particles_per_effective: float = 1.0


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
    """Each follows a share, as in "of the release below 50 m"."""
    rounding: float = 0.0


def answer(findings: Sequence[Finding]) -> Answer:
    return ANSWERS[reports.verdict(findings)]


def judge_limit(files: Sequence[Counts], truth: Expectation, allow_bias: float = 0.0) -> Limit:
    steps = np.array([file.time_step for file in files])
    particles = np.array([file.bands.particles for file in files])
    cells = [(_height_sets(truth), [file.bands for file in files], truth.bands)]
    if len(classes := [file.classes for file in files if file.classes]) == len(files):
        cells.append((_velocity_sets(truth), classes, truth.classes.ravel()))
    amounts = [file.airborne for file in files if file.airborne]
    weighed = len(amounts) == len(files)
    z = critical_z(sum(len(sets.names) for sets, _, _ in cells) + weighed, FALSE_ALARM_RATE)
    families = [
        (sets, _shares(steps, sets.members, tallies, expected)) for sets, tallies, expected in cells
    ]
    if weighed:
        families.append(_airborne_family(steps, particles, amounts, truth, z))
    slack = allow_bias + 2 * truth.error
    # Beyond τ a sound code's error levels off, and so looks like a fault.
    short = steps <= truth.typical_tau
    can_condemn = np.unique(steps[short]).size > 1

    estimates = []
    for _, shares in families:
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
        _finding(sets, *pair, slack + sets.rounding, sharp)
        for (sets, _), pair in zip(families, estimates, strict=True)
    ]
    undecided = answer(findings) == "undecided"
    waste = max(file.particles_per_effective for file in files)
    runs = _next_runs(steps, particles * waste, tight, truth.typical_tau) if undecided else []
    return Limit(findings, detectable, below, runs)


def _shares(steps: Floats, members: Floats, tallies: list[Tally], of_cells: Floats) -> Shares:
    observed, expected = np.array([members @ t.shares for t in tallies]), members @ of_cells
    spread = np.maximum(*(p * (1 - p) for p in (observed.clip(0, 1), expected.clip(0, 1))))
    grain = 1 / np.array([tally.particles_for(members) for tally in tallies])
    particles = np.array([tally.particles for tally in tallies])
    return Shares(steps, particles, observed, spread * grain, grain, expected)


def _airborne_family(
    steps: Floats, particles: Floats, amounts: list[losses.Airborne], truth: Expectation, z: float
) -> tuple[_Sets, Shares]:
    """The whole airborne mass, as a share of what it should be."""
    rows = [(a.fraction, math.sqrt(a.padded_variance(z)), a.grain) for a in amounts]
    observed, spread, grain = np.array(rows).T[:, :, None] / truth.airborne
    name = f"of the {truth.airborne:.5g} expected ({amounts[0].basis})"
    claim = f"at a step of zero, {losses.CLAIM}"
    sets = _Sets("airborne", claim, np.ones((1, 1)), [name], losses.ROUNDING)
    return sets, Shares(steps, particles, observed, spread**2, grain, np.ones(1))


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
        detail=f"worst: {error:+.2g} ± {spread:.2g} {sets.names[worst]}, where "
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
        f"of {truth.whole} {f'from {z[low]:.4g} to' if low else 'below'} {z[high]:.4g} m"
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
                    f"of {truth.whole} from {z[low]:.4g} to {z[high]:.4g} m "
                    f"with {truth.w_name} from {w[slow]:g} to {w[fast]:g}"
                )
    claim = f"at a step of zero, {truth.w_name} has its law in every part of the plume"
    return _Sets("velocity", claim, np.reshape(members, (len(names), -1)), names)
