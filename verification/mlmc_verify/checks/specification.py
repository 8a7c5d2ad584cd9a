"""The engine's profiles against a second copy of the specification's formulas."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mlmc_ref import Box, CustomProfile, NeutralProfile, Profile, Scenario, TableProfile
from mlmc_ref.model import NAMED_PROFILES, Floats
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import exactly
from mlmc_verify.core.trial import Trial
from mlmc_verify.truth import formulas

_CALM = {"depth": 1730, "cutoff": 3, "friction_velocity": 0.07}
_WINDY = {"depth": 260, "cutoff": 0.5, "friction_velocity": 0.83}
CHANGES: list[tuple[str, dict[str, float]]] = [
    ("homogeneous", {"depth": 70, "sigma": 1.7, "tau": 3}),
    *((n, air) for n in ("neutral", "hanna-neutral", "hanna-stable") for air in (_CALM, _WINDY)),
    *((f"hanna-{kind}", {"cutoff": 0.0}) for kind in ("neutral", "stable", "unstable")),
    # In calm air each branch of τ rises above the floor, with -L below H/10 and beyond it.
    ("hanna-unstable", _CALM | {"convective_velocity": 0.4, "obukhov_length": -90}),
    ("hanna-unstable", _CALM | {"convective_velocity": 0.6, "obukhov_length": -420}),
    ("hanna-unstable", _WINDY | {"convective_velocity": 2.3, "obukhov_length": -8}),
]
_CROWDED = [0, 1e-4, 2e-4, 3e-4, 0.5, 100, 100.01, 100.02, 100.03, 100.04, 400]
TABLES: dict[str, dict[str, Any]] = {
    "two rows, short of both walls": {"height": [20, 150], "sigma": [0.7, 0.3], "depth": 200},
    "capped and flat end tangents": {
        "height": [0, 40, 50, 90, 150, 170, 300],
        "sigma": [0.5, 0.52, 0.2, 0.2, 0.35, 0.8, 0.81],
    },
    "a cutoff, and rows above the lid": {
        "height": [5, 30, 110, 140, 260],
        "sigma": [0.9, 0.7, 0.45, 0.4, 0.1],
        "depth": 250,
        "cutoff": 12,
    },
    "crowded rows": {"height": _CROWDED, "sigma": [1 + np.sin(k) / 2 for k in range(11)]},
}


def profile_formulas(trial: Trial) -> list[Finding]:
    """σ, τ and dσ/dz follow the specification on every branch, floor and piece of a table."""
    residuals = {}
    for case, profile, parameters in profile_cases():
        height = heights_to_test(parameters)
        got = np.array(trial.engine.turbulence(Scenario(profile, release_height=0), height))
        true = np.array([formulas.turbulence(parameters, z) for z in height.tolist()]).T
        scale = abs(true) + np.outer([0, 0, 1], abs(true[2]).max() / 100 + true[0] / height[-1])
        for name, gaps in zip(("σ", "τ", "dσ/dz"), abs(got - true) / scale, strict=True):
            residuals[f"{name} of {case} at {height[gaps.argmax()]:.6g} m"] = gaps.max()
    paper = Scenario(NeutralProfile(), 50, 0.1, 1000, deposition_height=30), Box(105.5, 155.5)
    residuals["the paper's release and box"] = (Scenario(), Box()) != paper
    claim = "σ, τ and dσ/dz follow the specification on every branch, floor and piece"
    return [exactly("profile-formulas", claim, residuals)]


def density_formulas(trial: Trial) -> list[Finding]:
    """The air's density and the drift that it adds follow the specification, for a scale height and
    on every piece of a table.
    """
    residuals = {}
    for case, profile, parameters in profile_cases():
        if "density" in parameters:
            height = np.setdiff1d(heights_to_test(parameters), parameters["height"])
            density, gradient = np.array([formulas.density(parameters, z) for z in height]).T
            scenario, still = Scenario(profile, release_height=0), np.zeros_like(height)
            particles = trial.engine.stepper(scenario, trial.scheme).start(height, still)
            sigma, _, slope = particles.turbulence
            gap = abs((particles.acceleration() - sigma * slope) / sigma**2 - gradient)
            residuals[f"the drift of {case}"] = (gap / (abs(gradient) + 1 / height[-1])).max()
            residuals[f"ρ of {case}"] = abs(scenario.density(height) / density - 1).max()
    thinning = Scenario(density_scale_height=700).density(np.array([0.0, 350.0]))
    residuals["ρ for a scale height"] = abs(thinning[1] / thinning[0] - np.exp(-0.5))
    claim = "ln ρ is linear, in a table between its rows, and adds σ²ρ′/ρ to the drift"
    return [exactly("density-formulas", claim, residuals)]


def profile_cases() -> Iterator[tuple[str, Profile, formulas.Parameters]]:
    """A name, the engine's profile, and what it was meant to be."""
    for name, changes in [*((name, {}) for name in NAMED_PROFILES), *CHANGES]:
        meant = {"name": name, **formulas.RESTATED_PROFILES[name].defaults, **changes}
        yield f"{name} {changes or 'by default'}", NAMED_PROFILES[name](**changes), meant
    for case, table in TABLES.items():
        row = np.arange(len(table["height"]))
        table = table | {"tau": 60 + 40 * np.cos(2 * row), "density": 1.2 - np.sin(row) / 9}
        top_down: dict[str, Any] = {
            key: value[::-1] if np.ndim(value) else value for key, value in table.items()
        }
        meant = {"name": "table", "depth": table["height"][-1], **table}
        yield f"a table with {case}", TableProfile(**top_down), meant
    custom = CustomProfile(
        depth=300,
        cutoff=7,
        sigma=lambda z: 0.26 * (1 - z / 300) ** 0.75,
        tau=lambda z: z / 0.52 / (1 - z / 300) ** 0.75,
        sigma_gradient=lambda z: -0.195 / 300 / (1 - z / 300) ** 0.25,
    )
    yield (
        "Python functions",
        custom,
        {"name": "neutral", "friction_velocity": 0.2, "depth": 300, "cutoff": 7},
    )


def heights_to_test(parameters: formulas.Parameters) -> Floats:
    """All through the layer, and on and to either side of each place where a formula changes."""
    depth, cutoff = parameters["depth"], parameters.get("cutoff", 0)
    changes = [cutoff, depth - cutoff, depth / 10, -parameters.get("obukhov_length", 0)]
    near = np.outer([*changes, *parameters.get("height", ())], [1 - 1e-7, 1, 1 + 1e-7])
    spread = [np.linspace(0, depth, 201), np.geomspace(1e-7 * depth, depth, 100), near.ravel()]
    return np.unique(np.concatenate(spread).clip(0, depth))
