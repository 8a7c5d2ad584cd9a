"""The further processes in law: steady profiles, the limit, the coarse path, and Var[Y]."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

import mlmc_ref as mr
from mlmc_ref.estimation import Level, LevelSize, LevelStatistics, decay_rate
from mlmc_ref.model import Floats, Quantity
from mlmc_ref.stepping import RandomNoise, stream
from mlmc_verify.checks.convergence import PAIRS, RESOLUTION, level_variances
from mlmc_verify.checks.extrapolation import (
    extrapolated_means,
    height_distribution,
    waves_and_moments,
)
from mlmc_verify.checks.scenarios import FALLOUT, SHALLOW
from mlmc_verify.checks.telescoping import coarse_steps
from mlmc_verify.core.engine import State
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, Order, agreement, order_within
from mlmc_verify.core.trial import Trial
from mlmc_verify.truth import closed_forms
from mlmc_verify.truth.exact import Exact, exact

STEPS = 80
LOW_FALLOUT = replace(FALLOUT, release_height=15.0, duration=300.0)
"""Nearly every path meets the ground."""
_ROWS, _DENSITY = [0.0, 60, 110, 200], [1.3, 0.9, 0.95, 0.5]
_TABLE = mr.TableProfile(_ROWS, [0.5, 0.6, 0.45, 0.3], [30.0, 60, 90, 70], density=_DENSITY)
STEADY: dict[str, tuple[mr.Scenario, Callable[[Floats], Floats]]] = {
    "settling": (
        mr.Scenario(
            mr.HomogeneousProfile(depth=120, sigma=0.5, tau=30), 0, 0, 300, settling_velocity=0.15
        ),
        lambda z: np.exp(-z / closed_forms.settled_scale_height(0.5, 30, 0.15)),
    ),
    "scale-height": (replace(SHALLOW, density_scale_height=150.0), lambda z: np.exp(-z / 150)),
    "table-density": (
        mr.Scenario(_TABLE, duration=400),
        lambda z: np.exp(np.interp(z, _ROWS, np.log(_DENSITY))),
    ),
}
"""Scenarios, each with the concentration that it keeps. A particle's own velocity is N(0, σ²)."""

GROUND_EXPOSURE = mr.Box(0, 20, exposure=True)
MEASURES: dict[str, Quantity] = {
    "airborne": mr.Airborne(),
    "deposited": mr.Deposited(),
    "exposure": GROUND_EXPOSURE,
    "E[m cos(z/60 m)]": mr.FinalState(lambda z, u: np.cos(z / 60)),
    "E[m cos(z/20 m)]": mr.FinalState(lambda z, u: np.cos(z / 20)),
    "E[m U]": mr.FinalState(lambda z, u: u),
    "E[m U²]": mr.FinalState(lambda z, u: u * u),
}
SPREADS = np.array([0.2, 0.2, 50, 0.35, 0.45, 0.25, 0.15])
"""Of each measure over paths, roughly, to say which errors must show."""


def steady_profile(trial: Trial, case: str) -> list[Finding]:
    """A tracer stays proportional to the air's density, from a scale height or a table, and to
    exp(-w_s z/σ²τ) under settling.
    """
    scenario, concentration = STEADY[case]
    grid, below = height_distribution(scenario.depth, concentration)
    noise = RandomNoise(stream(trial.fresh_seed()), trial.count(PAIRS))
    uniform, normal = noise.release()
    height, settling = np.interp(uniform, below, grid), scenario.settling_velocity
    velocity = scenario.profile.turbulence(height)[0] * normal + settling
    stepper = trial.engine.stepper(scenario, trial.scheme)
    paths = stepper.start(height, velocity), stepper.start(height, velocity)
    stepper.pair(*paths, trial.scheme.steps_like(STEPS) * trial.refinement, noise)

    # In terms of the share below it and of w, the steady state is a well-mixed unit layer.
    unit_layer = mr.Scenario(mr.HomogeneousProfile(depth=1, sigma=1), release_height=0)
    states = [
        State(np.interp(p.height, grid, below), (p.velocity - settling) / p.turbulence.sigma)
        for p in paths
    ]
    fine, coarse = (waves_and_moments(unit_layer, state) for state in states)
    means = extrapolated_means(fine, coarse)
    claim = "as h → 0 a tracer stays proportional to ρ, or to exp(-w_s z/σ²τ) under settling"
    return [agreement("steady-profile", claim, means, 0.0, RESOLUTION)]


