"""What is asked of the particles at the final time.

Each quantity's `values` has one row per component and one column per particle.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mlmc_ref.errors import InputError
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.smoothing import Smoothing
from mlmc_ref.model.validation import finite, store, whole

MAX_BINS = 2000
SAFE_MASS = 1e-4
"""A fraction of the release that is taken not to matter to a function of unknown scale."""


@dataclass(frozen=True)
class MeanHeight:
    """The mean height in metres."""

    def values(self, height: Floats, velocity: Floats, depth: float) -> Floats:
        return height[None, :]


@dataclass(frozen=True)
class Binned(ABC):
    """Fractions of the release between given heights."""

    smoothing: Smoothing = field(default=Smoothing(), kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.smoothing, Smoothing):
            raise InputError(f"smoothing must be a Smoothing(...), not {self.smoothing!r}")

    @abstractmethod
    def edges(self, depth: float) -> Floats:
        """The bins' edges in metres, from the bottom up."""

    def values(self, height: Floats, velocity: Floats, depth: float) -> Floats:
        return self.smoothing.bins(height, self.edges(depth), depth)

    def with_width(self, width: float | None) -> Self:
        """The same bins smoothed over `width` metres, or not at all for None."""
        if width is None:
            return replace(self, smoothing=Smoothing("raw"))
        return replace(self, smoothing=replace(self.smoothing, width=width))


@dataclass(frozen=True)
class Box(Binned):
    """The fraction of the release between `low` and `high` metres."""

    low: float = 105.5
    high: float = 155.5

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, low=finite("box low", self.low), high=finite("box high", self.high))
        if self.low >= self.high:
            raise InputError(
                f"the box from {self.low:g} to {self.high:g} m is empty or inverted; "
                "give the lower height first"
            )

    def edges(self, depth: float) -> Floats:
        return np.array([self.low, self.high])


@dataclass(frozen=True)
class Field(Binned):
    """The fraction of the release in each of `bins` equal layers, from the ground up."""

    bins: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, bins=whole("bins", self.bins, 1, MAX_BINS))

    def edges(self, depth: float) -> Floats:
        return np.linspace(0, depth, self.bins + 1)


@dataclass(frozen=True)
class FinalState:
    """The mean of `function(height, velocity)`, which returns one value per particle."""

    function: Callable[[Floats, Floats], ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("FinalState needs a function of (height, velocity)")

    def values(self, height: Floats, velocity: Floats, depth: float) -> Floats:
        values = np.asarray(self.function(height, velocity), dtype=float)
        if values.shape not in ((), height.shape):
            raise InputError(
                f"the function must return one value per particle, not shape {values.shape}"
            )
        if not (abs(values) <= 1e60).all():  # fourth moments must not overflow
            raise InputError("the function returned NaN, infinity or a value beyond 1e60")
        return np.broadcast_to(values, (1, height.size))


Quantity: TypeAlias = MeanHeight | Box | Field | FinalState


def mass_equivalent(quantity: Quantity, error: float, depth: float) -> float:
    """The fraction of the release that, if misplaced, could make this `error`."""
    if isinstance(quantity, FinalState):
        return SAFE_MASS
    return error / (depth / 2) if isinstance(quantity, MeanHeight) else error


def check_quantity(quantity: Quantity, depth: float) -> None:
    """Refuse a quantity that does not fit a layer of this depth."""
    if not isinstance(quantity, Quantity):
        raise InputError(
            f"quantity must be MeanHeight(), Box(...), Field(...) or FinalState(...), "
            f"not {quantity!r}"
        )
    if isinstance(quantity, Box) and (quantity.low < 0 or quantity.high > depth):
        raise InputError(
            f"the box from {quantity.low:g} to {quantity.high:g} m leaves the layer; "
            f"keep it between 0 and the depth, {depth:g} m"
        )
    if isinstance(quantity, Binned) and (quantity.smoothing.width or 0) > depth:
        raise InputError(f"smoothing width must be at most the depth, {depth:g} m")
