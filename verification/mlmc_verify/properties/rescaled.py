"""What holds exactly for rescaled steps: their tables, paths, pairs and order."""

import math
import re
from dataclasses import replace
from itertools import islice
from typing import cast

import hypothesis
import numpy as np
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mlmc_ref import CustomProfile, HomogeneousProfile, InputError, Scenario
from mlmc_ref.model import Floats
from mlmc_ref.stepping import GivenNoise, RescaledStepper, Rescaling, Table, stream
from mlmc_verify.core.rescaled_case import RescaledCase, engine_paths, outcomes
from mlmc_verify.core.statistics import ROUNDING
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties import strategies
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import either_sign, log_uniform, seeds, speeds, time_scales
from mlmc_verify.properties.wind_strategies import in_wind, over_grass, surface_layers
from mlmc_verify.truth import closed_forms
from mlmc_verify.truth.reach import reachable
from mlmc_verify.truth.rescaled import (
    RESTATED_RESCALED_SCHEMES,
    Coordinates,
    integrals,
    step_lengths,
)

TABLE_ERROR = 1e-4
"""Of each integral's whole size. Both sides are quadratures, which err by a tenth of that."""
PATH_ERROR = 1e-6
"""The rounding of a table's sums, which are divided by the lengths of short flights."""
LONGEST_PATH, ROWS = 40, 20_000
"""The steps that a path is expected to take, which bound an example's cost, and its noise."""
ORDER_SLACK = 0.1
SHORT_STEPS = 6
"""With which a path on the first level begins."""
SECOND_ORDER_GAP = 1e-3
"""Of the travel. With h = 1/64, first order would leave about 1e-2."""


@st.composite
def scenarios(draw: st.DrawFn) -> Scenario:
    """Any profile with any processes, in time or at up to three distances."""
    timed = draw(strategies.scenarios(surface_layers() | strategies.any_profile))
    scenario = draw(strategies.with_processes(timed, one_in=2))
    if draw(st.booleans()):
        return scenario
    windy = draw(in_wind(scenario))
    nearer = draw(st.lists(log_uniform(0.02, 0.9), max_size=2, unique=True))
    return replace(windy, distance=(windy.end, *(share * windy.end for share in nearer)))


@st.composite
def cases(draw: st.DrawFn) -> tuple[Scenario, tuple[float, float], float, int]:
    """A scenario, a box, the width of a window, and a seed."""
    scenario = draw(scenarios())
    return scenario, draw(strategies.box_edges(scenario)), draw(log_uniform(0.05, 0.7)), draw(seeds)


def _stepper(trial: Trial, scenario: Scenario) -> RescaledStepper:
    hypothesis.assume(Rescaling(scenario).obstacle is None)
    return cast(RescaledStepper, trial.engine.stepper(scenario, trial.scheme))


@holds_for("rescaled-tables", scenarios(), allowed=TABLE_ERROR, examples=20)
def tables(trial: Trial, scenario: Scenario) -> float:
    """The tables of rescaled steps cover the plume's reach with the stated number of cells. Up to
    the end of each, they hold the integrals of the model's own rates. The middle of each cell, and
    of its mirror image, leads back to its height.
    """
    stepper, (low, high) = _stepper(trial, scenario), reachable(scenario)
    for steps in (64, 4, 1):
        table = stepper.table(steps)
        least = min(steps * max(4096, 64 * table.top), 131_072)
        if not (least <= table.cells < 2 * least and table.cells.bit_count() == 1):
            return math.inf
    if table.heights[0] > low or table.heights[-1] < high * (1 - ROUNDING):
        return math.inf
    # The guess at a path's length in rescaled time is some mean of those at single heights.
    lengths = scenario.end / table.clock.values
    if not lengths.min() / 1.1 <= stepper.rescaling.duration <= lengths.max() * 1.1:
        return math.inf
    true = integrals(scenario, table.heights)
    means = {
        "position": np.ones(table.cells),
        "time": table.time.values,
        "clock": table.clock.values,
        "friction": table.friction,
        "force": table.force,
        "noise": table.noise**2,
    }
    middles = (table.positions[1:] + table.positions[:-1]) / 2
    sizes = np.diff(table.heights) + 1e-9 * scenario.depth  # far above the rounding of a height
    gaps = [
        np.max(abs(table.height_at(places) - table.middle_heights) / sizes)
        for places in (middles, 2 * table.top - middles)
    ]
    for name, values in means.items():
        sums = np.cumsum(values[: table.cells]) * table.top / table.cells
        size = true["position" if name in ("friction", "force") else name][-1]
        gaps.append(abs(sums - true[name][1:]).max() / size)
    return float(max(gaps))


