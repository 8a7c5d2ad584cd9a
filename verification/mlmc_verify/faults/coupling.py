"""Mistakes in the coupling of paths and in adaptive steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlmc_ref import stepping
from mlmc_ref.model import Floats
from mlmc_verify.core.engine import Engine, ignoring_signs
from mlmc_verify.faults.fault import FaultList, step_of

faults = FaultList()


class Weights(NamedTuple):
    """The coupling weight, with τ from each place that a code might take it from."""

    before: Floats | float
    between: Floats | float
    coarse: Floats | float


def coupled_by(combine: Callable[[Weights, Floats, Floats], Floats]) -> Engine:
    """An engine that forms the coarse noise from the weights and the two fine normals this way."""

    class OtherCoupling(stepping.Stepper):
        def coupled_step(
            self,
            fine: stepping.Particles,
            coarse: stepping.Particles,
            h: float,
            first: Floats,
            second: Floats,
        ) -> None:
            before, at_coarse = (
                stepping.coupling_weight(self.integrator, p, h) for p in (fine, coarse)
            )
            self.integrator.step(fine, h, first)
            weights = Weights(before, stepping.coupling_weight(self.integrator, fine, h), at_coarse)
            first = fine.unfolded_noise
            self.integrator.step(fine, h, second)
            self.integrator.step(coarse, 2 * h, combine(weights, first, fine.unfolded_noise))

    return Engine(stepper_type=OtherCoupling)


faults.add("signs-ignored", "the coupling ignores the reflection signs", "gl")(
    ignoring_signs(stepping.Stepper)
)


@faults.add(
    "coarse-sign-ignored", "the coarse noise is not multiplied by the coarse path's own sign", "gl"
)
class CoarseSignIgnored(stepping.Stepper):
    def pair(
        self,
        fine: stepping.Particles,
        coarse: stepping.Particles,
        steps: int,
        noise: stepping.Noise,
    ) -> int:
        coarse.frame = "folded"
        return super().pair(fine, coarse, steps, noise)


@faults.add("sign-from-start", "BAOAB's noise takes the sign from the start of the step", "baoab")
@step_of("baoab")
def sign_from_start(particles: stepping.Particles, h: stepping.Step, noise: Floats) -> None:
    start = particles.sign.copy()
    particles.kick(h / 2)
    particles.move(h / 2)
    now, particles.sign = particles.sign, start
    particles.relax(h, noise)
    particles.sign = now
    particles.move(h / 2)
    particles.kick(h / 2)


@faults.add("late-weight", "the coupling weight takes τ after the first fine step", "baoab")
@coupled_by
def late_weight(weights: Weights, first: Floats, second: Floats) -> Floats:
    return stepping.coarse_noise(weights.between, first, second)


@faults.add("unweighted", "GL and BAOAB are coupled without the weight exp(-h/τ)", "gl")
@coupled_by
def unweighted(weights: Weights, first: Floats, second: Floats) -> Floats:
    return stepping.coarse_noise(1.0, first, second)


@faults.add("unnormalised", "the coarse noise is not divided by its standard deviation", "gl")
@coupled_by
def unnormalised(weights: Weights, first: Floats, second: Floats) -> Floats:
    return weights.before * first + second


@faults.add(
    "adaptive-shared-tau",
    "the coarse adaptive path weights its noise with the fine path's τ",
    "gl-adaptive",
)
class SharedTau(stepping.Stepper):
    """The paper can be read this way."""

    def pending_steps(
        self, fine: stepping.Particles, coarse: stepping.Particles, steps: int
    ) -> tuple[stepping.PendingStep, stepping.PendingStep]:
        leader = stepping.PendingStep(self.integrator, fine, self.step_rule(steps))

        class Follower(stepping.PendingStep):
            def add_noise(
                self, selected: stepping.Selection, length: Floats, noise: Floats, tau: Floats
            ) -> None:
                if not self.integrator.exact_relaxation:
                    return super().add_noise(selected, length, noise, tau)
                # The sum has the wrong τ, but is scaled as if it had the right one.
                total, theirs = self.noise_sum[selected].copy(), leader.tau[selected]
                super().add_noise(selected, length, noise, tau)
                decay = np.exp(-length / theirs)
                self.noise_sum[selected] = (
                    decay * total + np.sqrt((1 - decay**2) * theirs / tau) * noise
                )

        return leader, Follower(self.integrator, coarse, self.step_rule(steps // 2))


def with_step_rule(kind: type[stepping.StepRule]) -> type[stepping.Stepper]:
    class OtherRule(stepping.Stepper):
        def step_rule(self, steps: int) -> stepping.StepRule:
            return kind(**vars(super().step_rule(steps)))

    return OtherRule


@faults.add("adaptive-overshoot", "the last adaptive step runs past the final time", "gl-adaptive")
@with_step_rule
class Overshooting(stepping.StepRule):
    def end(self, time: Floats, tau: Floats) -> Floats:
        return time + self.longest * np.minimum(1, tau / self.reference_tau)


@faults.add(
    "adaptive-uncapped", "adaptive steps grow beyond h above the reference height", "gl-adaptive"
)
@with_step_rule
class Uncapped(stepping.StepRule):
    def end(self, time: Floats, tau: Floats) -> Floats:
        end = time + self.longest * tau / self.reference_tau
        return np.where(end > self.duration * (1 - 1e-9), self.duration, end)
