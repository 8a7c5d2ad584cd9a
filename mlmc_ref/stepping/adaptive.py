"""Paths whose steps shrink where τ is short."""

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