def fallout_limit(trial: Trial) -> list[Finding]:
    """With every process on, mass, deposit and exposure tend to the deterministic solution as the
    time step goes to zero.
    """
    # SE's error in the velocity's variance has a large term in (h/τ)², which does not cancel.
    steps = (
        trial.scheme.steps_like(STEPS)
        * trial.refinement
        * (1 if trial.scheme.bears_long_steps else 2)
    )
    pair = measured(trial, FALLOUT, Level(steps, True), PAIRS)
    fine, coarse = (dict(zip(MEASURES, path, strict=True)) for path in pair)
    truth, error = np.array([(answer.estimate, answer.error_estimate) for answer in _truths()]).T
    means = extrapolated_means(fine, coarse, error)
    claim = "with every process on, mass, deposit and exposure tend to the deterministic answer"
    return [agreement("fallout-limit", claim, means, truth, 0.06 * SPREADS)]


def coarse_law(trial: Trial) -> list[Finding]:
    """With settling at the ground and the lid, a coarse path and its losses have the distribution
    of the level below.
    """
    scenario, steps = LOW_FALLOUT, coarse_steps(trial)
    coarse, fine = (
        Means.of(dict(zip(MEASURES, measured(trial, scenario, level, 100_000)[-1], strict=True)))
        for level in (Level(2 * steps, True), Level(steps, False))
    )
    claim = (
        "with settling at the walls, a coarse path and its losses have the distribution of the "
        "level below"
    )
    return [agreement("fallout-coarse-law", claim, coarse.minus(fine), 0.0, 0.04 * SPREADS)]


def variance_decay(trial: Trial) -> list[Finding]:
    """Var[Y] falls at least like h^1.5 for the airborne mass, the deposit and the exposure."""
    scenario, step_counts = LOW_FALLOUT, [40, 320]
    pairs = [measured(trial, scenario, Level(steps, True), 8192) for steps in step_counts]
    findings = []
    for row, name in enumerate(list(MEASURES)[:3]):
        variance, error, count = level_variances([(f - c)[None, row] for f, c in pairs])
        rate = decay_rate(np.array(step_counts, dtype=float), variance, error)
        order = Order(*(rate or (math.nan, math.inf)), samples=count)
        claim = "Var[Y] falls at least like h^1.5, and so faster than the cost grows"
        findings.append(
            order_within(f"fallout-variance-{name}", claim, order, (1.5, math.inf), (1,))
        )
    return findings


def measured(trial: Trial, scenario: mr.Scenario, level: Level, usual_count: int) -> Floats:
    """Each of `MEASURES`, with shape (fine and coarse, measures, particles)."""
    sampler = trial.engine.sampler(
        scenario, trial.scheme, trial.fresh_seed(level.steps, level.coupled)
    )
    sampler = replace(sampler, quantity=GROUND_EXPOSURE)

    def batches() -> Iterator[list[Floats]]:
        for batch in LevelStatistics().batches_to(level, LevelSize(1, trial.count(usual_count))):
            paths = filter(None, sampler.final_states(level, sampler.noise(batch))[:2])
            yield [np.vstack([p.values(q, slice(None)) for q in MEASURES.values()]) for p in paths]

    return np.concatenate(list(batches()), axis=-1)


@cache
def _truths() -> list[Exact]:
    return [exact(FALLOUT, q, s / 2000) for q, s in zip(MEASURES.values(), SPREADS, strict=True)]
