"""A port's random numbers, read off steps so short that little else happens in them."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import mlmc_ref as mr
from mlmc_ref.model import Floats
from mlmc_verify.core.engine import State
from mlmc_verify.ports.atmospheres import exact_in_single, name_of, time_scale
from mlmc_verify.ports.interface.port import ROWS_PER_REQUEST
from mlmc_verify.ports.scheme import ParticleStates, SchemeUnderTest

FULL_SAMPLE, BRIEF_SAMPLE = (3, ROWS_PER_REQUEST), (1, 4000)
"""Requests, and the particles in each."""
STEPS = 16
"""Draws of each particle: twice the longest lag at which correlation is tested."""
CALIBRATING_PARTICLES = 4000
"""Particles with which the damping, the drift and the size of a draw are measured."""
SHORT_STEP, SHORT_STEP_RANDOM_WALK = 2.0**-14, 2.0**-20
"""In local time scales. Single precision still resolves their noise to three digits."""
UNIFORM_PROFILES: dict[str, mr.Profile] = {
    "homogeneous": mr.HomogeneousProfile(sigma=0.1, tau=30.0),
    "table": mr.TableProfile([0.0, 1000], [0.1, 0.1], [30.0, 30]),
    "hanna-neutral": mr.HannaNeutralProfile(cutoff=0, friction_velocity=1e-4),
    "hanna-stable": mr.HannaStableProfile(depth=2.0, cutoff=0, friction_velocity=1e-6),
    "hanna-unstable": mr.HannaUnstableProfile(
        depth=2.0, cutoff=0.5, friction_velocity=1e-6, convective_velocity=1e-6, obukhov_length=-0.1
    ),
    "neutral": mr.NeutralProfile(depth=100.0, cutoff=49.999, friction_velocity=1.0),
}
"""For each kind of profile, one in which σ and τ are all but constant."""
LONG_STEP = 16
"""In τ."""
LONG_PILOT, LONG_SAMPLE = 600, 100_000
"""Particles to see whether long steps can be read, and then to see the tails beyond ±3."""
SAME_DRAWS = 0.6
"""A step of τ and a short one correlate better than this only if they take the same draws."""
OTHER_DRAWS = 0.2
"""Other draws leave about half of one after cancelling, and the same ones a few hundredths."""
NEGLIGIBLE_NOISE = 1e-3
"""Below this share of the right noise, draws cannot be told from rounding."""
EQUILIBRIUM_TOLERANCE = 0.1
"""If a long step misses σ by more, the scheme is not exact there and distorts its draws."""
SAMPLING_HEIGHT = 0.37
"""A share of the depth that is far from the walls, and on no row of our tables."""
DAMPING_SPEED = 1 / 16
"""In σ. The damping is measured at about the speeds that the noise builds up in STEPS steps."""


def fit_line(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Intercept and slope of y against x, along the last axis. The slope is 0 if x is constant."""
    centred = x - x.mean(axis=-1, keepdims=True)
    slope = (centred * y).sum(axis=-1) / np.maximum((centred**2).sum(axis=-1), 1e-300)
    slope = np.where(np.ptp(x, axis=-1) == 0, 0.0, slope)
    return y.mean(axis=-1) - slope * x.mean(axis=-1), slope


def uniform_profile(scheme: SchemeUnderTest) -> mr.Profile | None:
    """One in which the port's σ and τ are all but constant. Formulas of its own may have none."""
    if scheme.has_own_profile:
        return None
    kinds = set(map(name_of, scheme.profiles))
    return next(profile for name, profile in UNIFORM_PROFILES.items() if name in kinds)


class Drift(NamedTuple):
    value: float
    error: float


