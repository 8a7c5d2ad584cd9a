"""This engine against the test vectors."""

import numpy as np

from mlmc_verify.findings import Finding
from mlmc_verify.statistics import exactly
from mlmc_verify.trial import Trial
from mlmc_verify.vectors.cases import answer
from mlmc_verify.vectors.files import load_vectors


def check_engine(trial: Trial) -> list[Finding]:
    residuals = {}
    for vector in load_vectors():
        got = answer(vector.case, trial.engine)
        for name, values in vector.expected.items():
            gap = abs(got[name] - values) if got[name].shape == values.shape else np.inf
            allowed = np.maximum(vector.tolerance["double"][name], 1e-300)
            residuals[f"{name} of {vector.case.name}, in tolerances"] = np.max(gap / allowed)
    claim = "the engine gives the test vectors, which were computed apart from it with 40 digits"
    return [exactly("vectors", claim, residuals, limit=1.0)]
