"""What the vectors are chosen to expose: the planted faults, and some in the later additions."""

import math

from mlmc_ref.stepping.particles import Particles
from mlmc_ref.stepping.processes import MassParticles
from mlmc_verify.faults.catalogue import FAULT_NAMED, Fault
from mlmc_verify.processes import PROCESSES, with_only
from mlmc_verify.vectors.cases import engine_with_particles


class StraightGlide(MassParticles):
    def scaled_drift(self, h):
        before = self.turbulence.sigma
        self.drift(h)
        self.velocity *= self.turbulence.sigma / before


class UnscaledGlide(MassParticles):
    scaled_drift = MassParticles.drift


class SignBeforeGlide(MassParticles):
    def scaled_kick(self, h):
        self.early_sign = self.sign.copy()
        super().scaled_kick(h)

    def folded(self, noise):
        now, self.sign = self.sign, self.early_sign
        folded, self.sign = super().folded(noise), now
        return folded


class WallIgnoresSettling(MassParticles):
    def reflect(self):
        before = self.sign.copy()
        Particles.reflect(self)
        self.velocity -= 2 * self.settling * (self.sign != before)


class HalfLifeAsLifetime(MassParticles):
    def apply_losses(self, h):
        super().apply_losses(h / math.log(2))


def without(process):
    class Without(MassParticles):
        def __init__(self, scenario, *rest):
            super().__init__(with_only(scenario, PROCESSES.keys() - {process}), *rest)

    return Without


MISTAKES = FAULT_NAMED | {
    name: Fault(name, description, engine_with_particles(kind), ())
    for name, description, kind in [
        ("straight-glide", "the glide lacks its term in σ′", StraightGlide),
        ("unscaled-glide", "the glide keeps U, where it should keep U/σ", UnscaledGlide),
        (
            "sign-before-glide",
            "the noise takes the sign from the start of the step",
            SignBeforeGlide,
        ),
        ("wall-ignores-settling", "a wall turns U into -U", WallIgnoresSettling),
        ("half-life-as-lifetime", "the rate of decay lacks its ln 2", HalfLifeAsLifetime),
        ("no-density", "the density term is missing", without("density")),
        ("no-settling", "particles do not settle", without("settling")),
        ("no-deposition", "no mass is deposited", without("deposition")),
    ]
}
