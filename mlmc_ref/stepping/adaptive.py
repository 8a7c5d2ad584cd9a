"""Paths whose steps shrink where τ is short, and pairs of them on one Brownian motion.

The steps of a pair do not nest. Their ends cut time into sub-intervals, and each of those has one
normal, which both paths share.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mlmc_ref.model import Floats, Indices
from mlmc_ref.stepping.integrators import Integrator
from mlmc_ref.stepping.particles import Particles

TIME_TOLERANCE = 1e-3
"""Two times closer than this fraction of a step count as one."""

Draw: TypeAlias = Callable[[Indices], Floats]
"""Gives the next standard normal of each of the particles with these numbers."""
Selection: TypeAlias = Indices | slice
ALL = slice(None)


@dataclass(frozen=True)
class StepRule:
    """h = longest · min(1, τ/τ_ref), with the last step ending exactly at `duration`."""

    longest: float
    reference_tau: float
    duration: float

    def end(self, time: Floats, tau: Floats) -> Floats:
        """When the step that starts at `time` ends."""
        h = tau.clip(None, self.reference_tau)
        h *= self.longest / self.reference_tau
        end: Floats = time + h
        h *= TIME_TOLERANCE
        end[(end + h > self.duration).nonzero()] = self.duration
        return end


def adaptive_path(integrator: Integrator, particles: Particles, rule: StepRule, draw: Draw) -> int:
    """Move `particles` to the final time, and return the number of particle steps taken."""
    moving, time, work = particles.select(particles.number), np.zeros(particles.number.size), 0
    while time.size:
        end = rule.end(time, moving.turbulence.tau)
        integrator.step(moving, end - time, draw(moving.number))
        time, work = end, work + time.size
        going, done = split_finished(time, rule.duration)
        if done.size:
            particles.assign(moving.number[done], moving.select(done))
            moving, time = moving.select(going), time[going]
    return work


def split_finished(time: Floats, duration: float) -> tuple[Indices, Indices]:
    """Who is still going, and who is done. NaN counts as done, so it cannot loop for ever."""
    going = time < duration
    return going.nonzero()[0], (~going).nonzero()[0]


class PendingStep:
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

    def add_noise(self, selected: Selection, length: Floats, noise: Floats, tau: Floats) -> None:
        """Add a sub-interval's normal, weighted as the scheme would weight it."""
        if self.integrator.exact_relaxation:
            loss = np.expm1(-length / tau)
            decay = loss + 1
            added = -loss * (decay + 1)  # 1 - decay², without cancellation
            self.noise_sum[selected] = decay * self.noise_sum[selected] + np.sqrt(added) * noise
            self.noise_variance[selected] = decay * decay * self.noise_variance[selected] + added
        else:
            self.noise_sum[selected] += np.sqrt(length) * noise
            self.noise_variance[selected] += length

    def finish(self, selected: Selection) -> None:
        """Take the step, and open the next."""
        moving = self.particles if isinstance(selected, slice) else self.particles.select(selected)
        time = self.end[selected]
        noise = self.noise_sum[selected] / np.sqrt(self.noise_variance[selected])
        self.integrator.step(moving, time - self.start[selected], noise)
        if not isinstance(selected, slice):
            self.particles.assign(selected, moving)
        self.work += time.size
        self.start[selected], self.tau[selected] = time, moving.turbulence.tau
        self.end[selected] = self.rule.end(time, moving.turbulence.tau)
        self.noise_sum[selected] = self.noise_variance[selected] = 0.0

    def remove_finished(self, going: Indices, done: Indices) -> None:
        self.result.assign(self.particles.number[done], self.particles.select(done))
        self.particles = self.particles.select(going)
        self.tau, self.start, self.end = self.tau[going], self.start[going], self.end[going]
        self.noise_sum, self.noise_variance = self.noise_sum[going], self.noise_variance[going]


def adaptive_pair(fine: PendingStep, coarse: PendingStep, draw: Draw) -> int:
    """Move both paths to the final time, and return the number of particle steps taken."""

    def share(selected: Selection, length: Floats) -> None:
        noise = draw(fine.particles.number[selected])
        unfolded = (
            noise * fine.particles.sign[selected] if fine.particles.frame == "folded" else noise
        )
        # Each path weights with its own τ, or the coarse path would change its law.
        fine.add_noise(selected, length, noise, fine.tau[selected])
        coarse.add_noise(selected, length, unfolded, coarse.tau[selected])

    def margin(selected: Selection) -> Floats:
        fine_step = fine.end[selected] - fine.start[selected]
        return TIME_TOLERANCE * np.minimum(fine_step, coarse.end[selected] - coarse.start[selected])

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
            fine.remove_finished(going, done)
            coarse.remove_finished(going, done)
    return fine.work + coarse.work
