"""Mistakes in a profile's formulas. σ and its gradient still agree, so the layer stays mixed."""

from dataclasses import replace

import numpy as np

import mlmc_ref as mr
from mlmc_ref.model import Floats
from mlmc_verify.faults.fault import FaultList, distorting

faults = FaultList()


@faults.add("lid-in-no-bin", "a particle on the lid is in no bin", "smoothing")
class LidLost(mr.Smoothing):
    def bins(self, height: Floats, edges: Floats, depth: float) -> Floats:
        return super().bins(height, edges, np.inf if self.form == "raw" else depth)


@faults.add("neutral-coefficient", "the neutral σ has the factor 1.25 for 1.3", "formulas")
@distorting(mr.NeutralProfile)
def neutral_coefficient(
    profile: mr.NeutralProfile, z: Floats, true: mr.Turbulence
) -> mr.Turbulence:
    return replace(profile, friction_velocity=profile.friction_velocity / 1.04).turbulence(z)


@faults.add("hanna-floor", "Hanna's stable τ is at least 33 s, not 30 s", "formulas")
@distorting(mr.HannaStableProfile)
def hanna_floor(profile: mr.HannaStableProfile, z: Floats, true: mr.Turbulence) -> mr.Turbulence:
    return true._replace(tau=np.maximum(true.tau, 33))


@faults.add("hanna-coefficient", "Hanna's unstable τ has 0.36 for 0.38 near the ground", "formulas")
@distorting(mr.HannaUnstableProfile)
def hanna_coefficient(
    profile: mr.HannaUnstableProfile, z: Floats, true: mr.Turbulence
) -> mr.Turbulence:
    over_length = np.minimum(z / -profile.obukhov_length, 1)
    factor = (0.55 - 0.38 * over_length) / (0.55 - 0.36 * over_length)
    wrong = np.where((over_length < 1) & (true.tau > 30), true.tau * factor, true.tau)
    return true._replace(tau=np.maximum(wrong, 30))


@faults.add("hanna-branch", "Hanna's unstable τ lacks its middle branch", "formulas")
@distorting(mr.HannaUnstableProfile)
def no_middle_branch(
    profile: mr.HannaUnstableProfile, z: Floats, true: mr.Turbulence
) -> mr.Turbulence:
    eddy = -0.15 * profile.depth * np.expm1(-5 * z / profile.depth)
    above = (z >= -profile.obukhov_length) & (z < profile.depth / 10)
    return true._replace(tau=np.where(above, np.maximum(eddy / true.sigma, 30), true.tau))


@faults.add("table-tau", "a table's τ is interpolated in its logarithm", "formulas")
@distorting(mr.TableProfile)
def geometric_tau(profile: mr.TableProfile, z: Floats, true: mr.Turbulence) -> mr.Turbulence:
    return true._replace(tau=np.exp(np.interp(z, profile.height, np.log(profile.tau))))
