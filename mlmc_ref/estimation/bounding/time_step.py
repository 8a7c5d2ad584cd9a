"""The time-step error, extrapolated from the means of the pairs."""

import numpy as np

from mlmc_ref.estimation.sampling.sampler import Span, Term
from mlmc_ref.estimation.sampling.samples import Reading, Samples
from mlmc_ref.model.arrays import Floats

SLOWEST_ORDER = 0.5
"""The weak order at a jump in τ. No scheme has been seen to converge more slowly."""
FASTEST_FALL = {False: 3, True: 2}
"""From one level to the next, in a smooth and a rough profile. A faster one is a change of sign."""
CLEAR_FOR_ORDER, CLEAR_FOR_SIZE = 3, 4
"""Standard errors by which a mean must stand clear of zero to set the order, or raise the bound."""
EVIDENCE_SHARE = 0.2
"""The noise allowed in the bound, as a fraction of the tolerance."""
FARTHEST_REACH = {False: 8, True: 4}
"""How far the finest level may be beyond the pairs measured, in a smooth and a rough profile."""


def time_step_bias(pairs: dict[int, Reading], finest: int, rough: bool = False) -> Floats:
    """A bound on the sum of all level means beyond `finest` steps.

    Each level's mean is expected to be that of the level before, shrunk at the weak order. A
    measurement overrules this only as far as its error allows, so a mean lost in noise changes
    nothing, and one that passes through zero does not hide the levels after it.
    """
    shrink = 0.5 ** (SLOWEST_ORDER if rough else weak_order(pairs))
    steps = min(pairs)
    size, error = pairs[steps]
    bound, certain = size + error, np.maximum(size - error, 0)
    total = bound * (steps > finest)
    while steps < max(finest, *pairs):
        steps, bound, certain = 2 * steps, bound * shrink, certain / FASTEST_FALL[rough]
        if steps in pairs:
            size, error = pairs[steps]
            telling = (error < 2 * bound) | (size > CLEAR_FOR_SIZE * error)
            certain = np.maximum(certain, np.where(telling, size - error, 0))
            bound = np.maximum(np.minimum(bound, size + error), certain)
        total += bound * (steps > finest)
    return np.asarray(total + bound * shrink / (1 - shrink))


def weak_order(pairs: dict[int, Reading]) -> Floats:
    """One, unless the finest two neighbouring levels that stand clear of their noise show less."""
    order = np.ones(next(iter(pairs.values())).size.shape)
    for steps, coarse in pairs.items():
        if fine := pairs.get(2 * steps):
            clear = np.all([size > CLEAR_FOR_ORDER * error for size, error in (coarse, fine)], 0)
            ratio = (coarse.size + coarse.error)[clear] / (fine.size - fine.error)[clear]
            order[clear] = np.log2(ratio).clip(SLOWEST_ORDER, 1)
    return order


def evidence(samples: Samples, span: Span, tolerance: float, reach: int = 0) -> dict[Term, float]:
    """The pairs that must vouch for the bias of `span`, and the error that each may have."""
    coarsest, rough = samples.scouting.coarsest, bool(samples.scouting.rough)
    upper = max(span.finest // (reach or FARTHEST_REACH[rough]), 4 * coarsest)
    pairs = Span(coarsest, upper, span.width).terms[1:]
    return {pair: EVIDENCE_SHARE * tolerance * span.finest / pair.steps for pair in pairs}
