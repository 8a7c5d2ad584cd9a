"""Convergence rates with error bars."""

from typing import NamedTuple

import numpy as np

from mlmc_ref.model import Floats


class Rate(NamedTuple):
    value: float
    standard_error: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.standard_error:.2f}"


def decay_rate(steps: Floats, values: Floats, relative_errors: Floats) -> Rate | None:
    """The p in values ∝ steps^-p, by weighted least squares on logarithms.

    Only positive values take part, and None means that fewer than two did. The error grows with
    the misfit, so a series that is not yet a power law does not look precise.
    """
    usable = values > 0
    if usable.sum() < 2:
        return None
    x, y = np.log(steps[usable]), np.log(values[usable])
    weight = 1 / np.maximum(relative_errors[usable], 1e-9) ** 2
    x, y = x - np.average(x, weights=weight), y - np.average(y, weights=weight)
    spread = (weight * x * x).sum()
    slope = (weight * x * y).sum() / spread
    misfit = (weight * (y - slope * x) ** 2).sum() / (x.size - 2) if x.size > 2 else 1.0
    return Rate(float(-slope), float(np.sqrt(max(misfit, 1.0) / spread)))
