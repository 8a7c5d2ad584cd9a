"""Test vectors for rescaled steps. The port protocol cannot ask for these, so a code reads them."""

import json
from typing import Any

from mlmc_verify.core.engine import Engine
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.rescaled_case import RescaledCase, engine_paths, outcomes
from mlmc_verify.core.statistics import exactly
from mlmc_verify.core.trial import Trial
from mlmc_verify.truth.rescaled import Outcome
from mlmc_verify.vectors.files import RESCALED_FILE, packaged


def gaps(entry: dict[str, Any], engine: Engine) -> dict[str, float]:
    """Of each output, in tolerances."""
    case, found = RescaledCase.of(entry), {}
    for prefix, path in zip(("", "coarse_"), engine_paths(case, engine), strict=False):
        for name, values in zip(Outcome._fields, outcomes(path, case.width), strict=True):
            gap = abs(values - entry["expected"][prefix + name]) / entry["tolerance"][name]
            found[f"{prefix}{name} of {entry['id']}, in tolerances"] = float(gap.max())
    return found


def check_rescaled_vectors(trial: Trial) -> list[Finding]:
    """Rescaled steps give their test vectors, which were computed apart from the engine."""
    residuals: dict[str, float] = {}
    for entry in json.loads(packaged(RESCALED_FILE))["cases"]:
        residuals |= gaps(entry, trial.engine)
    claim = "rescaled steps give their test vectors, which were computed apart from the engine"
    return [exactly("rescaled-vectors", claim, residuals, allowed=1.0)]
