"""Richardson extrapolation of measurements to a step of zero, with an error taken from the data."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d

from mlmc_ref.model import Floats

STEP_RATIO = 2.1
"""Of one step to the next. With exactly 2, rounding errors would repeat and look like a limit."""
MOST_ELIMINATED = 4
"""Terms of the series in h. Each one that is eliminated magnifies the rounding."""
NEIGHBOURS = 5
"""An error is the largest among this many heights, since one alone can be small by chance."""
WORST_ROUNDING = 64
"""In single roundings. Sub-steps each lose a change that is below the last digit."""
OVERRULING_ERRORS = 3
"""An entry is overruled by one for shorter steps that differs by this many of its own errors."""
GROWTH_STEPS, GROWTH_POWER = 5, 0.4
"""Values diverge if, over that many step sizes, they grow faster than h to minus that power.
Noise that does not cancel grows like h^-½."""


@dataclass(frozen=True, eq=False)
class RichardsonTable:
    """Measurements to extrapolate: a row for each step size, longest first, and a column for each
    height. NaN marks one that is unusable."""

    values: Floats
    rounding: Floats
    """What one rounding in the port does to each value."""
    power: float = 1.0
    """The values are a series in h to this power. It is ½ if noise leaves a trace in them."""
    whole_units: bool = False
    """Whether the steps are multiples of a unit, so that they halve and none is very short."""

    @property
    def step_ratio(self) -> float:
        return 2.0 if self.whole_units else STEP_RATIO

    def relative_to(self, expected: Floats, scale: Floats) -> Self:
        return replace(
            self, values=(self.values - expected) / scale, rounding=self.rounding / scale
        )

    def pooled(self, width: int) -> Self:
        """Means over blocks of heights, in which rounding averages out."""

        def blocks(values: Floats) -> Floats:
            return np.add.reduceat(values, np.arange(0, values.shape[1], width), axis=1)

        usable = np.isfinite(self.values)
        count = blocks(usable.astype(float))
        values, rounding = (blocks(np.where(usable, x, 0)) for x in (self.values, self.rounding))
        return replace(self, values=values / count, rounding=rounding / count**1.5)


def extrapolate(table: RichardsonTable) -> tuple[Floats, Floats]:
    """The best entry of Richardson's table at each height, and its error. Values are relative.

    Long steps feel kinks, walls and changes in the number of sub-steps, and short ones drown in
    rounding. Both show as a difference from the entries for the next longer and shorter steps.
    """
    values, rounding, entries = table.values, table.rounding, []
    for eliminated in range(MOST_ELIMINATED + 1):
        gain = table.step_ratio ** (table.power * (eliminated + 1))
        change = abs(np.diff(values, axis=0, append=np.nan))
        # The shortest step has no shorter one to confirm it, but with whole units it is needed.
        larger = np.fmax if table.whole_units else np.maximum
        spread = larger(change[:-1] / min(1, gain - 1), change[1:])
        spread[np.isnan(change[:-1])] = np.nan
        nearby = maximum_filter1d(np.nan_to_num(spread, posinf=0), NEIGHBOURS, axis=1)
        error = np.where(np.isfinite(spread), np.maximum(nearby, rounding[1:]), np.inf)
        for row, entry in enumerate(zip(values[1:], error, rounding[1:], strict=True)):
            entries.append((row + eliminated / 2, *entry))
        values = (gain * values[1:] - values[:-1]) / (gain - 1)
        rounding = np.hypot(gain * rounding[1:], rounding[:-1]) / (gain - 1)

    entries.sort(key=lambda entry: -entry[0])
    value, error, rounding = np.array([entry[1:] for entry in entries]).transpose(1, 0, 2)
    # Long steps can agree with each other and be wrong, so shorter ones may overrule them.
    uncertainty = OVERRULING_ERRORS * error + WORST_ROUNDING * rounding
    low, high = np.fmax.accumulate(value - uncertainty), np.fmin.accumulate(value + uncertainty)
    error = np.fmax(error, np.fmax(low - value, value - high))
    error[~(WORST_ROUNDING * rounding < np.maximum(1, abs(value)))] = np.inf
    best = error.argmin(axis=0), np.arange(value.shape[1])
    return value[best], error[best]


def growth(table: RichardsonTable) -> Floats:
    """The sign of values that grow without bound as the step shrinks, and elsewhere zero."""
    shortest = np.isfinite(table.rounding).any(axis=1).argsort(kind="stable")[-GROWTH_STEPS:]
    last, rounding = table.values[shortest], table.rounding[shortest]
    growing = (last[1:] / last[:-1] > table.step_ratio**GROWTH_POWER).all(axis=0)
    large = (abs(last) > 1 + WORST_ROUNDING * rounding).all(axis=0)
    return np.where(growing & large, np.sign(last[-1]), 0.0)
