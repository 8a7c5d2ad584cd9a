"""The smoothing polynomials and the bins made from them."""

import math
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from mlmc_ref import Field
from mlmc_ref.model import MAX_ORDER, Floats
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import depths, log_uniform

orders, widths = st.integers(0, MAX_ORDER), log_uniform(0.001, 1)
cuts = st.lists(st.integers(1, 99), unique=True, max_size=20)
"""The inner edges of bins, in hundredths of the depth."""


@holds_for("smoothing-moments", orders, allowed=0, examples=MAX_ORDER + 1)
def moment_conditions(trial: Trial, order: int) -> float:
    """The smoothing polynomial p_r runs from p(-1) = 1 to p(1) = 0, and has the first r moments of
    a sharp edge, in exact arithmetic.
    """
    coefficients = trial.engine.step_polynomial(order)
    gaps = [sum(c * (-1) ** k for k, c in enumerate(coefficients)) - 1, sum(coefficients)]
    for j in range(order):
        even = (c * Fraction(2, j + k + 1) for k, c in enumerate(coefficients) if (j + k) % 2 == 0)
        gaps.append(sum(even) - Fraction((-1) ** j, j + 1))
    return max(abs(float(gap)) for gap in [*gaps, *coefficients[order + 2 :]])


@holds_for("smoothing-values", orders, st.floats(-2, 2), allowed=1e-10)
def values(trial: Trial, order: int, s: float) -> float:
    """The smoothed edge g_r is the polynomial p_r inside [-1, 1], and constant outside."""
    inside = Fraction(min(max(s, -1), 1))
    value = sum(c * inside**k for k, c in enumerate(trial.engine.step_polynomial(order)))
    return float(abs(trial.engine.smooth_step(order, np.array([s]))[0] - float(value)))


@holds_for("smoothing-order", st.integers(0, 8), log_uniform(1.5, 3), allowed=0)
def error_order(trial: Trial, order: int, width: float) -> float:
    """The smoothing error falls at least like δ^(r+1)."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    s = np.concatenate([nodes - 1, nodes + 1]) / 2

    def error(width: float) -> float:
        """For the density exp(z), all of whose derivatives are one at the edge."""
        gap = trial.engine.smooth_step(order, s) - (s < 0)
        return abs(float((np.tile(weights, 2) / 2 * gap * np.exp(width * s)).sum()) * width)

    return max(0.0, order + 1 - math.log2(error(width) / error(width / 2)))


@holds_for("smoothing-mass", orders, depths, widths, cuts)
def mirrored_bins(trial: Trial, order: int, depth: float, share: float, inner: list[int]) -> float:
    """A smoothed box includes its mirror images in the ground and the lid, so the field sums to
    one.
    """
    edges, width = depth * np.array([0, *sorted(inner), 100]) / 100, depth * share
    height = np.linspace(0, depth, 41)

    def plain(x: Floats) -> Floats:
        return np.diff(trial.engine.smooth_step(order, (x - edges[:, None]) / width), axis=0)

    shares = trial.engine.smoothing_type(order=order, width=width).bins(height, edges, depth)
    images = plain(height) + plain(-height) + plain(2 * depth - height)
    return float(max(abs(shares.sum(axis=0) - 1).max(), abs(shares - images).max()))


@holds_for("bins", st.integers(1, 30), st.integers(1, 100), orders, widths)
def plain_bins(trial: Trial, count: int, size: int, order: int, share: float) -> float:
    """A field's bins are equal, each owns its lower edge, and the top one owns the lid."""
    depth, smoothing = count * size, trial.engine.smoothing_type
    height, edges = np.arange(2 * count + 1) * size / 2, np.arange(count + 1.0) * size
    raw = Field(count, smoothing=smoothing("raw")).values(height, height, depth)
    owner = np.minimum(height // size, count - 1) == np.arange(count)[:, None]
    paper = Field(count, smoothing=smoothing("paper", order, share * depth))
    below = trial.engine.smooth_step(order, (height - edges[:, None]) / (share * depth))
    paper_gap = paper.values(height, height, depth) - np.diff(below, axis=0)
    return float(max(abs(raw - owner).max(), abs(paper_gap).max()))
