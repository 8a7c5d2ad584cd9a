"""The engine as a set of parts, so that a planted fault can replace any one of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from mlmc_ref import MeanHeight, Result, Scenario, Smoothing, Turbulence
from mlmc_ref.estimation import (
    BatchSampler,
    Level,
    LevelSize,
    LevelStatistics,
    Method,
    RoundRunner,
    run_estimator,
)
from mlmc_ref.io import Checkpoint, Settings, save_result
from mlmc_ref.model import Floats, Quantity, smooth_step, step_polynomial
from mlmc_ref.stepping import (
    ADAPTIVE_INTEGRATORS,
    INTEGRATORS,
    Frame,
    Particles,
    RescaledStepper,
    Rescaling,
    Step,
    Stepper,
)
from mlmc_verify.truth.schemes import RESTATED_SCHEMES, RestatedScheme

STEPS_PER_RESCALED_STEP = 10


class Scheme(NamedTuple):
    integrator: str
    adaptive_height: float | None = None

    @property
    def restated(self) -> RestatedScheme:
        return RESTATED_SCHEMES[self.integrator]

    @property
    def is_rescaled(self) -> bool:
        return INTEGRATORS[self.integrator].is_rescaled

    @property
    def bears_long_steps(self) -> bool:
        """Whether it is stable, however many times τ its steps are."""
        return self.is_rescaled or self.restated.relaxes_exactly

    def steps_like(self, steps: int) -> int:
        """The `steps` that are about as fine as so many on the clock, in the usual scenarios."""
        return max(1, steps // STEPS_PER_RESCALED_STEP) if self.is_rescaled else steps

    def __str__(self) -> str:
        return self.integrator + ("" if self.adaptive_height is None else "-adaptive")


ADAPTIVE = tuple(Scheme(name, 50.0) for name in ADAPTIVE_INTEGRATORS)
"""The adaptive schemes that the checks try."""


class State(NamedTuple):
    height: Floats
    velocity: Floats


class Simulator(Protocol):
    """What the statistical checks need, from this engine or from a port."""

    @property
    def couples(self) -> bool: ...

    def simulate(
        self, scenario: Scenario, scheme: Scheme, level: Level, count: int, seed: int
    ) -> list[State]:
        """The final state of the fine paths, followed for a coupled term by the coarse ones."""


@dataclass(frozen=True)
class Engine:
    stepper_type: type[Stepper] = Stepper
    step_functions: Mapping[str, Callable[[Particles, Step, Floats], None]] = field(
        default_factory=dict
    )
    sampler_type: type[BatchSampler] = BatchSampler
    runner_type: type[RoundRunner] = RoundRunner
    smoothing_type: type[Smoothing] = Smoothing
    smooth_step: Callable[[int, Floats], Floats] = smooth_step
    step_polynomial: Callable[[int], list[Fraction]] = step_polynomial
    couples: bool = True
    run_estimator: Callable[[RoundRunner], Result] = run_estimator
    settings_type: type[Settings] = Settings
    checkpoint_type: type[Checkpoint] = Checkpoint
    save_result: Callable[[Result, Path], None] = save_result
    rescaled_type: type[RescaledStepper] = RescaledStepper

    def sampling_with(self, mixin: type[BatchSampler]) -> "Engine":
        """The same engine, faults and all, with the methods of `mixin` laid over its sampler's."""
        return replace(self, sampler_type=type(mixin.__name__, (mixin, self.sampler_type), {}))

    def stepper(self, scenario: Scenario, scheme: Scheme) -> Stepper:
        integrator = INTEGRATORS[scheme.integrator]
        step = self.step_functions.get(scheme.integrator, integrator.step)
        arguments = scenario, replace(integrator, step=step), scheme.adaptive_height
        if integrator.is_rescaled:
            return self.rescaled_type(*arguments, rescaling=Rescaling(scenario))
        return self.stepper_type(*arguments)

    def sampler(
        self, scenario: Scenario, scheme: Scheme, seed: int, quasi: bool = False
    ) -> BatchSampler:
        return self.sampler_type(self.stepper(scenario, scheme), MeanHeight(), seed, quasi)

    def turbulence(self, scenario: Scenario, height: Floats) -> Turbulence:
        """The profile as the particles see it."""
        return self.stepper(scenario, Scheme("gl")).start(height, np.zeros_like(height)).turbulence

    def simulate(
        self, scenario: Scenario, scheme: Scheme, level: Level, count: int, seed: int
    ) -> list[State]:
        sampler, batches = self.sampler(scenario, scheme, seed), []
        for batch in LevelStatistics().batches_to(level, LevelSize(1, count)):
            paths = sampler.final_states(level, sampler.noise(batch))[:2]
            batches.append([(path.height, path.velocity) for path in paths if path])
        return [State(*path) for path in np.concatenate(batches, axis=-1)]

    def runner(
        self, scenario: Scenario, quantity: Quantity, method: Method, seed: int
    ) -> RoundRunner:
        scheme = Scheme(method.integrator, method.adaptive_height)
        sampler = self.sampler(scenario, scheme, seed, quasi=method.estimator == "mlqmc")
        return self.runner_type(replace(sampler, quantity=quantity), method)

    def run(self, scenario: Scenario, quantity: Quantity, method: Method, seed: int) -> Result:
        return self.run_estimator(self.runner(scenario, quantity, method, seed))


class _Signless(Particles):
    def reflect(self) -> None:
        super().reflect()
        self.sign = np.ones_like(self.sign)


def ignoring_signs(base: type[Stepper]) -> type[Stepper]:
    """The same stepper with S = 1 throughout: the paper's naive coupling."""

    def start(
        self: Stepper, height: Floats, velocity: Floats, frame: Frame = "unfolded"
    ) -> Particles:
        usual = base.start(self, height, velocity, frame)
        if isinstance(usual, _Signless):
            return usual
        usual.__class__ = type("Signless", (_Signless, type(usual)), {})
        return usual

    return type("IgnoringSigns", (base,), {"start": start})
