"""Extrapolating shares of the release to a time step of zero.

With x the step as a part of the longest, a share is off by

    fault + a x + (terms in √x, x² and x³) + sampling noise.

The files are combined with weights that sum to one and cancel a x, which leaves the fault. The
other terms are bounded by how much the files differ from one another, and the weights trade them
against noise: a straight line through all files where noise rules, a parabola where curvature does.

Two bounds are used. The limit is right if it is within noise and the tight one, wrong if it is
beyond noise and the loose one, and undecided in between.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.model import Floats
from mlmc_verify.core.statistics import critical_z

POWERS = np.array([0.5, 2.0, 3.0])
TIGHT = np.array([0.0, 0.25, 0.0]), np.array([0.0, 2.0, 0.25])
LOOSE = np.array([0.25, 0.5, 0.25]), np.array([0.0, 2.0, 0.75])
"""The size of each power's term: so many times the whole step error, or so many times the
curvature if the files prove one, whichever is more."""
LOOSE_FOR_TWO = np.array([0.25, 1.0, 0.0])
"""Two files cannot show curvature, so the loose bound must cover any order above the first."""
CURVATURE_FALSE_ALARM_RATE = 1e-3
"""For the one test of curvature that is made where the step error is largest."""
MOST_REMAINDER = 0.4
"""The tight bound is at most this part of the finest file's step error. So a fault that cancels
the step error in any file is never taken for step error."""


class Shares(NamedTuple):
    """Shares of the release, with a row for each file and a column for each set of states."""

    steps: Floats
    particles: Floats
    """The effective number in each file."""
    observed: Floats
    variance: Floats
    particle_share: Floats
    """What one particle adds to a share."""
    expected: Floats

    def of_files(self, chosen: NDArray[np.bool_]) -> "Shares":
        steps, particles, observed, variance, particle_share = (rows[chosen] for rows in self[:-1])
        return Shares(steps, particles, observed, variance, particle_share, self.expected)


@dataclass(frozen=True)
class ExtrapolatedError:
    """For each set of states, the error in its share at a step of zero."""

    error: Floats
    standard_error: Floats
    noise: Floats
    """What chance will not exceed in any of the sets at once."""
    remainder: float
    """What is allowed for the terms that were not cancelled."""

    @property
    def excess(self) -> Floats:
        return abs(self.error) - self.noise - self.remainder


def extrapolate(shares: Shares, z: float) -> tuple[ExtrapolatedError, ExtrapolatedError]:
    """With the tight bound and with the loose one. `z` is the threshold in standard errors."""
    x, errors = shares.steps / shares.steps.max(), shares.observed - shares.expected
    finest, variance = int(x.argmin()), shares.variance

    slope = _coefficient(x, shares.particles, 1) @ errors
    step_error = float(abs(slope).max())
    curvature = _proven_curvature(x, shares.particles, errors, variance, slope, z)

    def estimate(
        of_step_error: Floats, of_curvature: Floats, cap: float | None
    ) -> ExtrapolatedError:
        sizes = np.maximum(of_step_error * step_error, of_curvature * curvature)
        terms = sizes * x[:, None] ** POWERS
        weights = _weights(x, np.diag(z**2 / 4 / shares.particles) + terms @ terms.T)
        error, standard_error = weights @ errors, np.sqrt(weights**2 @ variance)
        # Small counts are skewed. This bounds the first term of the Cornish-Fisher series.
        skew = (z**2 - 1) / 6 * abs(weights[:, None] * shares.particle_share).max(axis=0)
        remainder = float(abs(weights @ terms).sum())
        if cap is not None:
            left_in_finest = float(abs(errors[finest] - error).max())
            remainder = min(remainder, cap * left_in_finest)
        return ExtrapolatedError(error, standard_error, z * standard_error + skew, remainder)

    loose = estimate(LOOSE[0] if x.size > 2 else LOOSE_FOR_TWO, LOOSE[1], cap=None)
    return estimate(*TIGHT, cap=MOST_REMAINDER), loose


def _weights(x: Floats, covariance: Floats) -> Floats:
    """Those of least variance that sum to one and cancel a term in x."""
    design = np.column_stack([np.ones_like(x), x])
    system = np.block([[covariance / covariance.max(), design], [design.T, np.zeros((2, 2))]])
    return np.asarray(np.linalg.solve(system, np.append(0 * x, [1, 0]))[: x.size], dtype=float)


def _coefficient(x: Floats, particles: Floats, degree: int) -> Floats:
    """The weights that give the highest coefficient of a polynomial fitted by least squares."""
    root = np.sqrt(particles)
    return np.asarray(np.linalg.pinv(np.vander(x, degree + 1) * root[:, None])[0] * root)


def _proven_curvature(
    x: Floats, particles: Floats, errors: Floats, variance: Floats, slope: Floats, z: float
) -> float:
    """The largest coefficient of x² that chance does not explain.

    Unproven curvature is not allowed for in full, since a parabola through zero can also mimic a
    fault that cancels a first-order error.
    """
    slope_error = np.sqrt(_coefficient(x, particles, 1) ** 2 @ variance)
    if x.size < 3 or (abs(slope) <= z * slope_error).all():
        return 0.0
    weights = _coefficient(x, particles, 2)
    curvature, standard_error = abs(weights @ errors), np.sqrt(weights**2 @ variance)
    threshold = np.full(curvature.size, z)
    threshold[abs(slope).argmax()] = critical_z(1, CURVATURE_FALSE_ALARM_RATE)
    return float(np.max(curvature, where=curvature > threshold * standard_error, initial=0.0))
