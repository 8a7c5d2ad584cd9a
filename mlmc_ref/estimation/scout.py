"""A first few paths, to learn the plume's scales before any level is chosen."""

import math
from dataclasses import dataclass

import numpy as np

from mlmc_ref.errors import InputError, NonFiniteError
from mlmc_ref.estimation.noise import RandomNoise, stream
from mlmc_ref.model.quantities import Binned, Quantity
from mlmc_ref.stepping.stepper import MAX_STEPS, Stepper

PARTICLES = 512
FEWEST_STEPS = 10


@dataclass(frozen=True)
class Scouting:
    coarsest: int
    """The fewest steps worth having: stable, and resolving the plume's time scales."""
    spread: float
    """The standard deviation of displacement, below which the density has little structure."""
    rough: str | None
    """What in the profile, within the plume's reach, slows the convergence of paths."""
    work: int


def scout(stepper: Stepper, seed: int) -> Scouting:
    scenario = stepper.scenario
    tau_everywhere = scenario.profile.turbulence(np.linspace(0, scenario.depth, 101))[1]
    steps, work, failures = _steps_to_resolve(stepper, float(tau_everywhere.max())), 0, 0
    while True:
        noise = RandomNoise(stream(seed, steps), PARTICLES)
        start, velocity = scenario.release(*noise.release())
        particles = stepper.start(start, velocity)
        try:
            work += stepper.path(particles, steps, noise)
        except NonFiniteError:
            work, failures = work + steps * PARTICLES, failures + 1
            if failures > 5 or 32 * steps > stepper.most_steps:
                raise
            steps *= 4
            continue
        short_tau = float(np.quantile(particles.turbulence.tau, 0.1))
        steep = float(np.quantile(abs(particles.turbulence.sigma_gradient), 0.99))
        if (needed := _steps_to_resolve(stepper, short_tau, steep)) <= steps:
            break
        steps = needed

    spread = float(np.std(particles.height - start))
    low = max(0.0, min(start.min(), particles.height.min()) - spread)
    high = min(scenario.depth, max(start.max(), particles.height.max()) + spread)
    return Scouting(steps, spread, _roughness(stepper, low, high, short_tau), work)


def first_width(quantity: Quantity, depth: float, spread: float | None) -> float | None:
    """The smoothing width to start from: at most H/10, two bins, and about the spread.

    Nor does it reach from an edge to a wall. The density has fine structure there, which makes an
    error that does not shrink steadily with the width, and so cannot be extrapolated.
    """
    if not isinstance(quantity, Binned) or quantity.smoothing.form == "raw":
        return None
    if quantity.smoothing.width is not None or spread is None:
        return quantity.smoothing.width
    edges = quantity.edges(depth)
    to_wall = np.minimum(edges, depth - edges)
    width = float(min(depth / 10, 2 * np.diff(edges).min(), *to_wall[to_wall > 0]))
    if spread < 1e-6 * width:
        return None
    return width / 2.0 ** max(0, math.ceil(math.log2(width / (1.25 * spread))))


def _steps_to_resolve(stepper: Stepper, tau: float, sigma_gradient: float = 0.0) -> int:
    """The first of 10, 20, 40, ... steps that is stable, with h ≤ 2τ and h |dσ/dz| ≤ 0.3.

    Beyond that last limit, the U² in the kick can run away for a fast particle.
    """
    if stepper.adaptive_height is not None:
        tau = max(tau, stepper.reference_tau)
    rate = max(1 / (2 * tau), sigma_gradient / 0.3)
    needed = max(stepper.fewest_steps, stepper.scenario.duration * rate, FEWEST_STEPS)
    steps = int(FEWEST_STEPS * 2 ** math.ceil(math.log2(needed / FEWEST_STEPS)))
    if 4 * steps > stepper.most_steps:  # the bias check needs two levels above the coarsest
        shortest = stepper.scenario.survey.shortest_tau
        raise InputError(
            f"a duration of {stepper.scenario.duration:g} s with τ as short as {shortest:.3g} s "
            f"needs more than the limit of {MAX_STEPS:,} steps per path; "
            "use a shorter duration or a larger cutoff"
        )
    return steps


def _roughness(stepper: Stepper, low: float, high: float, usual_tau: float) -> str | None:
    scenario = stepper.scenario
    for height in scenario.survey.tau_jumps:
        if low <= height <= high:
            return f"τ jumps at {height:.4g} m"
    shortest = float(scenario.profile.turbulence(np.linspace(low, high, 4001))[1].min())
    if stepper.adaptive_height is None and shortest < usual_tau / 5:
        return f"τ falls to {shortest:.3g} s"
    return None
