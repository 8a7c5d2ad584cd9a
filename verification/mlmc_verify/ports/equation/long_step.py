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
from mlmc_verify.core.engine import State
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import critical_z
from mlmc_verify.ports.atmospheres import exact_in_single, wall_distance
from mlmc_verify.ports.random_numbers.sample import uniform_profile
from mlmc_verify.ports.scheme import SchemeUnderTest

SHORTEST, LONGEST, STEP_RATIO = 1 / 64, 16.0, 1.2
"""Steps in τ, and the ratio of one to the next. Nothing new happens beyond the longest."""
PARTICLES, PARTICLES_GIVEN_NOISE = 4000, 400
"""Given normals are evenly spaced quantiles, which have no sampling error."""
SPEED = 0.25
"""In σ. Slow, so that the terms in U² and the walls hardly matter."""
SMALLEST_BRANCH = 0.02
"""A smaller jump in any of `Relaxation.errors` is not looked into."""
FAR_OFF = 3.0
"""Once the variance is off by this factor, longer steps could be unstable, and are not taken."""
RUNAWAY = 0.1
"""A variance that is this uncertain comes from a few runaway particles, and ends the sweep too."""
DECAY_TOLERANCE, TOLERANCE = 0.01, 0.03
"""The first is of the starting velocity, and the second of the variance and of the rate."""
BETWEEN_STEPS = 0.25
"""A sub-step may lie between two of our steps, and so have errors that differ by this share."""
USUAL_LENGTH = 2.0
"""In τ. The place to probe is chosen for a step of this length, at which a branch often begins."""
WALL_WEIGHT = 0.02
"""In that choice, a wall at the distance στ counts as this much unevenness."""
PATH_SPEEDS = math.sqrt(3) * ndtri((np.arange(20) + 0.5) / 20)
"""Quantiles of U/σ, widened since fast particles carry the variance. At worst they keep them."""
UNIFORM = 1e-3
"""In more uneven air, only the first step of a branch is judged: longer ones feel the profile."""
RESOLUTION = 0.5
"""For a branch to pass, a variance that is off by this share must show."""
COMPARISONS = 40


class Relaxation(NamedTuple):
    """One step of `length` τ keeps `decay` of the velocity, and adds `variance` σ² to it."""

    length: float
    decay: float
    variance: float
    sampling_error: float = 0.0
    """Of the variance, as a share of it. What the shortest step has too, cancels."""

    @property
    def errors(self) -> Floats:
        """Of the decay, of its square, and of the logarithm of the variance."""
        exact = math.exp(-self.length)
        of_variance = np.log(self.variance / (1 - exact**2))
        return np.array([self.decay - exact, self.decay**2 - exact**2, of_variance])

    def describe(self) -> str:
        return (
            f"a step of {self.length:.2g} τ keeps {self.decay:z.2f} of the velocity and adds "
            f"{self.variance:.2f} σ² to its variance, where {math.exp(-self.length):.2f} and "
            f"{-math.expm1(-2 * self.length):.2f} σ² are exact"
        )


class Place(NamedTuple):
    profile: Profile
    height: float

    def unevenness(self, length: float) -> float:
        """About the share by which other σ and τ along its path change a step of `length` τ."""
        sigma, tau, gradient = self.profile.turbulence(np.array([self.height]))
        depth, ends = self.profile.depth, self.height + length * sigma * tau * PATH_SPEEDS
        reached = self.profile.turbulence(depth - abs(depth - ends % (2 * depth)))
        ratios = (reached.sigma / sigma) ** 2, tau / reached.tau
        # What a rising particle gains, a sinking one mostly loses.
        along_path = sum(abs(ratio.mean() - 1) + np.log(ratio).var() for ratio in ratios)
        return float(along_path + ((gradient * tau) ** 2).item())


def check_long_step(
    scheme: SchemeUnderTest, profiles: Sequence[Profile], time_step: float, shortest_tau: float
) -> Finding:
    """At every Δt/τ that the step can have, but where the air of these profiles is most uniform."""
    claim = f"over a step of {time_step:g} s the velocity relaxes as it does in short steps"
    longest = float(np.clip(time_step / shortest_tau, 2 * SHORTEST, LONGEST))
    place = _most_uniform([*profiles, *filter(None, [uniform_profile(scheme)])])
    count = PARTICLES_GIVEN_NOISE if scheme.takes_noise else PARTICLES

    smooth: list[Relaxation] = []
    branch_start, last = None, None
    for last in _sweep(scheme, place, count, longest):
        if last.sampling_error > RUNAWAY:
            break
        if branch_start is None and not _is_jump(smooth, last):
            smooth.append(last)
            if abs(last.errors[-1]) > math.log(FAR_OFF):
                break
            continue
        branch_start, unevenness = branch_start or last, place.unevenness(last.length)
        is_judged = last is branch_start or unevenness < UNIFORM
        if is_judged and not _has_errors_of_any(last, smooth, unevenness):
            other = f"Steps up to {smooth[-1].length:.2g} τ follow another formula"
            return Finding(claim=claim, verdict="fail", detail=f"{last.describe()}. {other}")
    if last is None:
        detail = "short steps show no damping or no noise to compare with"
        return Finding(claim=claim, verdict="inconclusive", detail=detail)
    detail = f"where τ is short, {last.describe()}"
    if branch_start is None:
        return Finding(claim=claim, verdict="pass", detail=detail)
    reach = TOLERANCE + place.unevenness(branch_start.length)
    reach += critical_z(COMPARISONS) * branch_start.sampling_error
    branch = f"{detail}. The formula for steps from {branch_start.length:.2g} τ on"
    if reach > RESOLUTION:
        detail = f"{branch} cannot be judged, since σ and τ change too much along such a step"
        return Finding(claim=claim, verdict="inconclusive", detail=detail)
    return Finding(claim=claim, verdict="pass", detail=f"{branch} is right to about {reach:.0%}")


