"""Homogeneous turbulence between walls, where the plume is a normal law and its mirror images."""

import math

import numpy as np
from scipy.special import ndtr

from mlmc_ref.model import Binned, Floats, HomogeneousProfile, MeanHeight, Quantity, Scenario

REACH = 7
"""In standard deviations. Beyond it the plume, or one of its images, counts as absent."""
MOST_IMAGES = 2000
TIMES = 20_000
"""For an exposure. They crowd at the release, where the plume is narrowest."""


def gaussian_answer(scenario: Scenario, quantity: Quantity) -> Floats | None:
    """The quantity's components in closed form, or None where there is none."""
    if not isinstance(scenario.profile, HomogeneousProfile):
        return None
    if scenario.has_density or scenario.deposition_velocity or scenario.distances:
        return None
    bounds = scenario.duration * np.linspace(0, 1, TIMES + 1) ** 3
    centre, spread = _moments(scenario, scenario.profile, bounds)
    low, high = scenario.release_range
    lowest, highest = (low + centre - REACH * spread).min(), (high + centre + REACH * spread).max()
    touches_wall = lowest < 0 or highest > scenario.depth
    if (
        scenario.settling_velocity and touches_wall
    ) or highest - lowest > MOST_IMAGES * scenario.depth:
        return None

    def below(height: Floats, time: Floats) -> Floats:
        """The share below each height, by time. Walls fold the line with the period 2H."""
        period = 2 * scenario.depth
        images = period * np.arange(math.floor(lowest / period), math.ceil(highest / period) + 1)
        return np.asarray(
            sum(
                _unbounded_below(scenario, i + height, time)
                - _unbounded_below(scenario, i - height, time)
                for i in images
            )
        )

    end = np.array([scenario.duration])
    if isinstance(quantity, MeanHeight):
        bottom, top = (0.0, scenario.depth) if touches_wall else (lowest, highest)
        faces = np.linspace(bottom, top, 200_001 if highest - lowest < scenario.depth else 2001)
        return np.atleast_1d(np.diff(below(faces, end)[:, 0]) @ (faces[1:] + faces[:-1]) / 2)
    if not isinstance(quantity, Binned):
        return None
    times, weights = end, np.ones(1)
    if quantity.exposure:
        times, weights = (bounds[1:] + bounds[:-1]) / 2, np.diff(bounds)
    shares = np.diff(below(quantity.edges(scenario.depth), times), axis=0)
    return np.asarray(shares @ (weights * np.exp(-scenario.decay_rate * times)))


def _moments(
    scenario: Scenario, profile: HomogeneousProfile, time: Floats
) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of the displacement."""
    x = time / profile.tau
    e = -np.expm1(-x)
    mean = -scenario.settling_velocity * time
    # Below x = 0.001 the closed forms cancel, and the first terms of their series are exact enough.
    if scenario.release_velocity == "equilibrium":
        variance = np.where(x < 1e-3, x**2 * (1 - x / 3), 2 * (x - e))
    else:
        mean = mean + scenario.release_velocity * profile.tau * e
        variance = np.where(x < 1e-3, 2 / 3 * x**3 * (1 - 0.75 * x), 2 * (x - e) - e**2)
    return mean, profile.sigma * profile.tau * np.sqrt(variance)


def _unbounded_below(scenario: Scenario, height: Floats, time: Floats) -> Floats:
    assert isinstance(scenario.profile, HomogeneousProfile)
    centre, spread = _moments(scenario, scenario.profile, time)
    low, high = scenario.release_range
    if low == high:
        return np.asarray(ndtr((height[:, None] - low - centre) / spread))

    def integral(start: float) -> Floats:
        """Of the normal distribution function, over release heights from `start` up."""
        z = (height[:, None] - start - centre) / spread
        return np.asarray(spread * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)))

    return (integral(low) - integral(high)) / (high - low)
