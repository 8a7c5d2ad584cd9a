"""The smoothing error, from binning the same single paths with other widths."""

import math
from collections.abc import Callable

import numpy as np

from mlmc_ref.estimation.sampling.sampler import NARROWER, RAW, WIDER, Term
from mlmc_ref.estimation.sampling.samples import Reading, Samples
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantities import Binned

HIGHEST_ORDER = 4
"""Theory gives r = 4 the order 6, but only for a density that is smoother than real ones."""
RAW_AT_MOST, RAW_BEYOND_DOUBT = 3, 5
"""Standard errors by which the noisy comparison with no smoothing caps the bound, or raises it."""


def smoothing_error(
    samples: Samples, width: float | None, seen: Callable[[Reading], Reading] = lambda r: r
) -> Floats:
    """A bound on the smoothing error, with each reading as it is `seen`."""
    if (term := probe(samples, width)) is None or width is None:
        return np.zeros(samples.sampler.components)
    wider, narrower, raw = (seen(samples.reading(term, row)) for row in (WIDER, NARROWER, RAW))
    if is_too_wide(samples, width):
        return raw.size + raw.error
    scaled = (wider.size + wider.error) / growth(samples)
    bound = np.minimum(scaled, raw.size + RAW_AT_MOST * raw.error)
    # Direct comparisons are too noisy to show a small error, but they have the last word.
    clear = np.where(raw.size > RAW_BEYOND_DOUBT * raw.error, raw.size, 0.0)
    return np.maximum(bound, np.maximum(narrower.size - luck(narrower) * narrower.error, clear))


def is_too_wide(samples: Samples, width: float | None) -> bool:
    """A window of over twice the plume's spread is beyond any scaling law."""
    return (width or 0) > 2 * samples.scouting.spread


def probe(samples: Samples, width: float | None) -> Term | None:
    """The single paths that measure the effect of smoothing best."""
    return max(samples.terms(False, width), key=samples.count, default=None)


def luck(reading: Reading) -> float:
    """How many standard errors noise alone may well give. The largest of many bins has more."""
    return 2 + math.sqrt(math.log(reading.size.size))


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
