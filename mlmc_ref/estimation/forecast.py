"""What a run will cost, predicted from a short pilot."""

import time
from dataclasses import dataclass

from mlmc_ref.errors import InputError
from mlmc_ref.estimation.estimator import Estimator, Stop
from mlmc_ref.estimation.sampling import Batch, Run, Sampler, Term

PILOT_SHARE = 0.03
PILOT_WORK = (3e6, 4e7)
"""The pilot ends at PILOT_SHARE of the predicted work, but within these particle steps."""


@dataclass(frozen=True)
class Plan:
    particle_steps: float
    seconds: float
    """On this machine, with the workers asked for."""
    levels: tuple[tuple[int, int], ...]
    """The steps and the samples foreseen for each term of the sum."""
    pilot_particle_steps: int
    tolerance: float
    seed: int


def forecast(estimator: Estimator, workers: int) -> Plan:
    ledger, tolerance, started = estimator.ledger, estimator.method.tolerance, time.perf_counter()
    if tolerance is None:
        raise InputError("a plan needs a tolerance; a fixed run takes steps × particles")
    finished = False
    try:
        while not finished:
            enough = max(PILOT_WORK[0], min(PILOT_SHARE * estimator.expected_work, PILOT_WORK[1]))
            if ledger.work > enough and estimator.next_targets() and estimator.has_pilot:
                break
            finished = not estimator.advance()
        route = estimator.route_to(estimator.goal(tolerance))
    except Stop as stop:
        raise InputError(f"this tolerance is out of reach: {stop}") from None

    seconds, tally = time.perf_counter() - started, ledger.tally
    if finished and (span := estimator.best_span()):
        levels = tuple((term.steps, tally(term).samples) for term in span.terms)
        return Plan(ledger.work, seconds, levels, ledger.work, tolerance, estimator.sampler.seed)
    heaviest = max(route.samples, key=lambda term: route.samples[term] * term.nominal_cost)
    seconds += route.remaining_work * _seconds_per_step(estimator.sampler, heaviest) / workers
    levels = tuple((term.steps, route.samples[term]) for term in route.span.terms)
    work = ledger.work + route.remaining_work
    return Plan(work, seconds, levels, ledger.work, tolerance, estimator.sampler.seed)


def _seconds_per_step(sampler: Sampler, term: Term) -> float:
    """Timed on one full batch, since the pilot's small ones are far less efficient."""
    started = time.perf_counter()
    work = sampler(Batch(term, 0, (Run(0, 0, term.batch_size),))).work
    return (time.perf_counter() - started) / work
