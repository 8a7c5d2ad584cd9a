"""Mistakes in the coupling of paths and in adaptive steps."""

from collections.abc import Callable

import numpy as np

from mlmc_ref.model import Floats
from mlmc_ref.stepping import (
    Noise,
    OpenStep,
    Particles,
    Some,
    Step,
    Stepper,
    StepRule,
    coarse_noise,
    coupling_weight,
)

Weights = dict[str, Floats | float]
Combine = Callable[[Weights, Floats, Floats], Floats]


def combining(combine: Combine) -> type[Stepper]:
    """A stepper that forms the coarse noise from the weights on offer and the two fine normals."""

    class Combining(Stepper):
        def coupled_step(
            self, fine: Particles, coarse: Particles, h: float, first: Floats, second: Floats
        ) -> None:
            weights = {
                "before": coupling_weight(self.integrator, fine, h),
                "coarse": coupling_weight(self.integrator, coarse, h),
            }
            self.integrator.step(fine, h, first)
            weights["between"], first = (
                coupling_weight(self.integrator, fine, h),
                fine.unfolded_noise,
            )
            self.integrator.step(fine, h, second)
            self.integrator.step(coarse, 2 * h, combine(weights, first, fine.unfolded_noise))

    return Combining


def weight_from(moment: str) -> type[Stepper]:
    return combining(lambda weights, first, second: coarse_noise(weights[moment], first, second))


class CoarseSignIgnored(Stepper):
    def pair(self, fine: Particles, coarse: Particles, steps: int, noise: Noise) -> int:
        coarse.frame = "folded"
        return super().pair(fine, coarse, steps, noise)


def sign_from_start(particles: Particles, h: Step, noise: Floats) -> None:
    """BAOAB whose noise takes the sign from before the first half drift."""
    start = particles.sign.copy()
    particles.kick(h / 2)
    particles.drift(h / 2)
    now, particles.sign = particles.sign, start
    particles.relax(h, noise)
    particles.sign = now
    particles.drift(h / 2)
    particles.kick(h / 2)


class SharedTau(Stepper):
    """The coarse path weights its noise with the fine path's τ, as the paper can be read."""

    def open_steps(
        self, fine: Particles, coarse: Particles, steps: int
    ) -> tuple[OpenStep, OpenStep]:
        leader = OpenStep(self.integrator, fine, self.step_rule(steps))

        class Follower(OpenStep):
            def gather(self, some: Some, length: Floats, noise: Floats, tau: Floats) -> None:
                if not self.integrator.exact_relaxation:
                    return super().gather(some, length, noise, tau)
                # The sum has the wrong τ, but is scaled as if it had the right one.
                total, theirs = self.noise_sum[some].copy(), leader.tau[some]
                super().gather(some, length, noise, tau)
                decay = np.exp(-length / theirs)
                self.noise_sum[some] = (
                    decay * total + np.sqrt((1 - decay**2) * theirs / tau) * noise
                )

        return leader, Follower(self.integrator, coarse, self.step_rule(steps // 2))


class _Overshooting(StepRule):
    def end(self, time: Floats, tau: Floats) -> Floats:
        return time + self.longest * np.minimum(1, tau / self.reference_tau)


class _Uncapped(StepRule):
    def end(self, time: Floats, tau: Floats) -> Floats:
        end = time + self.longest * tau / self.reference_tau
        return np.where(end > self.duration * (1 - 1e-9), self.duration, end)


def _ruled_by(kind: type[StepRule]) -> type[Stepper]:
    class Ruled(Stepper):
        def step_rule(self, steps: int) -> StepRule:
            return kind(**vars(super().step_rule(steps)))

    return Ruled


Overshooting, Uncapped = _ruled_by(_Overshooting), _ruled_by(_Uncapped)
