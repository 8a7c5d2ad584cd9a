"""The statistical checks that a port gets, with our noise and with its own."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mlmc_ref import Scenario
from mlmc_ref.estimation import Level, select_coarsest_level
from mlmc_ref.io import describe_profile
from mlmc_ref.model import Floats
from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.checks import convergence, homogeneous, scenarios, telescoping
from mlmc_verify.engine import ADAPTIVE, Scheme, State
from mlmc_verify.findings import Finding
from mlmc_verify.ports.atmospheres import as_flexpart
from mlmc_verify.statistics import Means, agreement
from mlmc_verify.trial import Trial

EFFORT = {"given-noise": 0.08, "own-noise": 0.15}
"""Sample counts as a share of the engine's own checks, since every number goes through a pipe."""
SHARING = ("ou-law", "coarse-law", "same-law")
"""These have samples to spare, so a port with over two of our schemes divides them up."""

Check = Callable[[Trial], list[Finding]]


def statistical_checks(
    features: Collection[str], own: Scenario | None, flexpart: bool
) -> Iterator[tuple[str, Scheme, frozenset[str], Check]]:
    """Each check's name, its scheme, the features that it needs, and its function."""
    scenario = own or _scenario_for(features)
    if flexpart:
        scenario = replace(scenario, profile=as_flexpart(scenario.profile))
    profile = describe_profile(scenario.profile)["name"]
    for scheme in map(Scheme, INTEGRATORS):
        table: list[tuple[str, set[str], Check]] = [
            ("ou-law", {"homogeneous"}, homogeneous.velocity_law),
            ("limit", {"neutral"}, convergence.shallow_limit),
            ("well-mixed", {"neutral"}, convergence.well_mixed),
            ("coarse-law", {"neutral", "pair"}, telescoping.coarse_law),
            ("same-law", {profile}, partial(same_law, scenario=scenario)),
        ]
        for name, needs, check in table:
            yield name, scheme, frozenset({scheme.integrator, *needs}), check
    for scheme in ADAPTIVE:
        needs = {scheme.integrator, "adaptive", "neutral"}
        yield (
            "same-law",
            scheme,
            frozenset(needs),
            partial(same_law, scenario=scenarios.NEAR_GROUND),
        )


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

    def probes(states: list[State]) -> dict[str, Floats]:
        offset = (states[0].height - centre) / scales.spread
        found = convergence.probes(scenario)(states[0])
        if scenario.settling_velocity:  # a wall can then throw U to many σ
            found = {f"E[tanh({name[2:-1]})]": np.tanh(values) for name, values in found.items()}
        found |= {"E[sin(Δz/spread)]": np.sin(offset), "E[cos(Δz/spread)]": np.cos(offset)}
        if coupled:
            gap = abs(states[0].height - states[1].height) / scales.spread
            found["E[log(|Y|/spread + 0.001)]/2"] = np.log(gap + 1e-3) / 2
        return found

    reference = replace(trial, port=None, seed=trial.fresh_seed("reference"))
    theirs, ours = (
        Means.of(probes(t.simulate(scenario, level, 60_000))) for t in (trial, reference)
    )
    claim = "final states, and the gap between coupled paths, have the reference's law"
    return [agreement("same-law", claim, theirs.minus(ours), 0.0, 0.04 * trial.coarseness)]
