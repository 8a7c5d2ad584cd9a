"""The σ and τ, or the K, that a port was found to have, as a profile to judge it against."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from mlmc_ref import Profile
from mlmc_ref.model import Floats, Indices, Turbulence

WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128)
"""A gradient is a difference over this many heights each way, whichever has the least error."""
KINK_FACTOR = 3
"""Beside a kink, two widths may differ by only a third of the error of the narrower."""
JUMP_FACTOR, JUMP_NEIGHBOURS, SMALLEST_JUMP = 8, 5, 2e-3
"""A jump is that many times the median slope among that many heights, and at least that share."""
FEWEST_LEVELS = 5
"""With this many jumps, which make up most of its change, a profile is piecewise constant."""
VANISHING_POWER, VANISHING_POWER_OF_TAU = 0.12, 0.5
"""What falls like a higher power of the distance from a wall is taken to be zero on it. Formulas
in use have powers from 0.2 for σ, and of about 1 for τ."""
LEAST_AT_WALL = 1e-3
"""A profile must be positive, so on a wall it keeps this share of the nearest measured value."""


class Gradient(NamedTuple):
    height: Floats
    value: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class MeasuredProfile:
    sent: Profile
    """The profile from whose numbers the port computes this one."""
    height: Floats
    values: Floats
    """σ, or K for a random walk."""
    error: Floats
    """A bound on the error of each value, as a share of it."""
    tau: Floats | None = None
    """None for a random walk, which appears as σ = 1 m/s and τ = K/σ²."""

    @property
    def depth(self) -> float:
        return self.sent.depth

    def turbulence(self, height: Floats) -> Turbulence:
        values = self._at(height, self.values)
        if self.tau is None:
            return Turbulence(np.ones_like(values), values, np.zeros_like(values))
        return Turbulence(values, self._at(height, self.tau), self.slope(height))

    def slope(self, height: Floats) -> Floats:
        """dσ/dz or dK/dz, which leaves out single jumps."""
        return np.asarray(np.interp(height, self._gradient.height, self._gradient.value))

    def slope_error(self, height: Floats) -> Floats:
        known, _, error = self._gradient
        return np.asarray(np.interp(height, known, error, left=np.inf, right=np.inf))

    def _at(self, height: Floats, values: Floats) -> Floats:
        """Linear between the measured heights, and from them to the walls."""
        z, on_walls = self.height, []
        for wall, near, far in ((0.0, 0, 2), (self.depth, -1, -3)):
            slope = (values[far] - values[near]) / (z[far] - z[near])
            on_walls.append(
                max(values[near] + slope * (wall - z[near]), LEAST_AT_WALL * values[near])
            )
        known = np.concatenate([[0], z, [self.depth]])
        return np.asarray(np.interp(height, known, np.hstack([on_walls[0], values, on_walls[1]])))

    def vanishes_at(self, wall: float) -> bool:
        """Whether σ, or K, falls to zero at this height of a wall."""
        return self._power_at(wall, self.values) > VANISHING_POWER

    def tau_vanishes_at(self, wall: float) -> bool:
        return self.tau is not None and self._power_at(wall, self.tau) > VANISHING_POWER_OF_TAU

    def _power_at(self, wall: float, values: Floats) -> float:
        """The power of the distance from the wall that the nearest values follow."""
        nearest = [0, 2] if wall == 0 else [-1, -3]
        logarithms = np.log([values[nearest], abs(self.height[nearest] - wall)])
        change, of_distance = np.diff(logarithms)[:, 0]
        return float(change / of_distance)

    @property
    def vanishes_at_a_wall(self) -> bool:
        return self.vanishes_at(0) or self.vanishes_at(self.depth)

    @cached_property
    def jumps(self) -> Indices:
        """The heights after which the values jump."""
        change = abs(np.diff(np.log(self.values)))
        spacing = np.diff(self.height)  # which is wide where heights could not be measured
        usual = spacing * median_filter(change / spacing, JUMP_NEIGHBOURS, mode="nearest")
        least = SMALLEST_JUMP + self.error[1:] + self.error[:-1]
        return np.flatnonzero(change > np.maximum(JUMP_FACTOR * usual, least))

    @cached_property
    def is_piecewise_constant(self) -> bool:
        change = abs(np.diff(np.log(self.values)))
        return self.jumps.size >= FEWEST_LEVELS and change[self.jumps].sum() > change.sum() / 2

    @property
    def level_edges(self) -> Floats:
        """The walls, and the heights of the jumps between them."""
        inner = (self.height[self.jumps] + self.height[self.jumps + 1]) / 2
        return np.concatenate([[0], inner, [self.depth]])

    def level_spacing(self, height: Floats) -> Floats:
        """The distance between jumps near each height, if the profile is piecewise constant."""
        spacing = maximum_filter1d(np.diff(self.level_edges), 3)
        return np.asarray(spacing[self.level_edges[1:-1].searchsorted(height)])

    @cached_property
    def _gradient(self) -> Gradient:
        if self.is_piecewise_constant:
            centres = (self.level_edges[1:] + self.level_edges[:-1]) / 2
            values = np.interp(centres, self.height, self.values)
            return _differentiate(centres, values, np.zeros_like(values))
        slope = np.diff(self.values) / np.diff(self.height)
        slope[self.jumps] = median_filter(slope, JUMP_NEIGHBOURS, mode="nearest")[self.jumps]
        continuous = np.append(0, (slope * np.diff(self.height)).cumsum())
        return _differentiate(self.height, continuous, self.error * self.values)


def _differentiate(height: Floats, values: Floats, noise: Floats) -> Gradient:
    """Narrow differences drown in noise, and wide ones feel the curvature and the kinks."""

    def over(width: int) -> tuple[Floats, Floats]:
        """The slope of a parabola through three local means, and what the noise does to it."""
        z, mean, scatter = (uniform_filter1d(x, width | 1) for x in (height, values, noise))
        at = np.arange(height.size).clip(width, height.size - 1 - width)
        below, above = at - width, at + width
        lower, upper = ((mean[i] - mean[at]) / (z[i] - z[at]) for i in (below, above))
        span = z[above] - z[below]
        share = (2 * height - z[below] - z[at]) / span
        from_noise = (scatter[below] + scatter[above]) / span / math.sqrt(width)
        return lower + share * (upper - lower), from_noise * (1 + 2 * abs(share - 0.5))

    widths = [width for width in WIDTHS if 2 * width < height.size]
    from_ends = np.minimum(np.arange(height.size), np.arange(height.size)[::-1])
    slopes = [over(width) for width in widths]
    best, least = np.gradient(values, height), np.full(height.size, np.inf)
    for place, (width, (slope, from_noise)) in enumerate(zip(widths, slopes[:-1], strict=False)):
        # Two wide differences can agree by chance, so narrower ones may overrule them.
        changes = [abs(slope - narrower) - its_noise for narrower, its_noise in slopes[:place]]
        change = np.max([abs(slope - slopes[place + 1][0]), *changes], axis=0)
        error = KINK_FACTOR * maximum_filter1d(change, 3 * width + 2) + from_noise
        # Near the ends the parabola is used off its centre, where it errs more.
        error *= 1 + (1 - from_ends / width).clip(0)
        best, least = np.where(error < least, slope, best), np.minimum(error, least)
    return Gradient(height, best, least)
