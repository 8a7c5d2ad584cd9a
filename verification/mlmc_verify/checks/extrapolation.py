"""What every check of the limit h → 0 is made of, for this engine and for a port alike."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from mlmc_ref import Scenario
from mlmc_ref.model import Floats
from mlmc_verify.core.engine import State
from mlmc_verify.core.statistics import Means, Order, fit_order
from mlmc_verify.truth.diffusion import CELLS, diffuse
from mlmc_verify.truth.exact import refine

ObservedValues = dict[str, Floats]
"""By the name of its mean, the value of each observable for each particle."""
Observables = Callable[[Scenario, State], ObservedValues]
"""Functions of about unit size, whose means are zero in a well-mixed layer."""

WAVE_NUMBERS = (1, 2, 3, 5, 8)
"""From the whole depth down to an eighth of it."""
GRID_POINTS = 4001
"""Enough that a tabulated distribution of heights errs far less than any sample of it."""
FEWEST_FOR_NEXT_TERM = 4
"""With fewer step sizes, an order is fitted without the next term of the bias."""
NEXT_TERM_ALLOWANCE = 0.25
"""What that term then adds to an order that is measured at two step sizes."""


def height_waves(scenario: Scenario, state: State) -> ObservedValues:
    phase = np.pi * state.height / scenario.depth
    return {f"E[cos {k}πz/H]": np.cos(k * phase) for k in WAVE_NUMBERS}


def waves_and_moments(scenario: Scenario, state: State) -> ObservedValues:
    """Waves in height, and moments of w = U/σ. The last tells one wall from the other."""
    w, phase = _scaled(scenario, state)
    energy = (w * w - 1) / 2
    return height_waves(scenario, state) | {
        "E[w]": w,
        "E[(w²-1)/2]": energy,
        "E[cos(πz/H) (w²-1)/2]": energy * np.cos(phase),
    }


def bounded_waves(scenario: Scenario, state: State) -> ObservedValues:
    """Waves in height and in w = U/σ, which a rare very fast particle cannot blur."""
    w, phase = _scaled(scenario, state)
    even = 1.5 * (np.cos(w) - math.exp(-0.5))
    return height_waves(scenario, state) | {
        "E[sin(U/σ)]": np.sin(w),
        "E[1.5 (cos(U/σ) - 1/√e)]": even,
        "E[1.5 (cos(U/σ) - 1/√e) cos πz/H]": even * np.cos(phase),
    }


def _scaled(scenario: Scenario, state: State) -> tuple[Floats, Floats]:
    """U/σ and πz/H."""
    sigma = scenario.profile.turbulence(state.height.clip(0, scenario.depth))[0]
    return state.velocity / sigma, np.pi * state.height / scenario.depth


@lru_cache(maxsize=32)
def true_means(
    scenario: Scenario, observables: Observables, tolerance: float, random_walk: bool = False
) -> tuple[Floats, float]:
    """The deterministic mean of the mass times each observable, and the error of those."""

    def values(height: Floats, velocity: Floats) -> Floats:
        return np.array(list(observables(scenario, State(height, velocity)).values()))

    if random_walk:
        solutions = (diffuse(scenario, cells) for cells in (CELLS, CELLS // 2))
        fine, coarse = (values(height, np.zeros_like(height)) @ mass for height, mass in solutions)
        return fine, float(abs(fine - coarse).max())
    solution = refine(scenario, lambda density: density.mean_of_state(values), tolerance)
    return np.array(solution.estimate), solution.error_estimate


def extrapolated_means(
    fine: Mapping[str, Floats],
    coarse: Mapping[str, Floats],
    truth_error: Floats | float = 0.0,
    remainder: float = 0.0,
) -> Means:
    """2 × fine - coarse, from which the first-order bias cancels.

    The errors include that of the truth, and the share `remainder` of the bias that was removed.
    """
    means = Means.of({name: 2 * fine[name] - coarse[name] for name in fine})
    error = np.hypot(means.error, truth_error)
    if remainder:
        removed = np.array([np.mean(fine[name] - coarse[name]) for name in fine])
        error = np.hypot(error, remainder * removed)
    return means._replace(error=error)


def height_distribution(
    depth: float, concentration: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Heights, and the share of the mass below each, from which to start a well-mixed layer."""
    height = np.linspace(0, depth, GRID_POINTS)
    below = np.append(0, concentration((height[1:] + height[:-1]) / 2).cumsum())
    return height, below / below[-1]


def order_of_bias(steps: Sequence[int], bias: Floats, error: Floats, samples: int) -> Order:
    """The weak order, from the bias and its standard error at each number of steps."""
    size = abs(bias)
    relative = error / size
    if len(steps) >= FEWEST_FOR_NEXT_TERM:
        return fit_order(steps, size, relative, samples)
    slope = np.linalg.pinv(np.vander(-np.log(steps), 2) / relative[:, None])[0]
    order = float(slope @ (np.log(size) / relative))
    return Order(order, float(np.linalg.norm(slope)), NEXT_TERM_ALLOWANCE, samples)
