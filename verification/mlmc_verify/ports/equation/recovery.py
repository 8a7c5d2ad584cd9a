"""Measuring each term of a port's equation, by single short steps from chosen states.

Requests that differ only in the velocity, or only in the step, get the same draws. So the noise
cancels in differences, whether we supply it or the port draws its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from mlmc_ref import Profile
from mlmc_ref.model import Floats
from mlmc_verify.engine import State
from mlmc_verify.ports.atmospheres import (
    exact_in_single,
    probe_heights,
    time_scale,
    wall_distance,
)
from mlmc_verify.ports.equation.limits import RATIO, Ladder
from mlmc_verify.ports.equation.terms import (
    DISPLACEMENT,
    LANGEVIN,
    POOLED_HEIGHTS,
    Comparison,
    Mask,
    compare,
)
from mlmc_verify.ports.interface.port import ROWS_PER_REQUEST
from mlmc_verify.ports.random_numbers.draws import Draws, line
from mlmc_verify.ports.scheme import Subject
from mlmc_verify.statistics import critical_z
from mlmc_verify.truth.diffusion import diffusivity

COARSE_RUNGS, FINE_RUNGS = np.arange(2, 15), np.arange(8, 19)
"""Steps are the local time scale over RATIO to these powers, for single and double precision."""
DISPLACEMENT_HEAD_START = 6
"""A random walk travels like √h, so it needs shorter steps to stay clear of kinks."""
FAST, SLOW = 3.0, 0.5
"""Speeds in σ. With two, a term in U|U| is told from the damping."""
COPIES = 8
"""Particles at each height, for a port that draws its own noise."""
SECOND_DRAW = 0.03
"""The least share of the rise that counts as coming from a second draw."""
CALIBRATING_REQUESTS = 8


@dataclass(frozen=True)
class Recovery:
    comparisons: list[Comparison]
    broken: Floats
    """Heights from which most steps ended in values that are not finite."""


@dataclass(frozen=True, eq=False)
class Probe:
    """Heights of about the same time scale, which can therefore share requests."""

    subject: Subject
    profile: Profile
    height: Floats
    steps: Floats

    @property
    def h(self) -> Floats:
        return self.steps[:, None]

    def moved(self, velocity: Floats, noise: Floats) -> State:
        """Rise and final velocity, by step, height, and copy: one for each entry of `noise`."""
        count = self.height.size * noise.size
        # An even count, lest a Box-Muller generator carry its spare normal to the next request.
        height, speed, normals = (
            np.resize(values, count + count % 2)
            for values in (self.height.repeat(noise.size), velocity.repeat(noise.size), noise)
        )
        start = State(height, speed)
        ends = np.array([self.subject.step(self.profile, start, h, normals) for h in self.steps])
        ends[:, 0] -= height
        return State(*ends[..., :count].reshape(len(ends), 2, -1, noise.size).swapaxes(0, 1))

    @cached_property
    def normals(self) -> Floats:
        return np.array([-1.0, 1.0]) if self.subject.takes_noise else np.zeros(COPIES)

    @cached_property
    def from_rest(self) -> State:
        return self.moved(np.zeros_like(self.height), self.normals)

    def spread_of(self, draws: Draws) -> Floats:
        """How far apart the draws of each height's copies lie, in standard deviations."""
        values = draws.first(np.tile(self.normals, self.height.size)).reshape(self.height.size, -1)
        spread = values.std(axis=1)
        return np.where(spread > 0.2, spread, np.nan)


def recover(subject: Subject, profile: Profile, draws: Draws, noise_doubt: float) -> Recovery:
    """`noise_doubt` bounds the relative error of the unit in which `draws` are measured."""
    height = probe_heights(profile, subject.random("heights").random())
    count = height.size
    measure = Displacement(subject, profile, draws) if subject.displaces else Langevin(draws)
    terms = DISPLACEMENT if subject.displaces else LANGEVIN

    rungs = COARSE_RUNGS
    if subject.rounding < 1e-11:
        rungs = FINE_RUNGS + DISPLACEMENT_HEAD_START * subject.displaces
    table = {key: np.full((2, rungs.size, count), np.nan) for key in terms}
    broken, powers = np.zeros(count, bool), {}
    for chosen, scale in bands(subject, profile, height):
        probe = Probe(subject, profile, height[chosen], exact_in_single(scale / RATIO**rungs))
        for key, ladder in measure(probe).items():
            rows, powers[key] = len(ladder.values), ladder.power
            table[key][:, :rows, chosen] = ladder.values, subject.rounding * ladder.rounding[:rows]
        broken[chosen] = (~np.isfinite(probe.from_rest).all(axis=(0, 3))).mean(axis=0) > 0.8

    ladders = {key: Ladder(table[key][0], table[key][1], powers[key]) for key in terms}
    found = measure.compare(profile, height, ladders, noise_doubt)
    return Recovery([found[key] for key in terms], height[broken])


