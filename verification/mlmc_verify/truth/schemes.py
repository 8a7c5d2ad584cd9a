"""Each scheme restated, straight from the equations and sharing no code with the engine's steps.

A step is written for one particle on the whole line, with the profile mirrored at each wall and no
reflection at all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from mlmc_ref.model import Scenario
from mlmc_verify.truth.closed_forms import euler_velocity_moments, exact_velocity_moments
from mlmc_verify.truth.modified_equation import Coefficients, Corrections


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
    is_folded: bool = False
    """Whether the noise is added to the velocity in the layer, and not to that on the line."""

    @property
    def state(self) -> tuple[float, float]:
        """The height and the velocity U in the layer."""
        height, sign = fold(self.x, self.scenario.depth)
        return height, sign * self.v + self.scenario.settling_velocity

    def step(self, integrator: str, h: float, xi: float) -> None:
        """One step of the length h on the clock, which is a distance in a wind."""
        RESTATED_SCHEMES[integrator].step(self, h, xi)

    def here(self) -> tuple[float, float, float, float]:
        """σ, τ, dσ/dx and the settling velocity, as the mirrors show them."""
        height, sign = fold(self.x, self.scenario.depth)
        sigma, tau, gradient = (
            float(v[0]) for v in self.scenario.profile.turbulence(np.array([height]))
        )
        return sigma, tau, sign * gradient, sign * self.scenario.settling_velocity

    def seconds(self, h: float) -> float:
        """How long h on the clock lasts here."""
        return h / float(self.scenario.clock_rate(np.array([self.state[0]]))[0])

    def noise(self, xi: float) -> float:
        """On the whole line."""
        return xi * fold(self.x, self.scenario.depth)[1] if self.is_folded else xi

    def force(self, in_w: bool = False) -> float:
        """Holding v/σ fixed while moving gives the part v²σ′/σ, so the kick in w leaves it out."""
        sigma, _, gradient, fall = self.here()
        squares = sigma**2 + (self.v + fall) ** 2 - (self.v**2 if in_w else 0)
        height, sign = fold(self.x, self.scenario.depth)
        thinning = sign * np.ravel(self.scenario.density_gradient(np.array([height])))[0]
        return float(squares * gradient / sigma + thinning * sigma**2)

    def move(self, h: float, in_w: bool = False) -> None:
        sigma, _, gradient, _ = self.here()
        (height, sign), depth = fold(self.x, self.scenario.depth), self.scenario.depth
        midpoint = min(abs(height + sign * self.v * self.seconds(h) / 2), depth)
        h /= float(self.scenario.clock_rate(np.array([midpoint]))[0])
        self.x += self.v * h + ((self.v * h) ** 2 * gradient / (2 * sigma) if in_w else 0)
        self.v *= self.here()[0] / sigma if in_w else 1

    def relax(self, h: float, xi: float) -> None:
        sigma, tau, _, fall = self.here()
        self.visits.append(self.state[0])
        h, xi = self.seconds(h), self.noise(xi)
        self.v = math.exp(-h / tau) * (self.v + fall) - fall
        self.v += sigma * math.sqrt(-math.expm1(-2 * h / tau)) * xi


class RestatedScheme(NamedTuple):
    step: Callable[[ExtendedParticle, float, float], None]
    corrections: Callable[[Coefficients], Corrections]
    """The terms of order h in its modified equation."""
    velocity_moments: Callable[[float, float, float, float, int], tuple[float, float]] = (
        exact_velocity_moments
    )
    """The mean and the variance in homogeneous turbulence, from U₀, σ, τ, h and the steps."""

    @property
    def relaxes_exactly(self) -> bool:
        """If not, a pair's two normals have equal weights, and a step must be below 2τ."""
        return self.velocity_moments is exact_velocity_moments


def _euler_step(particle: ExtendedParticle, h: float, xi: float) -> None:
    sigma, tau, _, fall = particle.here()
    particle.visits.append(particle.state[0])
    time, xi = particle.seconds(h), particle.noise(xi)
    particle.v += (particle.force() - (particle.v + fall) / tau) * time
    particle.v += sigma * math.sqrt(2 * time / tau) * xi
    particle.move(h)


def _euler_corrections(local: Coefficients) -> Corrections:
    u, rate, _, a_u, a_uu, f, f_x, d, d_x = local
    b, f_u = d**0.5, a_u - rate
    drift = -(u * f_x + f * f_u + d * a_uu / 2) / 2
    return Corrections(drift, f / 2, -(d * f_u + u * d_x / 2) / (2 * b), b / 2)


def _langevin_step(particle: ExtendedParticle, h: float, xi: float) -> None:
    particle.relax(h, xi)
    particle.v += particle.force() * particle.seconds(h)
    particle.move(h)


def _langevin_corrections(local: Coefficients) -> Corrections:
    u, rate, a, a_u, a_uu, f, f_x, d, d_x = local
    b, f_u = d**0.5, a_u - rate
    drift = -(u * f_x + a * f_u + rate * u * a_u - d * a_uu / 2) / 2
    return Corrections(drift, f / 2, (d * a_u - u * d_x / 2) / (2 * b), b / 2)


def _baoab_step(particle: ExtendedParticle, h: float, xi: float, in_w: bool = False) -> None:
    particle.v += particle.force(in_w) * particle.seconds(h / 2)
    particle.move(h / 2, in_w)
    particle.relax(h, xi)
    particle.move(h / 2, in_w)
    particle.v += particle.force(in_w) * particle.seconds(h / 2)


def _baoab_corrections(local: Coefficients) -> Corrections:
    return Corrections(drift_u=-local.a * local.a_u / 4)  # -⅛ ∂(a²)/∂U


RESTATED_SCHEMES = {
    "se": RestatedScheme(_euler_step, _euler_corrections, euler_velocity_moments),
    "gl": RestatedScheme(_langevin_step, _langevin_corrections),
    "baoab": RestatedScheme(_baoab_step, _baoab_corrections),
    "baoab-w": RestatedScheme(partial(_baoab_step, in_w=True), lambda local: Corrections()),
}
