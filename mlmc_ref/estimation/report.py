"""From a source's samples to a result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlmc_ref.estimation.bounding.budget import least_error
from mlmc_ref.estimation.planning.cheapest import FEWEST_SAMPLES
from mlmc_ref.estimation.planning.start import layer_in_the_way, layer_warnings
from mlmc_ref.estimation.result import Level, Result, Value, as_value
from mlmc_ref.estimation.sampling.ledger import Target
from mlmc_ref.estimation.sampling.sampler import VALUE, Span, Term
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.estimation.sampling.source import Round, Source
from mlmc_ref.estimation.studies.rates import Rate, decay_rate
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.quantities import FinalState, MeanHeight
from mlmc_ref.stepping.integrators import BAOAB_W

SKETCH_STEPS = 640
"""A run that was stopped before any path ended reports paths that take a moment."""


def result_of(source: Source, stop_reason: str | None = None) -> Result:
    """`seconds` is left for the caller to fill in."""
    samples, sampler, tolerance = source.samples, source.sampler, source.method.tolerance
    work = samples.work
    while (errors := least_error(samples, tolerance)) is None:
        samples = _sketch(source)
        stop_reason = f"{stop_reason}. The estimate is from a few coarse paths, and may be far off"
        work += samples.work
    cause = layer_in_the_way(sampler, tolerance) if stop_reason and tolerance else None
    if stop_reason and cause and "too dear" not in stop_reason:
        stop_reason += f". Steps must be short because {cause}"
    span = errors.span

    def value(components: Floats) -> Value:
        return as_value(sampler.quantity, components)

    def level(term: Term) -> Level:
        tally = samples.tallies[term]
        statistics = (tally.moments.mean, tally.moments.variance, tally.standard_error)
        mean, variance, error = (value(statistic[VALUE]) for statistic in statistics)
        return Level(term.steps, term.coupled, tally.samples, mean, variance, error, tally.work)

    pairs = samples.terms(True, span.width)
    means = [samples.tallies[term].moments.mean[VALUE] for term in span.terms]
    return Result(
        estimate=value(np.sum(means, axis=0)),
        standard_error=value(errors.sampling),
        bias_estimate=None if errors.time_step is None else value(errors.time_step),
        smoothing_error=value(errors.smoothing),
        total_error=None if errors.total is None else value(errors.total),
        converged=stop_reason is None,
        stop_reason=stop_reason,
        warnings=tuple(_warnings(source, samples, span)),
        smoothing_width=span.width,
        levels=tuple(map(level, span.terms)),
        bias_levels=tuple(level(term) for term in pairs if term not in span.terms),
        particle_steps=work,
        seconds=0.0,
        seed=sampler.seed,
        scenario=sampler.stepper.scenario,
        quantity=sampler.quantity,
        method=source.method,
    )


def _sketch(source: Source) -> Samples:
    """A few paths of the one scheme that is stable at any step. No checkpoint keeps them."""
    stepper = replace(source.sampler.stepper, integrator=BAOAB_W, adaptive_height=None)
    brief = Source(replace(source.sampler, stepper=stepper, quasi=False), source.method)
    return brief.draw(Round({Term(SKETCH_STEPS, False): Target(1, FEWEST_SAMPLES)}))


def _warnings(source: Source, samples: Samples, span: Span) -> Iterator[str]:
    base, quantity = samples.tallies[span.terms[0]], samples.sampler.quantity
    if isinstance(quantity, FinalState) and not base.moments.variance.any():
        yield f"all {base.samples:,} samples gave the same value; a rarer outcome would be missed"
    if source.ledger.inherited:
        yield "samples for another tolerance were reused, so this seed alone gives other digits"
    if source.method.tolerance is None:
        yield from (unresolved := layer_warnings(samples.sampler, span.finest))
        if unresolved:
            return

    cause, beta = samples.scouting.rough, _variance_decay(samples, span.width)
    # A thin bin decays slowly in any profile, so only the mean height can point at the profile.
    slow = beta is not None and beta.value + 3 * beta.standard_error < 1
    if cause is None and not (slow and isinstance(quantity, MeanHeight)):
        return
    opening = f"{cause}, which slows the variance decay" if cause else "the variance decay is slow"
    measured = f" (measured β = {beta}, where a smooth profile nears 2)" if beta else ""
    yield f"{opening}{measured}; the error bar allows for this, at the price of more work"


def _variance_decay(samples: Samples, width: float | None) -> Rate | None:
    """Of the component with the largest variance."""
    if len(pairs := samples.terms(True, width)) < 2:
        return None
    moments = [samples.tallies[pair].moments for pair in pairs]
    component = moments[0].variance[VALUE].argmax()
    return decay_rate(
        np.array([pair.steps for pair in pairs], dtype=float),
        np.array([m.variance[VALUE, component] for m in moments]),
        np.array([m.variance_relative_error[VALUE, component] for m in moments]),
    )
