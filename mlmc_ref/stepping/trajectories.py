"""Whole trajectories from noise that the caller supplies."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mlmc_ref.errors import InputError
from mlmc_ref.model import Floats, Indices, Scenario, one_of
from mlmc_ref.stepping.integrators import integrator_named
from mlmc_ref.stepping.noise import GivenNoise
from mlmc_ref.stepping.particles import Frame, Particles, Step
from mlmc_ref.stepping.stepper import Stepper


@dataclass(frozen=True, eq=False)
class Trajectories:  # numpydoc ignore=PR01
    """The state of each particle at the release and after every step.

    `trajectories` and `coupled_trajectories` return these. Each array has the shape
    (steps + 1, particles), and row 0 is the release. With adaptive steps, there are as many rows as
    the longest path needs, and a path that ends sooner repeats its final state.

    Attributes
    ----------
    time : ndarray
        The time since the release, in s.
    height : ndarray
        The height above the ground, in m.
    velocity : ndarray
        The turbulent vertical velocity in m/s, positive upward. It does not include settling.
    sign : ndarray
        The reflection sign, which starts at +1 and changes at each reflection.

    Examples
    --------
    >>> import numpy as np
    >>> import mlmc_ref as mr
    >>> paths = mr.trajectories(mr.Scenario(duration=100), np.zeros((4, 3)))
    >>> paths.time[:, 0].tolist()
    [0.0, 25.0, 50.0, 75.0, 100.0]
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
    """Follow particles with random numbers that you supply, and record every step.

    Use this to compare another code with this one, step by step.

    Parameters
    ----------
    scenario : Scenario
        The atmosphere and the release. It must have a duration, not a distance.
    noise : array_like, shape (steps, particles)
        Standard normal numbers, with one row for each step and one column for each particle. A 1-D
        array is one particle. The steps are equal, and together last the scenario's duration.
    integrator : {"baoab", "baoab-w", "gl", "se"}, default "baoab"
        The time-stepping scheme, as for `run`.
    frame : {"folded", "unfolded"}, default "folded"
        "folded" noise enters the velocity as it is, as in an ordinary code. "unfolded" noise is
        first multiplied by the path's reflection sign, which changes at each reflection.
    start : (array_like, array_like), optional
        The starting heights in m and velocities in m/s, each as one number or one for each
        particle. The default is the scenario's release. If that is random, `start` must be given.
    adaptive_height : float, optional
        The reference height of adaptive steps in m, as for `run`. Each particle then reads down its
        own column of `noise` for as long as it needs, so give rows to spare.
    steps : int, optional
        Needed only with `adaptive_height`, where the longest step is the duration over `steps`.

    Returns
    -------
    Trajectories
        The time, height, velocity and reflection sign, at the release and after every step.

    Raises
    ------
    InputError
        If an argument is invalid, or an adaptive path runs out of noise.

    Examples
    --------
    One particle takes two steps of 25 s:

    >>> import mlmc_ref as mr
    >>> path = mr.trajectories(mr.Scenario(duration=50), [0.5, -1.25], integrator="gl")
    >>> path.height[:, 0].round(2).tolist()
    [50.0, 53.87, 52.15]
    """
    stepper = _stepper(scenario, integrator, adaptive_height)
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
    """Follow pairs of a fine and a coarse path, with random numbers that you supply.

    These are the pairs of multilevel Monte Carlo. The coarse path takes one step for every two of
    the fine path. Its noise is made from the fine path's, as the specification describes, so that
    the two stay close.

    Parameters
    ----------
    scenario : Scenario
        The atmosphere and the release. It must have a duration, not a distance.
    noise : array_like, shape (steps, particles)
        Standard normal numbers for the fine paths. The number of steps must be even.
    integrator, frame, start, adaptive_height, steps : optional
        As for `trajectories`. `steps` is that of the fine path.

    Returns
    -------
    fine : Trajectories
        The fine paths. With equal steps, they are those that `trajectories` gives.
    coarse : Trajectories
        The coarse paths.

    Examples
    --------
    >>> import numpy as np
    >>> import mlmc_ref as mr
    >>> noise = np.random.default_rng(1).standard_normal((40, 5))
    >>> fine, coarse = mr.coupled_trajectories(mr.Scenario(), noise)
    >>> fine.height.shape, coarse.height.shape
    ((41, 5), (21, 5))
    """
    stepper = _stepper(scenario, integrator, adaptive_height)
    fine, coarse = trace(stepper, noise, frame, start, steps, coupled=True)
    return fine, coarse


def _stepper(scenario: Scenario, name: str, adaptive_height: float | None) -> Stepper:
    if (integrator := integrator_named(name)).is_rescaled:
        raise InputError(
            f"trajectories are recorded after steps in time, which {name} paths do not take; "
            "choose another integrator, or compare with the test vectors of `mlmc-verify vectors`"
        )
    return Stepper(scenario, integrator, adaptive_height)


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
