"""Sobol noise: it must have the law of white noise, and enter in the unfolded frame."""

import numpy as np

from mlmc_ref.estimation import Batch, Level, PointRange
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.checks.telescoping import NORMAL, normal_observables
from mlmc_verify.findings import Finding
from mlmc_verify.properties.strategies import PathCase, any_profile, for_all, path_cases
from mlmc_verify.statistics import Means, agreement, student_widening
from mlmc_verify.trial import Trial
from mlmc_verify.truth.extended import extended_path


def sobol_law(trial: Trial) -> list[Finding]:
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


def sobol_frame(trial: Trial) -> list[Finding]:
    def residual(path_case: PathCase) -> float:
        scenario, level = path_case.scenario, Level(path_case.steps, False)
        sampler = trial.engine.sampler(scenario, trial.scheme, path_case.noise_seed, quasi=True)
        batch = Batch(level, 0, (PointRange(0, 0, 4),))
        final = sampler.final_states(level, sampler.noise(batch))[0].height
        start = scenario.release_range[0], float(scenario.release_velocity)
        h, name = scenario.duration / path_case.steps, trial.scheme.integrator
        columns = np.array(list(sampler.noise(batch).rows(path_case.steps))).T
        extended = [extended_path(scenario.profile, name, *start, h, c)[-1][0] for c in columns]
        return float(abs(final - extended).max()) / scenario.depth

    claim = "Sobol points drive the unfolded path, in which the answer is smoothest"
    return [
        for_all(
            trial, "sobol-frame", claim, path_cases(any_profile, trial.scheme.integrator), residual
        )
    ]
