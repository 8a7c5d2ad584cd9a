"""Recognising a tracer that is well mixed in air that thins with height."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from mlmc_ref.model import Floats
from mlmc_verify.particles.expectation import Expectation

DEPTHS_PER_SCALE_HEIGHT = (1e-4, 20.0)
"""The range that is searched."""


def scale_height_that_fits(
    truth: Expectation, surplus: Floats, passes: Callable[[Expectation], bool]
) -> float | None:
    """From the `surplus` below each edge of a well-mixed `truth`, if the sample then `passes`."""
    if truth.scenario.has_density and not truth.scenario.density_scale_height:
        return None  # a table gives the density
    observed = truth.bands.cumsum()[:-1] + surplus

    def misfit(rate: float) -> float:
        below = np.expm1(-rate * truth.edges / truth.depth) / np.expm1(-rate)
        return float((below - observed).sum())

    low, high = DEPTHS_PER_SCALE_HEIGHT
    if not misfit(low) < 0 < misfit(high):
        return None
    fitted = float(f"{truth.depth / brentq(misfit, low, high):.3g}")
    thinning = Expectation.well_mixed(replace(truth.scenario, density_scale_height=fitted))
    return fitted if passes(thinning) else None


def hint_for(scale_height: float) -> str:
    return (
        "The particles are well mixed in air that thins with height. If the code has air density, "
        f"give its scale height: --density-scale-height {scale_height:.0f} fits, and real air has "
        "about 8000 m. If it has none, this is a fault or step error."
    )
