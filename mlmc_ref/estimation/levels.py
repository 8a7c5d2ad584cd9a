"""The levels of the telescoping sum."""

from typing import NamedTuple

SCRAMBLINGS = 16
"""The fewest Sobol scramblings that give a usable error bar. More points beat more scramblings."""
BATCH_SIZE = 16384
"""Large enough to hide NumPy's cost per call, and small enough to stay in cache."""


class Level(NamedTuple):
    """Single paths of `steps` steps or, if `coupled`, those less coarse paths of half as many."""

    steps: int
    coupled: bool
    width: float | None = None
    """The smoothing width, or None where nothing is smoothed."""

    @property
    def nominal_cost(self) -> int:
        """Particle steps per sample, if no step is shortened."""
        return self.steps + self.steps // 2 if self.coupled else self.steps

    @property
    def batch_size(self) -> int:
        """Smaller on fine levels, so that a run can stop, save or rebalance every few seconds."""
        size = BATCH_SIZE
        while size > 64 and size * self.nominal_cost > (1 << 24 if size > 2048 else 1 << 26):
            size //= 2
        return size


class LevelRange(NamedTuple):
    """Single paths of `base` steps, and every level of pairs above them up to `finest` steps."""

    base: int
    finest: int
    width: float | None

    @property
    def levels(self) -> list[Level]:
        count = (self.finest // self.base).bit_length()
        return [Level(self.base << index, index > 0, self.width) for index in range(count)]
