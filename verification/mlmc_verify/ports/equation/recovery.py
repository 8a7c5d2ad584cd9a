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
from mlmc_verify.ports.equation.richardson import STEP_RATIO, RichardsonTable
from mlmc_verify.ports.equation.terms import (
    DISPLACEMENT,
    LANGEVIN,
    POOLED_HEIGHTS,
    Mask,
    TermComparison,
    compare,
)
from mlmc_verify.ports.interface.port import ROWS_PER_REQUEST
from mlmc_verify.ports.random_numbers.sample import GeneratorSample, fit_line
from mlmc_verify.ports.scheme import SchemeUnderTest
from mlmc_verify.statistics import critical_z
from mlmc_verify.truth.diffusion import diffusivity

SINGLE_STEP_POWERS, DOUBLE_STEP_POWERS = np.arange(2, 15), np.arange(8, 19)
"""Steps are the local time scale over STEP_RATIO to these powers. Rounding sets the shortest."""
RANDOM_WALK_EXTRA_POWERS = 6
"""A random walk travels like √h, so it needs shorter steps to stay clear of kinks."""
FAST, SLOW = 3.0, 0.5
"""Speeds in σ. With two, a term in U|U| is told from the damping."""
COPIES = 8
"""Particles at each height, for a port that draws its own noise."""
SECOND_DRAW = 0.03
"""The least share of the rise that counts as coming from a second draw."""
CALIBRATING_REQUESTS = 8
"""Enough particles to know the mean of a random walk's term η well; its error is allowed for."""
NEGLIGIBLE_ETA = 0.05
"""A scatter of η below this share of dK/dz is rounding, as in Euler's scheme."""
LEAST_SPREAD = 0.2
"""Copies whose draws spread by less than this share of the usual give no usable slope."""
WALL_CLEARANCE, WALK_CLEARANCE = 1.5, 4
"""A step counts only this far from a wall: in its travel, or in a walk's standard deviations."""
NOT_FINITE_SHARE = 0.8
"""A height fails if over this share of its step sizes do. The longest alone may be unstable."""
SPEED_JITTER = (0.85, 1.0)
"""Speeds get a random factor in this range, so that their rounding differs between heights."""
CUBIC_FIT_DIVISORS = 4.0 ** np.arange(4, 7)
"""The time scale over these gives three steps that fit a cubic in √h, clear of the rounding."""


@dataclass(frozen=True)
class RecoveredTerms:
    comparisons: list[TermComparison]
    not_finite: Floats
    """Heights from which most steps ended in values that are not finite."""


@dataclass(frozen=True, eq=False)
class Probe:
    """Heights of about the same time scale, which can therefore share requests."""

    scheme: SchemeUnderTest
    profile: Profile
    height: Floats
    steps: Floats

    @property
    def h(self) -> Floats:
        return self.steps[:, None]

    def step_from(self, velocity: Floats, noise: Floats) -> State:
        """Rise and final velocity, by step, height, and copy: one for each entry of `noise`."""
        count = self.height.size * noise.size
        # An even count, lest a Box-Muller generator carry its spare normal to the next request.
        height, speed, normals = (
            np.resize(values, count + count % 2)
            for values in (self.height.repeat(noise.size), velocity.repeat(noise.size), noise)
        )
        start = State(height, speed)
        ends = np.array([self.scheme.step(self.profile, start, h, normals) for h in self.steps])
        ends[:, 0] -= height
        return State(*ends[..., :count].reshape(len(ends), 2, -1, noise.size).swapaxes(0, 1))

    @cached_property
    def normals(self) -> Floats:
        return np.array([-1.0, 1.0]) if self.scheme.takes_noise else np.zeros(COPIES)

    @cached_property
    def from_rest(self) -> State:
        return self.step_from(np.zeros_like(self.height), self.normals)

    def spread_of(self, draws: GeneratorSample) -> Floats:
        """How far apart the draws of each height's copies lie, in standard deviations."""
        values = draws.first(np.tile(self.normals, self.height.size)).reshape(self.height.size, -1)
        spread = values.std(axis=1)
        return np.where(spread > LEAST_SPREAD, spread, np.nan)


