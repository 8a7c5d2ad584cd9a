"""A port's random numbers, read off steps so short that little else happens in them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtri

from mlmc_ref import (
    HannaNeutralProfile,
    HannaStableProfile,
    HannaUnstableProfile,
    HomogeneousProfile,
    NeutralProfile,
    Profile,
    TableProfile,
)
from mlmc_ref.model import Floats
from mlmc_verify.engine import State
from mlmc_verify.ports.atmospheres import exact_in_single, name_of, time_scale
from mlmc_verify.ports.interface.port import ROWS_PER_REQUEST
from mlmc_verify.ports.scheme import Ends, Subject

Value = TypeVar("Value")
FULL_SAMPLE, BRIEF_SAMPLE = (3, ROWS_PER_REQUEST), (1, 4000)
"""Requests, and the particles in each."""
STEPS = 16
CALIBRATING = 4000
SHORT = {False: 2.0**-14, True: 2.0**-20}
"""The step in local time scales, for a velocity and for a displacement. Single precision still
resolves its noise to three digits."""
STILL_AIR: dict[str, Profile] = {
    "homogeneous": HomogeneousProfile(sigma=0.1, tau=30.0),
    "table": TableProfile([0.0, 1000], [0.1, 0.1], [30.0, 30]),
    "hanna-neutral": HannaNeutralProfile(cutoff=0, friction_velocity=1e-4),
    "hanna-stable": HannaStableProfile(depth=2.0, cutoff=0, friction_velocity=1e-6),
    "hanna-unstable": HannaUnstableProfile(
        depth=2.0, cutoff=0.5, friction_velocity=1e-6, convective_velocity=1e-6, obukhov_length=-0.1
    ),
    "neutral": NeutralProfile(depth=100.0, cutoff=49.999, friction_velocity=1.0),
}
"""For each kind of profile, one in which σ and τ are all but constant."""
LONG_STEP = 16
"""In τ."""
LONG_PILOT, LONG_SAMPLE = 600, 100_000
SAME_DRAWS = 0.6
"""A step of τ and a short one correlate better than this only if they take the same draws."""


def line(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Intercept and slope of y against x, along the last axis. The slope is 0 if x is constant."""
    centred = x - x.mean(axis=-1, keepdims=True)
    slope = (centred * y).sum(axis=-1) / np.maximum((centred**2).sum(axis=-1), 1e-300)
    slope = np.where(np.ptp(x, axis=-1) == 0, 0.0, slope)
    return y.mean(axis=-1) - slope * x.mean(axis=-1), slope


class Draws:
    """With several draws in a step, what is seen here is their sum."""

    def __init__(self, subject: Subject, requests: int, particles: int) -> None:
        self.subject, self.requests, self.particles = subject, requests, particles
        self.profile = subject.profiles[0]
        self.height = exact_in_single(np.array([0.37 * self.profile.depth]))
        scale = time_scale(self.profile, self.height, subject.displaces, self.profile.depth)
        self.h = float(exact_in_single(scale * SHORT[subject.displaces])[0])
        self._kept: dict[str, Any] = {}

    def once(self, key: str, make: Callable[[], Value]) -> Value:
        if key not in self._kept:
            self._kept[key] = make()
        kept: Value = self._kept[key]
        return kept

    def _start(self, count: int, velocity: float = 0.0) -> State:
        return State(self.height.repeat(count), np.full(count, velocity))

    def _noisy_part(self, state: State | Ends) -> Floats:
        return state.height - self.height if self.subject.displaces else state.velocity

    def _response(self, normals: Floats, h: float, velocity: float = 0.0) -> Floats:
        start = self._start(normals.size, velocity)
        return self._noisy_part(self.subject.step(self.profile, start, h, normals))

    @cached_property
    def _quantiles(self) -> Floats:
        normals = ndtri((np.arange(CALIBRATING) + 0.5) / CALIBRATING)
        return np.asarray(normals / normals.std())

    @cached_property
    def sample(self) -> Floats:
        """What the port's own noise added, by request, particle and step.

        The damping and the drift are taken out as measured, so that a fault in them stays theirs.
        """
        normals, decay = self._quantiles, 1.0
        if not self.subject.displaces:
            speed = float(self.profile.turbulence(self.height)[0][0]) / 16
            up, down = (self._response(normals, self.h, u) for u in (speed, -speed))
            decay = float(np.mean(up - down)) / (2 * speed)
        intercept, slope = line(*(self._response(normals, h) for h in (self.h / 4, self.h)))
        start = self._start(self.particles)
        paths = [
            self.subject.paths(self.profile, start, self.h, STEPS, None, ("draws", i), True)
            for i in range(self.requests)
        ]
        after = np.array([self._noisy_part(path) for path in paths])
        before = np.pad(after[..., :-1], ((0, 0), (0, 0), (1, 0)))
        return np.asarray(after - decay * before - intercept / (1 - slope / 4))

    @cached_property
    def unit(self) -> float:
        """What a draw of one standard deviation adds in a step."""
        if self.subject.takes_noise:
            return float(self._response(self._quantiles, self.h).std())
        return float(self.sample.std())

    @property
    def grain(self) -> float:
        """The spacing that rounding imposes on the draws of a first step, in `unit`s."""
        size = float(self.height[0]) / self.unit if self.subject.displaces else 1.0
        return 2 * self.subject.rounding * size

    @property
    def is_silent(self) -> bool:
        """Whether the port adds no noise here, or next to none."""
        sigma, tau, _ = self.profile.turbulence(self.height)
        right = sigma * np.sqrt(2 * self.h * (tau if self.subject.displaces else 1 / tau))
        return not self.unit > 1e-3 * float(right[0])

    def first(self, normals: Floats) -> Floats:
        """The draws, in `unit`s, of a request for one step of this many particles."""
        if self.is_silent:
            return np.resize([-1.0, 1.0], normals.size)
        return self._response(normals, self.h) / self.unit

    def last_of_long_steps(self) -> Floats | None:
        """Velocities after a step of many τ, which remember only its last draw. A sum hides tails.

        None if a longer step has more sub-steps, which forget nothing and would take too long.
        """
        subject, kinds = self.subject, set(map(name_of, self.subject.profiles))
        if subject.takes_noise or subject.displaces:
            return None
        profile = next(profile for name, profile in STILL_AIR.items() if name in kinds)
        middle = np.array([profile.depth / 2])
        sigma, tau, _ = (float(values[0]) for values in profile.turbulence(middle))

        def velocities(count: int, h: float) -> Floats:
            start = State(middle.repeat(count), np.zeros(count))
            return subject.final(profile, start, h * tau, 1, "long").velocity

        long, short = (velocities(LONG_PILOT, h) for h in (1.0, SHORT[False]))
        if not long @ short / np.sqrt((long @ long) * (short @ short)) > SAME_DRAWS:
            return None
        velocity = velocities(LONG_SAMPLE, LONG_STEP)
        return velocity if 0.9 < velocity.std() / sigma < 1.1 else None
