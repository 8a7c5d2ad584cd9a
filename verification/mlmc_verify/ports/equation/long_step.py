"""The decay and the variance of the velocity over one step of the user's length.

A consistent scheme may be far from exact there, and that is a bias for the user to weigh. But a
formula that is used only for long steps has no limit to justify it. So it must be exact, or have
the errors of some shorter step of the same port, as sub-steps do.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mlmc_ref import Profile
from mlmc_ref.model import Floats
from mlmc_verify.engine import State
from mlmc_verify.findings import Finding
from mlmc_verify.ports.atmospheres import exact_in_single, wall_distance
from mlmc_verify.ports.random_numbers.sample import uniform_profile
from mlmc_verify.ports.scheme import SchemeUnderTest
from mlmc_verify.statistics import critical_z

SHORTEST, LONGEST, STEP_RATIO = 1 / 64, 16.0, 1.2
"""Steps in τ, and the ratio of one to the next. Nothing new happens beyond the longest."""
PARTICLES, PARTICLES_GIVEN_NOISE = 4000, 400
"""Given normals are evenly spaced quantiles, which have no sampling error."""
SPEED = 0.25
"""In σ. Slow, so that the terms in U² and the walls hardly matter."""
SMALLEST_BRANCH = 0.02
"""A smaller jump in the decay, or in the logarithm of the variance, is not looked into."""
FAR_OFF = 3.0
"""Once the variance is off by this factor, longer steps could be unstable, and are not taken."""
DECAY_TOLERANCE, TOLERANCE = 0.01, 0.03
"""The first is of the starting velocity, and the second of the variance and of the rate."""
BETWEEN_STEPS = 0.25
"""A sub-step may lie between two of our steps, and so have errors that differ by this share."""
COMPARISONS = 40


class Relaxation(NamedTuple):
    """One step of `length` τ keeps `decay` of the velocity, and adds `variance` σ² to it."""

    length: float
    decay: float
    variance: float

    @property
    def errors(self) -> Floats:
        exact = -math.expm1(-2 * self.length)
        return np.array([self.decay - math.exp(-self.length), np.log(self.variance / exact)])

    def describe(self) -> str:
        return (
            f"a step of {self.length:.2g} τ keeps {self.decay:z.2f} of the velocity and adds "
            f"{self.variance:.2f} σ² to its variance, where {math.exp(-self.length):.2f} and "
            f"{-math.expm1(-2 * self.length):.2f} σ² are exact"
        )


class Place(NamedTuple):
    profile: Profile
    height: float
    unevenness: float
    """The share by which the turbulence changes over the distance στ."""


def check_long_step(
    scheme: SchemeUnderTest, profiles: Sequence[Profile], time_step: float, shortest_tau: float
) -> Finding:
    """At every Δt/τ that the step can have, but where the air of these profiles is most uniform."""
    claim = f"over a step of {time_step:g} s the velocity relaxes as it does in short steps"
    longest = float(np.clip(time_step / shortest_tau, 2 * SHORTEST, LONGEST))
    place = _most_uniform([*profiles, *filter(None, [uniform_profile(scheme)])])
    count = PARTICLES_GIVEN_NOISE if scheme.takes_noise else PARTICLES
    # Unless a longer step has more draws, chance is the same in each, and cancels.
    sampling = 0.0 if scheme.takes_noise else critical_z(COMPARISONS) * 2 / math.sqrt(count)

    smooth: list[Relaxation] = []
    has_branched, last = False, None
    for last in _sweep(scheme, place, count, longest):
        has_branched = has_branched or _is_jump(smooth, last)
        if not has_branched:
            smooth.append(last)
            if abs(last.errors[1]) > math.log(FAR_OFF):
                break
        elif not _has_errors_of_any(last, smooth, place.unevenness, sampling):
            detail = (
                f"{last.describe()}. Steps up to {smooth[-1].length:.2g} τ follow another formula"
            )
            return Finding(claim=claim, verdict="fail", detail=detail)
    if last is None:
        detail = "short steps show no damping or no noise to compare with"
        return Finding(claim=claim, verdict="inconclusive", detail=detail)
    return Finding(claim=claim, verdict="pass", detail=f"where τ is short, {last.describe()}")


def _most_uniform(profiles: Sequence[Profile]) -> Place:
    places = []
    for profile in profiles:
        height = exact_in_single(profile.depth * np.linspace(0.1, 0.9, 17))
        sigma, tau, _ = profile.turbulence(height)
        change = np.zeros_like(height)
        for side in (-1, 1):
            near = profile.turbulence((height + side * sigma * tau).clip(0, profile.depth))
            change += (abs(np.log(near.sigma / sigma)) + abs(np.log(near.tau / tau))) / 2
        best = int((change + sigma * tau / wall_distance(profile, height) / 10).argmin())
        places.append(Place(profile, float(height[best]), float(change[best])))
    return min(places, key=lambda place: place.unevenness)


def _sweep(
    scheme: SchemeUnderTest, place: Place, count: int, longest: float
) -> Iterator[Relaxation]:
    """From short steps to long ones, in units of the σ and τ that the shortest shows."""
    height = np.full(count, place.height)
    sigma, tau, _ = (float(values[0]) for values in place.profile.turbulence(height[:1]))
    normals = ndtri((np.arange(count) + 0.5) / count)

    def relax(h: float) -> tuple[float, float]:
        starts = (State(height, np.full(count, sign * SPEED * sigma)) for sign in (1, -1))
        up, down = (scheme.step(place.profile, s, h, normals, "long").velocity for s in starts)
        # A wall may reverse both velocities, which these measures do not feel.
        difference = (up - down) / (2 * SPEED * sigma)
        decay = math.copysign(np.median(abs(difference)), np.median(difference))
        return decay, float(np.mean(up**2 + down**2) / 2 - (decay * SPEED * sigma) ** 2)

    lengths = np.geomspace(
        SHORTEST, longest, math.ceil(math.log(longest / SHORTEST, STEP_RATIO)) + 1
    )
    first, *others = dict.fromkeys(scheme.nearest_step(length * tau) for length in lengths)
    decay, variance = relax(first)
    if not (0 < decay < 1 and variance > 0):
        return
    own_tau, own_variance = -first / math.log(decay), variance / (1 - decay**2)
    yield Relaxation(first / own_tau, decay, variance / own_variance)
    for h in others:
        decay, variance = relax(h)
        yield Relaxation(h / own_tau, decay, variance / own_variance)


def _is_jump(smooth: Sequence[Relaxation], found: Relaxation) -> bool:
    """Whether the errors leave the line through the last two by more than that line rises."""
    if len(smooth) < 2:
        return False
    before, last = smooth[-2:]
    rise = (
        (last.errors - before.errors) * (found.length - last.length) / (last.length - before.length)
    )
    return not (abs(found.errors - last.errors - rise) <= SMALLEST_BRANCH + abs(rise)).all()


def _has_errors_of_any(
    found: Relaxation, shorter: Sequence[Relaxation], unevenness: float, sampling: float
) -> bool:
    """Whether it is exact, or is what repeating one of the shorter steps would give."""
    # The turbulence changes along the path, by a share that enters squared.
    path = min(found.length, math.sqrt(2 * found.length))
    tolerance = TOLERANCE + 4 * (unevenness * path) ** 2
    exact = Relaxation(1.0, math.exp(-1), -math.expm1(-2))
    for step in (exact, *(step for step in shorter if 0 < step.decay < 1)):
        rate, equilibrium = -math.log(step.decay) / step.length, step.variance / (1 - step.decay**2)
        decay = math.exp(-rate * found.length)
        # The first step sets the units, and has errors of its own.
        slack = tolerance + shorter[0].length / 2
        slack += BETWEEN_STEPS * max(abs(rate - 1), abs(math.log(equilibrium)))
        variance_error = np.log(found.variance / (equilibrium * (1 - decay**2)))
        decay_allowed = DECAY_TOLERANCE + slack * found.length * decay
        if abs(found.decay - decay) <= decay_allowed and abs(variance_error) <= slack + sampling:
            return True
    return False
