"""Rebuilds the committed test vectors: `python verification/tools/make_vectors.py`.

Ports store these, so an existing case must keep its id and its numbers. Add cases; edit none.
"""

import json
import random
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import precise
from mlmc_ref import InputError
from mlmc_ref.io.description import describe_profile
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.catalogue import VECTOR_FAULT_NAMED
from mlmc_verify.vectors.cases import Case, answer, first_difference, is_robust, tolerances
from mlmc_verify.vectors.files import FORMATS
from vector_recipes import first_file, second_file


def exposes(case: Case, fault: str) -> bool:
    """Whether even a single-precision port with this fault is far out of tolerance."""
    right = answer(case, Engine())
    allowed = {name: 10 * values for name, values in tolerances(case, right, "single").items()}
    try:
        return (
            first_difference(answer(case, VECTOR_FAULT_NAMED[fault].engine), right, allowed)
            is not None
        )
    except InputError:
        return True


def with_noise(case: Case, fault: str) -> Case:
    """The first noise that exposes the fault while keeping clear of every branch."""
    for attempt in count():
        generator = random.Random(f"{case.name} {attempt}")  # stable, unlike NumPy's streams
        noise = [round(generator.gauss(), 3) for _ in case.inputs.get("noise", ())]
        trial = replace(case, inputs=case.inputs | {"noise": noise}) if noise else case
        if exposes(trial, fault) and is_robust(trial, answer(trial, Engine())):
            return trial
        if attempt > 200 or not noise:
            break
    raise ValueError(f"{case.name} does not expose {fault}")


def entry(case: Case, fault: str, note: str) -> dict[str, Any]:
    case = with_noise(case, fault)
    data: dict[str, Any] = {"id": case.name, "kind": case.kind, "catches": fault}
    data["note"] = f"{note}. Fails if {VECTOR_FAULT_NAMED[fault].description}."
    if case.profile:
        data["profile"] = describe_profile(case.profile)
    data["inputs"] = case.inputs
    data["expected"] = precise.expected(data)
    arrays = {name: np.array(values) for name, values in data["expected"].items()}
    data["tolerance"] = {
        precision: {
            name: [float(f"{value:.1e}") for value in values]
            for name, values in tolerances(case, arrays, precision).items()
        }
        for precision in ("double", "single")
    }
    return data


if __name__ == "__main__":
    files = (
        [entry(*recipe) for recipe in first_file()],
        [{"needs": sorted(recipe[0].needs)} | entry(*recipe) for recipe in second_file()],
    )
    for (name, kind), cases in zip(FORMATS.items(), files, strict=True):
        lines = ",\n".join(json.dumps(case, ensure_ascii=False) for case in cases)
        target = Path(__file__).parents[1] / "mlmc_verify/vectors/data" / name
        target.write_text(f'{{"format": "{kind}", "cases": [\n{lines}\n]}}\n', encoding="utf-8")
        print(f"Wrote {len(cases)} cases to {target}")
