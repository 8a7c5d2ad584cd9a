"""From an estimator's ledger to its result."""

from collections.abc import Iterator

import numpy as np

from mlmc_ref.estimation.estimator import Estimator
from mlmc_ref.estimation.ledger import Tally
from mlmc_ref.estimation.rates import Rate, decay_rate
from mlmc_ref.estimation.result import Level, Result, Value, as_value
from mlmc_ref.estimation.sampling import VALUE, Span, Term
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantities import FinalState, MeanHeight


def report(estimator: Estimator, stop_reason: str | None, seconds: float) -> Result:
    sampler, ledger, span = estimator.sampler, estimator.ledger, estimator.best_span()
    if span is None:
        raise ValueError("the estimator has no samples to report")

    def value(components: Floats) -> Value:
        return as_value(sampler.quantity, components)

    def level(term: Term) -> Level:
        tally = ledger.tallies[term]
        statistics = (tally.moments.mean, tally.moments.variance, tally.standard_error)
        mean, variance, error = (value(statistic[VALUE]) for statistic in statistics)
        return Level(term.steps, term.coupled, tally.samples, mean, variance, error, tally.work)

    errors = estimator.budget.errors(span)
    pairs = [Term(steps, True, span.width) for steps in estimator.budget.sampled(True, span.width)]
    means = [ledger.tallies[term].moments.mean[VALUE] for term in span.terms]
    return Result(
        estimate=value(np.sum(means, axis=0)),
        standard_error=value(errors.sampling),
        bias_estimate=None if errors.time_step is None else value(errors.time_step),
        smoothing_error=value(errors.smoothing),
        total_error=None if errors.total is None else value(errors.total),
        converged=stop_reason is None,
        stop_reason=stop_reason,
        warnings=tuple(_warnings(estimator, span)),
        smoothing_width=span.width,
        levels=tuple(map(level, span.terms)),
        bias_levels=tuple(level(term) for term in pairs if term not in span.terms),
        particle_steps=ledger.work,
        seconds=seconds,
        seed=sampler.seed,
        scenario=sampler.stepper.scenario,
        quantity=sampler.quantity,
        method=estimator.method,
    )


def _warnings(estimator: Estimator, span: Span) -> Iterator[str]:
    base = estimator.ledger.tallies[span.terms[0]]
    if isinstance(estimator.sampler.quantity, FinalState) and not base.moments.variance.any():
        yield f"all {base.samples:,} samples gave the same value; a rarer outcome would be missed"
    if estimator.ledger.inherited:
        yield "samples for another tolerance were reused, so this seed alone gives other digits"

    scouting = estimator.ledger.scouting
    cause = scouting.rough if scouting else None
    beta = _variance_decay(estimator.budget.sampled(True, span.width))
    # A thin bin decays slowly in any profile, so only the mean height can point at the profile.
    slow = beta is not None and beta.value + 3 * beta.standard_error < 1
    if cause is None and not (slow and isinstance(estimator.sampler.quantity, MeanHeight)):
        return
    opening = f"{cause}, which slows the variance decay" if cause else "the variance decay is slow"
    measured = f" (measured β = {beta}, where a smooth profile nears 2)" if beta else ""
    yield f"{opening}{measured}; the error bar allows for this, at the price of more work"


def _variance_decay(pairs: dict[int, Tally]) -> Rate | None:
    """Of the component with the largest variance."""
    if len(pairs) < 2:
        return None
    moments = [tally.moments for tally in pairs.values()]
    component = moments[0].variance[VALUE].argmax()
    return decay_rate(
        np.array(list(pairs), dtype=float),
        np.array([m.variance[VALUE, component] for m in moments]),
        np.array([m.variance_relative_error[VALUE, component] for m in moments]),
    )
