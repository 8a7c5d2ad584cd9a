"""Whether the error bar holds on random questions, and what each of the estimator's rules buys."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from questions import ORDER, Question, question
from tables import Rows, main

import mlmc_ref
from mlmc_verify.parallel import spread

MAX_WORK = 2e9
OUTLIER = 3.0
"""Runs that are more tolerances off than this are listed."""
CHEAP_WORK = 3e6
"""The rules are tried on the questions that take fewer particle steps than this."""
RULES: dict[str, dict[str, Any]] = {
    "thin layers set the coarsest level": {"thinnest_layer": lambda *arguments: None},
    "the bias needs evidence": {"EVIDENCE_SHARE": 1e3},
    "plans hope that noise will clear": {"luck": lambda reading: 0, "SMOOTHING_LUCK": 0},
    "a round grows a term threefold at most": {"GROWTH": 1e9},
    "plans aim below the tolerance": {"AIM": dict.fromkeys(("mc", "mlmc", "mlqmc"), 0.999)},
    "a plan looks a thirtyfold gain ahead at most": {"LOOK_AHEAD": 1e9, "STRIDE": 1e9},
    "a level mean falls threefold at most": {"FASTEST_FALL": {1: 1e9, 2: 1e9}},
    "the order is measured": {"CLEAR_FOR_ORDER": 1e9},
    "an empty bin has an error": {"rare_value": lambda *arguments: 0.0},
}
"""For each rule, values of the estimator's names that switch it off."""


class Outcome(NamedTuple):
    converged: bool
    mean_square: float
    """In tolerances, over the bins."""
    worst: float
    work: int
    seconds: float


def answer(asked: Question, without: str | None = None) -> Outcome:
    started = time.process_time()
    with switched_off(RULES.get(without, {})):
        try:
            result = mlmc_ref.run(
                asked.scenario, asked.quantity, seed=asked.number, max_work=MAX_WORK, **asked.method
            )
        except mlmc_ref.InputError:
            return Outcome(False, np.nan, np.nan, 0, time.process_time() - started)
    error = (np.atleast_1d(result.estimate) - asked.truth) / asked.method["tolerance"]
    sizes = float(np.mean(error**2)), float(abs(error).max())
    return Outcome(result.converged, *sizes, result.particle_steps, time.process_time() - started)


@contextmanager
def switched_off(values: dict[str, Any]) -> Iterator[None]:
    engine = [module for name, module in sys.modules.items() if name.startswith("mlmc_ref.est")]
    with ExitStack() as stack:
        for name, value in values.items():
            if not (holders := [module for module in engine if hasattr(module, name)]):
                raise LookupError(f"the estimator has no {name}")
            for module in holders:
                stack.enter_context(patch.object(module, name, value))
        yield


@cache
def answered() -> list[tuple[Question, Outcome]]:
    asked = list(spread(question, [(number,) for number in range(len(ORDER))], None))
    return list(zip(asked, spread(answer, [(q,) for q in asked], None), strict=True))


def summary(outcomes: list[Outcome]) -> tuple[str, ...]:
    good = [outcome for outcome in outcomes if outcome.converged]
    rms, worst = np.sqrt(np.mean([o.mean_square for o in good])), max(o.worst for o in good)
    return f"{len(good)} of {len(outcomes)}", f"{rms:.2f}", f"{worst:.1f}"


def calibration() -> Rows:
    """Errors of the converged runs, in tolerances."""
    yield "questions", "converged", "RMS error", "largest error", "seconds: median, longest"
    for kind in (*dict.fromkeys(ORDER), "all"):
        outcomes = [outcome for asked, outcome in answered() if kind in (asked.kind, "all")]
        seconds = [outcome.seconds for outcome in outcomes]
        yield kind, *summary(outcomes), f"{np.median(seconds):.1f}, {max(seconds):.0f}"


def outliers() -> Rows:
    """Runs that are far off or did not converge, and questions that `exact` could not answer."""
    yield "number", "kind", "method", "converged", "largest error", "questions drawn before it"
    for asked, outcome in answered():
        if asked.redrawn or not (outcome.converged and outcome.worst <= OUTLIER):
            found = outcome.converged, f"{outcome.worst:.1f}", asked.redrawn
            yield asked.number, asked.kind, asked.method, *found


def rules() -> Rows:
    """The cheap questions with one rule left out. Work is the geometric mean of the ratios."""
    cheap = [(asked, outcome) for asked, outcome in answered() if 0 < outcome.work < CHEAP_WORK]
    yield "left out", "converged", "RMS error", "largest error", "work"
    yield "nothing", *summary([outcome for _, outcome in cheap]), "1"
    for rule in RULES:
        outcomes = list(spread(answer, [(asked, rule) for asked, _ in cheap], None))
        ratios = [n.work / old.work for n, (_, old) in zip(outcomes, cheap, strict=True) if n.work]
        yield rule, *summary(outcomes), f"{np.exp(np.log(ratios).mean()):.2f}"


if __name__ == "__main__":
    main(__doc__, calibration, outliers, rules)
