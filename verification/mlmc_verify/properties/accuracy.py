"""The main property: a run converges, and is then as accurate as it says."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple

import hypothesis
import numpy as np
from hypothesis import strategies as st
from scipy.special import bdtrc, chdtri

from mlmc_ref import Box, HomogeneousProfile, InputError, MeanHeight, Result, Scenario
from mlmc_ref.estimation import Method
from mlmc_verify.core.engine import Engine
from mlmc_verify.core.statistics import ALPHA
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.commands import command_for
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.search import Violation
from mlmc_verify.properties.strategies import Question, questions, with_final_states
from mlmc_verify.properties.true_answers import KnownAnswer, is_confirmed, known_answer, shares

MOST_TOLERANCES = 4
MOST_BY_CHANCE = 6
"""In tolerances. A normal error exceeds it once in 500 million runs."""
MAX_WORK = 1e8
"""So that an example takes a few seconds at most."""
UNCONVERGED_SHARE = 0.05
"""Of the questions: those that may need more work than that."""
THINNING = 4
MOST_SEEDS, WORK_FOR_SEEDS = 4, 3e6
"""A cheap question is run with further seeds, which sharpen the test of all errors together."""
NEAR_TOLERANCE = 0.5
"""An error bar below this share of the tolerance is that of a run's first samples, and generous."""

QUICK_PASSAGE = Question(
    Scenario(
        HomogeneousProfile(sigma=0.1, tau=100), 500, "equilibrium", 400, settling_velocity=0.5
    ),
    Box(499.5, 501, exposure=True),
    {"estimator": "mlmc", "integrator": "baoab", "adaptive_height": None},
    seed=1,
)
"""The plume leaves the box within the first step of every level that a run would begin with."""
JET = Question(
    Scenario(HomogeneousProfile(sigma=0.01, tau=100), 400, 1, 300),
    MeanHeight(),
    {"estimator": "mlmc", "integrator": "gl", "adaptive_height": None},
    seed=1,
)
"""Chance plays almost no part in it, so its error is all bias."""
one_in_three = st.sampled_from([False, False, True])


class RunError(NamedTuple):
    in_tolerances: float
    """The largest of all components. It is zero if the run did not converge."""
    in_error_bars: tuple[float, ...] = ()
    """For each seed, that of the component whose error bar is nearest its tolerance, if near."""
    stopped: str | None = None
    """Why the run did not converge, and how to repeat it."""
    work: int = 0

    def __float__(self) -> float:
        return self.in_tolerances


def errors_together(errors: Sequence[RunError]) -> str:
    """The runs have independent seeds. At worst each error is all noise, and their sum is a χ²."""
    stopped = [error.stopped for error in errors if error.stopped]
    if stopped and bdtrc(len(stopped) - 1, len(errors), UNCONVERGED_SHARE) < ALPHA:
        raise Violation(
            f"{len(stopped)} of {len(errors)} runs did not converge. In the first, {stopped[0]}"
        )
    summary = f"{len(errors) - len(stopped)} converged"
    if scores := [score for error in errors for score in error.in_error_bars]:
        rms = math.sqrt(np.mean(np.square(scores)))
        found = f"a root-mean-square error of {rms:.2f} error bars in {len(scores)} runs"
        if rms > (most := math.sqrt(chdtri(len(scores), ALPHA) / len(scores))):
            raise Violation(f"there is {found}, where chance allows {most:.2f}")
        summary += f", with {found}"
    return summary


@holds_for(
    "converged",
    with_final_states(questions()),
    shares,
    one_in_three,
    allowed=MOST_TOLERANCES,
    examples=50,
    known=[(QUICK_PASSAGE, 0.1, False), (JET, 0.3, False)],
    most_shrinks=20,
    thinning=THINNING,
    together=errors_together,
)
def converged_runs_are_accurate(
    trial: Trial, question: Question, share: float, is_relative: bool
) -> RunError:
    """A run converges, to within four tolerances of the truth, and the errors of all runs together
    fit their error bars.
    """
    # Hypothesis draws the same few seeds again and again, which would make the errors alike.
    seed = trial.fresh_seed(command_for(question), share)
    known = known_answer(replace(question, seed=seed), share, is_relative)
    if known is None:
        hypothesis.reject()
    runs = (run_error(trial.engine, known, seed + k) for k in count())
    error = next(runs)
    if MOST_TOLERANCES < error.in_tolerances <= MOST_BY_CHANCE:
        # Chance does that to one run in 15,000, but not to the next seed as well.
        again = next(runs)
        if not again.stopped and again.in_tolerances <= MOST_TOLERANCES * 0.75:
            return error._replace(in_tolerances=again.in_tolerances)
    if not error.in_tolerances <= MOST_TOLERANCES:
        hypothesis.assume(is_confirmed(known))
        raise Violation(
            f"{error.in_tolerances:.3g} tolerances from the truth, {known.value.round(6).tolist()}."
            f" To repeat: {command_for(known.question)}"
        )
    further = min(MOST_SEEDS - 1, int(WORK_FOR_SEEDS / error.work)) if error.in_error_bars else 0
    scores = [score for run in islice(runs, further) for score in run.in_error_bars]
    return error._replace(in_error_bars=(*error.in_error_bars, *scores))


def run_error(engine: Engine, known: KnownAnswer, seed: int) -> RunError:
    question = replace(known.question, seed=seed)
    repeat = f"To repeat: {command_for(question)}"
    try:
        result = answer(engine, question, MAX_WORK)
    except InputError as refusal:
        raise Violation(f"a valid question was refused: {refusal}. {repeat}") from None
    if not result.converged:
        return RunError(0.0, stopped=f"{result.stop_reason}. {repeat}")
    error, error_bar = known.error_of(result), np.ravel(result.total_error or 0.0)
    worst = int((error_bar / known.allowed).argmax())
    is_near = error_bar[worst] > NEAR_TOLERANCE * known.allowed[worst]
    scores = (error[worst] / math.hypot(error_bar[worst], known.error),) if is_near else ()
    return RunError(float((abs(error) / known.allowed).max()), scores, None, result.particle_steps)


def answer(engine: Engine, question: Question, max_work: float) -> Result:
    method = Method(**question.method, max_work=max_work)
    return engine.run(question.scenario, question.quantity, method, question.seed)
