"""The error in tolerances, on a few hard questions that every release can be asked.

The truths are fixed by `exact`. As in the other series, the value has a floor above its noise.
"""

from typing import ClassVar

import numpy as np

import mlmc_ref as mr
from mlmc_verify import exact

SEEDS = 6
INVERSION = mr.TableProfile([0, 200, 210, 400], [0.6, 0.6, 0.1, 0.1], [60] * 4)
QUESTIONS = {
    "smooth": (mr.Scenario(), mr.Box(0, 50), 0.01),
    "thin layer": (mr.Scenario(INVERSION, 150, "equilibrium", 500), mr.Box(220, 400), 0.02),
    "steep wall": (mr.Scenario(mr.NeutralProfile(cutoff=1), 5, 0.1, 300), mr.MeanHeight(), 1.0),
    "fast release": (mr.Scenario(release_height=500, release_velocity=0.7), mr.MeanHeight(), 2.0),
}


class Calibration:
    params: ClassVar = list(QUESTIONS)
    param_names: ClassVar = ["question"]
    timeout = 300

    def track_error(self, question: str) -> float:
        scenario, quantity, tolerance = QUESTIONS[question]
        truth = exact(scenario, quantity, tolerance / 10).estimate
        results = [mr.run(scenario, quantity, tolerance=tolerance, seed=s) for s in range(SEEDS)]
        rms = np.sqrt(np.mean([(result.estimate - truth) ** 2 for result in results])) / tolerance
        return float(np.hypot(rms, 4 / np.sqrt(2 * SEEDS)))

    track_error.unit = "tolerances"
