"""How paths begin: the release, the frame of Sobol noise, and the choice of the coarsest level."""

import math
from dataclasses import replace

import hypothesis
import numpy as np
from hypothesis import strategies as st
from scipy.special import ndtr

from mlmc_ref import InputError, NeutralProfile, Scenario
from mlmc_ref.estimation import Batch, BatchSampler, Level, PointRange
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Particles, Step, select_coarsest_level, trace
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import PathCase, any_profile, paths_in, scenarios, seeds

ROWS, COLUMNS, SOBOL_BITS = 8, 16, 30
RELEASED = ROWS * COLUMNS
WELL_MIXED = Scenario(release_height=(0, 1000), release_velocity="equilibrium")


@holds_for("release", scenarios(), st.booleans(), seeds, known=[(WELL_MIXED, False, 1)])
def release(trial: Trial, scenario: Scenario, quasi: bool, seed: int) -> float:
    """Particles start evenly over the release heights, at the given or an equilibrium velocity.

    Each start is traced back to its uniform and its normal number, so no slip is too small to see.
    """
    starts: list[Floats] = []

    class Recording(BatchSampler):
        def start(self, level: Level, height: Floats, velocity: Floats) -> Particles:
            starts.append(np.array([height, velocity]))
            return super().start(level, height, velocity)

    brief = replace(scenario, duration=1e-9 * scenario.duration)
    sampler = trial.engine.sampling_with(Recording).sampler(brief, trial.scheme, seed, quasi)
    batch = Batch(Level(1, False), 0, (PointRange(0, 0, RELEASED),))
    sampler(batch)
    if quasi:
        uniform, normal = sampler.noise(batch).release()
        if scenario.release_is_random and not _is_sobol_net(uniform, ndtr(normal)):
            return math.inf
    else:
        generator = sampler.noise(batch).generator
        uniform, normal = generator.random(RELEASED), generator.standard_normal(RELEASED)

    low, high = scenario.release_range
    height = low + (high - low) * uniform
    sigma = scenario.profile.turbulence(height)[0]
    in_equilibrium = scenario.release_velocity == "equilibrium"
    velocity = sigma * normal if in_equilibrium else float(scenario.release_velocity)
    gaps = (starts[0][0] - height) / scenario.depth, (starts[0][1] - velocity) / sigma
    return float(np.abs(gaps).max())


def _is_sobol_net(first: Floats, second: Floats) -> bool:
    """One point in each cell of a grid, and each in the middle of its last binary digit."""
    cells = np.floor(first * ROWS) * COLUMNS + np.floor(second * COLUMNS)
    return np.unique(cells).size == RELEASED and bool((first * 2**SOBOL_BITS % 1 == 0.5).all())


@holds_for("sobol-frame", paths_in(any_profile))
def sobol_frame(trial: Trial, case: PathCase) -> float:
    """Sobol points drive the path with its reflections undone, on which the answer depends most
    smoothly.
    """
    sampler = trial.engine.sampler(case.scenario, trial.scheme, case.noise_seed, quasi=True)
    batch = Batch(Level(case.steps, False), 0, (PointRange(0, 0, 4),))
    final = sampler.final_states(batch.level, sampler.noise(batch))[0].height
    noise = np.array(list(sampler.noise(batch).rows(case.steps)))
    (path,) = trace(sampler.stepper, noise, "unfolded", None, None, coupled=False)
    return float(abs(final - path.height[-1]).max()) / case.scenario.depth


ON_THE_GROUND = Scenario(NeutralProfile(cutoff=1), release_height=2, duration=1000)
"""Its particles end with widely different τ, so it matters which of them the level suits."""


@holds_for("coarsest-level", scenarios(), seeds, allowed=0, known=[(ON_THE_GROUND, 1)])
def coarsest_level(trial: Trial, scenario: Scenario, seed: int) -> float:
    """The coarsest level is the first of 10, 20, 40, … steps that suits the trial paths.

    It is stable, with h ≤ 2τ for nine in ten of them, and h |dσ/dz| ≤ 0.3 for 99 in 100.
    """
    stepper, tries = trial.engine.stepper(scenario, trial.scheme), dict[int, Particles]()

    def recording_step(particles: Particles, h: Step, noise: Floats) -> None:
        tries[round(scenario.duration / float(np.max(h)))] = particles
        stepper.integrator.step(particles, h, noise)

    recording = replace(stepper, integrator=replace(stepper.integrator, step=recording_step))
    try:
        chosen = select_coarsest_level(recording, seed).coarsest_steps
    except InputError:
        hypothesis.reject()
    hypothesis.assume(
        all(np.isfinite(paths.height + paths.velocity).all() for paths in tries.values())
    )

    def first_level_for(tau: float, gradient: float) -> int:
        steps, shortest = 10, scenario.survey.shortest_tau
        while (
            (h := scenario.duration / steps) > 2 * tau * (1 + 1e-12)
            or h * gradient > 0.3
            or (h >= 2 * shortest and not trial.scheme.restated.relaxes_exactly)
        ):
            steps *= 2
        return steps

    longest_tau = scenario.profile.turbulence(np.linspace(0, scenario.depth, 101))[1].max()
    needed = [first_level_for(longest_tau, 0.0)]
    for paths in tries.values():
        _, tau, gradient = scenario.profile.turbulence(paths.height)
        needed.append(first_level_for(np.quantile(tau, 0.1), np.quantile(abs(gradient), 0.99)))
    return abs(math.log2(chosen / max(needed)))
