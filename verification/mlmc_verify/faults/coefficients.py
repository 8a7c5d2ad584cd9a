"""Slips in the model's formulas. σ and its gradient still agree, so a mixed layer stays mixed."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mlmc_ref import (
    HannaStableProfile,
    HannaUnstableProfile,
    NeutralProfile,
    Smoothing,
    TableProfile,
    Turbulence,
)
from mlmc_ref.model import Floats
from mlmc_verify.engine import Engine
from mlmc_verify.faults.fault import Fault, in_stepper
from mlmc_verify.faults.motion import seeing

Kind = TypeVar("Kind")


def _slip(
    name: str,
    description: str,
    kind: type[Kind],
    distort: Callable[[Kind, Floats, Turbulence], Turbulence],
) -> Fault:
    stepper = seeing(lambda p, z, true: distort(p, z, true) if isinstance(p, kind) else true)
    return in_stepper(name, description, stepper, "formulas")


def _surface_branch(profile: HannaUnstableProfile, z: Floats, true: Turbulence) -> Turbulence:
    over_length = np.minimum(z / -profile.obukhov_length, 1)
    factor = (0.55 - 0.38 * over_length) / (0.55 - 0.36 * over_length)
    slipped = np.where((over_length < 1) & (true.tau > 30), true.tau * factor, true.tau)
    return true._replace(tau=np.maximum(slipped, 30))


def _no_middle_branch(profile: HannaUnstableProfile, z: Floats, true: Turbulence) -> Turbulence:
    eddy = -0.15 * profile.depth * np.expm1(-5 * z / profile.depth)
    above = (z >= -profile.obukhov_length) & (z < profile.depth / 10)
    return true._replace(tau=np.where(above, np.maximum(eddy / true.sigma, 30), true.tau))


def _geometric_tau(profile: TableProfile, z: Floats, true: Turbulence) -> Turbulence:
    return true._replace(tau=np.exp(np.interp(z, profile.height, np.log(profile.tau))))


class _LidLost(Smoothing):
    def bins(self, height: Floats, edges: Floats, depth: float) -> Floats:
        return super().bins(height, edges, np.inf if self.form == "raw" else depth)


FAULTS = [
    Fault(
        "lid-in-no-bin",
        "a particle on the lid is in no bin",
        Engine(smoothing_type=_LidLost),
        ("smoothing",),
    ),
    _slip(
        "neutral-coefficient",
        "the neutral σ has the factor 1.25 for 1.3",
        NeutralProfile,
        lambda p, z, _: replace(p, friction_velocity=p.friction_velocity / 1.04).turbulence(z),
    ),
    _slip(
        "hanna-floor",
        "Hanna's stable τ is at least 33 s, not 30 s",
        HannaStableProfile,
        lambda p, z, true: true._replace(tau=np.maximum(true.tau, 33)),
    ),
    _slip(
        "hanna-coefficient",
        "Hanna's unstable τ has 0.36 for 0.38 near the ground",
        HannaUnstableProfile,
        _surface_branch,
    ),
    _slip(
        "hanna-branch",
        "Hanna's unstable τ lacks its middle branch",
        HannaUnstableProfile,
        _no_middle_branch,
    ),
    _slip(
        "table-tau", "a table's τ is interpolated in its logarithm", TableProfile, _geometric_tau
    ),
]