@holds_for(
    "rescaled-limits",
    st.integers(1, 99),
    st.integers(0, 40),
    st.integers(0, 30),
    log_uniform(0.001, 0.007),
    allowed=0,
    examples=30,
)
def limits(trial: Trial, percent: int, sigma_jump: int, tau_jump: int, tau: float) -> float:
    """Rescaled steps are refused, with the height, where σ jumps by over 2 %. So are σ and τ that
    jump by over 10 % in a layer so deep that a cell is longer than a quarter of a free path.
    """
    height, jumps = percent + 0.25, ((sigma_jump + 0.5) / 1000, (tau_jump + 0.01) / 100)
    profile = CustomProfile(
        depth=100,
        sigma=lambda z: np.exp(jumps[0] * (z > height)),
        sigma_gradient=lambda z: 0,
        tau=lambda z: tau * np.exp(jumps[1] * (z > height)),
    )
    scenario = Scenario(profile, (0, 100), "equilibrium", 10)
    cell = integrals(scenario, np.array([0.0, 100.0]))["position"][-1] / 131_072
    hypothesis.assume(abs(cell / 0.25 - 1) > 1e-3)
    is_too_abrupt = jumps[0] > 0.02 or (cell > 0.25 and sum(jumps) > 0.1)
    try:
        trial.engine.stepper(scenario, trial.scheme)
    except InputError as refusal:
        named = float(re.findall(r"([\d.]+) m\b", str(refusal))[0])
        return float(not is_too_abrupt or abs(named - height) > 0.01)
    return float(is_too_abrupt)


def _coordinates(table: Table) -> Coordinates:
    """The engine's own, so that two paths can be compared to rounding."""
    size = table.top / table.cells

    def coefficients(y: float) -> tuple[float, float, float]:
        cell = min(int(y / size), table.cells - 1)
        return table.friction[cell], table.force[cell], table.noise[cell] ** 2

    time, clock = (
        np.append(0, rate.values[: table.cells].cumsum()) * size
        for rate in (table.time, table.clock)
    )
    return Coordinates(table.positions, table.heights, time, clock, coefficients)


def _distance_from_scheme(
    trial: Trial, drawn: tuple[Scenario, tuple[float, float], float, int], coupled: bool
) -> float:
    scenario, box, width, seed = drawn
    steps, generator = 2 if coupled else 1 + seed % 2, stream(seed)
    hypothesis.assume(_stepper(trial, scenario).cost_ratio < LONGEST_PATH)
    height, velocity = scenario.release(generator.random(1), generator.standard_normal(1))
    scenario = replace(scenario, release_height=height[0], release_velocity=velocity[0])
    noise = generator.standard_normal(ROWS)
    paths = engine_paths(RescaledCase(scenario, box, width, steps, noise, coupled), trial.engine)
    gaps = []
    for path, rows in zip(paths, (noise, (noise[::2] + noise[1::2]) / math.sqrt(2)), strict=False):
        restated = RESTATED_RESCALED_SCHEMES[trial.scheme.integrator]
        table = _stepper(trial, scenario).table(steps)
        reference = restated(scenario, _coordinates(table), box, width)
        expected = np.array(reference.follow(height[0], velocity[0], steps, rows)).T
        scale = RescaledCase.scales(scenario, box)
        gaps.append((abs(outcomes(path, width) - expected) / scale[:, None]).max())
        steps //= 2
    return float(max(gaps))


@holds_for("rescaled-paths", cases(), allowed=PATH_ERROR, examples=25)
def paths(trial: Trial, drawn: tuple[Scenario, tuple[float, float], float, int]) -> float:
    """A rescaled path, with its mass, deposit, exposure and window, is that of a plain scalar
    version which is reflected at the walls.
    """
    return _distance_from_scheme(trial, drawn, coupled=False)


