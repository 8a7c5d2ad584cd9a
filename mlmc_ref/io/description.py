"""Scenarios and quantities as plain data, for results and checkpoints.

An option that is off is left out, so that a description never changes when options are added.
"""

from dataclasses import asdict, fields
from typing import Any

from mlmc_ref.errors import InputError
from mlmc_ref.model.hanna import HannaNeutralProfile, HannaStableProfile, HannaUnstableProfile
from mlmc_ref.model.profiles import HomogeneousProfile, NeutralProfile, Profile
from mlmc_ref.model.quantities import Airborne, Box, Deposited, Field, MeanHeight, Quantity
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.model.smoothing import Smoothing
from mlmc_ref.model.tabulated import TableProfile

NAMED_PROFILES: dict[str, Any] = {
    "neutral": NeutralProfile,
    "homogeneous": HomogeneousProfile,
    "hanna-neutral": HannaNeutralProfile,
    "hanna-stable": HannaStableProfile,
    "hanna-unstable": HannaUnstableProfile,
}
PROFILES = NAMED_PROFILES | {"table": TableProfile}
QUANTITIES: dict[str, Any] = {
    "mean": MeanHeight,
    "box": Box,
    "field": Field,
    "airborne": Airborne,
    "deposited": Deposited,
}
PYTHON = "python"
"""The name under which a profile or quantity that is code is recorded."""


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    return {
        "profile": describe_profile(scenario.profile),
        "release_height": scenario.release_height,
        "release_velocity": scenario.release_velocity,
        "duration": scenario.duration,
        **scenario.processes,
    }


def describe_profile(profile: Any) -> dict[str, Any]:
    for name, kind in PROFILES.items():
        if type(profile) is kind:
            public = (field.name for field in fields(profile) if not field.name.startswith("_"))
            return {"name": name} | {k: v for k in public if (v := getattr(profile, k)) is not None}
    return {"name": PYTHON, "depth": float(profile.depth)}


def describe_quantity(quantity: Quantity) -> dict[str, Any]:
    for name, kind in QUANTITIES.items():
        if type(quantity) is kind:
            return {"name": name} | {k: v for k, v in asdict(quantity).items() if v is not False}
    return {"name": PYTHON}


def build_scenario(data: dict[str, Any], profile: Profile | None = None) -> Scenario:
    parameters = dict(data["profile"])
    name = parameters.pop("name")
    if name != PYTHON:
        profile = PROFILES[name](**parameters)
    elif profile is None:
        raise InputError("its profile is Python code; pass it to load_result as profile=")
    return Scenario(**(data | {"profile": profile}))


def build_quantity(data: dict[str, Any], quantity: Quantity | None = None) -> Quantity:
    parameters = dict(data)
    name = parameters.pop("name")
    if "smoothing" in parameters:
        parameters["smoothing"] = Smoothing(**parameters["smoothing"])
    if name != PYTHON:
        quantity = QUANTITIES[name](**parameters)
    if quantity is None:
        raise InputError("its quantity is Python code; pass it to load_result as quantity=")
    return quantity
