"""Pseudo-random noise, in streams that depend on nothing but the seed and a key."""

import secrets
from collections.abc import Iterator

import numpy as np

from mlmc_ref.model.arrays import Floats, Indices


def fresh_seed() -> int:
    """Small enough to survive any JSON reader or spreadsheet."""
    return secrets.randbits(48)


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


class RandomNoise:
    """Independent standard normals for `count` particles."""

    def __init__(self, generator: np.random.Generator, count: int) -> None:
        self.generator, self.count = generator, count

    def release(self) -> tuple[Floats, Floats]:
        """One uniform and one normal number per particle, for `Scenario.release`."""
        return self.generator.random(self.count), self.generator.standard_normal(self.count)

    def rows(self, steps: int) -> Iterator[Floats]:
        return (self.generator.standard_normal(self.count) for _ in range(steps))

    def draw(self, particles: Indices) -> Floats:
        return self.generator.standard_normal(particles.size)
