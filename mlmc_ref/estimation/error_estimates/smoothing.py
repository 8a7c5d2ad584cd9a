"""The smoothing error, from binning the same single paths with other widths."""

from collections.abc import Callable

import numpy as np

from mlmc_ref.estimation.sampling.sampler import NARROWER, RAW, WIDER
from mlmc_ref.estimation.sampling.samples import Estimate, Samples
from mlmc_ref.model import Binned, Floats

HIGHEST_ORDER = 4
"""Theory gives r = 4 the order 6, but only for a density that is smoother than real ones."""
RAW_CAPS_AT, RAW_IS_SIGNIFICANT_AT = 3, 5
"""Standard errors at which the noisy comparison with no smoothing caps the bound, or raises it."""


def smoothing_error(
    samples: Samples,
    width: float | None,
    adjust: Callable[[Estimate], Estimate] = lambda estimate: estimate,
) -> Floats:
    """A bound on the smoothing error. The planner may `adjust` each estimate that goes into it."""
    level = max(samples.single_levels(width), key=samples.count, default=None)
    if level is None or width is None:
        return np.zeros(samples.sampler.components)
    wider, narrower, raw = (adjust(samples.estimate(level, row)) for row in (WIDER, NARROWER, RAW))
    if _is_too_wide(samples, width):
        return raw.magnitude + raw.error
    extrapolated = (wider.magnitude + wider.error) / (2 ** _smoothing_order(samples) - 1)
    bound = np.minimum(extrapolated, raw.magnitude + RAW_CAPS_AT * raw.error)
    # Direct comparisons are too noisy to show a small error, but they overrule the extrapolation.
    from_raw = np.where(raw.magnitude > RAW_IS_SIGNIFICANT_AT * raw.error, raw.magnitude, 0.0)
    from_narrower = narrower.magnitude - narrower.noise_allowance * narrower.error
    return np.asarray(np.max([bound, from_narrower, from_raw], axis=0))


def _is_too_wide(samples: Samples, width: float | None) -> bool:
    """A window of over twice the plume's spread is beyond any scaling law."""
    return (width or 0) > 2 * samples.scales.spread


def _smoothing_order(samples: Samples) -> int:
    """The p in a smoothing error ∝ δ^p. Unmirrored, the walls make it 1."""
    quantity, scenario = samples.sampler.quantity, samples.sampler.stepper.scenario
    if not isinstance(quantity, Binned) or quantity.smoothing.form == "paper":
        return 1
    if _is_too_wide(samples, samples.width):
        return 1
    # These tilt the density at a wall, so its mirror image has a kink that a given width may reach.
    if quantity.smoothing.width and (scenario.settling_velocity or scenario.has_density):
        return 2
    return min(quantity.smoothing.order // 2 + 2, HIGHEST_ORDER)