def bands(subject: Subject, profile: Profile, height: Floats) -> Iterator[tuple[Mask, float]]:
    room = 2 * wall_distance(profile, height)
    band = 4 ** np.floor(np.log2(time_scale(profile, height, subject.displaces, room)) / 2)
    return ((band == scale, scale) for scale in np.unique(band))


Ladders = dict[str, Ladder]
"""By term. A measurement gives the effect of a relative rounding of 1."""


@dataclass(frozen=True)
class Langevin:
    draws: Draws

    def __call__(self, probe: Probe) -> Ladders:
        z, h = probe.height, probe.h
        sigma, tau, gradient = probe.profile.turbulence(z)
        jitter = probe.subject.random("speeds").uniform(0.85, 1, z.size)  # varies the rounding
        fast, slow = (exact_in_single(speed * sigma * jitter) for speed in (FAST, SLOW))
        ends = np.array([probe.moved(u, np.zeros(1)) for u in (-fast, -slow, 0 * z, slow, fast)])
        rise, velocity = ends[..., 0].swapaxes(0, 1)
        # Walls are judged apart, also one that stands where none should.
        clear = (1.5 * fast * h < wall_distance(probe.profile, z)) & (velocity[0] < velocity[4])
        h = np.where(clear, h, np.nan)

        rate_fast, rate_slow = (
            (1 - (velocity[4 - i] - velocity[i]) / (2 * speed)) / h
            for i, speed in enumerate((fast, slow))
        )
        damping = (fast * rate_slow - slow * rate_fast) / (fast - slow)
        curvature = (velocity[0] + velocity[4] - 2 * velocity[2]) / (2 * fast**2 * h)

        rest_rise, rest = probe.from_rest
        spread = probe.spread_of(self.draws)
        kick = sigma * np.sqrt(2 * h / tau)
        if probe.subject.takes_noise:
            power, drift = 1.0, rest.mean(axis=2) / h
        else:
            power, drift = 0.5, _drift_under_noise(rest_rise, rest, h) + 0 * spread
        coarseness = 1 + z * abs(gradient) / sigma  # a code in U/σ also feels the rounding of z
        return {
            "damping": Ladder(damping, coarseness / h, power),
            "noise": Ladder(rest.std(axis=2) / spread / np.sqrt(2 * h), kick * tau / h**1.5 / 4),
            "drift": Ladder(drift, kick * coarseness / h),
            "curvature": Ladder(curvature, coarseness / (fast * h) / 2),
            "transport": Ladder((rise[4] - rise[0]) / (2 * fast * h), z / (fast * h) / 2),
            "fall": Ladder(rest_rise.mean(axis=2) / h, z / h / 2, power),
        }

    def compare(
        self, profile: Profile, height: Floats, ladders: Ladders, noise_doubt: float
    ) -> dict[str, Comparison]:
        """The noise is σ/√τ, so σ follows from it and the damping that was measured."""
        noise = ladders.pop("noise")
        found = {key: compare(LANGEVIN[key], profile, height, ladders[key]) for key in ladders}
        damping = found["damping"]
        rate = damping.measured
        # What was not put down to the damping must not be put down to σ either.
        unsure = damping.margin + np.where(damping.off, 0, abs(damping.departure))
        # Nor may the edge of a fault in the damping, which is blurred over a pool of heights.
        found_off, reach = np.where(damping.off, damping.departure, 0), 2 * POOLED_HEIGHTS + 1
        unsure += maximum_filter1d(found_off, reach) - minimum_filter1d(found_off, reach)
        doubt = unsure * damping.scale / rate / 2
        sigma = Ladder(noise.values / np.sqrt(rate), noise.rounding / np.sqrt(rate))
        found["noise"] = compare(LANGEVIN["noise"], profile, height, sigma, noise_doubt + doubt)
        return found