def recover(
    scheme: SchemeUnderTest, draws: GeneratorSample, noise_uncertainty: float
) -> list[RecoveredTerms]:
    """The terms in each profile. `noise_uncertainty` bounds the relative error of `draws.unit`."""
    model: LangevinMeasurement | RandomWalkMeasurement
    if scheme.is_random_walk:
        model = RandomWalkMeasurement(scheme, draws)
    else:
        model = LangevinMeasurement(draws)
    return [_recover_in(profile, scheme, model, noise_uncertainty) for profile in scheme.profiles]


def _recover_in(
    profile: Profile,
    scheme: SchemeUnderTest,
    model: "LangevinMeasurement | RandomWalkMeasurement",
    noise_uncertainty: float,
) -> RecoveredTerms:
    height = probe_heights(profile, scheme.random("heights").random())
    terms = DISPLACEMENT if scheme.is_random_walk else LANGEVIN
    step_powers = SINGLE_STEP_POWERS
    if scheme.has_double_precision:
        step_powers = DOUBLE_STEP_POWERS
        if scheme.is_random_walk:
            step_powers = step_powers + RANDOM_WALK_EXTRA_POWERS

    values = {key: np.full((step_powers.size, height.size), np.nan) for key in terms}
    rounding = {key: np.full((step_powers.size, height.size), np.nan) for key in terms}
    not_finite, powers = np.zeros(height.size, bool), {}
    for chosen, scale in time_scale_groups(scheme, profile, height):
        steps = exact_in_single(scale / STEP_RATIO**step_powers)
        probe = Probe(scheme, profile, height[chosen], steps)
        for key, table in model.measure(probe).items():
            rows, powers[key] = len(table.values), table.power
            values[key][:rows, chosen] = table.values
            rounding[key][:rows, chosen] = scheme.rounding * table.rounding[:rows]
        failed = ~np.isfinite(probe.from_rest).all(axis=(0, 3))
        not_finite[chosen] = failed.mean(axis=0) > NOT_FINITE_SHARE

    tables = {key: RichardsonTable(values[key], rounding[key], powers[key]) for key in terms}
    found = model.compare(profile, height, tables, noise_uncertainty)
    return RecoveredTerms([found[key] for key in terms], height[not_finite])


def probe_speeds(scheme: SchemeUnderTest, sigma: Floats, speed: float) -> Floats:
    """About `speed` times σ at each height."""
    jitter = scheme.random("speeds").uniform(*SPEED_JITTER, sigma.size)
    return exact_in_single(speed * sigma * jitter)


def time_scale_groups(
    scheme: SchemeUnderTest, profile: Profile, height: Floats
) -> Iterator[tuple[Mask, float]]:
    """The heights whose time scales are within a factor of four, each with that scale."""
    room = 2 * wall_distance(profile, height)
    band = 4 ** np.floor(np.log2(time_scale(profile, height, scheme.is_random_walk, room)) / 2)
    return ((band == scale, scale) for scale in np.unique(band))


Tables = dict[str, RichardsonTable]
"""By term. A measurement gives the effect of a relative rounding of 1."""


