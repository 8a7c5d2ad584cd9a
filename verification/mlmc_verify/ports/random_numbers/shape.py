"""Whether random numbers have the mean, the variance and the tails that they should."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.stats, which is slow, on first use

from mlmc_ref.model import Floats
from mlmc_verify.core.statistics import ALPHA, critical_z

COMPARISONS = 16
"""No more than this many tests here can fail one generator."""
TAILS = np.array([0.3, 0.1, 1e-2, 2e-3, 5e-4, 1e-4, 1e-5])
"""Two-sided tail probabilities, down to what a million draws can test."""
MOST_UNIFORMS = 16
"""Old generators sum 12 uniform numbers for a normal. Sums of up to this many are recognised."""
MOST_LEVELS = 64
"""A law with no more values than this is discrete by design, as ±1 and its sums are."""
SLIGHT_SKEW = 2e-3
"""What the terms after the noise may add in a short step."""
BODY = (0.3, 0.8)
BODY_TOLERANCE = 0.05
"""A law whose quantiles of |ξ| at BODY have a normal's ratio, this nearly, is meant to be one."""
NORMAL, SKEWED, CUT_OFF = "normal", "skewed", "normal but cut off"
"""The laws on which later tests depend."""
AT_THE_LIMIT = 0.99
"""Clipped draws are read as at least this share of the largest."""
HIDDEN_BY_SUB_STEPS = 0.03
"""Normals that are drawn again beyond ±3 lose this share of their variance. A sum hides that."""
UNIT_ERROR = 1e-3
"""The relative error of the unit in which draws are read, which no sample size reduces."""


class Flaw(NamedTuple):
    text: str
    effect: float
    """About the share by which it changes the dispersion."""
    variance_change: float = 0.0
    """A bound on the share by which it may itself change the variance of the draws."""


class Shape(NamedTuple):
    law: str
    problem: Flaw | None = None


def mean_problem(values: Floats, offset_error: float) -> Flaw | None:
    """`offset_error` is the standard error of the drift that was taken out of the values."""
    mean, error = values.mean(), math.hypot(values.std() / math.sqrt(values.size), offset_error)
    if abs(mean) <= critical_z(COMPARISONS) * error:
        return None
    wind = abs(mean) * math.sqrt(20)
    return Flaw(
        f"their mean is {mean:+.3g} ± {error:.1g}, not 0. That is a false vertical wind: "
        f"{wind:.2g} σ at steps of τ/10, and more at shorter ones",
        wind,
    )


def variance_error(values: Floats) -> float:
    """The standard error of the variance, as a share of it."""
    square = (values - values.mean()) ** 2
    return float(square.std() / square.mean() / math.sqrt(values.size))


def variance_problem(values: Floats) -> Flaw | None:
    variance = float(values.var())
    error = max(variance * variance_error(values), UNIT_ERROR / critical_z())
    if abs(variance - 1) <= critical_z(COMPARISONS) * error:
        return None
    return Flaw(
        f"their variance is {variance:.4g} ± {error:.1g}, not 1, "
        f"so a plume is {math.sqrt(variance):.3f} times as deep as it should be",
        abs(variance - 1),
    )


def core_width(values: Floats) -> float:
    """The standard deviation of the normal that has the same quartiles."""
    return float(scipy.stats.iqr(values, scale="normal"))


def is_discrete(values: Floats) -> bool:
    levels = np.unique((values / values.std() * 100).round())
    return int((np.diff(levels) > 1).sum()) < MOST_LEVELS and levels.size < 3 * MOST_LEVELS


def shape_of(values: Floats, step_skew: float = 0.0) -> Shape:
    """Any symmetric law gives the right equation as h → 0. But a normal must have its tails.

    `step_skew` bounds the skewness that the steps add, where they could not be short.
    """
    values = (values - values.mean()) / values.std()
    cubes = values * (values * values - 3)
    skew, error = cubes.mean(), cubes.std() / math.sqrt(values.size)
    if abs(skew) > SLIGHT_SKEW + step_skew + critical_z(COMPARISONS) * error:
        text = (
            f"their skewness is {skew:+.3g} ± {error:.1g}, not 0, "
            "which adds a time-step bias that falls only like √h"
        )
        return Shape(SKEWED, Flaw(text, abs(skew) / 6))  # the first term of Edgeworth's series
    size = np.sort(abs(values))
    if is_discrete(values):
        return Shape("discrete")
    if _fits(size, scipy.stats.norm(), 0.0):
        return Shape(NORMAL)
    for count in range(1, MOST_UNIFORMS + 1):
        width = math.sqrt(12 / count)
        if _fits(size, scipy.stats.irwinhall(count, -count / 2 * width, width), -1.2 / count):
            return Shape("uniform" if count == 1 else f"sums of about {count} uniform numbers")
    low, high = np.quantile(size, BODY) / scipy.stats.halfnorm.ppf(BODY)
    if abs(high / low - 1) > BODY_TOLERANCE:
        return Shape(f"symmetric, with kurtosis {np.mean(size**4):.2f}")
    return _tails(size / core_width(values))


def _fits(size: Floats, law: Any, excess_kurtosis: float) -> bool:
    """Whether sorted magnitudes, of unit variance, have this law's kurtosis and tails."""
    count, square, z = size.size, size * size, critical_z(COMPARISONS)
    kurtosis = float(np.mean(square * square))
    error = np.std(square * (square - 2 * kurtosis)) / math.sqrt(count)
    if abs(kurtosis - 3 - excess_kurtosis) > z * error:
        return False
    slack = z * square.std() / 2 / math.sqrt(count)  # the unit comes from the same sample
    edges = law.isf(TAILS / 2)
    most, fewest = (count - size.searchsorted(edges * (1 + s)) for s in (-slack, slack))
    lowest, highest = scipy.stats.binom.interval(1 - ALPHA / COMPARISONS, count, TAILS)
    return bool(((most >= lowest) & (fewest <= highest)).all())


def _tails(size: Floats) -> Shape:
    largest, expected = size[-1], 2 * size.size * scipy.stats.norm.sf(size[-1])
    if expected > -math.log(ALPHA):
        beyond = 2 * scipy.stats.norm.sf(largest)
        lost = 2 * largest * scipy.stats.norm.pdf(largest) + beyond * (1 - largest**2)
        # Draws that are made again, and not set to the limit, take more.
        lost_if_redrawn = 2 * largest * scipy.stats.norm.pdf(largest) / (1 - beyond)
        is_clipped = np.sum(size > AT_THE_LIMIT * largest) > expected / 2
        lost = lost if is_clipped else lost_if_redrawn
        text = (
            f"they are cut off at ±{largest:.2g}, where {expected:,.0f} of {size.size:,} normals "
            f"would lie beyond. That takes {lost:.1%} from the diffusivity, which hardly "
            "moves the bulk of a plume, but it thins the far edges in the first few τ"
        )
        return Shape(CUT_OFF, Flaw(text, lost, lost))
    share, kurtosis = np.mean(size > 3), np.mean(size**4) / np.mean(size**2) ** 2
    text = (
        f"their tails are too {'heavy' if kurtosis > 3 else 'light'}: {share:.3%} lie beyond ±3, "
        f"against 0.270% of normals, and the kurtosis is {kurtosis:.3f}, not 3. That hardly moves "
        "the bulk of a plume, but it changes the far edges in the first few τ"
    )
    change = abs(float(np.mean(size**2)) - 1)
    return Shape("normal but for the tails", Flaw(text, change, change + HIDDEN_BY_SUB_STEPS))
