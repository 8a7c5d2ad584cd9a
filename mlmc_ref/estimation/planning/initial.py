"""What is settled before any sampling: the coarsest level, and the smoothing width."""

import math
from dataclasses import replace

import numpy as np

from mlmc_ref.errors import UnresolvedLayer
from mlmc_ref.estimation.levels import LevelRange
from mlmc_ref.estimation.sampling.coarsest_level import (
    FEWEST_STEPS,
    PILOT_REFINEMENT,
    first_trial_steps,
    round_up_steps,
    select_coarsest_level,
)
from mlmc_ref.estimation.sampling.sampler import BatchSampler
from mlmc_ref.estimation.sampling.source import Round, RoundRunner
from mlmc_ref.estimation.sampling.state import LevelSize
from mlmc_ref.model import (
    Binned,
    Quantity,
    Scenario,
    fastest_process,
    largest_value,
    missed_passage,
    thinnest_layer,
)
from mlmc_ref.stepping import MAX_STEPS

LAYER_SHARE = 0.5
"""Layers that together could move the answer by less than this many tolerances are ignored."""
SAFE_MASS = 1e-4
"""A fraction of the release that is taken not to matter to a function of unknown scale."""
NOTICEABLE_MASS = 0.02
"""Where there is no tolerance, a layer that could misplace this much of the release is named."""
MOST_DEPOSITION = 0.5
"""The rate of deposition times the step. Beyond it, a step empties much of the layer."""
MOST_LAYER_REFINEMENT = 1024
"""A layer that needs steps this many times shorter than a run would otherwise take is refused."""
WIDTHS_IN_DEPTH, WIDEST_IN_BINS, WIDEST_IN_SPREADS = 10, 2, 1.25
"""The paper's width is a tenth of the depth. A bin or a plume that it would blur gets less."""
NARROWEST = 1e-6
"""Smoothing over less than this share of the first width, or of the depth, gains nothing."""


def initialise(source: RoundRunner, tolerance: float) -> None:
    """Set the coarsest level, so that it suits both the plume and any thin layer in its reach."""
    state, stepper, quantity = source.state, source.sampler.stepper, source.sampler.quantity
    scenario = stepper.scenario
    steps, cause = _steps_needed(source.sampler, _negligible_mass(source.sampler, tolerance))
    usual = max(
        first_trial_steps(stepper), round_up_steps(max(scenario.legs) / scenario.survey.usual_tau)
    )
    if cause and steps > min(MOST_LAYER_REFINEMENT * usual, stepper.most_steps / PILOT_REFINEMENT):
        need = f"over {steps:,} steps" if steps < MAX_STEPS else "more steps than the limit"
        raise UnresolvedLayer(
            f"{cause}; to resolve that, a path needs {need}, which is too expensive. "
            "Make it less abrupt, or make a fixed run by giving steps and particles"
        )
    if state.scales is None:
        scales = select_coarsest_level(stepper, source.sampler.seed, steps, source.stop_time)
        state.width = initial_width(quantity, scenario.depth, scales.spread)
        state.scales = scales
    if steps > state.scales.coarsest_steps:  # which a looser tolerance set
        state.scales = replace(state.scales, coarsest_steps=steps)


def limiting_layer(sampler: BatchSampler, tolerance: float) -> str | None:
    """Why a run that fell short was expensive, if a layer is much of the reason."""
    return _steps_needed(sampler, max(NOTICEABLE_MASS, _negligible_mass(sampler, tolerance)))[1]


def resolution_warnings(sampler: BatchSampler, finest: int, estimate: float) -> tuple[str, ...]:
    """For levels that the user chose. `estimate` is the largest component of their sum."""
    return (
        *_layer_warnings(sampler, finest),
        *_passage_warnings(sampler, finest, estimate),
        *_deposition_warnings(sampler.stepper.scenario, finest),
    )


def _layer_warnings(sampler: BatchSampler, finest: int) -> tuple[str, ...]:
    steps, cause = _steps_needed(sampler, NOTICEABLE_MASS)
    if steps <= FEWEST_STEPS or finest >= PILOT_REFINEMENT * steps:
        return ()
    return (
        f"{cause}, and {finest:,} steps cannot resolve that layer, so levels may agree and all be "
        f"wrong; use at least {PILOT_REFINEMENT * steps:,} steps, or run to a tolerance",
    )


