"""The statistical checks that a port gets, with our noise and with its own."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mlmc_ref import Scenario
from mlmc_ref.estimation import Level
from mlmc_ref.model import Floats
from mlmc_ref.stepping import CLOCK_INTEGRATORS, select_coarsest_level
from mlmc_verify.checks import convergence, homogeneous, scenarios, telescoping
from mlmc_verify.checks.extrapolation import waves_and_moments
from mlmc_verify.core.engine import ADAPTIVE, Scheme, State
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, agreement
from mlmc_verify.core.trial import Trial
from mlmc_verify.ports.atmospheres import as_flexpart, name_of
from mlmc_verify.ports.comparison.reference import ReferenceComparison
from mlmc_verify.ports.findings import PortJob
from mlmc_verify.ports.interface.port import PortSimulator

EFFORT = {"given-noise": 0.08, "own-noise": 0.15}
"""Sample counts as a share of the engine's own checks, since every number goes through a pipe."""
SHARED_EFFORT = ("ou-law", "coarse-law", "same-law")
"""These have samples to spare, so a port with over two of our schemes divides them up."""
SAME_LAW_SAMPLES, SAME_LAW_RESOLUTION = 60_000, 0.04
"""At an effort of 1, that many samples show an error of that size in an observable."""

Check = Callable[[Trial], list[Finding]]


def statistical_jobs(
    comparison: ReferenceComparison, user_scenario: Scenario | None
) -> Iterator[PortJob]:
    scenario = user_scenario or _scenario_for(comparison.port.features)
    if comparison.flexpart:
        scenario = replace(scenario, profile=as_flexpart(scenario.profile))
    for name, scheme, needs, check in _checks(scenario):
        for noise in EFFORT:
            features = {scheme.integrator, *needs}
            if noise == "own-noise":
                features.add("random")
            run = partial(_run_on_port, comparison, name, check, scheme, noise)
            case = f"{scheme}/{noise}"
            yield PortJob(name, case, run, needs=frozenset(features), feature=scheme.integrator)


def _checks(scenario: Scenario) -> Iterator[tuple[str, Scheme, set[str], Check]]:
    """Each check's name, its scheme, the further features that it needs, and its function."""
    for scheme in map(Scheme, CLOCK_INTEGRATORS):
        yield "ou-law", scheme, {"homogeneous"}, homogeneous.velocity_law
        yield "limit", scheme, {"neutral"}, convergence.shallow_limit
        yield "well-mixed", scheme, {"neutral"}, convergence.well_mixed
        yield "coarse-law", scheme, {"neutral", "pair"}, telescoping.coarse_law
        yield "same-law", scheme, {name_of(scenario.profile)}, partial(same_law, scenario=scenario)
    near_ground = partial(same_law, scenario=scenarios.NEAR_GROUND)
    for scheme in ADAPTIVE:
        yield "same-law", scheme, {"adaptive", "neutral"}, near_ground


def _run_on_port(
    comparison: ReferenceComparison, name: str, check: Check, scheme: Scheme, noise: str
) -> Finding:
    port, effort = comparison.port, EFFORT[noise]
    if name in SHARED_EFFORT:
        effort *= min(1, 2 / len(port.features & CLOCK_INTEGRATORS.keys()))
    seed = Trial(comparison.seed).fresh_seed(name, str(scheme), noise)
    simulator = PortSimulator(port, own_noise=noise == "own-noise")
    trial = Trial(seed, scheme, comparison.engine, effort, simulator, 1 / math.sqrt(effort))
    return replace(check(trial)[0], check=name)


def _scenario_for(features: Collection[str]) -> Scenario:
    if "neutral" in features:
        return scenarios.NEAR_GROUND
    sites = (profile for name, profile in scenarios.SITE_PROFILES.items() if name in features)
    return replace(scenarios.NEAR_GROUND, profile=next(sites, scenarios.NARROW.profile))


def same_law(trial: Trial, scenario: Scenario) -> list[Finding]:
    """The port against the engine at the same step, which needs no allowance for bias."""
    scales = select_coarsest_level(trial.engine.stepper(scenario, trial.scheme), 0)
    coupled = trial.simulator.couples
    level, centre = Level(2 * scales.coarsest_steps, coupled), sum(scenario.release_range) / 2

    def observables(states: list[State]) -> dict[str, Floats]:
        offset = (states[0].height - centre) / scales.spread
        found = waves_and_moments(scenario, states[0])
        if scenario.settling_velocity:  # a wall can then throw U to many σ
            found = {f"{name}, bounded by tanh,": np.tanh(values) for name, values in found.items()}
        found |= {"E[sin(Δz/spread)]": np.sin(offset), "E[cos(Δz/spread)]": np.cos(offset)}
        if coupled:
            gap = abs(states[0].height - states[1].height) / scales.spread
            found["E[log(|Y|/spread + 0.001)]/2"] = np.log(gap + 1e-3) / 2
        return found

    reference = replace(trial, port=None, seed=trial.fresh_seed("reference"))
    theirs, ours = (
        Means.of(observables(t.simulate(scenario, level, SAME_LAW_SAMPLES)))
        for t in (trial, reference)
    )
    claim = "final states, and the gap between coupled paths, have our distribution"
    return [
        agreement(
            "same-law",
            claim,
            theirs.minus(ours),
            0.0,
            SAME_LAW_RESOLUTION * trial.resolution_factor,
        )
    ]
