"""Mistakes in the profile, the sub-steps and the walls."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmc_ref import HannaNeutralProfile, Profile, Turbulence
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Frame, Particles, Step, Stepper

Distortion = Callable[[Profile, Floats, Turbulence], Turbulence]


def moving(kind: type[Particles]) -> type[Stepper]:
    """A stepper that moves this kind of particles."""

    class Moving(Stepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            return kind(self.scenario.profile, height, velocity, frame)

    return Moving


@dataclass(frozen=True)
class _Distorted:
    true: Profile
    distort: Distortion

    @property
    def depth(self) -> float:
        return self.true.depth

    def turbulence(self, height: Floats) -> Turbulence:
        return self.distort(self.true, height, self.true.turbulence(height))


def seeing(distort: Distortion) -> type[Stepper]:
    """A stepper whose particles see a distorted profile."""

    class Seeing(Stepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            return Particles(_Distorted(self.scenario.profile, distort), height, velocity, frame)

    return Seeing


def gradient_times(factor: float) -> Distortion:
    return lambda profile, height, true: true._replace(sigma_gradient=factor * true.sigma_gradient)


def gradient_of_sigma(profile: Profile, height: Floats, true: Turbulence) -> Turbulence:
    return true._replace(sigma_gradient=true.sigma_gradient / (2 * true.sigma))


def gradient_in_cutoff_zone(profile: Profile, height: Floats, true: Turbulence) -> Turbulence:
    cutoff = getattr(profile, "cutoff", 0.0)
    return profile.turbulence(height.clip(cutoff, profile.depth - cutoff))


def no_gradient_at_cutoff(profile: Profile, height: Floats, true: Turbulence) -> Turbulence:
    cutoff = getattr(profile, "cutoff", 0.0)
    inside = (height > cutoff) & (height < profile.depth - cutoff)
    return true._replace(sigma_gradient=true.sigma_gradient * inside)


def hanna_gradient_off(profile: Profile, height: Floats, true: Turbulence) -> Turbulence:
    factor = 1 / profile.friction_velocity if isinstance(profile, HannaNeutralProfile) else 1.0
    return gradient_times(factor)(profile, height, true)


def tau_capped(profile: Profile, height: Floats, true: Turbulence) -> Turbulence:
    return true._replace(tau=np.minimum(true.tau, 20.0))


class NoVelocityTerm(Particles):
    def acceleration(self) -> Floats:
        return self.turbulence.sigma * self.turbulence.sigma_gradient


class NoRootTwo(Particles):
    def folded(self, noise: Floats) -> Floats:
        return super().folded(noise) / math.sqrt(2)


class EulerNoise(Particles):
    """The O-step keeps its exact decay, but takes the noise amplitude of an Euler step."""

    def relax(self, h: Step, noise: Floats) -> None:
        sigma, tau, _ = self.turbulence
        self.velocity *= np.exp(-h / tau)
        self.velocity += sigma * np.sqrt(2 * h / tau) * self.folded(noise)


def stale_midpoint(particles: Particles, h: Step, noise: Floats) -> None:
    """BAOAB whose O-step uses the profile from the start of the step."""
    sigma, tau, _ = particles.turbulence
    particles.kick(h / 2)
    particles.drift(h / 2)
    decay = np.exp(-h / tau)
    particles.velocity *= decay
    particles.velocity += sigma * np.sqrt(1 - decay**2) * particles.folded(noise)
    particles.drift(h / 2)
    particles.kick(h / 2)


def kick_first(particles: Particles, h: Step, noise: Floats) -> None:
    particles.kick(h)
    particles.relax(h, noise)
    particles.drift(h)


def old_velocity(particles: Particles, h: Step, noise: Floats) -> None:
    """Euler-Maruyama in place of symplectic Euler."""
    before = particles.velocity.copy()
    particles.euler(h, noise)
    particles.height += (before - particles.velocity) * h
    particles.drift(h)


def old_velocity_gl(particles: Particles, h: Step, noise: Floats) -> None:
    before = particles.velocity.copy()
    particles.relax(h, noise)
    particles.kick(h)
    particles.height += (before - particles.velocity) * h
    particles.drift(h)


def stale_kick(particles: Particles, h: Step, noise: Floats) -> None:
    gain = particles.acceleration() * h
    particles.relax(h, noise)
    particles.velocity += gain
    particles.drift(h)


def not_reversed(at_lid: bool) -> type[Particles]:
    class NotReversed(Particles):
        def reflect(self) -> None:
            crossed = self.height > self.profile.depth if at_lid else self.height < 0
            super().reflect()
            self.velocity[crossed] *= -1

    return NotReversed


class Clamped(Particles):
    def reflect(self) -> None:
        clamped = self.height.clip(0, self.profile.depth)
        flip = np.where(clamped == self.height, 1.0, -1.0)
        self.height, self.velocity, self.sign = clamped, flip * self.velocity, flip * self.sign


class ClampedWithoutFlip(Particles):
    def reflect(self) -> None:
        self.height = self.height.clip(0, self.profile.depth)


class ReflectedOnce(Particles):
    def reflect(self) -> None:
        depth = self.profile.depth
        flip = np.where((self.height < 0) | (self.height > depth), -1.0, 1.0)
        self.height = np.where(self.height > depth, 2 * depth - self.height, abs(self.height))
        self.velocity, self.sign = flip * self.velocity, flip * self.sign


class LandingCrosses(Particles):
    def reflect(self) -> None:
        super().reflect()
        flip = np.where((self.height == 0) | (self.height == self.profile.depth), -1.0, 1.0)
        self.velocity, self.sign = flip * self.velocity, flip * self.sign


class AnyStepAllowed(Stepper):
    @property
    def fewest_steps(self) -> int:
        return 1
