"""The smoothing polynomials and the bins made from them."""

import math
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from mlmc_ref import Field
from mlmc_ref.model import MAX_ORDER, Floats
from mlmc_verify.findings import Finding
from mlmc_verify.properties.strategies import for_all, log_uniform
from mlmc_verify.statistics import exactly
from mlmc_verify.trial import Trial

orders = st.integers(0, MAX_ORDER)


def moment_residual(order: int, coefficients: list[Fraction]) -> Fraction:
    """How far a polynomial is from p(-1) = 1, p(1) = 0 and the first `order` moments of a step."""
    gaps = [sum(c * (-1) ** k for k, c in enumerate(coefficients)) - 1, sum(coefficients)]
    for j in range(order):
        moment = sum(
            c * Fraction(2, j + k + 1) for k, c in enumerate(coefficients) if (j + k) % 2 == 0
        )
        gaps.append(moment - Fraction((-1) ** j, j + 1))
    return Fraction(max(abs(gap) for gap in gaps) + any(coefficients[order + 2 :]))


def polynomials(trial: Trial) -> list[Finding]:
    def conditions(order: int) -> float:
        return float(moment_residual(order, trial.engine.step_polynomial(order)))

    def evaluation(example: tuple[int, float]) -> float:
        order, s = example
        inside = Fraction(min(max(s, -1), 1))
        value = sum(c * inside**k for k, c in enumerate(trial.engine.step_polynomial(order)))
        return float(abs(trial.engine.smooth_step(order, np.array([s]))[0] - float(value)))

    exactly = "p_r meets its end values and moment conditions in exact arithmetic"
    evaluated = "g_r is p_r inside [-1, 1], and constant outside"
    return [
        for_all(trial, "smoothing-moments", exactly, orders, conditions, allowed=0.0),
        for_all(
            trial,
            "smoothing-values",
            evaluated,
            st.tuples(orders, st.floats(-2, 2)),
            evaluation,
            1e-10,
        ),
    ]


def error_order(trial: Trial) -> list[Finding]:
    nodes, weights = np.polynomial.legendre.leggauss(40)
    s = np.concatenate([nodes - 1, nodes + 1]) / 2

    def error(order: int, width: float) -> float:
        """For the density exp(z), all of whose derivatives are one at the edge."""
        gap = trial.engine.smooth_step(order, s) - (s < 0)
        return abs(float((np.tile(weights, 2) / 2 * gap * np.exp(width * s)).sum()) * width)

    def shortfall(example: tuple[int, float]) -> float:
        order, width = example
        return max(0.0, order + 1 - math.log2(error(order, width) / error(order, width / 2)))

    claim = "the smoothing error falls at least like δ^(r+1)"
    strategy = st.tuples(st.integers(0, 8), log_uniform(1.5, 3))
    return [for_all(trial, "smoothing-order", claim, strategy, shortfall, allowed=0.0)]


def mirrored_bins(trial: Trial) -> list[Finding]:
    def residual(example: tuple[int, float, float, list[int]]) -> float:
        order, depth, fraction, cuts = example
        edges, width = depth * np.array([0, *sorted(cuts), 100]) / 100, depth * fraction
        height = np.linspace(0, depth, 41)

        def plain(x: Floats) -> Floats:
            return np.diff(trial.engine.smooth_step(order, (x - edges[:, None]) / width), axis=0)

        shares = trial.engine.smoothing_type(order=order, width=width).bins(height, edges, depth)
        images = plain(height) + plain(-height) + plain(2 * depth - height)
        return float(max(abs(shares.sum(axis=0) - 1).max(), abs(shares - images).max()))

    claim = "a box is P(z) + P(-z) + P(2H - z), so the field sums to one"
    cuts = st.lists(st.integers(1, 99), unique=True, max_size=20)
    strategy = st.tuples(orders, log_uniform(1, 3000), log_uniform(0.001, 1), cuts)
    return [for_all(trial, "smoothing-mass", claim, strategy, residual)]


def plain_bins(trial: Trial) -> list[Finding]:
    height, edges = np.arange(13.0), np.arange(0.0, 13, 3)
    raw = Field(4, smoothing=trial.engine.smoothing_type("raw")).values(height, height, 12)
    paper = Field(4, smoothing=trial.engine.smoothing_type("paper", 2, 2.5))
    below = trial.engine.smooth_step(2, (height - edges[:, None]) / 2.5)
    residuals = {
        "the raw form": abs(raw - (np.minimum(height // 3, 3) == np.arange(4)[:, None])).max(),
        "the paper's form": abs(paper.values(height, height, 12) - np.diff(below, axis=0)).max(),
    }
    claim = "a field's bins are equal, each owns its lower edge, and the top one owns the lid"
    return [exactly("bins", claim, residuals)]
