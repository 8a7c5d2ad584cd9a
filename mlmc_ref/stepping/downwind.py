"""Particles in a mean wind, for which distance takes the place of time.

The schemes do not change. A step is a length Δx, and lasts Δx/Ū at each particle's own height.
"""

import copy
import math

import numpy as np

from mlmc_ref.model import Floats, PathEnds, Quantity, Scenario, Turbulence
from mlmc_ref.stepping.particles import Particles, Step
from mlmc_ref.stepping.processes import MassParticles

DIFFUSIVITY_CONTRAST = 5
"""Beyond this, the usual coupling has several times the variance of a random walk's."""


def needs_random_walk_coupling(scenario: Scenario) -> bool:
    """Whether the diffusivity at the ground is far below that which the plume soon meets.

    The ground then repels a path like a barrier. If one path of a pair touches it and the other
    does not, their signs differ from then on, and shared unfolded noise drives them apart.
    """
    if scenario.survey.slowest_clock == scenario.survey.fastest_clock:
        return False  # a run in time, whose bits are promised, or the same in a uniform wind

    def diffusivity(height: float) -> float:
        sigma, tau, _ = scenario.profile.turbulence(np.array([height]))
        return float(sigma[0] ** 2 * tau[0])

    reach = min(math.sqrt(2 * diffusivity(0) * scenario.longest_time), scenario.depth / 2)
    return diffusivity(reach) > DIFFUSIVITY_CONTRAST * diffusivity(0)


class WindParticles(MassParticles):
    """Every rate is divided by Ū. Each particle carries an equal share of the emission rate."""

    _wind: Floats
    _arrivals: tuple["WindParticles", ...] = ()

    @property
    def turbulence(self) -> Turbulence:
        if self._turbulence is None:
            self._wind = self.scenario.wind(self.height)
        return super().turbulence

    @property
    def wind(self) -> Floats:
        """Ū at the particles."""
        self.turbulence  # noqa: B018 (which evaluates both, once per position)
        return self._wind

    @property
    def relaxation_scale(self) -> Floats:
        """τŪ, since the velocity now relaxes over that distance."""
        return self.turbulence.tau * self._wind

    def acceleration(self) -> Floats:
        return super().acceleration() / self.wind

    def scaled_acceleration(self) -> Floats:
        return super().scaled_acceleration() / self.wind

    def move(self, h: Step) -> None:
        super().move(self.move_time(h))

    def scaled_move(self, h: Step) -> None:
        super().scaled_move(self.move_time(h))

    def move_time(self, length: Step) -> Floats:
        """How long a move lasts. The wind is that at its midpoint, which keeps second order."""
        midpoint = self.velocity - self.settling
        midpoint *= length / 2
        midpoint /= self.wind
        midpoint += self.height
        # fmin also hides a NaN from the profile. The particle keeps it, and is reported.
        return length / self.scenario.wind(np.fmin(abs(midpoint), self.profile.depth))

    def apply_losses(self, h: Step) -> None:
        super().apply_losses(h / self.wind)

    def arrive(self) -> None:
        state = copy.copy(self)
        for name in ("height", "velocity", "mass", "deposited", "exposure"):
            setattr(state, name, getattr(self, name).copy())
        self._arrivals += (state,)

    @property
    def arrivals(self) -> tuple[Particles, ...]:
        return self._arrivals

    def values(self, quantity: Quantity, part: slice) -> Floats:
        """The components at each distance in turn, in the order in which they were given."""
        ranks = np.argsort(np.argsort(self.scenario.distances))
        ends = (self._arrivals[rank].ends(part) for rank in ranks)
        return np.concatenate([quantity.checked_values(each) for each in ends])

    def ends(self, part: slice) -> PathEnds:
        return super().ends(part)._replace(wind=self.wind[part])
