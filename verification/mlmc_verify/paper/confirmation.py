"""Real runs of computed plans, which show whether they cost and deliver what was computed."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mlmc_verify.paper.costing import Costing
from mlmc_verify.paper.exhibits import ESTIMATORS, NAMES, Table
from mlmc_verify.paper.lab import Lab, truth

AFFORDABLE = 1 << 28
"""Particle steps for one run: some ten seconds, and enough for the mean with BAOAB to 0.088 m."""
ADAPTIVE_SLOWDOWN = 4


def confirmations(lab: Lab, name: str, plans: Iterable[tuple[Costing, str, float]]) -> Table:
    caption = (
        "Computed plans, run with fresh samples. Each tolerance is the paper's, doubled until the "
        "run is affordable. The standard error should be 0.71 ε, and the error about ε."
    )
    return Table(name, caption, [_confirmation(lab, *plan) for plan in plans])


def _confirmation(lab: Lab, costing: Costing, estimator: str, tolerance: float) -> dict[str, Any]:
    setup, quantity = costing.setup, costing.quantity
    budget = lab.size(AFFORDABLE) / (ADAPTIVE_SLOWDOWN if setup.adaptive_height else 1)
    while (plan := costing.plan(estimator, tolerance)).work[0] > budget:
        tolerance *= 2
    levels = plan.samples[0].nonzero()[0]
    result = lab.run(setup, quantity, int(costing.steps[levels[0]]), plan.samples[0, levels])
    error = np.array(result.estimate) - truth(quantity, setup.release_height).values
    # The paper's plan for a field is made for the largest variance on each level.
    variance = sum(np.max(level.variance) / level.samples for level in result.levels)
    scheme = setup.integrator.upper() + (", adaptive" if setup.adaptive_height else "")
    return {
        "quantity": NAMES[quantity],
        "method": f"{ESTIMATORS[estimator]} {scheme}",
        "tolerance": tolerance,
        "finest steps": result.levels[-1].steps,
        "work computed": round(plan.work[0]),
        "work taken": sum(level.particle_steps for level in result.levels),
        "standard error ÷ ε": round(math.sqrt(variance) / tolerance, 3),
        "bias computed ÷ ε": round(costing.bias[0, plan.finest[0]].item() / tolerance, 2),
        "error ÷ ε": round(abs(error).max().item() / tolerance, 2),
    }
