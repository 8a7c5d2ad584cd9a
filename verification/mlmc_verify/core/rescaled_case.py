"""One rescaled path or pair with given noise, as the properties and the test vectors ask for it."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from mlmc_ref import Box, Concentration, Scenario
from mlmc_ref.model import PROFILES, Floats
from mlmc_ref.stepping import GivenNoise, RescaledParticles, Window
from mlmc_verify.core.engine import Engine, Scheme


@dataclass(frozen=True)
class RescaledCase:
    """One particle, or one pair, from a release that is not random."""

    scenario: Scenario
    box: tuple[float, float]
    width: float
    steps: int
    noise: Floats
    coupled: bool

    @staticmethod
    def of(entry: dict[str, Any]) -> "RescaledCase":
        parameters = dict(entry["profile"])
        scenario = Scenario(PROFILES[parameters.pop("name")](**parameters), **entry["scenario"])
        given = entry["box"], entry["window"], entry["steps"], np.array(entry["noise"])
        return RescaledCase(scenario, tuple(given[0]), *given[1:], entry["kind"] == "pair")

    @staticmethod
    def scales(scenario: Scenario, box: tuple[float, float]) -> Floats:
        """The size of each field of an `Outcome`."""
        sigma = scenario.profile.turbulence(np.linspace(0, scenario.depth, 101))[0].max()
        speed = sigma + abs(float(scenario.release_velocity)) + abs(scenario.settling_velocity)
        window = _boxed(scenario, box).largest_value(replace(scenario, half_life=None))
        return np.array([scenario.depth, speed, 1, 1, scenario.longest_time, window])


def _boxed(scenario: Scenario, box: tuple[float, float]) -> Box:
    return Concentration(*box) if scenario.distances else Box(*box)


def engine_paths(case: RescaledCase, engine: Engine) -> list[RescaledParticles]:
    """The fine path, and the coarse one of a pair."""
    scenario = case.scenario
    stepper = replace(
        engine.stepper(scenario, Scheme("rescaled")),
        integral=Box(*case.box, exposure=True).path_integral(scenario),
        window=Window(_boxed(scenario, case.box), (case.width,)),
    )
    start = scenario.release(np.zeros(1), np.zeros(1))
    paths = [stepper.start(*start) for _ in range(1 + case.coupled)]
    if case.coupled:
        stepper.pair(paths[0], paths[1], case.steps, GivenNoise(case.noise))
    else:
        stepper.path(paths[0], case.steps, GivenNoise(case.noise))
    return cast(list[RescaledParticles], paths)


def outcomes(path: RescaledParticles, width: float) -> Floats:
    """A row for each field of an `Outcome`, and a column for each distance in the order given."""
    ranks = np.argsort(np.argsort(path.scenario.distances or [0]))
    state = np.array(path.ends(slice(None))[:5])[:, ranks]
    return np.vstack([state, path.window_values(width, slice(None)).T])