def _passage_warnings(sampler: BatchSampler, finest: int, estimate: float) -> tuple[str, ...]:
    stepper, scenario = sampler.stepper, sampler.stepper.scenario
    phase = 0.0 if stepper.integrator.allows_adaptive else 0.5  # where in a step the noise enters
    missed = missed_passage(scenario, sampler.quantity, finest, phase, estimate)
    if not missed:
        return ()
    return (
        "the plume enters or leaves the box, a bin or the deposition layer within one step of "
        f"{scenario.legs[0] / finest:.3g} {scenario.clock_unit}, and {finest:,} steps cannot "
        f"resolve that. The estimate may be off by {missed:.2g}; use more steps, or run to a "
        "tolerance",
    )


def _deposition_warnings(scenario: Scenario, finest: int) -> tuple[str, ...]:
    needed = scenario.deposition_rate * scenario.longest_step(1) / MOST_DEPOSITION
    if finest >= needed:
        return ()
    return (
        f"deposition is fast in the lowest {scenario.deposition_height:g} m, and {finest:,} steps "
        f"cannot resolve that; use at least {round_up_steps(needed):,}, or run to a tolerance",
    )


def _negligible_mass(sampler: BatchSampler, tolerance: float) -> float:
    largest = largest_value(sampler.quantity, sampler.stepper.scenario)
    if largest is None:
        return SAFE_MASS
    return LAYER_SHARE * tolerance / largest if largest else math.inf


def _steps_needed(sampler: BatchSampler, negligible: float) -> tuple[int, str | None]:
    """The coarsest level that feels every layer that matters, and which layer sets it."""
    stepper, scenario = sampler.stepper, sampler.stepper.scenario
    reference_tau = None if stepper.adaptive_height is None else stepper.reference_tau
    needs = []
    for part in scenario.at_each_distance():
        layers = [
            thinnest_layer(part, negligible, reference_tau),
            fastest_process(part, negligible),
        ]
        longest_leg = min(part.end, max(scenario.legs))
        needs += [(longest_leg / layer.longest_step, layer.cause) for layer in layers if layer]
    if not needs:
        return 1, None
    steps, cause = max(needs)
    return round_up_steps(steps), cause


def fixed_round(source: RoundRunner, steps: int, counts: tuple[int, ...]) -> Round:
    state, sampler, stepper = source.state, source.sampler, source.sampler.stepper
    for index in range(len(counts)):
        stepper.check_steps(steps << index, coupled=index > 0)
    # One level gains nothing from smoothing, so it is smoothed only if a width was given.
    width = initial_width(sampler.quantity, stepper.scenario.depth, None)
    if len(counts) > 1 and may_choose_width(sampler.quantity) and not state.statistics:
        scales = select_coarsest_level(stepper, sampler.seed, deadline=source.stop_time)
        state.width = initial_width(sampler.quantity, stepper.scenario.depth, scales.spread)
        state.scales = replace(scales, coarsest_steps=steps)
    levels = LevelRange(steps, steps << (len(counts) - 1), width or state.width).levels
    return Round(
        {t: LevelSize.exactly(n, sampler.quasi) for t, n in zip(levels, counts, strict=True)}
    )


def may_choose_width(quantity: Quantity) -> bool:
    if not isinstance(quantity, Binned):
        return False
    return quantity.smoothing.form != "raw" and quantity.smoothing.width is None


def initial_width(quantity: Quantity, depth: float, spread: float | None) -> float | None:
    """The smoothing width to start from, which does not reach from an edge to a wall.

    The density has fine structure there, which makes an error that does not shrink steadily with
    the width, and so cannot be extrapolated.
    """
    if not isinstance(quantity, Binned):
        return None
    if spread is None or not may_choose_width(quantity):
        return quantity.smoothing.width
    edges = quantity.edges(depth)
    to_wall = np.minimum(edges, depth - edges)
    width = float(
        min(depth / WIDTHS_IN_DEPTH, WIDEST_IN_BINS * np.diff(edges).min(), *to_wall[to_wall > 0])
    )
    if spread < NARROWEST * width:
        return None
    return width / 2.0 ** max(0, math.ceil(math.log2(width / (WIDEST_IN_SPREADS * spread))))
