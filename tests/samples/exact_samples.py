"""Particles of unequal mass that are exactly well mixed, for measuring false alarms."""

import math

import numpy as np

import mlmc_ref as mr
from mlmc_verify.core.findings import Finding
from mlmc_verify.particles.losses import AirborneMass
from mlmc_verify.particles.sample import ParticleSample

VALID = Finding(check="valid", claim="", verdict="pass", detail="")
EVEN = mr.Scenario(mr.HomogeneousProfile(sigma=1, tau=100), (0, 1000), "equilibrium")


def _deposited(count, generator, strength):
    """Crowded towards the ground and lighter there, so that the mass is exactly uniform."""
    above = (np.sqrt(1 + strength * (2 + strength) * generator.random(count)) - 1) / strength
    mass = np.exp(-strength * above * generator.exponential(size=count))
    return 1 - above, mass, 1 / (1 + strength / 2)


def _lognormal(count, generator):
    return generator.random(count), generator.lognormal(size=count), math.exp(0.5)


def _few_heavy(count, generator):
    return generator.random(count), np.where(generator.random(count) < 0.01, 100.0, 1.0), 1.99


MASSES = {
    "mild deposition": lambda count, generator: _deposited(count, generator, 1),
    "strong deposition": lambda count, generator: _deposited(count, generator, 30),
    "log-normal": _lognormal,
    "1 % are 100 times heavier": _few_heavy,
}
"""Each gives heights as parts of the depth, masses, and the true mean of the masses."""


def exact_sample(law, count, generator):
    """For the scenario `EVEN`; with its airborne mass, and what that should be."""
    height, mass, expected = MASSES[law](count, generator)
    velocity, heaviest = generator.standard_normal(count), mass.max()
    airborne = AirborneMass(count, mass.mean(), mass.var() / count, heaviest / count, "")
    return (
        ParticleSample(VALID, 1000 * height, velocity, mass / heaviest, heaviest),
        airborne,
        expected,
    )
