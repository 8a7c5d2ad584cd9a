"""The time-step error, extrapolated from the means of the pairs."""

import numpy as np

from mlmc_ref.estimation.levels import Level, LevelRange
from mlmc_ref.estimation.sampling.coarsest_level import PILOT_REFINEMENT
from mlmc_ref.estimation.sampling.samples import Estimate, Samples
from mlmc_ref.model import Floats

SLOWEST_ORDER = 0.5
"""No scheme has been seen to converge more slowly, even before its steps resolve τ."""
FASTEST_FALL = {SLOWEST_ORDER: 2, 1: 3, 2: 6}
"""From one level to the next, by order. A faster fall is put down to a change of sign."""
FARTHEST_REACH = {1: 8, 2: 2}
"""How far the finest level may be beyond the pairs measured, by order."""
CLEAR_FOR_ORDER, CLEAR_FOR_SIZE = 3, 4
"""Standard errors by which a mean must stand clear of zero to set the order, or raise the bound."""
EVIDENCE_SHARE = 0.2
"""The noise allowed in the bound, as a fraction of the tolerance."""


def trusted_order(samples: Samples) -> float:
    """The highest weak order that the bound may rely on."""
    stepper, rough = samples.sampler.stepper, samples.scales.roughness
    if samples.method.tolerance is None:  # a fixed plan cannot look at finer levels to make sure
        return SLOWEST_ORDER if rough else 1
    return 1 if rough or stepper.scenario.settling_velocity else stepper.integrator.weak_order


def time_step_bias(pairs: dict[int, Estimate], finest: int, order: float = 1) -> Floats:
    """A bound on the sum of all level means beyond `finest` steps.

    Each level's mean is expected to be that of the level before, shrunk at the weak order. A
    measurement overrules this only as far as its error allows, so a mean lost in noise changes
    nothing, and one that passes through zero does not hide the levels after it.
    """
    shrink = 0.5 ** weak_order(pairs, order)
    steps = min(pairs)
    size, error = pairs[steps]
    bound, certain = size + error, np.maximum(size - error, 0)
    total = bound * (steps > finest)
    while steps < max(finest, *pairs):
        steps, bound, certain = 2 * steps, bound * shrink, certain / FASTEST_FALL[order]
        if steps in pairs:
            size, error = pairs[steps]
            telling = (error < 2 * bound) | (size > CLEAR_FOR_SIZE * error)
            certain = np.maximum(certain, np.where(telling, size - error, 0))
            bound = np.maximum(np.minimum(bound, size + error), certain)
        total += bound * (steps > finest)
    return np.asarray(total + bound * shrink / (1 - shrink))


def weak_order(pairs: dict[int, Estimate], highest: float) -> Floats:
    """`highest`, unless the finest two neighbouring levels that stand clear of noise show less."""
    order = np.full(next(iter(pairs.values())).size.shape, float(highest))
    for steps, coarse in pairs.items():
        if fine := pairs.get(2 * steps):
            clear = np.all([size > CLEAR_FOR_ORDER * error for size, error in (coarse, fine)], 0)
            ratio = (coarse.size + coarse.error)[clear] / (fine.size - fine.error)[clear]
            order[clear] = np.log2(ratio).clip(SLOWEST_ORDER, highest)
    return order


def evidence(samples: Samples, level_range: LevelRange, tolerance: float) -> dict[Level, float]:
    """The pairs that must vouch for the bias of `level_range`, and the error that each may have."""
    coarsest, order = samples.scales.coarsest_steps, int(trusted_order(samples))
    upper = max(level_range.finest // FARTHEST_REACH[order], PILOT_REFINEMENT * coarsest)
    allowed = EVIDENCE_SHARE * tolerance * (2**order - 1)
    pairs = LevelRange(coarsest, upper, level_range.width).levels[1:]
    return {pair: allowed * (level_range.finest / pair.steps) ** order for pair in pairs}
