"""Air density, settling, deposition, decay and exposure, added to the paper's particles.

The schemes do not change: each process enters through one of the sub-steps.
"""

import numpy as np

from mlmc_ref.model import Floats, Indices, PathEnds, PathIntegral, Scenario
from mlmc_ref.stepping.particles import Frame, Particles, Step


class MassParticles(Particles):
    """Particles that fall at w_s and carry a mass. Losses are weights, so none is ever killed.

    `mass`, `deposited` and `exposure` go by particle number, and selections share them.
    """

    def __init__(
        self,
        scenario: Scenario,
        height: Floats,
        velocity: Floats,
        frame: Frame = "folded",
        integral: PathIntegral | None = None,
    ) -> None:
        super().__init__(scenario.profile, height, velocity, frame)
        self.scenario = scenario
        self.edges, self.integrand = integral or PathIntegral(())
        self.settling = scenario.settling_velocity
        self.mass, self.deposited = np.ones_like(self.height), np.zeros_like(self.height)
        self.exposure = np.zeros((max(len(self.edges) - 1, 1), self.height.size))

    def acceleration(self) -> Floats:
        """a + gσ², which keeps a tracer proportional to the air density."""
        return self._with_density(super().acceleration())

    def scaled_acceleration(self) -> Floats:
        """The same, less the V²σ′/σ that `scaled_move` takes care of, where V = U - w_s."""
        acceleration = super().scaled_acceleration()
        if self.settling:
            sigma, _, sigma_gradient = self.turbulence
            difference = self.velocity * (2 * self.settling)
            difference -= self.settling**2
            difference *= sigma_gradient
            difference /= sigma
            acceleration += difference
        return self._with_density(acceleration)

    def _with_density(self, acceleration: Floats) -> Floats:
        if self.scenario.has_density:
            term = np.square(self.turbulence.sigma)
            term *= self.scenario.density_gradient(self.height)
            acceleration += term
        return acceleration

    def move(self, h: Step) -> None:
        """A particle moves with its own velocity U - w_s, and that is what a wall reverses."""
        self.velocity -= self.settling
        super().move(h)
        self.velocity += self.settling

    def scaled_move(self, h: Step) -> None:
        self.velocity -= self.settling
        super().scaled_move(h)
        self.velocity += self.settling

    def relax(self, h: Step, noise: Floats) -> None:
        self.apply_losses(h)
        super().relax(h, noise)

    def euler(self, h: Step, noise: Floats) -> None:
        self.apply_losses(h)
        super().euler(h, noise)

    def apply_losses(self, h: Step) -> None:
        """Lose mass for a whole step at the rate κ of the height where the noise enters."""
        decay, deposition = self.scenario.decay_rate, self.scenario.deposition_rate
        if not (decay or deposition or self.edges):
            return
        index = slice(None) if self.number.size == self.mass.size else self.number
        kept, airborne_time = _survival(decay, h)
        if deposition:
            low = (self.height < self.scenario.deposition_height).astype(float)
            kept_low, airborne_time_low = _survival(decay + deposition, h)
            self.deposited[index] += low * (deposition * airborne_time_low) * self.mass[index]
            kept = kept + low * (kept_low - kept)
            airborne_time = (
                airborne_time + low * (airborne_time_low - airborne_time)
                if self.edges
                else airborne_time
            )
        if self.edges:
            self._add_exposure(self.mass[index] * airborne_time, index)
        self.mass[index] *= kept

    def _add_exposure(self, mass_time: Floats, index: slice | Indices) -> None:
        bottom, top, bins = self.edges[0], self.edges[-1], len(self.exposure)
        if self.integrand:
            mass_time *= np.asarray(self.integrand(self.height))
        if bins == 1:
            below_top = self.height < top if top < self.profile.depth else True
            mass_time *= (self.height >= bottom) & below_top
            self.exposure[0, index] += mass_time
        else:  # equal bins over the whole layer, of which the top one owns the lid
            row = np.minimum((self.height * (bins / top)).astype(np.intp), bins - 1)
            np.add.at(self.exposure.reshape(-1), row * self.mass.size + self.number, mass_time)

    def ends(self, part: slice) -> PathEnds:
        integral = self.exposure[0 if len(self.exposure) == 1 else slice(None), part]
        ends = super().ends(part)
        return ends._replace(
            mass=self.mass[part], deposited=self.deposited[part], integral=integral
        )


def _survival(rate: float, h: Step) -> tuple[Step, Step]:
    """The share of a mass that is left after h, and that share's integral over the step."""
    return (np.exp(-rate * h), np.expm1(-rate * h) / -rate) if rate else (1.0, h)
