"""What is simulated and what is asked: profiles, scenarios, quantities, smoothing."""

from mlmc_ref.model.arrays import Floats, Indices
from mlmc_ref.model.custom import CustomProfile, check_profile
from mlmc_ref.model.hanna import (
    LOWEST_ZETA,
    HannaNeutralProfile,
    HannaStableProfile,
    HannaUnstableProfile,
)
from mlmc_ref.model.layers import SHORT_TAU, SIGMA_STEP, fastest_process, thinnest_layer
from mlmc_ref.model.passage import missed_passage
from mlmc_ref.model.profiles import HomogeneousProfile, NeutralProfile, Profile, Turbulence
from mlmc_ref.model.quantities import (
    Airborne,
    Binned,
    Box,
    Concentration,
    Deposited,
    Field,
    FinalState,
    MeanHeight,
    Quantity,
    accumulation_rate,
    check_quantity,
    is_accumulated,
    is_exposure,
    largest_value,
    shape_of,
    unit_of,
    unseen_outcome_size,
)
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.model.smoothing import MAX_ORDER, Smoothing, smooth_step, step_polynomial
from mlmc_ref.model.surface_layer import SurfaceLayerProfile
from mlmc_ref.model.tabulated import MAX_ROWS, TableProfile
from mlmc_ref.model.validation import as_int, finite, one_of, positive, store, suggestion, whole
from mlmc_ref.model.wind import POWER_LAW_KEYS, WIND_KEYS

__all__ = [
    "LOWEST_ZETA", "MAX_ORDER", "MAX_ROWS", "POWER_LAW_KEYS", "SHORT_TAU", "SIGMA_STEP",
    "WIND_KEYS", "Airborne", "Binned", "Box", "Concentration", "CustomProfile", "Deposited",
    "Field", "FinalState", "Floats", "HannaNeutralProfile", "HannaStableProfile",
    "HannaUnstableProfile", "HomogeneousProfile", "Indices", "MeanHeight", "NeutralProfile",
    "Profile", "Quantity", "Scenario", "Smoothing", "SurfaceLayerProfile", "TableProfile",
    "Turbulence", "accumulation_rate", "as_int", "check_profile", "check_quantity",
    "fastest_process", "finite", "is_accumulated", "is_exposure", "largest_value", "missed_passage",
    "one_of", "positive", "shape_of", "smooth_step", "step_polynomial", "store", "suggestion",
    "thinnest_layer", "unit_of", "unseen_outcome_size", "whole",
]  # fmt: skip