@dataclass(frozen=True)
class LangevinMeasurement:
    """Measures the terms of a scheme that steps a velocity."""

    draws: GeneratorSample

    def measure(self, probe: Probe) -> Tables:
        z, h = probe.height, probe.h
        sigma, tau, gradient = probe.profile.turbulence(z)
        fast, slow = (probe_speeds(probe.scheme, sigma, speed) for speed in (FAST, SLOW))
        starts = (-fast, -slow, np.zeros_like(z), slow, fast)
        ends = np.array([probe.step_from(u, np.zeros(1)) for u in starts])
        rise, velocity = ends[..., 0].swapaxes(0, 1)
        # Walls are judged apart, also one that stands where none should.
        clear = WALL_CLEARANCE * fast * h < wall_distance(probe.profile, z)
        not_reflected = velocity[0] < velocity[4]
        h = np.where(clear & not_reflected, h, np.nan)

        rate_fast, rate_slow = (
            (1 - (velocity[4 - i] - velocity[i]) / (2 * speed)) / h
            for i, speed in enumerate((fast, slow))
        )
        damping = (fast * rate_slow - slow * rate_fast) / (fast - slow)
        curvature = (velocity[0] + velocity[4] - 2 * velocity[2]) / (2 * fast**2 * h)

        rest_rise, rest = probe.from_rest
        spread = probe.spread_of(self.draws)
        kick = sigma * np.sqrt(2 * h / tau)
        if probe.scheme.takes_noise:
            power, drift = 1.0, rest.mean(axis=2) / h
        else:
            power, drift = 0.5, _drift_under_noise(rest_rise, rest, h)
            drift = np.where(np.isnan(spread), np.nan, drift)
        noise = rest.std(axis=2) / spread / np.sqrt(2 * h)
        # A code in U/σ also feels the rounding of z.
        rounding_factor = 1 + z * abs(gradient) / sigma
        return {
            "damping": RichardsonTable(damping, rounding_factor / h, power),
            "noise": RichardsonTable(noise, kick * tau / h**1.5 / 4),
            "drift": RichardsonTable(drift, kick * rounding_factor / h),
            "curvature": RichardsonTable(curvature, rounding_factor / (fast * h) / 2),
            "transport": RichardsonTable((rise[4] - rise[0]) / (2 * fast * h), z / (fast * h) / 2),
            "fall": RichardsonTable(rest_rise.mean(axis=2) / h, z / h / 2, power),
        }

    def compare(
        self, profile: Profile, height: Floats, tables: Tables, noise_uncertainty: float
    ) -> dict[str, TermComparison]:
        """The noise is σ/√τ, so σ follows from it and the damping that was measured."""
        noise = tables.pop("noise")
        found = {key: compare(LANGEVIN[key], profile, height, tables[key]) for key in tables}
        damping = found["damping"]
        rate = damping.measured
        # What was not put down to the damping must not be put down to σ either.
        unexplained = damping.margin + np.where(damping.wrong, 0, abs(damping.departure))
        # Nor may the edge of a fault in the damping, which is blurred over a pool of heights.
        fault, reach = np.where(damping.wrong, damping.departure, 0), 2 * POOLED_HEIGHTS + 1
        unexplained += maximum_filter1d(fault, reach) - minimum_filter1d(fault, reach)
        uncertainty = noise_uncertainty + unexplained * damping.scale / rate / 2
        sigma = RichardsonTable(noise.values / np.sqrt(rate), noise.rounding / np.sqrt(rate))
        found["noise"] = compare(LANGEVIN["noise"], profile, height, sigma, uncertainty)
        return found


def _drift_under_noise(rise: Floats, velocity: Floats, h: Floats) -> Floats:
    """From rest U becomes a h plus noise, and a shorter step has that noise but for a factor.

    So a is read from the intercept of one against the other. Several draws in a step are weighted
    a little differently at each h, and the rise, which weights them otherwise, takes that up.
    """
    shorter, longer, rise = velocity[2:], velocity[:-2], rise[:-2]
    offset, share = fit_line(shorter, rise)
    other = rise - share[..., None] * shorter - offset[..., None]
    # With one draw a step, `other` is only rounding, and must get no weight.
    size = (other**2).mean(axis=2) + (SECOND_DRAW * rise.std(axis=2)) ** 2
    weight = (other * longer).mean(axis=2) / np.maximum(size, 1e-300)
    intercept, slope = fit_line(shorter, longer - weight[..., None] * rise)
    return np.asarray(intercept / (h[:-2] - slope * h[2:]))