def _drift_under_noise(rise: Floats, velocity: Floats, h: Floats) -> Floats:
    """The gain from rest is a h plus noise, and a shorter step has that noise but for a factor.

    So a is read from the intercept of one against the other. Several draws in a step are weighted
    a little differently at each h, and the rise, which weights them otherwise, takes that up.
    """
    shorter, longer, rise = velocity[2:], velocity[:-2], rise[:-2]
    offset, share = line(shorter, rise)
    other = rise - share[..., None] * shorter - offset[..., None]
    # With one draw a step, `other` is only rounding, and must get no weight.
    size = (other**2).mean(axis=2) + (SECOND_DRAW * rise.std(axis=2)) ** 2
    weight = (other * longer).mean(axis=2) / np.maximum(size, 1e-300)
    intercept, slope = line(shorter, longer - weight[..., None] * rise)
    return np.asarray(intercept / (h[:-2] - slope * h[2:]))


class Displacement:
    """A step is √(2Kh) ξ + (dK/dz + η) h + …, where η has mean zero and depends on the scheme.

    Euler's scheme has none. Milstein's has, and so has any with sub-steps, and there it is as
    large as the drift. But the same draws give the same η at every height but for a factor, so
    it is measured at one height, where its mean is known from many particles, and regressed out.
    """

    def __init__(self, subject: Subject, profile: Profile, draws: Draws) -> None:
        self.subject, self.draws = subject, draws
        self.profile, self.height, self.mean, self.scatter, self.drift_doubt = draws.once(
            "second order", self._calibrate
        )

    def _calibrate(self) -> tuple[Profile, Floats, float, float, float]:
        self.profile = self.subject.profiles[0]
        height = exact_in_single(self.profile.depth * np.linspace(0.12, 0.22, 11))
        value, gradient = diffusivity(self.profile, height)
        bend = abs(np.gradient(gradient / value)) + 1e-3 / self.profile.depth
        best = int((abs(gradient / value) / bend).argmax())
        self.height, size = height[best : best + 1], abs(float(gradient[best]))
        sample = self._second_order(ROWS_PER_REQUEST, 0)
        if not sample.std() > 0.05 * size > 0:
            return self.profile, self.height, 0.0, 0.0, 0.0
        more = (self._second_order(ROWS_PER_REQUEST, i) for i in range(1, CALIBRATING_REQUESTS))
        sample = np.concatenate([sample, *more])
        doubt = critical_z() * sample.std() / math.sqrt(sample.size) / size
        return self.profile, self.height, sample.mean(), sample.std(), doubt

    def _second_order(self, count: int, purpose: object) -> Floats:
        """dK/dz + η for each particle of a request: the term in h of a cubic in √h."""
        start = State(self.height.repeat(count), np.zeros(count))
        scale = time_scale(self.profile, self.height, True, self.profile.depth)[0]
        steps = exact_in_single(scale / 4.0 ** np.arange(4, 7))
        ends = [self.subject.step(self.profile, start, h, start.velocity, purpose) for h in steps]
        powers = steps[:, None] ** np.array([0.5, 1, 1.5])
        return np.asarray(np.linalg.inv(powers)[1] @ [end.height - self.height for end in ends])

    def __call__(self, probe: Probe) -> Ladders:
        z = probe.height
        stride = np.sqrt(2 * diffusivity(probe.profile, z)[0] * probe.h)
        h = np.where(4 * stride < wall_distance(probe.profile, z), probe.h, np.nan)
        rise = probe.from_rest.height
        root = np.sqrt(h)[..., None]
        second = (rise[:-2] / root[:-2] - rise[2:] / root[2:]) / (root[:-2] - root[2:])
        drift = second.mean(axis=2)
        if self.scatter:
            eta = self._second_order(z.size * COPIES, "probe").reshape(z.size, -1) - self.mean
            drift = np.where(eta.std(axis=1) > self.scatter / 5, line(eta, second)[0], np.nan)
        spread = probe.spread_of(self.draws)
        noise, drift = (rise.std(axis=2) / spread) ** 2 / (2 * h), drift + 0 * spread
        return {"noise": Ladder(noise, z * stride / h / 2, 0.5), "drift": Ladder(drift, z / h, 0.5)}

    def compare(
        self, profile: Profile, height: Floats, ladders: Ladders, noise_doubt: float
    ) -> dict[str, Comparison]:
        spill = noise_doubt * bool(self.scatter)  # the mean of η is zero only for sound draws
        return {
            key: compare(DISPLACEMENT[key], profile, height, ladders[key], doubt)
            for key, doubt in (("noise", 2 * noise_doubt), ("drift", max(self.drift_doubt, spill)))
        }
