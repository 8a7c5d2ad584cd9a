"""Whole trajectories from noise that the caller supplies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mlmc_ref.errors import InputError
from mlmc_ref.model import Floats, Indices, Scenario, one_of
from mlmc_ref.stepping.integrators import integrator_named
from mlmc_ref.stepping.particles import Frame, Particles, Step
from mlmc_ref.stepping.stepper import Stepper


@dataclass(frozen=True, eq=False)
class Trajectories:
    """States from the release on. Each array has shape (steps + 1, particles).

    An adaptive path that ends in fewer steps than the others repeats its final state.
    """

    time: Floats
    height: Floats
    velocity: Floats
    sign: Floats


def trajectories(
    scenario: Scenario,
    noise: ArrayLike,
    *,
    integrator: str = "baoab",
    frame: Frame = "folded",
    start: tuple[ArrayLike, ArrayLike] | None = None,
    adaptive_height: float | None = None,
    steps: int | None = None,
) -> Trajectories:
    """Follow one particle for each column of `noise`, using one row of normals per step.

    "folded" noise enters the velocity as it is, as in an ordinary code; "unfolded" noise is first
    multiplied by the reflection sign. `start` gives (heights, velocities), and is needed when the
    scenario's release is random. With `adaptive_height`, `steps` sets the longest step, and each
    particle reads down its own column for as long as it needs.
    """
    stepper = Stepper(scenario, integrator_named(integrator), adaptive_height)
    return trace(stepper, noise, frame, start, steps, coupled=False)[0]


def coupled_trajectories(
    scenario: Scenario,
    noise: ArrayLike,
    *,
    integrator: str = "baoab",
    frame: Frame = "folded",
    start: tuple[ArrayLike, ArrayLike] | None = None,
    adaptive_height: float | None = None,
    steps: int | None = None,
) -> tuple[Trajectories, Trajectories]:
    """As `trajectories`, but return the fine path and the coarse path coupled to it."""
    stepper = Stepper(scenario, integrator_named(integrator), adaptive_height)
    fine, coarse = trace(stepper, noise, frame, start, steps, coupled=True)
    return fine, coarse


class GivenNoise:
    def __init__(self, normals: ArrayLike) -> None:
        self.normals = np.array(normals, dtype=float)
        if self.normals.ndim == 1:
            self.normals = self.normals[:, None]
        if self.normals.ndim != 2 or not self.normals.size or not np.isfinite(self.normals).all():
            raise InputError("noise must be finite, with one row per step, one column per particle")
        self.used = np.zeros(self.normals.shape[1], dtype=np.intp)

    def rows(self, steps: int) -> Iterator[Floats]:
        if steps != len(self.normals):
            raise InputError(f"noise has {len(self.normals)} rows, but steps is {steps}")
        return iter(self.normals)

    def draw(self, particles: Indices) -> Floats:
        row = self.used[particles]
        if row.max() >= len(self.normals):
            raise InputError(f"an adaptive path needs more than {len(self.normals)} rows of noise")
        self.used[particles] += 1
        return self.normals[row, particles]


def trace(
    stepper: Stepper,
    noise: ArrayLike,
    frame: Frame,
    start: tuple[ArrayLike, ArrayLike] | None,
    steps: int | None,
    coupled: bool,
) -> list[Trajectories]:
    """Run the stepper's own loops, recording the state after every step."""
    one_of("frame", frame, ("folded", "unfolded"))
    if stepper.scenario.distances:
        raise InputError("trajectories are recorded against time; give a duration, not a distance")
    given = GivenNoise(noise)
    if steps is None and stepper.adaptive_height is not None:
        raise InputError("adaptive paths need `steps`, which sets their longest step")
    steps = len(given.normals) if steps is None else steps
    stepper.check_steps(steps, coupled)
    height, velocity = _starting_state(stepper.scenario, start, given.used.size)

    def recorded_step(particles: Particles, h: Step, normals: Floats) -> None:
        stepper.integrator.step(particles, h, normals)
        _record(particles, h)

    recorder = replace(stepper, integrator=replace(stepper.integrator, step=recorded_step))
    paths = [stepper.start(height, velocity, frame)]
    if coupled:
        paths.append(stepper.start(height, velocity, "unfolded"))
    for path in paths:
        path.log = []
        _record(path, 0.0)
    if coupled:
        recorder.pair(paths[0], paths[1], steps, given)
    else:
        recorder.path(paths[0], steps, given)
    return [_history(path.log or [], stepper.scenario.duration) for path in paths]


def _starting_state(
    scenario: Scenario, start: tuple[ArrayLike, ArrayLike] | None, count: int
) -> tuple[Floats, Floats]:
    if start is None:
        if scenario.release_is_random:
            raise InputError("this release is random, so give start=(heights, velocities)")
        return scenario.release(np.zeros(count), np.zeros(count))
    try:
        height, velocity = (np.full(count, values, dtype=float) for values in start)
    except (TypeError, ValueError):
        raise InputError(f"start must be (heights, velocities) for {count} particles") from None
    if not (((height >= 0) & (height <= scenario.depth)).all() and np.isfinite(velocity).all()):
        raise InputError("start must hold heights inside the layer and finite velocities")
    return height, velocity


def _record(particles: Particles, h: Step) -> None:
    if particles.log is not None:
        lengths = np.full(particles.number.size, h)
        state = np.array([lengths, particles.height, particles.velocity, particles.sign])
        particles.log.append((particles.number, state))


def _history(log: list[tuple[Indices, Floats]], duration: float) -> Trajectories:
    lengths = np.bincount(np.concatenate([number for number, _ in log]))
    table = np.zeros((4, lengths.max(), lengths.size))
    row = np.zeros_like(lengths)
    for number, state in log:
        table[:, row[number], number] = state
        row[number] += 1
    last_row = np.minimum(np.arange(lengths.max())[:, None], lengths - 1)
    time = table[0].cumsum(axis=0)
    time[abs(time - duration) < 1e-12 * duration] = duration  # the sum of the steps has rounding
    return Trajectories(time, *(np.take_along_axis(x, last_row, axis=0) for x in table[1:]))
