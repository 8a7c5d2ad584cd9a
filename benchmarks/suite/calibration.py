"""The true error of a run, so that work cannot be saved by missing the tolerance."""

import numpy as np

import mlmc_ref
from mlmc_verify import exact

from .seeds import Samples, for_seeds


def track_error() -> Samples:
    """The root-mean-square error over the bins of the default field."""
    question, tolerance = (mlmc_ref.Scenario(), mlmc_ref.Field()), 3e-3
    truth = exact(*question, tolerance / 30).estimate

    def error(seed: int) -> float:
        result = mlmc_ref.run(*question, tolerance=tolerance, seed=seed)
        return np.sqrt(np.mean(np.subtract(result.estimate, truth) ** 2)) / tolerance

    return for_seeds(24, error)


track_error.unit, track_error.timeout = "tolerances", 300
