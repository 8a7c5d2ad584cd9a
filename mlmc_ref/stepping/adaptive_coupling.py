"""Fine and coarse adaptive paths, whose steps do not nest, on one Brownian motion.

The ends of both paths' steps cut time into sub-intervals. Each has one normal, shared by both.
"""

from typing import TypeAlias

import numpy as np

from mlmc_ref.model import Floats, Indices
from mlmc_ref.stepping.adaptive import SLIVER, Draw, StepRule, split_finished
from mlmc_ref.stepping.integrators import Integrator
from mlmc_ref.stepping.particles import Particles

Some: TypeAlias = Indices | slice
ALL = slice(None)


class OpenStep:
    """The step that each particle of one path is in, and the noise gathered for it so far.

    The particles stay at the step's start until it ends.
    """

    def __init__(self, integrator: Integrator, particles: Particles, rule: StepRule) -> None:
        self.integrator, self.rule = integrator, rule
        self.result = particles
        self.particles = particles.select(particles.number)
        self.tau = np.array(self.particles.turbulence.tau)
        self.start, self.noise_sum, self.noise_variance = np.zeros((3, self.tau.size))
        self.end = rule.end(self.start, self.tau)
        self.work = 0

    def gather(self, some: Some, length: Floats, noise: Floats, tau: Floats) -> None:
        """Add a sub-interval's normal, weighted as the scheme would weight it."""
        if self.integrator.exact_relaxation:
            loss = np.expm1(-length / tau)
            decay = loss + 1
            added = -loss * (decay + 1)  # 1 - decay², without cancellation
            self.noise_sum[some] = decay * self.noise_sum[some] + np.sqrt(added) * noise
            self.noise_variance[some] = decay * decay * self.noise_variance[some] + added
        else:
            self.noise_sum[some] += np.sqrt(length) * noise
            self.noise_variance[some] += length

    def finish(self, some: Some) -> None:
        """Take the step, and open the next."""
        moving = self.particles if isinstance(some, slice) else self.particles.select(some)
        time = self.end[some]
        noise = self.noise_sum[some] / np.sqrt(self.noise_variance[some])
        self.integrator.step(moving, time - self.start[some], noise)
        if not isinstance(some, slice):
            self.particles.assign(some, moving)
        self.work += time.size
        self.start[some], self.tau[some] = time, moving.turbulence.tau
        self.end[some] = self.rule.end(time, moving.turbulence.tau)
        self.noise_sum[some] = self.noise_variance[some] = 0.0

    def retire(self, going: Indices, done: Indices) -> None:
        self.result.assign(self.particles.number[done], self.particles.select(done))
        self.particles = self.particles.select(going)
        self.tau, self.start, self.end = self.tau[going], self.start[going], self.end[going]
        self.noise_sum, self.noise_variance = self.noise_sum[going], self.noise_variance[going]


def adaptive_pair(fine: OpenStep, coarse: OpenStep, draw: Draw) -> int:
    """Move both paths to the final time, and return the number of particle steps taken."""

    def share(some: Some, length: Floats) -> None:
        noise = draw(fine.particles.number[some])
        unfolded = noise * fine.particles.sign[some] if fine.particles.frame == "folded" else noise
        # Each path weights with its own τ, or the coarse path would change its law.
        fine.gather(some, length, noise, fine.tau[some])
        coarse.gather(some, length, unfolded, coarse.tau[some])

    def margin(some: Some) -> Floats:
        fine_step = fine.end[some] - fine.start[some]
        return SLIVER * np.minimum(fine_step, coarse.end[some] - coarse.start[some])

    while fine.start.size:
        # Coarse steps that end inside this fine step come first.
        now = fine.start.copy()
        (inside,) = (coarse.end < fine.end).nonzero()
        while (inside := inside[coarse.end[inside] < fine.end[inside] - margin(inside)]).size:
            share(inside, coarse.end[inside] - now[inside])
            now[inside] = coarse.end[inside]
            coarse.finish(inside)

        share(ALL, fine.end - now)
        (together,) = (coarse.end < fine.end + margin(ALL)).nonzero()
        if together.size:
            coarse.end[together] = fine.end[together]
            coarse.finish(together)
        fine.finish(ALL)

        going, done = split_finished(fine.start, fine.rule.duration)
        if done.size:
            fine.retire(going, done)
            coarse.retire(going, done)
    return fine.work + coarse.work
