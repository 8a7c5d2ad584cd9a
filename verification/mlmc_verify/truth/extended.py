"""The schemes on the whole line, with the profile mirrored at each wall and no reflection at all.

Written for one particle, straight from the equations, and sharing no code with the engine's steps.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from mlmc_ref.model import Scenario


def fold(x: float, depth: float) -> tuple[float, int]:
    """The height in the layer that corresponds to x, and the sign S there."""
    sign = 1
    if abs(x) > 4 * depth:  # a round trip changes nothing
        x = math.fmod(x, 2 * depth) + math.copysign(2 * depth, x)
    while not 0 <= x <= depth:
        x, sign = (-x if x < 0 else 2 * depth - x), -sign
    return x, sign


@dataclass
class ExtendedParticle:
    """A particle at x with its own velocity v = U - w_s. In a mirror image it falls upward."""

    scenario: Scenario
    x: float
    v: float
    visits: list[float] = field(default_factory=list)
    """The heights at which the noise entered, which are where losses and exposure count."""

    @property
    def state(self) -> tuple[float, float]:
        """The height and the velocity U in the layer."""
        height, sign = fold(self.x, self.scenario.depth)
        return height, sign * self.v + self.scenario.settling_velocity

    def step(self, integrator: str, h: float, xi: float) -> None:
        """One step, driven by unfolded noise."""
        if integrator == "se":
            sigma, tau, _, fall = self._here()
            self.visits.append(self.state[0])
            self.v += (self._force() - (self.v + fall) / tau) * h
            self.v += sigma * math.sqrt(2 * h / tau) * xi
            self.x += self.v * h
        elif integrator == "gl":
            self._relax(h, xi)
            self.v += self._force() * h
            self.x += self.v * h
        else:
            in_w = integrator == "baoab-w"
            self.v += self._force(in_w) * h / 2
            self._move(h / 2, in_w)
            self._relax(h, xi)
            self._move(h / 2, in_w)
            self.v += self._force(in_w) * h / 2

    def _here(self) -> tuple[float, float, float, float]:
        """σ, τ, dσ/dx and the settling velocity, as the mirrors show them."""
        height, sign = fold(self.x, self.scenario.depth)
        sigma, tau, gradient = (
            float(v[0]) for v in self.scenario.profile.turbulence(np.array([height]))
        )
        return sigma, tau, sign * gradient, sign * self.scenario.settling_velocity

    def _force(self, in_w: bool = False) -> float:
        """Holding v/σ fixed while moving gives the part v²σ′/σ, so the kick in w leaves it out."""
        sigma, _, gradient, fall = self._here()
        squares = sigma**2 + (self.v + fall) ** 2 - (self.v**2 if in_w else 0)
        height, sign = fold(self.x, self.scenario.depth)
        thinning = sign * np.ravel(self.scenario.density_gradient(np.array([height])))[0]
        return float(squares * gradient / sigma + thinning * sigma**2)

    def _move(self, h: float, in_w: bool) -> None:
        sigma, _, gradient, _ = self._here()
        self.x += self.v * h + ((self.v * h) ** 2 * gradient / (2 * sigma) if in_w else 0)
        self.v *= self._here()[0] / sigma if in_w else 1

    def _relax(self, h: float, xi: float) -> None:
        sigma, tau, _, fall = self._here()
        self.visits.append(self.state[0])
        self.v = math.exp(-h / tau) * (self.v + fall) - fall
        self.v += sigma * math.sqrt(-math.expm1(-2 * h / tau)) * xi
