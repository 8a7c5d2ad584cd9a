"""The deterministic answer: refine the Kolmogorov solution until it stops changing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.model import (
    Airborne,
    Binned,
    Deposited,
    Field,
    Floats,
    MeanHeight,
    Quantity,
    Scenario,
    check_quantity,
    is_exposure,
    largest_value,
    positive,
    thinnest_layer,
)
from mlmc_verify.truth.kolmogorov import Density, solve

MAX_UNKNOWNS = 128_000
"""A limit on cells × modes. The largest solve takes about 10 s and 700 MB."""
MAX_MODES = 128
UNSEEN_MASS = 1e-3
"""A layer that could misplace less of the release need not span a cell."""
DIVERGED = (
    "the deterministic solution cannot converge, as the release velocity is too many times the "
    "local σ; give a slower one, or 'equilibrium'"
)


@dataclass(frozen=True)
class Exact:
    estimate: float | tuple[float, ...]
    error_estimate: float
    """The largest change on halving the cells, plus the largest on halving the modes."""
    converged: bool
    tolerance: float
    cells: int
    modes: int
    density: Density = field(repr=False, compare=False)


def exact(scenario: Scenario, quantity: Quantity, tolerance: float | None = None) -> Exact:
    """The true, unsmoothed value of a quantity, without any random numbers.

    The default tolerance is a millionth of the depth for the mean height, 1e-5 of the largest
    possible exposure, and otherwise 1e-5.
    """
    return answer_by(refine, scenario, quantity, tolerance)


def answer_by(
    refinement: Callable[[Scenario, Callable[[Density], Floats], float], Exact],
    scenario: Scenario,
    quantity: Quantity,
    tolerance: float | None,
) -> Exact:
    """The same, from whichever equation `refinement` solves."""
    check_quantity(quantity, scenario)
    if tolerance is None:
        tolerance = 1e-6 * scenario.depth if isinstance(quantity, MeanHeight) else 1e-5
        tolerance *= (largest_value(quantity, scenario) or 1) if is_exposure(quantity) else 1
    if isinstance(quantity, MeanHeight):
        scenario = replace(scenario, half_life=None)  # decay does not move the mean

    def measure(density: Density) -> Floats:
        if isinstance(quantity, MeanHeight):
            return density.mean_of_height(lambda height: height)
        if isinstance(quantity, Deposited) or is_exposure(quantity):
            density = density.over_time or density
        if isinstance(quantity, Deposited):
            return np.array(density.deposited)
        if isinstance(quantity, Airborne):
            return np.array(density.modes[:, 0].sum())
        if isinstance(quantity, Binned):
            shares = np.diff(density.fraction_below(quantity.edges(scenario.depth)))
            return shares if isinstance(quantity, Field) else shares[0]
        return density.mean_of_state(quantity.function)

    return refinement(scenario, measure, positive("tolerance", tolerance))


@np.errstate(all="ignore")  # a hopeless case overflows, and is reported at the end
def refine(scenario: Scenario, measure: Callable[[Density], Floats], tolerance: float) -> Exact:
    """Double the cells or the modes, whichever changed `measure` more, until within tolerance."""
    density = cache(lambda cells, modes: solve(scenario, cells, modes))

    def change(first: tuple[int, int], second: tuple[int, int]) -> float:
        return float(np.max(abs(measure(density(*first)) - measure(density(*second)))))

    cells, modes, thinnest = 500, 16, _thinnest(scenario)
    while True:
        # Coarse grids can agree by accident, so the refinement before counts too.
        from_cells = max(
            change((cells, modes), (cells // 2, modes)),
            change((cells // 2, modes), (cells // 4, modes)) / 8,
        )
        from_modes = change((cells // 2, modes), (cells // 2, modes // 2))
        error = from_cells + from_modes
        if not np.isfinite(error):
            raise InputError(f"the quantity is not finite, or {DIVERGED}")
        finer = (2 * cells, modes) if from_cells > from_modes else (cells, 2 * modes)
        # Grids that all miss a layer agree with one another, so they say nothing.
        cells_to_see = 2 * np.ptp(density(cells, modes).faces) / thinnest
        seen = cells >= cells_to_see
        finer = finer if seen else (2 * cells, modes)
        too_large = max(finer[0], cells_to_see) * finer[1] > MAX_UNKNOWNS or finer[1] > MAX_MODES
        if (seen and error <= tolerance) or too_large:
            break
        cells, modes = finer

    if not abs(density(cells, modes).modes[:, 0]).sum() < 100:  # one for a true density
        raise InputError(DIVERGED)
    value = measure(density(cells, modes))
    estimate = tuple(value.tolist()) if np.ndim(value) else float(value)
    converged = bool(seen and error <= tolerance)
    return Exact(estimate, error, converged, tolerance, cells, modes, density(cells, modes))


def _thinnest(scenario: Scenario) -> float:
    """The depth of the thinnest layer that a grid could miss."""
    layer = thinnest_layer(scenario, UNSEEN_MASS)
    return layer.thickness if layer else math.inf
