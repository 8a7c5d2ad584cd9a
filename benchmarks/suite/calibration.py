"""The error in tolerances, on a few hard questions that every release can be asked.

The truths are fixed by `exact`. As in the other series, the value has a floor above its noise.
"""

from typing import ClassVar

import numpy as np

import mlmc_ref as mr
from mlmc_verify import exact

SEEDS = {"thin layer": 6, "others": 30}
INVERSION = mr.TableProfile([0, 200, 205, 400], [0.6, 0.6, 0.05, 0.05], [60] * 4)
QUESTIONS = {
    "smooth": (mr.Scenario(), mr.Box(0, 50), 0.01),
    "thin layer": (mr.Scenario(INVERSION, 150, "equilibrium"), mr.Box(220, 400), 0.02),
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
        seeds = SEEDS.get(question, SEEDS["others"])
        results = [mr.run(scenario, quantity, tolerance=tolerance, seed=s) for s in range(seeds)]
        rms = np.sqrt(np.mean([(result.estimate - truth) ** 2 for result in results])) / tolerance
        return float(np.hypot(rms, 4 / np.sqrt(2 * seeds)))

    track_error.unit = "tolerances"
