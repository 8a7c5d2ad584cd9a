"""The main property on many generated questions: is a converged run as accurate as it says?"""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from calibration import Outcome, outcome_of, summary
from hypothesis import strategies as st
from tables import Rows, main, sized

from mlmc_ref import InputError, Result
from mlmc_verify.core.engine import Engine
from mlmc_verify.core.jobs import parallel_map
from mlmc_verify.properties import accuracy, strategies
from mlmc_verify.properties.commands import command_for
from mlmc_verify.properties.search import search_for_violation
from mlmc_verify.properties.true_answers import KnownAnswer, known_answer, shares

SEARCHES, QUESTIONS_PER_SEARCH = 8, 100
OUTLIER = 3.0
"""Runs that are more tolerances off than this are listed, and repeated with other seeds."""
OTHER_SEEDS = 4


def answers_from(seed: int) -> list[KnownAnswer | None]:
    """For each of one search's questions, its true answer if that can be found."""
    drawn, count = [], sized(QUESTIONS_PER_SEARCH, 3)
    questions = strategies.with_final_states(strategies.questions())
    examples = st.tuples(questions, shares, accuracy.one_in_three)
    search_for_violation(examples, drawn.append, count, seed, thinning=accuracy.THINNING)
    return [
        known_answer(replace(question, seed=seed * count + number), *tolerance)
        for number, (question, *tolerance) in enumerate(drawn)
    ]


@cache
def generated_answers(searches: int) -> list[KnownAnswer | None]:
    found = parallel_map(answers_from, [(seed,) for seed in range(searches)], None)
    return [known for search in found for known in search]


def answer(known: KnownAnswer) -> Outcome:
    def run() -> Result | None:
        with suppress(InputError):
            return accuracy.answer(Engine(), known.question, accuracy.MAX_WORK)
        return None

    return outcome_of(run, known.value, known.allowed)


@cache
def answered() -> list[tuple[KnownAnswer, Outcome]]:
    cases = [known for known in generated_answers(sized(SEARCHES)) if known]
    return list(zip(cases, parallel_map(answer, [(case,) for case in cases], None), strict=True))


def kinds_of(known: KnownAnswer) -> list[str]:
    scenario, quantity = known.question.scenario, known.question.quantity
    method = known.question.method
    kinds = [
        "all",
        type(scenario.profile).__name__,
        "exposure" if getattr(quantity, "exposure", False) else type(quantity).__name__,
        method["estimator"],
        method["integrator"],
    ]
    if method["adaptive_height"]:
        kinds.append("adaptive steps")
    if "relative_tolerance" in method:
        kinds.append("relative tolerance")
    if not scenario.is_plain:
        kinds.append("with further processes")
    if (abs(known.value) > 10 * known.allowed).any():
        kinds.append("answer above ten tolerances")
    return kinds


def discards() -> Rows:
    """Questions that are left out, because their true answer cannot be found quickly."""
    drawn = generated_answers(sized(SEARCHES))
    left_out = sum(known is None for known in drawn)
    yield "generated", "left out", "share"
    yield len(drawn), left_out, f"{left_out / len(drawn):.1%}"


def calibration() -> Rows:
    """Errors of the converged runs, in tolerances."""
    yield "questions", "converged", "RMS error", "largest error", "seconds: median, longest"
    for kind in sorted({kind for known, _ in answered() for kind in kinds_of(known)}):
        outcomes = [outcome for known, outcome in answered() if kind in kinds_of(known)]
        seconds = [outcome.seconds for outcome in outcomes]
        yield kind, *summary(outcomes), f"{np.median(seconds):.1f}, {max(seconds):.0f}"


def outliers() -> Rows:
    """Runs that are far off or did not converge. An error that is chance does not come again."""
    yield "converged", "largest error", "with other seeds", "command"
    for known, outcome in answered():
        if outcome.converged and outcome.worst <= OUTLIER:
            continue
        question, seeds = known.question, range(1, OTHER_SEEDS + 1 if outcome.converged else 0)
        others = (replace(question, seed=question.seed + seed) for seed in seeds)
        again = [answer(known._replace(question=other)) for other in others]
        yield (
            outcome.converged,
            f"{outcome.worst:.1f}",
            ", ".join(f"{other.worst:.1f}" for other in again),
            command_for(question),
        )


if __name__ == "__main__":
    main(__doc__, discards, calibration, outliers)
