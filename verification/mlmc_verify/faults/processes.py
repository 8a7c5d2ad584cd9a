"""Mistakes in air density, settling, losses and exposure, and in BAOAB in w."""

import math
from collections.abc import Callable
from dataclasses import replace

from mlmc_ref import Scenario
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Frame, MassParticles, Noise, Particles, Step, Stepper
from mlmc_verify.engine import ignoring_signs
from mlmc_verify.faults.fault import in_stepper
from mlmc_verify.faults.motion import moving


def carrying(
    kind: type[MassParticles] = MassParticles, misread: Callable[[Scenario], Scenario] = lambda s: s
) -> type[Stepper]:
    """A stepper whose particles are of this kind, and see the scenario with this change."""

    class Carrying(Stepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            return kind(misread(self.scenario), height, velocity, frame, self.exposure_edges)

    return Carrying


def _times(name: str, factor: float) -> type[Stepper]:
    def misread(scenario: Scenario) -> Scenario:
        value = getattr(scenario, name)
        return replace(scenario, **{name: value and value * factor})

    return carrying(misread=misread)


class _DensityUpsideDown(MassParticles):
    def _with_density(self, acceleration: Floats) -> Floats:
        return 2 * acceleration - super()._with_density(acceleration.copy())


class _ScaleHeightOnly(MassParticles):
    def _with_density(self, acceleration: Floats) -> Floats:
        asked = self.scenario.density_scale_height
        return super()._with_density(acceleration) if asked else acceleration


class _AirReversed(MassParticles):
    def reflect(self) -> None:
        before = self.sign.copy()
        super().reflect()
        self.velocity -= 2 * self.settling * (self.sign != before)


class _DepositKept(MassParticles):
    def apply_losses(self, h: Step) -> None:
        before = self.deposited.copy()
        super().apply_losses(h)
        self.mass += self.deposited - before


class _ExposureUnweighted(MassParticles):
    def apply_losses(self, h: Step) -> None:
        self.length = h
        super().apply_losses(h)

    def _expose(self, mass_time: Floats, who: object) -> None:
        super()._expose(0 * mass_time + self.length, self.number)


class _CoarseFloats(Stepper):
    def pair(self, fine: Particles, coarse: Particles, steps: int, noise: Noise) -> int:
        if isinstance(coarse, MassParticles):
            coarse.settling = 0.0
        return super().pair(fine, coarse, steps, noise)


class _StraightGlide(Particles):
    def scaled_drift(self, h: Step) -> None:
        before = self.turbulence.sigma
        self.drift(h)
        self.velocity *= self.turbulence.sigma / before


class _SquareTwice(Particles):
    def scaled_acceleration(self) -> Floats:
        return self.acceleration()


_PROCESSES: dict[str, tuple[str, type[Stepper]]] = {
    "density-sign": ("the density term has the wrong sign", carrying(_DensityUpsideDown)),
    "table-density-ignored": ("a table's density has no effect", carrying(_ScaleHeightOnly)),
    "settling-upward": ("settling has the wrong sign", _times("settling_velocity", -1)),
    "wall-reverses-air": ("a wall maps U to -U, not to 2w_s - U", carrying(_AirReversed)),
    "coarse-not-settling": ("the coarse path of a pair does not settle", _CoarseFloats),
    "half-life-as-lifetime": ("the decay rate lacks its ln 2", _times("half_life", math.log(2))),
    "deposit-stays-airborne": ("what lands is not taken from the air", carrying(_DepositKept)),
    "exposure-unweighted": ("exposure counts time, but not mass", carrying(_ExposureUnweighted)),
    "losses-signs-ignored": (
        "with losses, the coupling ignores the reflection signs",
        ignoring_signs(Stepper),
    ),
}
FAULTS = [
    *(in_stepper(name, words, kind, "processes") for name, (words, kind) in _PROCESSES.items()),
    in_stepper(
        "straight-glide",
        "BAOAB in w moves in a straight line, which makes it first order",
        moving(_StraightGlide),
        "baoab-w",
    ),
    in_stepper(
        "u-squared-twice",
        "BAOAB in w keeps the U² in its kick, although σ's change already gives it",
        moving(_SquareTwice),
        "baoab-w",
    ),
]
