"""Sobol noise: it must have the law of white noise."""

import numpy as np

from mlmc_ref.estimation import Batch, Level, PointRange
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.checks.telescoping import NORMAL, normal_observables
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import Means, agreement, student_widening
from mlmc_verify.core.trial import Trial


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
