"""Samples with means and standard errors of our choosing, in place of paths."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from mlmc_ref import Scenario
from mlmc_ref.seams.estimation import (
    Method,
    RandomNoise,
    Round,
    Sampler,
    Samples,
    Scouting,
    Target,
    Term,
)
from mlmc_ref.seams.model import Binned, Floats, Quantity
from mlmc_ref.seams.stepping import Particles
from mlmc_verify.checks.trial import Trial

Law = Callable[[Term, float | None], tuple[float, float]]
"""The mean and standard error that a term is to show when binned with a smoothing width."""
COUNT = 64


def synthetic_samples(
    trial: Trial,
    scenario: Scenario,
    quantity: Quantity,
    scouting: Scouting,
    terms: Iterable[Term],
    law: Law,
    fixed_plan: bool = False,
) -> Samples:
    """Everything after the paths is the engine's own: the probes, the moments and the ledger."""
    signs = np.resize([1.0, -1.0], COUNT) * math.sqrt(COUNT - 1)

    class Synthetic(Sampler):
        def final_states(
            self, term: Term, noise: RandomNoise
        ) -> tuple[Particles, Particles | None, int]:
            class Given(Particles):
                def values(self, quantity: Quantity, part: slice) -> Floats:
                    width = quantity.smoothing.width if isinstance(quantity, Binned) else None
                    mean, error = law(term, width)
                    return np.array([mean + error * signs[part]])

            # A coarse path that rests on the ground takes nothing from a pair's mean height.
            ground = (scenario.profile, np.zeros(COUNT), np.zeros(COUNT))
            return Given(*ground), Particles(*ground) if term.coupled else None, COUNT

    method = Method(integrator=trial.scheme.integrator, tolerance=1)
    if fixed_plan:
        method = replace(method, tolerance=None, steps=scouting.coarsest, particles=(COUNT,))
    source = trial.engine.sampling_with(Synthetic).source(scenario, quantity, method, 0)
    source.ledger = replace(source.ledger, scouting=scouting)
    return source.draw(Round(dict.fromkeys(terms, Target(1, COUNT))))
