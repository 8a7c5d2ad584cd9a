"""The committed set of test vectors, and the check of this engine against them."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from mlmc_ref.io import PathLike, make_folder, write_text
from mlmc_ref.model import PROFILES
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import exactly
from mlmc_verify.core.trial import Trial
from mlmc_verify.vectors.cases import Answer, Case, answer

FORMATS = {"vectors.json": "mlmc-verify-vectors/1", "vectors-2.json": "mlmc-verify-vectors/2"}
"""A program written for the first file would misread the cases of the second."""
RESCALED_FILE, RESCALED_FORMAT = "vectors-rescaled.json", "mlmc-verify-rescaled-vectors/1"
FILES = (*FORMATS, RESCALED_FILE, "vectors.schema.json")


@dataclass(frozen=True, eq=False)
class Vector:
    case: Case
    expected: Answer
    tolerance: dict[str, Answer]
    catches: str
    """The name of a mistake that this vector exposes."""
    note: str
    """Two sentences: what the case is, and the mistake that it exposes."""

    @property
    def description(self) -> str:
        return self.note.partition(". ")[0] + "."


def packaged(name: str) -> str:
    return (files("mlmc_verify.vectors") / "data" / name).read_text(encoding="utf-8")


@cache
def load_vectors() -> list[Vector]:
    def arrays(lists: dict[str, list[float]]) -> Answer:
        return {name: np.array(values, dtype=float) for name, values in lists.items()}

    vectors = []
    for entry in (case for name in FORMATS for case in json.loads(packaged(name))["cases"]):
        parameters = dict(entry.get("profile", {}))
        profile = PROFILES[parameters.pop("name")](**parameters) if parameters else None
        tolerance = {precision: arrays(lists) for precision, lists in entry["tolerance"].items()}
        case = Case(entry["kind"], entry["inputs"], profile, entry["id"])
        vectors.append(
            Vector(case, arrays(entry["expected"]), tolerance, entry["catches"], entry["note"])
        )
    return vectors


def write_vectors(folder: PathLike) -> list[Path]:
    paths = [make_folder(folder) / name for name in FILES]
    for path in paths:
        write_text(path, packaged(path.name))
    return paths


def check_engine(trial: Trial) -> list[Finding]:
    """The engine gives the test vectors, which were computed apart from it with 40 digits."""
    residuals = {}
    for vector in load_vectors():
        got = answer(vector.case, trial.engine)
        for name, values in vector.expected.items():
            gap = abs(got[name] - values) if got[name].shape == values.shape else np.inf
            allowed = np.maximum(vector.tolerance["double"][name], 1e-300)
            residuals[f"{name} of {vector.case.name}, in tolerances"] = np.max(gap / allowed)
    claim = "the engine gives the test vectors, which were computed apart from it with 40 digits"
    return [exactly("vectors", claim, residuals, allowed=1.0)]
