"""The smoothing error, from binning the same single paths with other widths."""

import math
from collections.abc import Callable

import numpy as np

from mlmc_ref.estimation.levels import Level
from mlmc_ref.estimation.sampling.sampler import NARROWER, RAW, WIDER
from mlmc_ref.estimation.sampling.samples import Estimate, Samples
from mlmc_ref.model import Binned, Floats

HIGHEST_ORDER = 4
"""Theory gives r = 4 the order 6, but only for a density that is smoother than real ones."""
RAW_AT_MOST, RAW_BEYOND_DOUBT = 3, 5
"""Standard errors by which the noisy comparison with no smoothing caps the bound, or raises it."""


def smoothing_error(
    samples: Samples, width: float | None, seen: Callable[[Estimate], Estimate] = lambda r: r
) -> Floats:
    """A bound on the smoothing error, with each reading as it is `seen`."""
    if (level := probe(samples, width)) is None or width is None:
        return np.zeros(samples.sampler.components)
    wider, narrower, raw = (seen(samples.estimate(level, row)) for row in (WIDER, NARROWER, RAW))
    if is_too_wide(samples, width):
        return raw.size + raw.error
    scaled = (wider.size + wider.error) / growth(samples)
    bound = np.minimum(scaled, raw.size + RAW_AT_MOST * raw.error)
    # Direct comparisons are too noisy to show a small error, but they have the last word.
    clear = np.where(raw.size > RAW_BEYOND_DOUBT * raw.error, raw.size, 0.0)
    return np.maximum(bound, np.maximum(narrower.size - luck(narrower) * narrower.error, clear))


def is_too_wide(samples: Samples, width: float | None) -> bool:
    """A window of over twice the plume's spread is beyond any scaling law."""
    return (width or 0) > 2 * samples.scales.spread


def probe(samples: Samples, width: float | None) -> Level | None:
    """The single paths that measure the effect of smoothing best."""
    return max(samples.levels(False, width), key=samples.count, default=None)


def luck(estimate: Estimate) -> float:
    """How many standard errors noise alone may well give. The largest of many bins has more."""
    return 2 + math.sqrt(math.log(estimate.size.size))


def growth(samples: Samples) -> int:
    """2^p - 1, for a smoothing error of order p. Unmirrored, the walls make p = 1."""
    quantity = samples.sampler.quantity
    if not isinstance(quantity, Binned) or quantity.smoothing.form == "paper":
        return 1
    scenario = samples.sampler.stepper.scenario
    if is_too_wide(samples, samples.width):
        return 1
    # These tilt the density at a wall, so its mirror image has a kink that a given width may reach.
    if quantity.smoothing.width and (scenario.settling_velocity or scenario.has_density):
        return 3
    return (1 << min(quantity.smoothing.order // 2 + 2, HIGHEST_ORDER)) - 1
