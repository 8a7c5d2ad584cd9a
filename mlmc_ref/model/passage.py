"""Passages through a box or the deposition layer that are over within a step.

Exposure and deposition count a particle's height once a step. A plume that is still narrow can
pass between two counts as a whole. A run to a tolerance sees that on finer levels; a fixed run
has none, so it is estimated here, from the plume as if the turbulence at the release held
everywhere.
"""

import numpy as np
from scipy.special import ndtr

from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantity import Quantity
from mlmc_ref.model.scenario import Scenario

TIMES = 4000
"""For the true integral. They crowd at the release, where the plume is narrowest."""
NOTICEABLE_SHARE, NEGLIGIBLE_SHARE = 0.1, 1e-5
"""Of what has built up; and of the most that can, below which nothing is worth a warning."""
EARLY_STEPS = 200
"""Only the start of a path is searched. The plume has long been wider than a step by then."""


def missed_passage(
    scenario: Scenario, quantity: Quantity, steps: int, phase: float, estimate: float
) -> float:
    """How much of the quantity may be missed or counted twice, or 0 if that is not noticeable.

    Heights are counted `phase` of the way through each step. `estimate` is the largest component.
    """
    rate = quantity.accumulation_rate(scenario)
    if not rate:
        return 0.0
    integrated = quantity.path_integral(scenario)
    edges = np.array(integrated.edges if integrated else (0.0, scenario.deposition_height))
    clock_rate = float(scenario.clock_rate(np.array(scenario.release_range)).mean())
    h, count = scenario.legs[0] / clock_rate / steps, min(steps, EARLY_STEPS)

    def integral(times: Floats, weights: Floats) -> Floats:
        # The integrand fades out, so that only a sharp passage makes two quadratures differ.
        fade = np.cos(np.pi / 2 * times / (count * h)) ** 2
        return np.asarray(rate * _shares(scenario, edges, times) @ (fade * weights))

    bounds = count * h * np.linspace(0, 1, TIMES + 1) ** 3
    true = integral((bounds[1:] + bounds[:-1]) / 2, np.diff(bounds))
    # Neighbouring phases too, since one may hit a passage by chance.
    phases = np.clip(phase + np.array([-0.25, 0, 0.25]), 0, 1)
    counted = [integral(h * (np.arange(count) + p), np.full(count, h)) for p in phases]
    missed = float(abs(counted - true).max())
    largest = quantity.largest_value(scenario) or 0.0
    built_up = quantity.accumulated_part(estimate, scenario)
    noticeable = NOTICEABLE_SHARE * max(built_up, true.max(), NEGLIGIBLE_SHARE * largest)
    return missed if missed > noticeable else 0.0


def _shares(scenario: Scenario, edges: Floats, time: Floats) -> Floats:
    """The airborne share in each bin at each time, with the plume's image in each wall."""
    low, high = scenario.release_range
    sigma, tau, _ = (x[0] for x in scenario.profile.turbulence(np.array([(low + high) / 2])))
    relaxed = -np.expm1(-time / tau)
    variance, shift = 2 * (time / tau - relaxed), -scenario.settling_velocity * time
    if scenario.release_velocity != "equilibrium":
        variance, shift = variance - relaxed**2, shift + scenario.release_velocity * tau * relaxed
    # A range of release heights counts as a normal law of the same variance.
    spread = np.sqrt((sigma * tau) ** 2 * variance.clip(0) + (high - low) ** 2 / 12) + 1e-12
    centre = (low + high) / 2 + shift
    images = (centre, -centre, 2 * scenario.depth - centre)
    below = sum(ndtr((edges[:, None] - image) / spread) for image in images)
    return np.asarray(np.diff(below, axis=0) * np.exp(-scenario.decay_rate * time))
