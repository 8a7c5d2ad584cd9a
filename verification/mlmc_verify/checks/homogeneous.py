"""The law of the velocity in homogeneous turbulence, from samples, as a port can give it too."""

import math

import numpy as np

from mlmc_ref import HomogeneousProfile, Scenario
from mlmc_ref.estimation import Level
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, agreement
from mlmc_verify.core.trial import Trial

SIGMA, TAU, START = 0.5, 100.0, 0.4


def unbounded(duration: float) -> Scenario:
    """Walls that no particle reaches."""
    return Scenario(HomogeneousProfile(depth=8000.0, sigma=SIGMA, tau=TAU), 4000.0, START, duration)


def velocity_law(trial: Trial) -> list[Finding]:
    """In homogeneous turbulence, sampled velocities are normal, with the mean and variance that
    `ou-moments` describes.
    """
    steps, h = 3, 1.2 * TAU
    mean, variance = trial.scheme.restated.velocity_moments(START, SIGMA, TAU, h, steps)
    (state,) = trial.simulate(unbounded(steps * h), Level(steps, False), 200_000)
    w = (state.velocity - mean) / math.sqrt(variance)
    # Bounded functions of w, because high powers are too skewed for a normal threshold.
    means = Means.of(
        {"E[w]": w, "E[w²]": w * w, "E[sin 2w]": np.sin(2 * w), "E[cos 2w]": np.cos(2 * w)}
    )
    expected = np.array([0, 1, 0, math.exp(-2)])
    law = "the exact" if trial.scheme.restated.relaxes_exactly else "its known"
    claim = f"after long steps, velocity has {law} distribution"
    return [agreement("ou-law", claim, means, expected, 0.02 * trial.resolution_factor)]
