"""How short steps must be for a scenario's thin layers, fast losses and quick passages."""

import math

import numpy as np

from mlmc_ref.errors import UnresolvedLayer
from mlmc_ref.model import (
    Floats,
    Quantity,
    Scenario,
    fastest_process,
    missed_passage,
    thinnest_layer,
)
from mlmc_ref.stepping.coarsest_level import (
    FEWEST_STEPS,
    PILOT_REFINEMENT,
    first_trial_steps,
    round_up_steps,
)
from mlmc_ref.stepping.stepper import MAX_STEPS, Stepper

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
STEP_SHARE = 2.0
"""Some pairs must have a step in which a path changes the quantity by at most this many tolerances.

Half of that is the most that a passage too short for every level can hide, on average.
"""


def steps_for_layers(stepper: Stepper, quantity: Quantity, tolerance: float) -> int:
    """The coarsest level that resolves every thin layer that matters at this tolerance."""
    scenario = stepper.scenario
    steps, cause = _steps_needed(stepper, _negligible_mass(stepper, quantity, tolerance))
    usual = round_up_steps(max(scenario.legs) / scenario.survey.usual_relaxation)
    usual = max(first_trial_steps(stepper), usual)
    if cause and steps > min(MOST_LAYER_REFINEMENT * usual, stepper.most_steps / PILOT_REFINEMENT):
        need = f"over {steps:,} steps" if steps < MAX_STEPS else "more steps than the limit"
        raise UnresolvedLayer(
            f"{cause}; to resolve that, a path needs {need}, which is too expensive. "
            "Make it less abrupt, or make a fixed run by giving steps and particles"
        )
    return steps


def steps_for_passages(
    stepper: Stepper, quantity: Quantity, tolerance: float, value: Floats, corrections: Floats
) -> float:
    """So many that one step changes the quantity little, and never empties the deposition layer.

    `value` is the size of the quantity on single paths, and `corrections` that of all the pairs.
    """
    scenario = stepper.scenario
    open_to_deposition = float(np.max(quantity.open_to_deposition(value) + corrections))
    change = scenario.deposition_rate * open_to_deposition + quantity.largest_integrand(scenario)
    per_second = max(change / (STEP_SHARE * tolerance), scenario.deposition_rate)
    return scenario.longest_step(1) * per_second


def limiting_layer(stepper: Stepper, quantity: Quantity, tolerance: float) -> str | None:
    """Why a run that fell short was expensive, if a layer is much of the reason."""
    return _steps_needed(
        stepper, max(NOTICEABLE_MASS, _negligible_mass(stepper, quantity, tolerance))
    )[1]


def resolution_warnings(
    stepper: Stepper, quantity: Quantity, finest: int, estimate: float
) -> tuple[str, ...]:
    """For levels that the user chose. `estimate` is the largest component of their sum."""
    return (
        *_layer_warnings(stepper, finest),
        *_passage_warnings(stepper, quantity, finest, estimate),
        *_deposition_warnings(stepper.scenario, finest),
    )


def _layer_warnings(stepper: Stepper, finest: int) -> tuple[str, ...]:
    steps, cause = _steps_needed(stepper, NOTICEABLE_MASS)
    if steps <= FEWEST_STEPS or finest >= PILOT_REFINEMENT * steps:
        return ()
    return (
        f"{cause}, and {finest:,} steps cannot resolve that layer, so levels may agree and all be "
        f"wrong; use at least {PILOT_REFINEMENT * steps:,} steps, or run to a tolerance",
    )


def _passage_warnings(
    stepper: Stepper, quantity: Quantity, finest: int, estimate: float
) -> tuple[str, ...]:
    scenario = stepper.scenario
    missed = missed_passage(scenario, quantity, finest, stepper.integrator.noise_phase, estimate)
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


def _negligible_mass(stepper: Stepper, quantity: Quantity, tolerance: float) -> float:
    largest = quantity.largest_value(stepper.scenario)
    if largest is None:
        return SAFE_MASS
    return LAYER_SHARE * tolerance / largest if largest else math.inf


def _steps_needed(stepper: Stepper, negligible: float) -> tuple[int, str | None]:
    """The coarsest level that feels every layer that matters, and which layer sets it."""
    scenario = stepper.scenario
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
