"""The main property on many generated questions: is a converged run as accurate as it says?"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from calibration import Outcome, outcome_of, summary, switched_off
from hypothesis import strategies as st
from tables import Rows, main

from mlmc_verify.core.engine import Engine
from mlmc_verify.core.jobs import parallel_map
from mlmc_verify.properties import accuracy, strategies
from mlmc_verify.properties.runner import smallest_violation

SEARCHES, QUESTIONS_PER_SEARCH = 16, 100
THINNING = 6
"""Hypothesis follows an example with a few variations of it, so only one in this many is used."""
MAX_WORK = 5e8
OUTLIER = 3.0
"""Runs that are more tolerances off than this are listed, and repeated with other seeds."""
OTHER_SEEDS = 4


class Case(NamedTuple):
    question: strategies.Question
    truth: accuracy.Truth


def cases_from(seed: int) -> list[Case]:
    """Those of one search's questions whose true answer can be found."""
    drawn = []
    examples = st.tuples(strategies.questions(), accuracy.relative_tolerances)
    smallest_violation(examples, drawn.append, THINNING * QUESTIONS_PER_SEARCH, seed)
    kept = drawn[THINNING - 1 :: THINNING]
    cases = [Case(question, accuracy.truth_for(question, relative)) for question, relative in kept]
    return [case for case in cases if case.truth]


def answer(case: Case, without: dict | None = None) -> Outcome:
    question, truth = case
    with switched_off(without or {}):
        return outcome_of(
            lambda: accuracy.answer(Engine(), question, truth.tolerance, MAX_WORK), *truth
        )


def generated_cases(searches: int) -> list[Case]:
    found = parallel_map(cases_from, [(seed,) for seed in range(searches)], None)
    return [case for search in found for case in search]


@cache
def answered() -> list[tuple[Case, Outcome]]:
    cases = generated_cases(SEARCHES)
    return list(zip(cases, parallel_map(answer, [(case,) for case in cases], None), strict=True))


def kinds_of(case: Case) -> list[str]:
    scenario, quantity, method = (
        case.question.scenario,
        case.question.quantity,
        case.question.method,
    )
    kinds = [
        "all",
        type(scenario.profile).__name__,
        "exposure" if getattr(quantity, "exposure", False) else type(quantity).__name__,
        method["estimator"],
        method["integrator"],
    ]
    if method["adaptive_height"]:
        kinds.append("adaptive steps")
    if not scenario.is_plain:
        kinds.append("with further processes")
    if case.truth.value.max() > 3 * case.truth.tolerance:
        kinds.append("answer above three tolerances")
    return kinds


def calibration() -> Rows:
    """Errors of the converged runs, in tolerances."""
    yield "questions", "converged", "RMS error", "largest error", "seconds: median, longest"
    for kind in sorted({kind for case, _ in answered() for kind in kinds_of(case)}):
        outcomes = [outcome for case, outcome in answered() if kind in kinds_of(case)]
        seconds = [outcome.seconds for outcome in outcomes]
        yield kind, *summary(outcomes), f"{np.median(seconds):.1f}, {max(seconds):.0f}"


def outliers() -> Rows:
    """Runs that are far off or did not converge. An error that is chance does not come again."""
    yield "converged", "largest error", "with other seeds", "command"
    for (question, truth), outcome in answered():
        if outcome.converged and outcome.worst <= OUTLIER:
            continue
        seeds = range(OTHER_SEEDS if outcome.converged else 0)
        again = [answer(Case(replace(question, seed=question.seed + 1 + n), truth)) for n in seeds]
        yield (
            outcome.converged,
            f"{outcome.worst:.1f}",
            ", ".join(f"{other.worst:.1f}" for other in again),
            accuracy.command_for(question, truth.tolerance),
        )


if __name__ == "__main__":
    main(__doc__, calibration, outliers)
