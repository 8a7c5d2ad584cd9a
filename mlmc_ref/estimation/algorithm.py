"""The multilevel algorithm. Standard and quasi-Monte Carlo are the same, with other samples."""

from mlmc_ref.errors import Stop
from mlmc_ref.estimation.bounding.budget import least_error, spans
from mlmc_ref.estimation.planning.cheapest import cheapest_plan, pilot
from mlmc_ref.estimation.planning.rounds import goal, next_aim, next_round
from mlmc_ref.estimation.planning.start import fixed_round, scout_to
from mlmc_ref.estimation.report import result_of
from mlmc_ref.estimation.result import Result
from mlmc_ref.estimation.sampling.source import Source


def sample_until(tolerance: float, source: Source) -> None:
    """Draw samples until some sum of levels is within the tolerance, or `Stop` is raised."""
    scout_to(source, tolerance)
    samples = source.resume()
    while not any(spans(samples)):
        samples = source.draw(next_round(samples, pilot(samples, samples.width)))
    while not (error := least_error(samples, tolerance)).within(tolerance, samples):
        aim = next_aim(samples, error.largest, tolerance)
        plan = cheapest_plan(samples, aim)
        samples = source.draw(next_round(samples, plan, aim / goal(samples, tolerance)))


def estimate(source: Source) -> Result:
    """The result of the source's method, or the best so far if something stops it."""
    method = source.method
    try:
        if method.tolerance is None:
            source.draw(fixed_round(source, method.steps or 0, method.particles or ()))
        else:
            sample_until(method.tolerance, source)
    except Stop as stop:
        return result_of(source, str(stop))
    except KeyboardInterrupt:
        if not any(spans(source.samples)):
            raise
        return result_of(source, "the run was interrupted")
    return result_of(source)