class GeneratorSample:
    """The draws of one scheme. With several in a step, what is seen here is their sum."""

    def __init__(self, scheme: SchemeUnderTest, requests: int, particles: int) -> None:
        self.scheme, self.requests, self.particles = scheme, requests, particles
        self.profile = scheme.profiles[0]
        self.height = exact_in_single(np.array([SAMPLING_HEIGHT * self.profile.depth]))
        scale = time_scale(self.profile, self.height, scheme.is_random_walk, self.profile.depth)
        short = SHORT_STEP_RANDOM_WALK if scheme.is_random_walk else SHORT_STEP
        self.h = scheme.nearest_step(short * float(scale[0]))
        self.relative_step = self.h / float(scale[0])
        self.is_short = self.relative_step <= 2 * short
        # Sub-steps of a random walk feel the gradient of K. The margin is for a K that is not ours.
        self.step_skew = 0.0 if self.is_short else 2 * math.sqrt(self.relative_step)

    def _start(self, count: int, velocity: float = 0.0) -> State:
        return State(self.height.repeat(count), np.full(count, velocity))

    def _noisy_part(self, state: State | ParticleStates) -> Floats:
        return state.height - self.height if self.scheme.is_random_walk else state.velocity

    def _response(self, normals: Floats, h: float, velocity: float = 0.0) -> Floats:
        start = self._start(normals.size, velocity)
        return self._noisy_part(self.scheme.step(self.profile, start, h, normals))

    @cached_property
    def _quantiles(self) -> Floats:
        normals = ndtri((np.arange(CALIBRATING_PARTICLES) + 0.5) / CALIBRATING_PARTICLES)
        return np.asarray(normals / normals.std())

    @cached_property
    def drift_per_step(self) -> Drift:
        """From two steps with the same draws, of which one is four times as long."""
        shorter = self.scheme.nearest_step(self.h / 4)
        short, long = (self._response(self._quantiles, h) for h in (shorter, 4 * shorter))
        intercept, slope = fit_line(short, long)
        error = np.std(long - slope * short) / math.sqrt(long.size)
        steps = self.h / shorter / (4 - slope)
        return Drift(float(intercept * steps), float(abs(error * steps)))

    @property
    def depend_on_step(self) -> bool:
        """Whether a longer step takes other draws, so that they do not cancel between the two."""
        scatter = self.drift_per_step.error * math.sqrt(CALIBRATING_PARTICLES)
        return not self.scheme.takes_noise and scatter > OTHER_DRAWS * self.unit

    @cached_property
    def sample(self) -> Floats:
        """What the port's own noise added, by request, particle and step.

        The damping and the drift are taken out as measured, so that a fault in them stays theirs.
        """
        if self.is_short:
            added = np.array([self._along_paths(request) for request in range(self.requests)])
        else:  # longer steps would carry a particle to other turbulence, so each starts afresh
            steps = [self._steps(1, request) for request in range(self.requests * STEPS)]
            added = np.reshape(steps, (self.requests, STEPS, -1)).swapaxes(1, 2)
        return np.asarray(added - self.drift_per_step.value)

    def _steps(self, count: int, request: int) -> Floats:
        unread = ("time", "velocity" if self.scheme.is_random_walk else "height")
        start, purpose = self._start(self.particles), ("draws", request)
        path = self.scheme.paths(
            self.profile, start, self.h, count, None, purpose, True, {}, unread
        )
        return self._noisy_part(path)

    def _along_paths(self, request: int) -> Floats:
        after = self._steps(STEPS, request)
        return np.asarray(after - self._decay * np.pad(after[:, :-1], ((0, 0), (1, 0))))

    @cached_property
    def _decay(self) -> float:
        if self.scheme.is_random_walk:
            return 1.0
        speed = float(self.profile.turbulence(self.height)[0][0]) * DAMPING_SPEED
        up, down = (self._response(self._quantiles, self.h, u) for u in (speed, -speed))
        return float(np.mean(up - down)) / (2 * speed)

    @cached_property
    def unit(self) -> float:
        """What a draw of one standard deviation adds in a step."""
        if self.scheme.takes_noise:
            return float(self._response(self._quantiles, self.h).std())
        return float(self.sample.std())

    @property
    def rounding_spacing(self) -> float:
        """The spacing that rounding imposes on the draws of a first step, in `unit`s."""
        size = float(self.height[0]) / self.unit if self.scheme.is_random_walk else 1.0
        return 2 * self.scheme.rounding * size

    @property
    def is_silent(self) -> bool:
        """Whether the port adds no noise here, or next to none."""
        sigma, tau, _ = self.profile.turbulence(self.height)
        right = sigma * np.sqrt(2 * self.h * (tau if self.scheme.is_random_walk else 1 / tau))
        return not self.unit > NEGLIGIBLE_NOISE * float(right[0])

    def first(self, normals: Floats) -> Floats:
        """The draws, in `unit`s, of a request for one step of this many particles."""
        if self.is_silent:
            return np.resize([-1.0, 1.0], normals.size)
        return self._response(normals, self.h) / self.unit

    def last_of_long_steps(self) -> Floats | None:
        """Velocities after a step of many τ, which remember only its last draw. A sum hides tails.

        None if a longer step has more sub-steps, which forget nothing and would take too long.
        """
        scheme, profile = self.scheme, uniform_profile(self.scheme)
        if scheme.takes_noise or scheme.is_random_walk or profile is None:
            return None
        middle = np.array([profile.depth / 2])
        sigma, tau, _ = (float(values[0]) for values in profile.turbulence(middle))

        def velocities(count: int, h: float) -> Floats:
            start = State(middle.repeat(count), np.zeros(count))
            return scheme.final_states(
                profile, start, scheme.nearest_step(h * tau), 1, "long"
            ).velocity

        long, short = (velocities(LONG_PILOT, h) for h in (1.0, SHORT_STEP))
        if not long @ short / np.sqrt((long @ long) * (short @ short)) > SAME_DRAWS:
            return None
        velocity = velocities(LONG_SAMPLE, LONG_STEP)
        return velocity if abs(velocity.std() / sigma - 1) < EQUILIBRIUM_TOLERANCE else None
