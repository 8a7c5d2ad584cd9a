"""Mistakes in air density, settling, losses and exposure, and in BAOAB in w."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mlmc_ref import Scenario
from mlmc_ref.model import Floats
from mlmc_ref.stepping import MassParticles, Noise, Particles, Step, Stepper
from mlmc_verify.core.engine import ignoring_signs
from mlmc_verify.core.processes import PROCESSES, with_only
from mlmc_verify.faults.fault import FaultList

faults = FaultList()
vector_faults = FaultList()
"""Further mistakes, which test vectors are chosen to expose."""


def misreading(change: Callable[[Scenario], Scenario]) -> type[MassParticles]:
    class Misread(MassParticles):
        def __init__(self, scenario: Scenario, *rest: Any) -> None:
            super().__init__(change(scenario), *rest)

    return Misread


@faults.add("density-sign", "the density term has the wrong sign", "processes")
class DensityUpsideDown(MassParticles):
    def _with_density(self, acceleration: Floats) -> Floats:
        return 2 * acceleration - super()._with_density(acceleration.copy())


@faults.add("table-density-ignored", "a table's density has no effect", "processes")
class ScaleHeightOnly(MassParticles):
    def _with_density(self, acceleration: Floats) -> Floats:
        asked = self.scenario.density_scale_height
        return super()._with_density(acceleration) if asked else acceleration


@faults.add("settling-upward", "settling has the wrong sign", "processes")
@misreading
def settling_upward(scenario: Scenario) -> Scenario:
    return replace(scenario, settling_velocity=-scenario.settling_velocity)


@faults.add("wall-reverses-air", "a wall maps U to -U, not to 2w_s - U", "processes")
@vector_faults.add("wall-ignores-settling", "a wall turns U into -U")
class AirReversed(MassParticles):
    def reflect(self) -> None:
        before = self.sign.copy()
        super().reflect()
        self.velocity[self.sign != before] -= 2 * self.settling


@faults.add("coarse-not-settling", "the coarse path of a pair does not settle", "processes")
class CoarseNotSettling(Stepper):
    def pair(self, fine: Particles, coarse: Particles, steps: int, noise: Noise) -> int:
        if isinstance(coarse, MassParticles):
            coarse.settling = 0.0
        return super().pair(fine, coarse, steps, noise)


@faults.add("half-life-as-lifetime", "the decay rate lacks its ln 2", "processes")
@misreading
def half_life_as_lifetime(scenario: Scenario) -> Scenario:
    return replace(scenario, half_life=scenario.half_life and scenario.half_life * math.log(2))


@faults.add("deposit-stays-airborne", "what lands is not taken from the air", "processes")
class DepositKept(MassParticles):
    def apply_losses(self, h: Step) -> None:
        before = self.deposited.copy()
        super().apply_losses(h)
        self.mass += self.deposited - before


@faults.add("exposure-unweighted", "exposure counts time, but not mass", "processes")
class ExposureUnweighted(MassParticles):
    def apply_losses(self, h: Step) -> None:
        self.length = h
        super().apply_losses(h)

    def _add_exposure(self, mass_time: Floats, index: object) -> None:
        super()._add_exposure(0 * mass_time + self.length, self.number)


faults.add(
    "losses-signs-ignored", "with losses, the coupling ignores the reflection signs", "processes"
)(ignoring_signs(Stepper))


@faults.add(
    "straight-glide", "BAOAB in w moves in a straight line, which makes it first order", "baoab-w"
)
class StraightMove(Particles):
    def scaled_move(self, h: Step) -> None:
        before = self.turbulence.sigma
        self.move(h)
        self.velocity *= self.turbulence.sigma / before


@faults.add(
    "u-squared-twice",
    "BAOAB in w keeps the U² in its kick, although σ's change already gives it",
    "baoab-w",
)
class SquareTwice(Particles):
    def scaled_acceleration(self) -> Floats:
        return self.acceleration()


@vector_faults.add("unscaled-glide", "the scaled move keeps U, where it should keep U/σ")
class UnscaledMove(MassParticles):
    def scaled_move(self, h: Step) -> None:
        self.move(h)


@vector_faults.add("sign-before-glide", "the noise takes the sign from the start of the step")
class SignBeforeMove(MassParticles):
    def scaled_kick(self, h: Step) -> None:
        self.early_sign = self.sign.copy()
        super().scaled_kick(h)

    def folded(self, noise: Floats) -> Floats:
        now, self.sign = self.sign, self.early_sign
        folded, self.sign = super().folded(noise), now
        return folded


def without(process: str) -> type[MassParticles]:
    return misreading(lambda scenario: with_only(scenario, PROCESSES.keys() - {process}))


vector_faults.add("no-density", "the density term is missing")(without("density"))
vector_faults.add("no-settling", "particles do not settle")(without("settling"))
vector_faults.add("no-deposition", "no mass is deposited")(without("deposition"))
