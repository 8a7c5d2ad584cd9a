"""Run this to rebuild the committed test vectors of rescaled steps.

Codes store these, so an existing case must keep its id and its numbers. Add cases; edit none.
"""

import json
import math
import random
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_ref import InputError
from mlmc_verify.core.engine import Engine
from mlmc_verify.core.rescaled_case import RescaledCase
from mlmc_verify.faults.catalogue import FAULT_NAMED
from mlmc_verify.truth.rescaled import Coordinates, Outcome, RescaledPath
from mlmc_verify.vectors.files import RESCALED_FILE, RESCALED_FORMAT
from mlmc_verify.vectors.rescaled import gaps

TOLERANCE = 1e-3
"""Of each output's scale. Tables of 32,768 cells in y are well within it."""
ENGINE_SHARE, FAULT_MULTIPLE = 0.25, 3
"""In tolerances: the most that the engine's tables may be off, and the least that a fault is."""
ROWS = 160
STILL = {"name": "homogeneous", "depth": 100, "sigma": 0.5, "tau": 40}
NEUTRAL = {"name": "neutral", "depth": 200, "cutoff": 10, "friction_velocity": 0.4}
SURFACE = {"name": "surface-layer", "depth": 30, "cutoff": 1, "friction_velocity": 0.4}
SURFACE |= {"obukhov_length": -20, "roughness_length": 0.1}
FALLOUT = {"density_scale_height": 300, "settling_velocity": 0.1, "half_life": 200}
FALLOUT |= {"deposition_velocity": 0.1, "deposition_height": 20}
RECIPES = [
    ("still", "path", STILL, 50, {"duration": 60}, (40, 70), "explicit-friction"),
    ("window", "path", STILL, 50, {"duration": 60}, (48, 56), "window-flat"),
    ("lid", "path", NEUTRAL, 170, {"duration": 300}, (150, 200), "rescaled-force-halved"),
    ("fallout", "path", NEUTRAL, 25, {"duration": 150} | FALLOUT, (0, 15), "force-not-mirrored"),
    ("losses", "path", STILL, 10, {"duration": 100} | FALLOUT, (5, 25), "flight-keeps-mass"),
    ("wind", "path", SURFACE, 3, {"distance": 30}, (1, 4), "clock-of-time"),
    ("distances", "path", SURFACE, 3, {"distance": [30, 8]}, (2, 5), "clock-of-time"),
    ("pair", "pair", STILL, 5, {"duration": 100}, (0, 20), "rescaled-noise-averaged"),
    ("wind-pair", "pair", SURFACE, 3, {"distance": 30}, (1, 4), "rescaled-noise-weighted"),
]
"""Each has a name, a kind, a profile, a release height, more of the scenario, a box and a fault."""


def completed(entry: dict[str, Any]) -> dict[str, Any]:
    case, expected = RescaledCase.of(entry), {}
    scenario, noise = case.scenario, case.noise
    paths = {"": (case.steps, noise)}
    if case.coupled:
        paths["coarse_"] = case.steps // 2, (noise[::2] + noise[1::2]) / math.sqrt(2)
    coordinates = Coordinates.of(scenario)
    for prefix, (steps, rows) in paths.items():
        path = RescaledPath(scenario, coordinates, case.box, case.width)
        ends = path.follow(scenario.release_range[0], float(scenario.release_velocity), steps, rows)
        for name, values in zip(Outcome._fields, np.transpose(ends), strict=True):
            expected[prefix + name] = [float(f"{value:.7g}") for value in values]
    sizes = (float(f"{TOLERANCE * size:.2g}") for size in RescaledCase.scales(scenario, case.box))
    return entry | {
        "expected": expected,
        "tolerance": dict(zip(Outcome._fields, sizes, strict=True)),
    }


def exposes(entry: dict[str, Any]) -> bool:
    try:
        return max(gaps(entry, FAULT_NAMED[entry["catches"]].engine).values()) > FAULT_MULTIPLE
    except InputError:  # the faulty path ran out of noise
        return True


def build(*recipe: Any) -> dict[str, Any]:
    """With the first noise whose path visits the box, and does not magnify the tables' error."""
    name, kind, profile, height, more, box, fault = recipe
    for attempt in count():
        generator = random.Random(f"{name} {attempt}")
        entry = {
            "id": f"rescaled-{name}",
            "kind": kind,
            "catches": fault,
            "profile": profile,
            "scenario": {"release_height": height, "release_velocity": -0.2} | more,
            "box": box,
            "window": 0.7,
            "steps": 2,
            "noise": [round(generator.gauss(), 3) for _ in range(ROWS)],
        }
        entry = completed(entry)
        is_robust = max(gaps(entry, Engine()).values()) < ENGINE_SHARE
        if is_robust and all(entry["expected"]["window"]) and exposes(entry):
            return entry
    raise AssertionError("count() does not end")


if __name__ == "__main__":
    cases = ",\n".join(json.dumps(build(*recipe)) for recipe in RECIPES)
    target = Path(__file__).parents[1] / "mlmc_verify/vectors/data" / RESCALED_FILE
    target.write_text(f'{{"format": "{RESCALED_FORMAT}", "cases": [\n{cases}\n]}}\n', "utf-8")
