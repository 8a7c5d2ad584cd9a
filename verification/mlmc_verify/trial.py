"""One check applied to one engine or port, with one seed."""

import math
import zlib
from dataclasses import dataclass, field

from mlmc_ref import Scenario
from mlmc_ref.estimation import Level, stream
from mlmc_verify.engine import Engine, Scheme, Simulator, State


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

    def fresh_seed(self, *purpose: object) -> int:
        """A seed of its own for each purpose, so that no two samples share numbers."""
        # The text is part of what a seed means, and it calls a level a Term.
        text = repr(purpose).replace("Level(steps=", "Term(steps=")
        return int(stream(self.seed, zlib.crc32(text.encode())).integers(2**31))

    def simulate(self, scenario: Scenario, level: Level, usual_count: int) -> list[State]:
        seed = self.fresh_seed(level)
        return self.simulator.simulate(scenario, self.scheme, level, self.count(usual_count), seed)
