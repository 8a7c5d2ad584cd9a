"""Mistakes in following a plume downwind, and in a relative tolerance."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlmc_ref import Result, Scenario, SurfaceLayerProfile
from mlmc_ref.estimation import RoundRunner, run_estimator
from mlmc_ref.model import Floats, Quantity
from mlmc_ref.stepping import Frame, MassParticles, Particles, Step, Stepper, WindParticles
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.fault import FaultList

faults = FaultList()


def in_a_wind(kind: type[WindParticles]) -> type[Stepper]:
    class OtherParticles(Stepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            particles = super().start(height, velocity, frame)
            if isinstance(particles, WindParticles):
                particles.__class__ = kind
            return particles

    return OtherParticles


def feeling(wind: Callable[[Scenario, Floats], Floats]) -> type[Stepper]:
    """A stepper whose particles feel this wind in place of the scenario's."""

    class OtherWind(Stepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            particles, misread = super().start(height, velocity, frame), copy.copy(self.scenario)
            if isinstance(particles, WindParticles):
                vars(misread)["wind"] = lambda height: wind(self.scenario, height)
                particles.scenario = misread
            return particles

    return OtherWind


@faults.add(
    "wind-at-release", "the wind at the release carries a particle all the way", "wind", "plumes"
)
@feeling
def wind_at_release(scenario: Scenario, height: Floats) -> Floats:
    return scenario.wind(np.full(height.shape, np.mean(scenario.release_range)))


@faults.add("wind-always-neutral", "the surface layer's wind ignores the stability", "wind")
@feeling
def always_neutral(scenario: Scenario, height: Floats) -> Floats:
    if isinstance(scenario.profile, SurfaceLayerProfile):
        return replace(scenario.profile, obukhov_length=None).mean_wind(height)
    return scenario.wind(height)


@faults.add("wind-before-drift", "a move takes the wind at its start, which is first order", "wind")
@in_a_wind
class WindBeforeMove(WindParticles):
    def move_time(self, length: Step) -> Floats:
        return length / self.wind


@faults.add("tau-as-distance", "the velocity relaxes over τ metres, not τŪ", "wind", "plumes")
@in_a_wind
class TauAsDistance(WindParticles):
    @property
    def relaxation_scale(self) -> Floats:
        return self.turbulence.tau


@faults.add(
    "losses-per-metre", "deposition and decay act per metre, not per second", "wind", "quantities"
)
@in_a_wind
class LossesPerMetre(WindParticles):
    def apply_losses(self, h: Step) -> None:
        MassParticles.apply_losses(self, h)


@faults.add("wind-of-box", "the flux is divided by the wind in the middle of the box", "wind")
@in_a_wind
class WindOfBox(WindParticles):
    def values(self, quantity: Quantity, part: slice) -> Floats:
        if (edges := quantity.edges(self.profile.depth)) is not None:
            for state in self._arrivals:
                state._wind = np.full_like(state.wind, self.scenario.wind(edges.mean()[None])[0])
        return super().values(quantity, part)


@faults.add("distances-sorted", "values are listed from near to far, whatever was asked", "wind")
@in_a_wind
class DistancesSorted(WindParticles):
    def values(self, quantity: Quantity, part: slice) -> Floats:
        return np.concatenate(
            [quantity.checked_values(state.ends(part)) for state in self._arrivals]
        )


@faults.add("random-walk-noise-averaged", "a coarse path takes the mean of two normals", "wind")
class NoiseAveraged(Stepper):
    def coupled_step(
        self, fine: Particles, coarse: Particles, h: float, first: Floats, second: Floats
    ) -> None:
        if not self.couples_as_random_walk:
            return super().coupled_step(fine, coarse, h, first, second)
        self.integrator.step(fine, h, first)
        self.integrator.step(fine, h, second)
        self.integrator.step(coarse, 2 * h, (first + second) / 2)


def _relative_as_absolute(runner: RoundRunner) -> Result:
    if relative := runner.method.relative_tolerance:
        runner.method = replace(runner.method, tolerance=relative, relative_tolerance=None)
    return run_estimator(runner)


faults.add("relative-as-absolute", "a relative tolerance is taken as an absolute one", "relative")(
    Engine(run_estimator=_relative_as_absolute)
)
