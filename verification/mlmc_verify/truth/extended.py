"""The schemes on the whole line, with the profile mirrored at each wall and no reflection at all.

Written for one particle, straight from the equations, and sharing no code with the engine's steps.
"""

import math
from collections.abc import Iterable

import numpy as np

from mlmc_ref.model.profiles import Profile


def fold(x: float, depth: float) -> tuple[float, int]:
    """The height in the layer that corresponds to x, and the sign S there."""
    sign = 1
    while not 0 <= x <= depth:
        x, sign = (-x if x < 0 else 2 * depth - x), -sign
    return x, sign


def extended_path(
    profile: Profile, integrator: str, x: float, u: float, h: float, noise: Iterable[float]
) -> list[tuple[float, float]]:
    """The folded (height, velocity) after each step, driven by unfolded noise."""

    def at(x: float) -> tuple[float, float, float]:
        height, sign = fold(x, profile.depth)
        sigma, tau, gradient = (float(v[0]) for v in profile.turbulence(np.array([height])))
        return sigma, tau, sign * 2 * sigma * gradient

    def drift(x: float, u: float) -> float:
        sigma, _, variance_gradient = at(x)
        return 0.5 * (1 + (u / sigma) ** 2) * variance_gradient

    def relaxed(x: float, u: float, xi: float) -> float:
        sigma, tau, _ = at(x)
        return math.exp(-h / tau) * u + sigma * math.sqrt(-math.expm1(-2 * h / tau)) * xi

    states = []
    for xi in noise:
        if integrator == "se":
            sigma, tau, _ = at(x)
            u = (1 - h / tau) * u + drift(x, u) * h + sigma * math.sqrt(2 * h / tau) * xi
            x += u * h
        elif integrator == "gl":
            u = relaxed(x, u, xi)
            u += drift(x, u) * h
            x += u * h
        else:
            u += drift(x, u) * h / 2
            x += u * h / 2
            u = relaxed(x, u, xi)
            x += u * h / 2
            u += drift(x, u) * h / 2
        height, sign = fold(x, profile.depth)
        states.append((height, sign * u))
    return states
