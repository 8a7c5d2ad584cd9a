"""Samples with means and standard errors of our choosing, in place of paths."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from mlmc_ref import Scenario
from mlmc_ref.estimation import (
    Level,
    Method,
    PlumeScales,
    RandomNoise,
    Round,
    Sampler,
    Samples,
    SampleTarget,
)
from mlmc_ref.model import Binned, Floats, Quantity
from mlmc_ref.stepping import Particles
from mlmc_verify.trial import Trial

Law = Callable[[Level, float | None], tuple[float, float]]
"""The mean and standard error that a level is to show when binned with a smoothing width."""
COUNT = 64


def synthetic_samples(
    trial: Trial,
    scenario: Scenario,
    quantity: Quantity,
    scales: PlumeScales,
    levels: Iterable[Level],
    law: Law,
    fixed_plan: bool = False,
) -> Samples:
    """All after the paths is the engine's own: the other widths, the moments and the state."""
    signs = np.resize([1.0, -1.0], COUNT) * math.sqrt(COUNT - 1)

    class Synthetic(Sampler):
        def final_states(
            self, level: Level, noise: RandomNoise
        ) -> tuple[Particles, Particles | None, int]:
            class Given(Particles):
                def values(self, quantity: Quantity, part: slice) -> Floats:
                    width = quantity.smoothing.width if isinstance(quantity, Binned) else None
                    mean, error = law(level, width)
                    return np.array([mean + error * signs[part]])

            # A coarse path that rests on the ground takes nothing from a pair's mean height.
            ground = (scenario.profile, np.zeros(COUNT), np.zeros(COUNT))
            return Given(*ground), Particles(*ground) if level.coupled else None, COUNT

    method = Method(integrator=trial.scheme.integrator, tolerance=1)
    if fixed_plan:
        method = replace(method, tolerance=None, steps=scales.coarsest_steps, particles=(COUNT,))
    source = trial.engine.sampling_with(Synthetic).source(scenario, quantity, method, 0)
    source.state = replace(source.state, scales=scales)
    return source.draw(Round(dict.fromkeys(levels, SampleTarget(1, COUNT))))
