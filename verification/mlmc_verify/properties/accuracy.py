"""The main property: a run that says it converged is right."""

import shlex
from dataclasses import replace
from typing import Any, NamedTuple

import hypothesis
import numpy as np

from mlmc_ref import Box, HomogeneousProfile, InputError, MeanHeight, Result, Scenario, TableProfile
from mlmc_ref.estimation import Method
from mlmc_ref.io import options_for
from mlmc_ref.model import Floats, thinnest_layer
from mlmc_verify.core.engine import Engine
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import Violation, holds_for
from mlmc_verify.properties.strategies import Question, log_uniform, plume_size, questions, rounded
from mlmc_verify.truth.exact import measurement, refine
from mlmc_verify.truth.gaussian_plume import gaussian_answer
from mlmc_verify.truth.kolmogorov import solve

MOST_TOLERANCES = 4
MOST_BY_CHANCE = 6
"""In tolerances. A normal error exceeds it once in 500 million runs."""
TRUTH_SHARE = 0.15
"""The error allowed in the true answer, in tolerances."""
MOST_UNKNOWNS, MAX_WORK = 16_000, 1e8
"""For the solver and for the run, so that an example takes a few seconds at most."""
MOST_COARSE_STEPS = 640
"""For a thin layer. Longer paths take minutes, however few they are."""
LEAST_TOLERANCE, LEAST_TOLERANCE_ACCUMULATED, LEAST_TOLERANCE_EXPOSURE = 4e-3, 2e-3, 2e-4
"""As shares of the largest value that one particle can give, again to bound the cost."""

relative_tolerances = log_uniform(0.02, 0.2)


class Truth(NamedTuple):
    value: Floats
    tolerance: float
    """The tolerance to ask of a run."""

    def error_of(self, result: Result) -> Floats:
        """In tolerances, for each component."""
        return np.asarray((np.atleast_1d(result.estimate) - self.value) / self.tolerance)


QUICK_PASSAGE = Question(
    Scenario(
        HomogeneousProfile(sigma=0.1, tau=100), 500, "equilibrium", 400, settling_velocity=0.5
    ),
    Box(499.5, 501, exposure=True),
    {"estimator": "mlmc", "integrator": "baoab", "adaptive_height": None},
    seed=1,
)
"""The plume leaves the box within the first step of every level that a run would begin with."""


@holds_for(
    "converged",
    questions(),
    relative_tolerances,
    allowed=MOST_TOLERANCES,
    examples=10,
    known=[(QUICK_PASSAGE, 0.2)],
)
def converged_runs_are_accurate(trial: Trial, question: Question, relative: float) -> float:
    """A run that says it converged is within four tolerances of the truth."""
    truth = truth_for(question, relative)
    if truth is None:
        hypothesis.reject()
    error = _largest_error(trial.engine, question, truth)
    hypothesis.target(error)
    if MOST_TOLERANCES < error <= MOST_BY_CHANCE:
        # Chance does that to one run in 15,000, but not to the next seed as well.
        again = _largest_error(trial.engine, replace(question, seed=question.seed + 1), truth)
        if again <= MOST_TOLERANCES / 2:
            return again
    if error > MOST_TOLERANCES:
        raise Violation(
            f"{error:.3g} tolerances from the truth, {truth.value.round(6).tolist()}. To repeat: "
            + command_for(question, truth.tolerance)
        )
    return error


def _largest_error(engine: Engine, question: Question, truth: Truth) -> float:
    result = answer(engine, question, truth.tolerance, MAX_WORK)
    if result is None or not result.converged:
        hypothesis.reject()
    return float(abs(truth.error_of(result)).max())


def answer(engine: Engine, question: Question, tolerance: float, max_work: float) -> Result | None:
    """None if the run was refused with a reason, which is no wrong answer."""
    method = Method(**question.method, tolerance=tolerance, max_work=max_work)
    try:
        return engine.run(question.scenario, question.quantity, method, question.seed)
    except InputError:
        return None


def is_affordable(scenario: Scenario) -> bool:
    layer = thinnest_layer(scenario, LEAST_TOLERANCE)
    return layer is None or scenario.end <= MOST_COARSE_STEPS * layer.longest_step


@np.errstate(all="ignore")
def truth_for(question: Question, relative: float) -> Truth | None:
    """With a tolerance of about that share of the answer. None if neither method can give it."""
    if not is_affordable(question.scenario):
        return None
    if (value := gaussian_answer(question.scenario, question.quantity)) is not None:
        return Truth(value, _tolerance(question, relative, value))
    scenario, measure = measurement(question.scenario, question.quantity)
    tolerance = _tolerance(question, relative, np.nan_to_num(measure(solve(scenario, 250, 16))))
    try:
        solution = refine(scenario, measure, TRUTH_SHARE * tolerance, most_unknowns=MOST_UNKNOWNS)
    except InputError:
        return None
    return Truth(np.atleast_1d(solution.estimate), tolerance) if solution.converged else None


def _tolerance(question: Question, relative: float, value: Floats) -> float:
    scenario, quantity = question.scenario, question.quantity
    if isinstance(quantity, MeanHeight):
        low, high = scenario.release_range
        return rounded(relative * max(plume_size(scenario), (high - low) / 3) / 2)
    largest = max(quantity.largest_value(scenario) or 1.0, LEAST_TOLERANCE)
    least = LEAST_TOLERANCE_ACCUMULATED if quantity.is_accumulated else LEAST_TOLERANCE
    if per_second := quantity.largest_integrand(scenario):
        least, largest = LEAST_TOLERANCE_EXPOSURE, per_second * scenario.longest_time
    return rounded(max(least * largest, relative / 2 * min(float(np.max(abs(value))), largest)))


def command_for(question: Question, tolerance: float) -> str:
    """The shell command that makes this run."""
    options = options_for(question.scenario, question.quantity) | question.method
    options |= {"tolerance": tolerance, "seed": question.seed}
    table, before = options["profile"], ""
    if isinstance(table, TableProfile):
        options |= table_options(table, "profile.csv")
        before = f"printf '%s\\n' {shlex.join(table_lines(table))} > profile.csv && "
    words = ["mlmc-ref", "run"]
    for key, value in options.items():
        words += _flag(f"--{key.replace('_', '-')}", value)
    return before + shlex.join(words)


def table_lines(table: TableProfile) -> list[str]:
    columns = {"height": table.height, "sigma_w": table.sigma, "tau": table.tau}
    if table.density:
        columns["density"] = table.density
    rows = zip(*columns.values(), strict=True)
    return [",".join(columns), *(",".join(map(repr, row)) for row in rows)]


def table_options(table: TableProfile, file: str) -> dict[str, Any]:
    """Each column is named, so that none is left out for being unlike a real atmosphere's."""
    return {"profile": file, "column": "density=density" if table.density else None}


def _flag(flag: str, value: Any) -> list[str]:
    if value is None or value is False:
        return []
    if value is True:
        return [flag]
    if isinstance(value, tuple):
        return [flag, *map(repr, value)] if flag == "--box" else [f"{flag}={value[0]}:{value[1]}"]
    return [f"{flag}={value}"]
