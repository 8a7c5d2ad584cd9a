"""A profile from the user's own functions, and a check of its derivative."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mlmc_ref.errors import InputError
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.profiles import CutoffProfile, Profile, Turbulence
from mlmc_ref.model.survey import survey


@dataclass(frozen=True, kw_only=True)
class CustomProfile(CutoffProfile):
    """σ(z), τ(z) and dσ/dz as functions of an array of heights."""

    sigma: Callable[[Floats], ArrayLike]
    tau: Callable[[Floats], ArrayLike]
    sigma_gradient: Callable[[Floats], ArrayLike]
    cutoff: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in Turbulence._fields:
            if not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function of height")

    def interior(self, height: Floats) -> Turbulence:
        functions = (self.sigma, self.tau, self.sigma_gradient)
        return Turbulence(*(np.full(height.shape, f(height), dtype=float) for f in functions))


def check_profile(profile: Profile) -> None:
    """Raise `InputError` unless σ and τ are positive and the gradient is that of σ.

    The gradient must lie between the slopes of σ just below and just above each of 4,000
    heights, to 0.01%. So a kink passes, while a wrong factor, or dσ²/dz given for dσ/dz, does not.
    """
    survey(profile)
    height = (np.arange(4000) + 0.5) / 4000 * profile.depth
    increment = 1e-7 * profile.depth
    sigma, _, gradient = profile.turbulence(height)
    below = (sigma - profile.turbulence(height - increment)[0]) / increment
    above = (profile.turbulence(height + increment)[0] - sigma) / increment
    slope = (below + above) / 2
    allowed = abs(above - below) + 1e-4 * abs(slope) + 1e-7 * sigma / profile.depth
    excess = abs(gradient - slope) / allowed
    if excess.max() > 1:
        worst = excess.argmax()
        raise InputError(
            f"sigma_gradient does not match sigma at {(excess > 1).mean():.1%} of heights: at "
            f"{height[worst]:g} m it is {gradient[worst]:.6g}, but σ has the slope "
            f"{slope[worst]:.6g}. Give dσ/dz, differentiated exactly"
        )
