"""Sound ways to depart from the specification, which other codes may take."""

from mlmc_ref import Turbulence
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Frame, Particles, Step, Stepper, coarse_noise
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.coupling import Weights, coupled_by
from mlmc_verify.faults.fault import FaultList, StepFunction, stepper_of

variants = FaultList()


class _Unreflected(Particles):
    """Particles that can be outside the layer for part of a step, and see the wall's profile."""

    @property
    def turbulence(self) -> Turbulence:
        return self.profile.turbulence(self.height.clip(0, self.profile.depth))


def _late_reflection(step: StepFunction) -> Engine:
    return Engine(stepper_of(_Unreflected), {"baoab": step})


@variants.add("reflect-after-drifts", "BAOAB reflects once, after the second half move")
@_late_reflection
def reflect_after_drifts(particles: Particles, h: Step, noise: Floats) -> None:
    particles.kick(h / 2)
    particles.height += particles.velocity * h / 2
    particles.relax(h, noise)
    particles.move(h / 2)
    particles.kick(h / 2)


@variants.add("reflect-last", "BAOAB reflects once, at the very end of the step")
@_late_reflection
def reflect_last(particles: Particles, h: Step, noise: Floats) -> None:
    particles.kick(h / 2)
    particles.height += particles.velocity * h / 2
    particles.relax(h, noise)
    particles.height += particles.velocity * h / 2
    particles.kick(h / 2)
    particles.reflect()


@variants.add("coarse-weight", "the coupling weight takes τ at the coarse path's position")
@coupled_by
def coarse_weight(weights: Weights, first: Floats, second: Floats) -> Floats:
    return coarse_noise(weights.coarse, first, second)


@variants.add("unfolded-noise", "each normal is multiplied by the reflection sign")
class AlwaysUnfolded(Stepper):
    def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
        return super().start(height, velocity, "unfolded")
