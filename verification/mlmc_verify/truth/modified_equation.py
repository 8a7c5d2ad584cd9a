"""The equation that each scheme solves to second order, in the form of the paper's appendix:

    dU = (f + h vᵁ) dt + (b + h Σᵁ) dW,    dX = (U + h vˣ) dt + h Σˣ dW,

with f = a - U/τ and b = σ √(2/τ). schemes.py has each scheme's terms. BAOAB's are the appendix's.
For SE and GL it gives only their form near the ground, so theirs come from expanding one step's
moments in h.
"""

from typing import NamedTuple

import numpy as np

from mlmc_ref.model import Floats, Profile


class Corrections(NamedTuple):
    drift_u: float = 0.0
    drift_x: float = 0.0
    noise_u: float = 0.0
    noise_x: float = 0.0


class Coefficients(NamedTuple):
    """The equation's coefficients at one state. Subscripts are partial derivatives, and d = b²."""

    u: float
    rate: float
    a: float
    a_u: float
    a_uu: float
    f: float
    f_x: float
    d: float
    d_x: float

    @staticmethod
    def at(profile: Profile, x: float, u: float) -> "Coefficients":
        increment = 1e-5 * min(x, profile.depth - x)
        sigma, tau, gradient = profile.turbulence(x + increment * np.array([0.0, 1, -1]))
        a, a_uu = (sigma + u * u / sigma) * gradient, 2 * gradient[0] / sigma[0]
        f, d = a - u / tau, 2 * sigma**2 / tau
        f_x, d_x = ((values[1] - values[2]) / (2 * increment) for values in (f, d))
        return Coefficients(u, 1 / tau[0], a[0], a_uu * u, a_uu, f[0], f_x, d[0], d_x)


POWERS = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (1, 2), (0, 3), (0, 4))
"""The (i, j) of each moment E[ΔXⁱ ΔUʲ] of one step that is not O(h³)."""


def moment_series(local: Coefficients, corrections: Corrections) -> Floats:
    """The coefficients of h and of h² in each of those moments, under the modified equation."""
    u, rate, _, a_u, a_uu, f, f_x, d, d_x = local
    b, f_u = d**0.5, a_u - rate
    return np.array(
        [
            (u, f / 2 + corrections.drift_x),
            (f, (u * f_x + f * f_u + d * a_uu / 2) / 2 + corrections.drift_u),
            (0, u * u),
            (0, u * f + d / 2 + b * corrections.noise_x),
            (d, f * f + d * f_u + u * d_x / 2 + 2 * b * corrections.noise_u),
            (0, u * d),
            (0, 3 * f * d),
            (0, 3 * d * d),
        ]
    )
