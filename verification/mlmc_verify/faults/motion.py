"""Mistakes in the drift, the sub-steps and the walls."""

import math

import numpy as np

from mlmc_ref import HannaNeutralProfile, Profile, Turbulence
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Particles, Step, Stepper
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.fault import FaultList, distorting, step_of

faults = FaultList()


@faults.add("no-u-squared", "the U² part of the drift is dropped", "gl")
class NoVelocityTerm(Particles):
    def acceleration(self) -> Floats:
        return self.turbulence.sigma * self.turbulence.sigma_gradient


def gradient_times(factor: float) -> Engine:
    @distorting()
    def scaled(profile: Profile, z: Floats, true: Turbulence) -> Turbulence:
        return true._replace(sigma_gradient=factor * true.sigma_gradient)

    return scaled


faults.add("gradient-halved", "the derivative of σ² is half of what it should be", "gl", "profile")(
    gradient_times(0.5)
)
faults.add("gradient-doubled", "the derivative of σ² is twice what it should be", "gl")(
    gradient_times(2)
)


@faults.add("gradient-of-sigma", "dσ/dz stands in for dσ²/dz", "gl")
@distorting()
def gradient_of_sigma(profile: Profile, z: Floats, true: Turbulence) -> Turbulence:
    return true._replace(sigma_gradient=true.sigma_gradient / (2 * true.sigma))


faults.add("gradient-sign", "the drift has the wrong sign", "gl")(gradient_times(-1))
faults.add("no-drift", "the well-mixed drift is missing", "gl")(gradient_times(0))


@faults.add(
    "gradient-in-cutoff",
    "the derivative of σ² is not zero inside the cutoff zones",
    "gl",
    "profile",
)
@distorting()
def gradient_in_cutoff_zone(profile: Profile, z: Floats, true: Turbulence) -> Turbulence:
    cutoff = getattr(profile, "cutoff", 0.0)
    return profile.turbulence(z.clip(cutoff, profile.depth - cutoff))


@faults.add(
    "cutoff-inclusive", "the derivative of σ² is zero at exactly the cutoff height", "profile"
)
@distorting()
def no_gradient_at_cutoff(profile: Profile, z: Floats, true: Turbulence) -> Turbulence:
    cutoff = getattr(profile, "cutoff", 0.0)
    inside = (z > cutoff) & (z < profile.depth - cutoff)
    return true._replace(sigma_gradient=np.where(inside, true.sigma_gradient, 0.0))


@faults.add(
    "hanna-gradient", "the derivative of Hanna's neutral σ is off by a factor u*", "profile"
)
@distorting(HannaNeutralProfile)
def hanna_gradient(profile: HannaNeutralProfile, z: Floats, true: Turbulence) -> Turbulence:
    return true._replace(sigma_gradient=true.sigma_gradient / profile.friction_velocity)


@faults.add("tau-capped", "τ is at most 20 s, where it should be at least that", "gl")
@distorting()
def tau_capped(profile: Profile, z: Floats, true: Turbulence) -> Turbulence:
    return true._replace(tau=np.minimum(true.tau, 20.0))


@faults.add("missing-root-two", "the noise amplitude lacks its √2", "se")
class NoRootTwo(Particles):
    def folded(self, noise: Floats) -> Floats:
        return super().folded(noise) / math.sqrt(2)


@faults.add("euler-noise", "the O-step has the noise amplitude of an Euler step", "baoab")
class EulerNoise(Particles):
    def relax(self, h: Step, noise: Floats) -> None:
        sigma, tau, _ = self.turbulence
        self.velocity *= np.exp(-h / tau)
        self.velocity += sigma * np.sqrt(2 * h / tau) * self.folded(noise)


@faults.add("stale-profile", "BAOAB's O-step uses the profile from the start of the step", "baoab")
@step_of("baoab")
def stale_profile(particles: Particles, h: Step, noise: Floats) -> None:
    sigma, tau, _ = particles.turbulence
    particles.kick(h / 2)
    particles.move(h / 2)
    decay = np.exp(-h / tau)
    particles.velocity *= decay
    particles.velocity += sigma * np.sqrt(1 - decay**2) * particles.folded(noise)
    particles.move(h / 2)
    particles.kick(h / 2)


@faults.add("kick-first", "GL kicks before it relaxes", "gl")
@step_of("gl")
def kick_first(particles: Particles, h: Step, noise: Floats) -> None:
    particles.kick(h)
    particles.relax(h, noise)
    particles.move(h)


@faults.add("stale-kick", "GL's kick takes U from before the relaxation", "gl")
@step_of("gl")
def stale_kick(particles: Particles, h: Step, noise: Floats) -> None:
    gain = particles.acceleration() * h
    particles.relax(h, noise)
    particles.velocity += gain
    particles.move(h)


def _old_velocity_se(particles: Particles, h: Step, noise: Floats) -> None:
    before = particles.velocity.copy()
    particles.euler(h, noise)
    particles.height += (before - particles.velocity) * h
    particles.move(h)


def _old_velocity_gl(particles: Particles, h: Step, noise: Floats) -> None:
    before = particles.velocity.copy()
    particles.relax(h, noise)
    particles.kick(h)
    particles.height += (before - particles.velocity) * h
    particles.move(h)


faults.add("old-velocity", "the particle moves with the velocity from before the step", "se")(
    Engine(step_functions={"se": _old_velocity_se, "gl": _old_velocity_gl})
)


@faults.add("unstable-step", "SE accepts a step beyond 2τ", "se")
class AnyStepAllowed(Stepper):
    @property
    def fewest_steps(self) -> int:
        return 1


@faults.add("ground-not-reversed", "velocity is not reversed at the ground", "gl")
class GroundNotReversed(Particles):
    def reflect(self) -> None:
        crossed = self.height < 0
        super().reflect()
        self.velocity[crossed] *= -1


@faults.add("lid-not-reversed", "velocity is not reversed at the lid", "gl")
class LidNotReversed(Particles):
    def reflect(self) -> None:
        crossed = self.height > self.profile.depth
        super().reflect()
        self.velocity[crossed] *= -1


@faults.add("clamped", "the height is clamped to the wall instead of reflected", "gl")
class Clamped(Particles):
    def reflect(self) -> None:
        clamped = self.height.clip(0, self.profile.depth)
        flip = np.where(clamped == self.height, 1.0, -1.0)
        self.height, self.velocity, self.sign = clamped, flip * self.velocity, flip * self.sign


@faults.add("clamped-only", "the height is clamped to the wall, and velocity is not reversed", "gl")
class ClampedWithoutFlip(Particles):
    def reflect(self) -> None:
        self.height = self.height.clip(0, self.profile.depth)


@faults.add("reflected-once", "a step that crosses the layer is reflected only once", "profile")
class ReflectedOnce(Particles):
    def reflect(self) -> None:
        depth = self.profile.depth
        flip = np.where((self.height < 0) | (self.height > depth), -1.0, 1.0)
        self.height = np.where(self.height > depth, 2 * depth - self.height, abs(self.height))
        self.velocity, self.sign = flip * self.velocity, flip * self.sign


@faults.add("landing-crosses", "landing exactly on a wall counts as a crossing", "profile")
class LandingCrosses(Particles):
    def reflect(self) -> None:
        super().reflect()
        flip = np.where((self.height == 0) | (self.height == self.profile.depth), -1.0, 1.0)
        self.velocity, self.sign = flip * self.velocity, flip * self.sign
