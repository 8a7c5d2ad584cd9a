"""The terms of the equation that follow from a port's turbulence routine alone."""

from dataclasses import replace

import numpy as np

from mlmc_ref import Profile
from mlmc_verify.ports.atmospheres import as_flexpart, probe_heights
from mlmc_verify.ports.equation.terms import LANGEVIN, TermComparison, compare_values
from mlmc_verify.ports.interface.port import Port, PortError
from mlmc_verify.ports.measured_profile import MeasuredProfile
from mlmc_verify.ports.scheme import ROUNDING
from mlmc_verify.vectors.cases import Case

ROUNDINGS = 16
"""The error of a σ that takes a few operations to compute."""
TERMS = LANGEVIN | {
    # The routine gives this, and says nothing of what a scheme does with it.
    "drift": replace(LANGEVIN["drift"], name="the turbulence routine's dσ²/dz"),
}


def routine_terms(port: Port, profile: Profile) -> list[TermComparison]:
    """With a profile of its own, only the gradient is compared, and that with its own σ."""
    is_own = "own-profile" in port.features
    height = probe_heights(as_flexpart(profile) if is_own else profile, 0.5)
    sigma, tau, slope = port.evaluate(Case("turbulence", {"height": height.tolist()}, profile)).T
    stated = {"drift": slope / 2, "curvature": slope / (2 * sigma**2)}
    if not is_own:
        stated = {"damping": 1 / tau, "noise": sigma} | stated
    elif (sigma > 0).all() and (tau > 0).all():
        error = np.full_like(sigma, ROUNDINGS * ROUNDING[port.precision])
        profile = MeasuredProfile(profile, height, sigma, error, tau)
    else:
        raise PortError(
            "the turbulence routine gives a σ or τ that is not positive inside the layer"
        )
    return [compare_values(TERMS[key], profile, height, values) for key, values in stated.items()]
