"""An atmosphere, a release and a duration."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.profiles import NeutralProfile, Profile
from mlmc_ref.model.survey import Survey, survey
from mlmc_ref.model.validation import finite, positive, store


@dataclass(frozen=True)
class Scenario:
    """What is simulated, in SI units. The defaults are the paper's.

    `release_height` is one height, or a pair (low, high) over which particles start evenly.
    `release_velocity` is upward, or "equilibrium" for a normal draw with the local σ.
    """

    profile: Profile = field(default_factory=NeutralProfile)
    release_height: float | tuple[float, float] = 50.0
    release_velocity: float | Literal["equilibrium"] = 0.1
    duration: float = 1000.0

    def __post_init__(self) -> None:
        self.survey  # noqa: B018 (refuses a bad profile now, not in the middle of a run)
        store(self, duration=positive("duration", self.duration))
        if isinstance(self.release_velocity, str):
            if self.release_velocity != "equilibrium":
                raise InputError(
                    "release_velocity must be a number or 'equilibrium', "
                    f"not {self.release_velocity!r}"
                )
        else:
            store(self, release_velocity=finite("release_velocity", self.release_velocity))
        store(self, release_height=self._checked_release_height())

    def _checked_release_height(self) -> float | tuple[float, float]:
        given = self.release_height
        ends = tuple(given) if isinstance(given, tuple | list | np.ndarray) else (given, given)
        if len(ends) != 2:
            raise InputError(f"release_height must be one height or two, not {given!r}")
        low, high = (finite("release_height", end) for end in ends)
        if low > high:
            raise InputError(f"release_height runs from {low:g} down to {high:g} m; swap the two")
        if low < 0 or high > self.depth:
            raise InputError(
                f"release_height {low if low < 0 else high:g} m is outside the layer; "
                f"choose a height from 0 to the depth, {self.depth:g} m"
            )
        return low if low == high else (low, high)

    @property
    def depth(self) -> float:
        return self.profile.depth

    @property
    def release_range(self) -> tuple[float, float]:
        height = self.release_height
        return height if isinstance(height, tuple) else (height, height)

    @property
    def release_is_random(self) -> bool:
        return isinstance(self.release_height, tuple) or self.release_velocity == "equilibrium"

    @cached_property
    def survey(self) -> Survey:
        return survey(self.profile)

    def release(self, uniform: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """Starting heights and velocities, from one uniform and one normal number per particle."""
        low, high = self.release_range
        height = np.minimum(low + (high - low) * uniform, high)
        if self.release_velocity == "equilibrium":
            return height, self.profile.turbulence(height)[0] * normal
        return height, np.full(height.shape, self.release_velocity)
