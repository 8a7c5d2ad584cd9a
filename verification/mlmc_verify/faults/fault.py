"""A named mistake, and the ways to build the engine that makes it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from mlmc_ref import Profile, Smoothing, Turbulence
from mlmc_ref.estimation import BatchSampler, RoundRunner, Samples
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Frame, MassParticles, Particles, RescaledStepper, Step, Stepper
from mlmc_verify.core.engine import Engine

Part = TypeVar("Part", bound=Engine | type)
Distortion = Callable[[Any, Floats, Turbulence], Turbulence]
"""From a profile, heights and the true turbulence there, to what a faulty code computes."""
StepFunction = Callable[[Particles, Step, Floats], None]


@dataclass(frozen=True)
class Fault:
    name: str
    description: str
    engine: Engine
    tried_on: tuple[str, ...]
    """The schemes and areas whose checks are run against it."""


class FaultList(list[Fault]):
    def add(self, name: str, description: str, *tried_on: str) -> Callable[[Part], Part]:
        """Register an engine, or a subclass that takes the place of one part of the engine."""

        def register(part: Part) -> Part:
            engine = part if isinstance(part, Engine) else engine_with(part)
            self.append(Fault(name, description, engine, tried_on))
            return part

        return register


def engine_with(part: type) -> Engine:
    if issubclass(part, Particles):
        return Engine(stepper_type=stepper_of(part))
    if issubclass(part, Samples):
        return Engine(runner_type=_runner_of(part))
    if issubclass(part, RescaledStepper):
        return Engine(rescaled_type=part)
    parts = {
        Stepper: "stepper_type",
        BatchSampler: "sampler_type",
        RoundRunner: "runner_type",
        Smoothing: "smoothing_type",
    }
    replaced: dict[str, Any] = {key: part for kind, key in parts.items() if issubclass(part, kind)}
    if not replaced:
        raise TypeError(f"{part.__name__} is no part of the engine")
    return Engine(**replaced)


def stepper_of(kind: type[Particles]) -> type[Stepper]:
    class OtherParticles(Stepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            if issubclass(kind, MassParticles):
                return kind(self.scenario, height, velocity, frame, self.integral)
            return kind(self.scenario.profile, height, velocity, frame)

    return OtherParticles


def _runner_of(kind: type[Samples]) -> type[RoundRunner]:
    class OtherSamples(RoundRunner):
        @property
        def samples(self) -> Samples:
            return kind(**vars(super().samples))

    return OtherSamples


def step_of(*integrators: str) -> Callable[[StepFunction], Engine]:
    """An engine in which a function is the step of these integrators."""
    return lambda step: Engine(step_functions=dict.fromkeys(integrators, step))


@dataclass(frozen=True)
class _DistortedProfile:
    true: Profile
    distort: Distortion

    @property
    def depth(self) -> float:
        return self.true.depth

    def turbulence(self, height: Floats) -> Turbulence:
        return self.distort(self.true, height, self.true.turbulence(height))


def distorting(kind: type = object) -> Callable[[Distortion], Engine]:
    """An engine whose particles see a distortion of every profile of this kind."""

    def engine(distort: Distortion) -> Engine:
        class Distorted(Particles):
            def __init__(self, profile: Profile, *rest: Any) -> None:
                seen = _DistortedProfile(profile, distort) if isinstance(profile, kind) else profile
                super().__init__(seen, *rest)

        return engine_with(Distorted)

    return engine
