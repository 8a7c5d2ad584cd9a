"""Elastic reflection at the ground and the lid."""

import numpy as np

from mlmc_ref.model import Floats


def reflect(height: Floats, velocity: Floats, sign: Floats, depth: float) -> None:
    """Fold heights into [0, depth] in place, flipping velocity and sign once per crossing.

    Landing exactly on a wall is not a crossing.
    """
    (outside,) = ((height < 0) | (height > depth)).nonzero()
    if not outside.size:
        return
    unfolded = height[outside]
    folded = abs(unfolded)
    flip = np.copysign(1.0, unfolded)
    if folded.max() > depth:
        folded = np.fmod(folded, 2 * depth)  # a round trip is two crossings, so no flip
        # A whole number of round trips ends on the ground, one crossing short of the last pair.
        flip[(folded > depth) | (folded == 0)] *= -1
        folded = np.minimum(folded, 2 * depth - folded)
    height[outside] = folded
    velocity[outside] *= flip
    sign[outside] *= flip
