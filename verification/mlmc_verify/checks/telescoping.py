"""What the telescoping sum rests on: the laws of the coarse path and of the noise."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from mlmc_ref import MeanHeight
from mlmc_ref.estimation import Batch, Level, Method, PointRange
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Particles, Step
from mlmc_verify.checks.scenarios import NEAR_GROUND, PAPER
from mlmc_verify.core.engine import State
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, agreement, student_widening
from mlmc_verify.core.trial import Trial

NORMAL = np.array([0, 1, 0, math.exp(-2)])
"""The values of `normal_observables` for a standard normal."""


def normal_observables(noise: Floats) -> dict[str, Floats]:
    return {
        "E[ξ]": noise,
        "E[ξ²]": noise**2,
        "E[sin 2ξ]": np.sin(2 * noise),
        "E[cos 2ξ]": np.cos(2 * noise),
    }


def plume_observables(state: State) -> dict[str, Floats]:
    """Functions of about unit spread for a plume some 30 m deep."""
    return {
        "E[z/30 m]": state.height / 30,
        "E[2 exp(-z/10 m)]": 2 * np.exp(-abs(state.height) / 10),
        "E[sin(U/0.3 m/s)]": np.sin(state.velocity / 0.3),
        "E[cos(U/0.3 m/s)]": np.cos(state.velocity / 0.3),
    }


def coarse_steps(trial: Trial) -> int:
    """As few as the scheme bears, since a wrong coupling does most harm at long steps."""
    stable = trial.scheme.bears_long_steps or trial.scheme.adaptive_height
    return trial.scheme.steps_like(4 if stable else 12)


def coarse_noise(trial: Trial) -> list[Finding]:
    """The noise that drives the coarse path of a pair is standard normal."""
    sampler = trial.engine.sampler(NEAR_GROUND, trial.scheme, trial.fresh_seed())
    stepper, seen = sampler.stepper, []

    def recording_step(particles: Particles, h: Step, noise: Floats) -> None:
        if particles.log is not None:
            seen.append(particles.sign * noise)
        stepper.integrator.step(particles, h, noise)

    level = Level(2 * coarse_steps(trial), True)
    noise = sampler.noise(Batch(level, 0, (PointRange(0, 0, trial.count(50_000)),)))
    start = NEAR_GROUND.release(*noise.release())
    fine, coarse = stepper.start(*start), stepper.start(*start)
    coarse.log = []
    recording = replace(stepper, integrator=replace(stepper.integrator, step=recording_step))
    recording.pair(fine, coarse, level.steps, noise)
    means = Means.of(normal_observables(np.concatenate(seen)))
    return [agreement("coarse-noise", "the coarse noise is standard normal", means, NORMAL, 0.02)]


def coarse_law(trial: Trial) -> list[Finding]:
    """A coarse path has the distribution of independent fine paths on the level below."""
    steps = coarse_steps(trial)
    _, coarse = trial.simulate(NEAR_GROUND, Level(2 * steps, True), 200_000)
    (fine,) = trial.simulate(NEAR_GROUND, Level(steps, False), 200_000)
    gap = Means.of(plume_observables(coarse)).minus(Means.of(plume_observables(fine)))
    claim = "the coarse path has the distribution of the fine path one level down"
    return [agreement("coarse-law", claim, gap, 0.0, 0.03 * trial.resolution_factor)]


def level_sum(trial: Trial, estimator: str = "mlmc") -> list[Finding]:
    """The sum of the levels agrees with independent single paths at the finest time step."""
    steps, scale = coarse_steps(trial), 2 ** round(math.log2(trial.count(4096)))
    common = {
        "integrator": trial.scheme.integrator,
        "adaptive_height": trial.scheme.adaptive_height,
    }
    counts = (64 * scale, 16 * scale, 8 * scale)
    methods = (
        Method(estimator=estimator, steps=steps, particles=counts, **common),  # type: ignore[arg-type]
        Method(estimator="mc", steps=4 * steps, particles=(16 * scale,), **common),  # type: ignore[arg-type]
    )
    total, single = (
        Means(
            ("mean height, sum minus single level,",),
            np.atleast_1d(r.estimate),
            np.atleast_1d(r.standard_error),
            scale,
        )
        for r in (
            trial.engine.run(NEAR_GROUND, MeanHeight(), m, trial.fresh_seed(m.estimator))
            for m in methods
        )
    )
    claim = "the sum of levels agrees with single-level Monte Carlo at the finest step"
    return [agreement("level-sum", claim, total.minus(single), 0.0, 1.5)]


def independent_streams(trial: Trial) -> list[Finding]:
    """Levels and batches draw independent noise."""
    sampler = trial.engine.sampler(NEAR_GROUND, trial.scheme, trial.fresh_seed())
    runs = (PointRange(0, 0, trial.count(50_000)),)
    terms = (Level(20, False), Level(40, False), Level(40, True), Level(80, True))
    batches = [Batch(level, number, runs) for level in terms for number in (0, 1)]
    first = {batch: next(sampler.noise(batch).rows(batch.level.steps)) for batch in batches}
    products = {
        f"correlation of {a.level.steps} steps, batch {a.number} with {b.level.steps} steps, "
        f"batch {b.number} ({a.level.coupled:d}{b.level.coupled:d}):": first[a] * first[b]
        for a, b in combinations(batches, 2)
    }
    claim = "levels and batches draw independent noise"
    return [agreement("streams", claim, Means.of(products), 0.0, 0.03)]


def sobol_law(trial: Trial) -> list[Finding]:
    """The noise of each path that Sobol points drive is white."""
    steps, points, scramblings = 400, 32, trial.count(40)  # enough steps to need the bridge
    sampler = trial.engine.sampler(PAPER, trial.scheme, trial.fresh_seed(), quasi=True)
    batch = Batch(
        Level(steps, False), 0, tuple(PointRange(k, 0, points) for k in range(scramblings))
    )
    noise = np.array(list(sampler.noise(batch).rows(steps)))
    observables = normal_observables(noise) | {
        f"lag-{k} correlation": noise[k:] * noise[:-k] for k in (1, 2, 5)
    }
    # Only whole scramblings are independent of one another.
    means = Means.of(
        {n: v.mean(axis=0).reshape(-1, points).mean(axis=1) for n, v in observables.items()}
    )
    widening = student_widening(scramblings, len(observables))
    means = means._replace(error=widening * means.error, samples=points * scramblings)
    claim = "each Sobol path is white noise"
    return [agreement("sobol-law", claim, means, np.append(NORMAL, [0, 0, 0]), 0.02)]
