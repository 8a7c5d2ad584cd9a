"""One check applied to one engine or port, with one seed."""

import math
import struct
import zlib
from dataclasses import dataclass, field
from typing import TypeAlias

from mlmc_ref import Scenario
from mlmc_ref.estimation import Level
from mlmc_ref.stepping import stream
from mlmc_verify.core.engine import Engine, Scheme, Simulator, State

Purpose: TypeAlias = "str | float | tuple[Purpose, ...]"
"""The labels and numbers that tell one use of random numbers from all others."""


def _key(purpose: Purpose) -> list[int]:
    if isinstance(purpose, tuple):
        return [len(purpose), *(word for part in purpose for word in _key(part))]
    return [
        zlib.crc32(purpose.encode() if isinstance(purpose, str) else struct.pack("<d", purpose))
    ]


@dataclass(frozen=True)
class Trial:
    seed: int
    scheme: Scheme = field(default=Scheme("baoab"))
    engine: Engine = field(default_factory=Engine)
    effort: float = 1.0
    """A factor on every sample count."""
    port: Simulator | None = None
    """Stands in for the engine, in the checks that need only final states."""
    resolution_factor: float = 1.0
    """A factor on the size of the errors that a check must be able to see."""

    examples: int | None = None
    """For each property, in place of its usual number."""
    is_brief: bool = False
    """Whether a property that tests its examples one by one takes only its first few."""
    shrinks: bool = True
    """Whether an example that fails is made as simple as it can be."""

    @property
    def simulator(self) -> Simulator:
        return self.port or self.engine

    @property
    def refinement(self) -> int:
        """A factor on the steps, so that second-order bias stays as far below the noise."""
        return 1 << max(0, math.ceil(math.log2(self.effort) / 4))

    def count(self, usual: int) -> int:
        return max(4, round(usual * self.effort))

    def power_of_two(self, usual: int) -> int:
        """A count that suits Sobol points too."""
        return 1 << max(4, round(math.log2(self.count(usual))))

    def fresh_seed(self, *purpose: Purpose) -> int:
        """A seed of its own for each purpose, so that no two samples share numbers."""
        return int(stream(self.seed, *_key(purpose)).integers(2**31))

    def simulate(self, scenario: Scenario, level: Level, usual_count: int) -> list[State]:
        seed = self.fresh_seed(level.steps, level.coupled)
        return self.simulator.simulate(scenario, self.scheme, level, self.count(usual_count), seed)