def _most_uniform(profiles: Sequence[Profile]) -> Place:
    def cost(place: Place) -> float:
        height = np.array([place.height])
        sigma, tau, _ = place.profile.turbulence(height)
        nearness = (sigma * tau / wall_distance(place.profile, height)).item()
        return float(place.unevenness(USUAL_LENGTH) + WALL_WEIGHT * nearness)

    shares = np.linspace(0.1, 0.9, 17)
    return min((Place(p, z) for p in profiles for z in exact_in_single(p.depth * shares)), key=cost)


def _sweep(
    scheme: SchemeUnderTest, place: Place, count: int, longest: float
) -> Iterator[Relaxation]:
    """From short steps to long ones, in units of the σ and τ that the shortest shows."""
    height = np.full(count, place.height)
    sigma, tau, _ = (float(values[0]) for values in place.profile.turbulence(height[:1]))
    normals = ndtri((np.arange(count) + 0.5) / count)

    def relax(h: float) -> tuple[float, Floats]:
        """The decay, and the square of what the noise added to each particle."""
        starts = (State(height, np.full(count, sign * SPEED * sigma)) for sign in (1, -1))
        up, down = (scheme.step(place.profile, s, h, normals, "long").velocity for s in starts)
        # A wall may reverse both velocities, which these measures do not feel.
        difference = (up - down) / (2 * SPEED * sigma)
        decay = math.copysign(np.median(abs(difference)), np.median(difference))
        return decay, (up**2 + down**2) / 2 - (decay * SPEED * sigma) ** 2

    intervals = math.ceil(math.log(longest / SHORTEST, STEP_RATIO))
    lengths = np.geomspace(SHORTEST, longest, intervals + 1)
    first, *others = dict.fromkeys(scheme.nearest_step(length * tau) for length in lengths)
    decay, shortest = relax(first)
    if not (0 < decay < 1 and shortest.mean() > 0):
        return
    own_tau, own_variance = -first / math.log(decay), shortest.mean() / (1 - decay**2)
    yield Relaxation(first / own_tau, decay, 1 - decay**2)
    for h in others:
        decay, added = relax(h)
        error = np.std(added / added.mean() - shortest / shortest.mean()) / math.sqrt(count)
        yield Relaxation(h / own_tau, decay, added.mean() / own_variance, float(error))


def _is_jump(smooth: Sequence[Relaxation], found: Relaxation) -> bool:
    """Whether the errors leave the line through the last two by more than that line rises."""
    if len(smooth) < 2:
        return False
    before, last = smooth[-2:]
    slope = (last.errors - before.errors) / (last.length - before.length)
    rise = slope * (found.length - last.length)
    decay, square, variance = abs(found.errors - last.errors - rise) <= SMALLEST_BRANCH + abs(rise)
    return not ((decay or square) and variance)  # a wall may change the sign of the decay


def _has_errors_of_any(found: Relaxation, shorter: Sequence[Relaxation], unevenness: float) -> bool:
    """Whether it is exact, or is what repeating one of the shorter steps would give."""
    exact = Relaxation(1.0, math.exp(-1), -math.expm1(-2))
    for step in (exact, *(step for step in shorter if 0 < step.decay < 1)):
        rate, equilibrium = -math.log(step.decay) / step.length, step.variance / (1 - step.decay**2)
        decay = math.exp(-rate * found.length)
        # The first step sets the units, and has errors of its own.
        slack = TOLERANCE + unevenness + shorter[0].length / 2
        slack += BETWEEN_STEPS * max(abs(rate - 1), abs(math.log(equilibrium)))
        variance_error = np.log(found.variance / (equilibrium * (1 - decay**2)))
        chance = critical_z(COMPARISONS) * max(found.sampling_error, step.sampling_error)
        decay_allowed = DECAY_TOLERANCE + unevenness / 2 + slack * found.length * decay
        decay_error = abs(found.decay) - decay  # where most meet a wall, the sign is lost
        if abs(decay_error) <= decay_allowed and abs(variance_error) <= slack + chance:
            return True
    return False
