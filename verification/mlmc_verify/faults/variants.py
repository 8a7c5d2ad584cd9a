"""Sound ways to depart from the specification, which other codes may take."""

from mlmc_ref import Turbulence
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Frame, Particles, Step, Stepper


class MayStray(Particles):
    """Particles that can be outside the layer for part of a step, and see the wall's profile."""

    @property
    def turbulence(self) -> Turbulence:
        return self.profile.turbulence(self.height.clip(0, self.profile.depth))


def reflect_after_second_drift(particles: Particles, h: Step, noise: Floats) -> None:
    particles.kick(h / 2)
    particles.height += particles.velocity * h / 2
    particles.relax(h, noise)
    particles.drift(h / 2)
    particles.kick(h / 2)


def reflect_last(particles: Particles, h: Step, noise: Floats) -> None:
    particles.kick(h / 2)
    particles.height += particles.velocity * h / 2
    particles.relax(h, noise)
    particles.height += particles.velocity * h / 2
    particles.kick(h / 2)
    particles.reflect()


class AlwaysUnfolded(Stepper):
    def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
        return super().start(height, velocity, "unfolded")
