"""The multilevel algorithm. Standard and quasi-Monte Carlo are the same, with other samples."""

import numpy as np

from mlmc_ref.errors import Stop
from mlmc_ref.estimation.allocation import (
    confirming_round,
    next_round,
    next_target_error,
    optimal_allocation,
)
from mlmc_ref.estimation.initial import fixed_round, initialise
from mlmc_ref.estimation.method import LevelRange
from mlmc_ref.estimation.report import result_of
from mlmc_ref.estimation.result import Result
from mlmc_ref.estimation.runner import RoundRunner
from mlmc_ref.estimation.total_error import (
    allowed_error,
    best_error_estimate,
    level_ranges,
    loosest_tolerance,
    why_unknown,
)


def sample_until_converged(runner: RoundRunner) -> LevelRange:
    """Draw samples until some sum of levels is within the tolerance, or `Stop` is raised.

    The estimate is E[P_base] + Σ E[P_fine - P_coarse], and its squared error is the variance of
    that sum plus the square of what the time step and the smoothing leave.
    """
    resolved = loosest_tolerance(runner.samples)
    initialise(runner, resolved)  # the coarsest level, and the smoothing width
    samples = runner.resume()  # whatever a checkpoint holds
    while True:
        tolerance, unknown = allowed_error(samples)
        if np.min(tolerance) < resolved:  # a relative one has fallen, so more layers may matter
            resolved = float(np.min(tolerance))
            initialise(runner, resolved)
            samples = runner.samples
            continue
        error = best_error_estimate(samples, tolerance)
        if error is None or not error.within(tolerance, samples):
            target_error = next_target_error(samples, error, tolerance)
            allocation = optimal_allocation(samples, target_error)  # N ∝ √(V/C) on the best levels
            samples = runner.draw(next_round(samples, allocation, target_error, tolerance))
        elif not error.is_confirmed(tolerance, samples):
            samples = runner.draw(confirming_round(samples, error.level_range, tolerance))
        elif unknown:
            raise Stop(why_unknown(samples, unknown))
        else:
            return error.level_range


def run_estimator(runner: RoundRunner) -> Result:
    """The result of the runner's method, or the best so far if something stops it."""
    method = runner.method
    try:
        if method.is_fixed:
            runner.draw(fixed_round(runner, method.steps or 0, method.particles or ()))
        else:
            sample_until_converged(runner)
    except Stop as stop:
        return result_of(runner, stop)
    except KeyboardInterrupt:
        if not any(level_ranges(runner.samples)):
            raise
        return result_of(runner, Stop("the run was interrupted"))
    return result_of(runner)
