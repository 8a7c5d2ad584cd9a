"""A batch of particles, the sub-steps from which every scheme is built, and the walls."""

import copy
from typing import Literal, Self, TypeAlias

import numpy as np

from mlmc_ref.errors import NonFiniteError
from mlmc_ref.model import Floats, Indices, PathEnds, Profile, Quantity, Turbulence

Step: TypeAlias = float | Floats
"""A step in seconds, or in metres in a wind: one for all particles, or one each."""

Frame: TypeAlias = Literal["folded", "unfolded"]
"""Folded noise ξ enters the velocity as it is. Unfolded noise ξ̃ enters as ξ = S ξ̃."""


class Particles:
    """Heights X, velocities U and reflection signs S, updated in place."""

    unfolded_noise: Floats
    """The ξ̃ of the latest step, which a coupled coarse path shares."""

    log: list[tuple[Indices, Floats]] | None = None
    """Where whole trajectories are collected, if they are wanted. Selections share it."""

    def __init__(
        self, profile: Profile, height: Floats, velocity: Floats, frame: Frame = "folded"
    ) -> None:
        self.profile = profile
        self.height = np.array(height, dtype=float)
        self.velocity = np.array(velocity, dtype=float)
        self.sign = np.ones_like(self.height)
        self.number = np.arange(self.height.size)
        self.frame = frame
        self._turbulence: Turbulence | None = None

    @property
    def turbulence(self) -> Turbulence:
        """σ, τ and dσ/dz at the particles, evaluated once per position."""
        if self._turbulence is None:
            self._turbulence = Turbulence(*self.profile.turbulence(self.height))
        return self._turbulence

    @property
    def relaxation_scale(self) -> Floats:
        """τ on the path's clock, and so in the unit of a step."""
        return self.turbulence.tau

    def acceleration(self) -> Floats:
        """The well-mixed drift a = ½ (1 + U²/σ²) dσ²/dz = (σ + U²/σ) dσ/dz."""
        sigma, _, sigma_gradient = self.turbulence
        acceleration: Floats = self.velocity * self.velocity
        acceleration /= sigma
        acceleration += sigma
        acceleration *= sigma_gradient
        return acceleration

    def kick(self, h: Step) -> None:
        """B: U += a h."""
        change = self.acceleration()
        change *= h
        self.velocity += change

    def move(self, h: Step) -> None:
        """A: X += U h, then reflect."""
        self.height += self.velocity * h
        self.reflect()
        self._turbulence = None

    def scaled_acceleration(self) -> Floats:
        """σ dw/dt = σ dσ/dz, for w = U/σ. The U² of the drift is only σ changing under w."""
        return self.turbulence.sigma * self.turbulence.sigma_gradient

    def scaled_kick(self, h: Step) -> None:
        """B in w = U/σ, where it is exact: w += σ′h."""
        change = self.scaled_acceleration()
        change *= h
        self.velocity += change

    def scaled_move(self, h: Step) -> None:
        """A at constant w = U/σ, to second order: X += σy (1 + ½σ′y) with y = wh, then reflect."""
        sigma, _, sigma_gradient = self.turbulence
        travel = self.velocity * h
        self.velocity /= sigma
        bend = self.velocity * sigma_gradient
        bend *= h / 2
        bend += 1
        travel *= bend
        self.height += travel
        self.reflect()
        self._turbulence = None
        self.velocity *= self.turbulence.sigma

    def relax(self, h: Step, noise: Floats) -> None:
        """O: U = e^(-h/τ) U + σ √(1 - e^(-2h/τ)) ξ."""
        decay = np.exp(-h / self.relaxation_scale)
        self.velocity *= decay
        decay *= decay
        forcing = np.sqrt(1 - decay)
        forcing *= self.turbulence.sigma
        forcing *= self.folded(noise)
        self.velocity += forcing

    def euler(self, h: Step, noise: Floats) -> None:
        """U += -(h/τ) U + a h + σ √(2h/τ) ξ, every term taken from the old U."""
        damping = h / self.relaxation_scale
        change = np.sqrt(2 * damping)
        change *= self.turbulence.sigma
        change *= self.folded(noise)
        change -= damping * self.velocity
        self.kick(h)
        self.velocity += change

    def reflect(self) -> None:
        reflect(self.height, self.velocity, self.sign, self.profile.depth)

    def folded(self, noise: Floats) -> Floats:
        """The ξ for this step. The sign is the one that holds now, as the noise enters."""
        signed = self.sign * noise
        self.unfolded_noise, folded = (signed, noise) if self.frame == "folded" else (noise, signed)
        return folded

    def arrive(self) -> None:
        """Called at the end of each leg of a path. Only a path in a wind has several."""

    @property
    def arrivals(self) -> tuple["Particles", ...]:
        """The state at the end of each leg."""
        return (self,)

    def ends(self, part: slice) -> PathEnds:
        height, depth = self.height[part], self.profile.depth
        zero = np.zeros_like(height)
        return PathEnds(height, self.velocity[part], zero + 1, zero, zero, zero, depth)

    def values(self, quantity: Quantity, part: slice) -> Floats:
        return quantity.checked_values(self.ends(part))

    def window_values(self, width: float, part: slice) -> Floats:
        """Those averaged over a window on the clock, for a scheme that offers one."""
        raise NotImplementedError

    def select(self, index: Indices) -> Self:
        """A copy of some of the particles, which keep their numbers."""
        chosen = copy.copy(self)
        chosen.height, chosen.velocity = self.height[index], self.velocity[index]
        chosen.sign, chosen.number = self.sign[index], self.number[index]
        if self._turbulence is not None:
            chosen._turbulence = Turbulence(*(values[index] for values in self._turbulence))
        return chosen

    def assign(self, index: Indices, other: Self) -> None:
        """Take `other` as the new state of the particles at `index`."""
        self.height[index], self.velocity[index] = other.height, other.velocity
        self.sign[index] = other.sign
        self._turbulence = None

    def require_finite(self) -> None:
        if not (np.isfinite(self.height).all() and np.isfinite(self.velocity).all()):
            raise NonFiniteError(
                "a particle's height or velocity stopped being finite: the time step is too long "
                "for this profile and release velocity. Use more steps or a larger cutoff"
            )


def reflect(height: Floats, velocity: Floats, sign: Floats, depth: float) -> None:
    """Fold heights into [0, depth] in place, flipping velocity and sign once per crossing.

    Landing exactly on a wall is not a crossing.
    """
    (outside,) = ((height < 0) | (height > depth)).nonzero()
    if not outside.size:
        return
    unfolded = height[outside]
    folded = abs(unfolded)
    flip = np.copysign(1.0, unfolded)
    if folded.max() > depth:
        folded = np.fmod(folded, 2 * depth)  # a round trip is two crossings, so no flip
        # A whole number of round trips ends on the ground, one crossing short of the last pair.
        flip[(folded > depth) | (folded == 0)] *= -1
        folded = np.minimum(folded, 2 * depth - folded)
    height[outside] = folded
    velocity[outside] *= flip
    sign[outside] *= flip
