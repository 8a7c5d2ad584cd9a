"""The multilevel algorithm. Standard and quasi-Monte Carlo are the same, with other samples."""

import numpy as np

from mlmc_ref.errors import Stop
from mlmc_ref.estimation.error_estimates.tolerance import (
    current_target,
    loosest_tolerance,
    why_unknown,
)
from mlmc_ref.estimation.error_estimates.total import best_error_estimate, level_ranges
from mlmc_ref.estimation.levels import LevelRange
from mlmc_ref.estimation.planning.allocation import optimal_allocation
from mlmc_ref.estimation.planning.initial import fixed_round, initialise
from mlmc_ref.estimation.planning.rounds import confirming_round, next_round, next_target_error
from mlmc_ref.estimation.report import result_of
from mlmc_ref.estimation.result import Result
from mlmc_ref.estimation.sampling.source import RoundRunner


def sample_until_converged(source: RoundRunner) -> LevelRange:
    """Draw samples until some sum of levels is within the tolerance, or `Stop` is raised.

    The estimate is E[P_base] + Σ E[P_fine - P_coarse], and its squared error is the variance of
    that sum plus the square of what the time step and the smoothing leave.
    """
    resolved = loosest_tolerance(source.samples)
    initialise(source, resolved)  # the coarsest level, and the smoothing width
    samples = source.resume()  # whatever a checkpoint holds
    while True:
        tolerance, unknown = current_target(samples)
        if np.min(tolerance) < resolved:  # a relative one has fallen, so more layers may matter
            resolved = float(np.min(tolerance))
            initialise(source, resolved)
            samples = source.samples
            continue
        error = best_error_estimate(samples, tolerance)
        if error is None or not error.within(tolerance, samples):
            target_error = next_target_error(samples, error, tolerance)
            allocation = optimal_allocation(samples, target_error)  # N ∝ √(V/C) on the best levels
            samples = source.draw(next_round(samples, allocation, target_error, tolerance))
        elif not error.is_confirmed(tolerance, samples):
            samples = source.draw(confirming_round(samples, error.level_range, tolerance))
        elif unknown:
            raise Stop(why_unknown(samples, unknown))
        else:
            return error.level_range


def run_estimator(source: RoundRunner) -> Result:
    """The result of the source's method, or the best so far if something stops it."""
    method = source.method
    try:
        if method.is_fixed:
            source.draw(fixed_round(source, method.steps or 0, method.particles or ()))
        else:
            sample_until_converged(source)
    except Stop as stop:
        return result_of(source, stop)
    except KeyboardInterrupt:
        if not any(level_ranges(source.samples)):
            raise
        return result_of(source, Stop("the run was interrupted"))
    return result_of(source)
