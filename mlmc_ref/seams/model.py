"""The equation's parts, and the checks of arguments, without any stepping code."""

from mlmc_ref.errors import Stop
from mlmc_ref.model.arrays import Floats, Indices
from mlmc_ref.model.hanna import LOWEST_ZETA
from mlmc_ref.model.layers import thinnest_layer
from mlmc_ref.model.quantities import (
    Binned,
    Quantity,
    check_quantity,
    is_exposure,
    largest_value,
    unit_of,
)
from mlmc_ref.model.smoothing import MAX_ORDER, smooth_step, step_polynomial
from mlmc_ref.model.validation import finite, one_of, positive, suggestion, whole

__all__ = [
    "LOWEST_ZETA",
    "MAX_ORDER",
    "Binned",
    "Floats",
    "Indices",
    "Quantity",
    "Stop",
    "check_quantity",
    "finite",
    "is_exposure",
    "largest_value",
    "one_of",
    "positive",
    "smooth_step",
    "step_polynomial",
    "suggestion",
    "thinnest_layer",
    "unit_of",
    "whole",
]
