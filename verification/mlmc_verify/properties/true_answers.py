"""The true answer to a generated question, and a tolerance that makes it a hard and quick test."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_ref import InputError, MeanHeight, Result, Scenario
from mlmc_ref.model import Floats, thinnest_layer
from mlmc_ref.stepping import Rescaling
from mlmc_verify.properties.strategies import Question, log_uniform, plume_size, rounded
from mlmc_verify.truth.exact import measurement, refine
from mlmc_verify.truth.gaussian_plume import gaussian_answer
from mlmc_verify.truth.kolmogorov import solve

TRUTH_SHARE = 0.2
"""The error allowed in the true answer, in tolerances."""
FIRST_CELLS, MOST_UNKNOWNS = 128, 1 << 14
"""For the solver, so that it takes a second at most."""
LOOSEST = 0.15
"""Of the answer. The tolerance is raised up to this if the solver cannot do better."""
WORK, SHORT_PATH, COSTLY_METHOD = 2e6, 50, 4
"""The tolerance is at least the standard error of the single paths that so many steps would buy.

Paths count as at least that long, and as so many times longer with `mc` or adaptive steps.
"""
LEAST_TOLERANCE, LEAST_TOLERANCE_EXPOSURE = 1e-3, 2e-4
"""Of the largest value that one particle can give. Less needs very many paths, or short steps."""
MOST_COARSE_STEPS = 320
"""A thin layer that needs more steps on the clock is crossed with rescaled ones instead."""
LARGEST_RELATIVE = 0.2

shares = log_uniform(0.002, 0.03)
"""Tolerances, as shares of the answer. At these the bias of the coarsest level is too large."""


class KnownAnswer(NamedTuple):
    question: Question
    """Its method holds the tolerances."""
    value: Floats
    error: float
    """That of the value."""

    @property
    def allowed(self) -> Floats:
        """The error that a run may have in each component."""
        method = self.question.method
        relative = method.get("relative_tolerance", 0.0) * abs(self.value)
        return np.asarray(np.maximum(method.get("tolerance", 0.0), relative))

    def error_of(self, result: Result) -> Floats:
        return np.asarray(np.ravel(result.estimate) - self.value)


@np.errstate(all="ignore")
def known_answer(question: Question, share: float, is_relative: bool) -> KnownAnswer | None:
    """With a tolerance of about that share of the answer. None if no method can give the truth."""
    if _has_costly_layer(question.scenario):
        rescaled = {"estimator": "mlmc", "integrator": "rescaled", "adaptive_height": None}
        question = replace(question, method=rescaled)
    if question.method["integrator"] == "rescaled" and Rescaling(question.scenario).obstacle:
        return None
    if (value := gaussian_answer(question.scenario, question.quantity)) is not None:
        tolerance, error = _tolerance(question, share, value), 0.0
    else:
        scenario, measure = measurement(question.scenario, question.quantity)
        rough = np.nan_to_num(measure(solve(scenario, FIRST_CELLS, 16)))
        tolerance, loosest = (_tolerance(question, each, rough) for each in (share, LOOSEST))
        limits = TRUTH_SHARE * tolerance, TRUTH_SHARE * loosest, MOST_UNKNOWNS, FIRST_CELLS
        try:
            solution = refine(scenario, measure, *limits)
        except InputError:
            return None
        if not solution.converged:
            return None
        value, error = np.atleast_1d(solution.estimate), solution.error_estimate
        tolerance = max(tolerance, rounded(error / TRUTH_SHARE))

    tolerances, size = {"tolerance": tolerance}, float(abs(value).max())
    if is_relative and tolerance < LARGEST_RELATIVE * size:
        # Some bins of a field may be empty, so they need the absolute tolerance as well.
        tolerances = tolerances if value.size > 1 else {}
        tolerances["relative_tolerance"] = rounded(tolerance / size * value.size**0.25)
    return KnownAnswer(replace(question, method=question.method | tolerances), value, error)


@np.errstate(all="ignore")
def is_confirmed(known: KnownAnswer) -> bool:
    """Whether the solver's value stands on its largest grids. Small ones can agree by accident."""
    if not known.error:
        return True
    scenario, measure = measurement(known.question.scenario, known.question.quantity)
    try:
        finer = refine(scenario, measure, known.error / 4, TRUTH_SHARE * known.allowed.min())
    except InputError:
        return False
    gap = abs(np.subtract(finer.estimate, known.value))
    return finer.converged and bool((gap <= 2 * TRUTH_SHARE * known.allowed).all())


def _has_costly_layer(scenario: Scenario) -> bool:
    layer = thinnest_layer(scenario, LEAST_TOLERANCE)
    return layer is not None and scenario.end > MOST_COARSE_STEPS * layer.longest_step


def _tolerance(question: Question, share: float, value: Floats) -> float:
    scenario, quantity = question.scenario, question.quantity
    paths = WORK / max(SHORT_PATH, scenario.end / scenario.survey.shortest_relaxation)
    if question.method["estimator"] == "mc" or question.method["adaptive_height"]:
        paths /= COSTLY_METHOD
    if isinstance(quantity, MeanHeight):
        spread = max(plume_size(scenario), float(np.ptp(scenario.release_range)) / 3)
        return rounded(max(share, paths**-0.5) * spread)
    largest, least = max(quantity.largest_value(scenario) or 1.0, 1e-3), LEAST_TOLERANCE
    if per_second := quantity.largest_integrand(scenario):
        largest, least = per_second * scenario.longest_time, LEAST_TOLERANCE_EXPOSURE
    size = min(float(np.max(abs(value))), largest)
    largest_spread = math.sqrt(size * (largest - size))
    return rounded(max(share * size, largest_spread / math.sqrt(paths), least * largest))
