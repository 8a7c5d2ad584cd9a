"""What is settled before any sampling: the coarsest level, and the smoothing width."""

import math
from dataclasses import replace

import numpy as np

from mlmc_ref.estimation.method import LevelRange
from mlmc_ref.estimation.runner import Round, RoundRunner
from mlmc_ref.estimation.samples import LevelSize
from mlmc_ref.model import Quantity
from mlmc_ref.stepping import select_coarsest_level, steps_for_layers

WIDTHS_IN_DEPTH, WIDEST_IN_BINS, WIDEST_IN_SPREADS = 10, 2, 1.25
"""The paper's width is a tenth of the depth. A bin or a plume that it would blur gets less."""
NARROWEST = 1e-6
"""Smoothing over less than this share of the first width, or of the depth, gains nothing."""


def initialise(runner: RoundRunner, tolerance: float) -> None:
    """Set the coarsest level, so that it suits both the plume and any thin layer in its reach."""
    state, stepper, quantity = runner.state, runner.sampler.stepper, runner.sampler.quantity
    scenario, steps = stepper.scenario, steps_for_layers(stepper, quantity, tolerance)
    if state.scales is None:
        scales = select_coarsest_level(stepper, runner.sampler.seed, steps, runner.stop_time)
        state.width = initial_width(quantity, scenario.depth, scales.spread)
        state.scales = scales
    if steps > state.scales.coarsest_steps:  # which a looser tolerance set
        state.scales = replace(state.scales, coarsest_steps=steps)


def fixed_round(runner: RoundRunner, steps: int, counts: tuple[int, ...]) -> Round:
    state, sampler, stepper = runner.state, runner.sampler, runner.sampler.stepper
    for index in range(len(counts)):
        stepper.check_steps(steps << index, coupled=index > 0)
    # One level gains nothing from smoothing, so it is smoothed only if a width was given.
    width = initial_width(sampler.quantity, stepper.scenario.depth, None)
    if len(counts) > 1 and may_choose_width(sampler.quantity) and not state.statistics:
        scales = select_coarsest_level(stepper, sampler.seed, deadline=runner.stop_time)
        state.width = initial_width(sampler.quantity, stepper.scenario.depth, scales.spread)
        state.scales = replace(scales, coarsest_steps=steps)
    levels = LevelRange(steps, steps << (len(counts) - 1), width or state.width).levels
    return Round(
        {t: LevelSize.exactly(n, sampler.quasi) for t, n in zip(levels, counts, strict=True)}
    )


def may_choose_width(quantity: Quantity) -> bool:
    return quantity.smoothing.form != "raw" and quantity.smoothing.width is None


def initial_width(quantity: Quantity, depth: float, spread: float | None) -> float | None:
    """The smoothing width to start from, which does not reach from an edge to a wall.

    The density has fine structure there, which makes an error that does not shrink steadily with
    the width, and so cannot be extrapolated.
    """
    edges = quantity.edges(depth)
    if edges is None or spread is None or not may_choose_width(quantity):
        return quantity.smoothing.width
    to_wall = np.minimum(edges, depth - edges)
    width = float(
        min(depth / WIDTHS_IN_DEPTH, WIDEST_IN_BINS * np.diff(edges).min(), *to_wall[to_wall > 0])
    )
    if spread < NARROWEST * width:
        return None
    return width / 2.0 ** max(0, math.ceil(math.log2(width / (WIDEST_IN_SPREADS * spread))))