class RandomWalkMeasurement:
    """Measures the terms of a random walk.

    A step is √(2Kh) ξ + (dK/dz + η) h + …, where η has mean zero and depends on the scheme.
    Euler's scheme has none. Milstein's has, and so has any with sub-steps, and there it is as
    large as the drift. But the same draws give the same η at every height but for a factor, so
    it is measured at one height, where its mean is known from many particles, and regressed out.
    """

    def __init__(self, scheme: SchemeUnderTest, draws: GeneratorSample) -> None:
        self.scheme, self.draws, self.profile = scheme, draws, scheme.profiles[0]
        # Of some heights clear of the walls, the one where K is steepest for its curvature.
        height = exact_in_single(self.profile.depth * np.linspace(0.12, 0.22, 11))
        value, gradient = diffusivity(self.profile, height)
        bend = abs(np.gradient(gradient / value)) + 1e-3 / self.profile.depth
        best = int((abs(gradient / value) / bend).argmax())
        self.height, size = height[best : best + 1], abs(float(gradient[best]))

        self.mean, self.scatter, self.drift_uncertainty = 0.0, 0.0, 0.0
        sample = self._second_order(ROWS_PER_REQUEST, 0)
        if sample.std() > NEGLIGIBLE_ETA * size > 0:
            more = (self._second_order(ROWS_PER_REQUEST, i) for i in range(1, CALIBRATING_REQUESTS))
            sample = np.concatenate([sample, *more])
            self.mean, self.scatter = sample.mean(), sample.std()
            self.drift_uncertainty = critical_z() * self.scatter / math.sqrt(sample.size) / size

    def _second_order(self, count: int, purpose: object) -> Floats:
        """dK/dz + η for each particle of a request: the term in h of a cubic in √h."""
        start = State(self.height.repeat(count), np.zeros(count))
        scale = time_scale(self.profile, self.height, True, self.profile.depth)[0]
        steps = exact_in_single(scale / CUBIC_FIT_DIVISORS)
        ends = [self.scheme.step(self.profile, start, h, start.velocity, purpose) for h in steps]
        powers = steps[:, None] ** np.array([0.5, 1, 1.5])
        return np.asarray(np.linalg.inv(powers)[1] @ [end.height - self.height for end in ends])

    def measure(self, probe: Probe) -> Tables:
        z = probe.height
        stride = np.sqrt(2 * diffusivity(probe.profile, z)[0] * probe.h)
        h = np.where(WALK_CLEARANCE * stride < wall_distance(probe.profile, z), probe.h, np.nan)
        rise = probe.from_rest.height
        root = np.sqrt(h)[..., None]
        second = (rise[:-2] / root[:-2] - rise[2:] / root[2:]) / (root[:-2] - root[2:])
        drift = second.mean(axis=2)
        if self.scatter:
            eta = self._second_order(z.size * COPIES, "probe").reshape(z.size, -1) - self.mean
            usable = eta.std(axis=1) > self.scatter * LEAST_SPREAD
            drift = np.where(usable, fit_line(eta, second)[0], np.nan)
        spread = probe.spread_of(self.draws)
        noise = (rise.std(axis=2) / spread) ** 2 / (2 * h)
        drift = np.where(np.isnan(spread), np.nan, drift)
        return {
            "noise": RichardsonTable(noise, z * stride / h / 2, 0.5),
            "drift": RichardsonTable(drift, z / h, 0.5),
        }

    def compare(
        self, profile: Profile, height: Floats, tables: Tables, noise_uncertainty: float
    ) -> dict[str, TermComparison]:
        drift_uncertainty = self.drift_uncertainty
        if self.scatter:  # the mean of η is zero only for sound draws
            drift_uncertainty = max(drift_uncertainty, noise_uncertainty)
        return {
            key: compare(DISPLACEMENT[key], profile, height, tables[key], uncertainty)
            for key, uncertainty in (("noise", 2 * noise_uncertainty), ("drift", drift_uncertainty))
        }
