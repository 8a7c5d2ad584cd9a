"""Mistakes in rescaled steps: in their tables, their step, their pairs and their sums."""

import copy
import math
from collections.abc import Callable, Iterator

import numpy as np

from mlmc_ref.model import Floats
from mlmc_ref.stepping import (
    FlightSums,
    Frame,
    Particles,
    RescaledParticles,
    RescaledStepper,
    Table,
)
from mlmc_verify.faults.fault import FaultList

faults = FaultList()


def with_particles(kind: type[RescaledParticles]) -> type[RescaledStepper]:
    class OtherParticles(RescaledStepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            return kind(self.scenario, height, velocity, self.integral, self.window)

    return OtherParticles


def with_table(change: Callable[[Table], None]) -> type[RescaledStepper]:
    class OtherTable(RescaledStepper):
        def table(self, steps: int) -> Table:
            table = copy.copy(super().table(steps))
            change(table)
            return table

    return OtherTable


@faults.add(
    "force-not-mirrored", "F keeps its sign in the image of the layer", "rescaled", "flights"
)
@with_table
def force_not_mirrored(table: Table) -> None:
    table.force = np.concatenate([table.force[: table.cells], -table.force[table.cells :]])


@faults.add("rescaled-force-halved", "the tables hold only half of F", "rescaled", "flights")
@with_table
def force_halved(table: Table) -> None:
    table.force = table.force / 2


@faults.add("clock-of-time", "the clock counts seconds, even in a wind", "flights")
@with_table
def clock_of_time(table: Table) -> None:
    table.clock = table.time


@faults.add(
    "explicit-friction",
    "Euler's rule takes the place of the trapezoidal one",
    "rescaled",
    "flights",
)
@with_particles
class ExplicitFriction(RescaledParticles):
    def trapezoid(self, h: float, noise: Floats) -> None:
        damping = self.table.friction[self.table.cell(self.position)] * h / 2
        before = self.scaled_velocity
        super().trapezoid(h, noise)
        self.scaled_velocity = (1 + damping) * self.scaled_velocity - damping * before / 2


@faults.add(
    "rescaled-noise-averaged", "a coarse path takes the mean of two normals", "rescaled", "flights"
)
class NoiseAveraged(RescaledStepper):
    def coupled_step(
        self, fine: Particles, coarse: Particles, h: float, first: Floats, second: Floats
    ) -> None:
        self.integrator.step(fine, h, first)
        self.integrator.step(fine, h, second)
        self.integrator.step(coarse, 2 * h, (first + second) / 2)


@faults.add(
    "rescaled-noise-weighted",
    "a coarse path weights its two normals by e^-1",
    "rescaled",
    "flights",
)
class NoiseWeighted(RescaledStepper):
    def coupled_step(
        self, fine: Particles, coarse: Particles, h: float, first: Floats, second: Floats
    ) -> None:
        self.integrator.step(fine, h, first)
        self.integrator.step(fine, h, second)
        self.integrator.step(coarse, 2 * h, (first / math.e + second) / math.hypot(1 / math.e, 1))


@faults.add("first-steps-long", "a path begins with steps of the full length", "flights")
class FirstStepsLong(RescaledStepper):
    def step_lengths(self, steps: int) -> Iterator[float]:
        return (max(h, 2 / steps) for h in super().step_lengths(steps))


@faults.add("jump-accepted", "a jump in σ is tabulated as if it were smooth", "flights")
class JumpAccepted(RescaledStepper):
    def __post_init__(self) -> None:
        pass


def with_sums(kind: type[FlightSums]) -> type[RescaledStepper]:
    class OtherSums(RescaledParticles):
        def new_sums(self, table: Table) -> FlightSums:
            return kind(self.scenario, table, self.height.size, self.integral, self.window)

    return with_particles(OtherSums)


@faults.add("flight-keeps-mass", "a flight deposits as if it lost no mass", "flights")
@with_sums
class FlightKeepsMass(FlightSums):
    @staticmethod
    def mean_survival(loss: Floats) -> Floats:
        return np.ones_like(loss)


@faults.add("window-flat", "the window is flat, and so of second order", "flights")
@with_sums
class FlatWindow(FlightSums):
    @staticmethod
    def window_integral(u: Floats) -> Floats:
        return np.asarray(u.clip(-1, 1) / 2)