@holds_for("rescaled-telescoping", cases(), allowed=PATH_ERROR, examples=15)
def telescoping(trial: Trial, drawn: tuple[Scenario, tuple[float, float], float, int]) -> float:
    """Both paths of a rescaled pair are single paths, the coarse one with the standard normal noise
    (ξ₁ + ξ₂)/√2 and the tables of the level below. So the levels telescope.
    """
    return _distance_from_scheme(trial, drawn, coupled=True)


@holds_for(
    "rescaled-order",
    speeds,
    time_scales,
    st.integers(1, 3),
    either_sign(log_uniform(0.3, 10)),
    allowed=ORDER_SLACK,
    examples=8,
)
def homogeneous_order(trial: Trial, sigma: float, tau: float, length: int, speed: float) -> float:
    """In homogeneous turbulence, the exact bias of a rescaled plume's mean and spread, and the
    exact Var[Y] of its height, are proportional to h².
    """
    # The layer is so deep, and the run so long, that a path ends with a whole step.
    crossing = 0.01 / (abs(speed) + 2)
    whole_steps = sum(islice(step_lengths(Scenario(), 1), SHORT_STEPS + length - 1))
    duration = (whole_steps - 4 - crossing) * tau
    profile = HomogeneousProfile(depth=sigma * duration / crossing, sigma=sigma, tau=tau)
    scenario = Scenario(profile, profile.depth / 2, speed * sigma, duration)
    stepper = trial.engine.stepper(scenario, trial.scheme)
    true = (
        closed_forms.displacement_mean(speed * sigma, tau, duration),
        math.sqrt(closed_forms.displacement_variance(sigma, tau, duration)),
    )

    def errors(steps: int) -> Floats:
        """A path is linear in its noise, so one without and one for each unit normal say all."""
        count = steps * (length + SHORT_STEPS) + 1
        noise = np.eye(2 * count, count, k=1)
        start = scenario.release(np.zeros(count), np.zeros(count))
        fine, coarse = stepper.start(*start), stepper.start(*start)
        stepper.pair(fine, coarse, steps, GivenNoise(noise))
        height, gap = fine.height - start[0], fine.height - coarse.height
        moments = height[0], np.linalg.norm(height[1:] - height[0])
        return np.array([math.dist(moments, true), np.sum((gap[1:] - gap[0]) ** 2)])

    return float(abs(np.log2(errors(16) / errors(32)) - 2).max())


@holds_for(
    "rescaled-equation",
    over_grass(),
    log_uniform(0.01, 1),
    log_uniform(1, 100),
    allowed=SECOND_ORDER_GAP,
    examples=6,
)
def follows_equation(trial: Trial, scenario: Scenario, settling: float, thinning: float) -> float:
    """Without their noise, rescaled steps follow the model's own equation in height and distance,
    with settling and a falling density.
    """
    start = np.array([10 * scenario.release_range[0]])
    hypothesis.assume(start[0] < scenario.depth / 4)
    sigma, tau, _ = (x[0] for x in scenario.profile.turbulence(start))
    fall, scale_height = settling * sigma, thinning * start[0]
    length = tau * scenario.wind(start)[0] / 2
    options = {"settling_velocity": fall, "density_scale_height": scale_height}
    scenario = replace(scenario, release_height=start[0], distance=length, **options)

    def slopes(_: float, state: Floats) -> Floats:
        (sigma, tau, slope), u = (x[0] for x in scenario.profile.turbulence(state[:1])), state[1]
        acceleration = (sigma + u * u / sigma) * slope - sigma**2 / scale_height - u / tau
        return cast(Floats, np.array([u - fall, acceleration]) / scenario.wind(state[:1]))

    velocities = sigma * np.array([-2.0, 1.0, 2.0])
    true = [
        solve_ivp(slopes, (0, length), [start[0], u], method="DOP853", rtol=1e-9).y[0, -1]
        for u in velocities
    ]
    stepper = trial.engine.stepper(scenario, trial.scheme)
    particles = stepper.start(start.repeat(velocities.size), velocities)
    stepper.path(particles, 128, GivenNoise(np.zeros((ROWS, velocities.size))))
    return float(np.linalg.norm(particles.height - true) / np.linalg.norm(true - start))
