"""Every check, with the schemes and cases that it applies to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from mlmc_verify.checks import (
    adaptive,
    convergence,
    estimators,
    homogeneous,
    pathwise,
    quasi,
    smoothing,
    telescoping,
    variance,
)
from mlmc_verify.checks.scenarios import SITE_PROFILES
from mlmc_verify.checks.trial import Trial
from mlmc_verify.engine import Scheme
from mlmc_verify.findings import Finding

Area = Literal["stepping", "profile", "noise", "smoothing", "estimator"]
SE, GL, BAOAB = Scheme("se"), Scheme("gl"), Scheme("baoab")
UNIFORM = (SE, GL, BAOAB)
ADAPTIVE = (Scheme("se", 50.0), Scheme("gl", 50.0))


@dataclass(frozen=True)
class Job:
    """A check function applied to one case. It may return several findings."""

    group: str
    case: str
    function: Callable[[Trial], list[Finding]]
    area: Area
    scheme: Scheme = BAOAB

    @property
    def name(self) -> str:
        return f"{self.group}/{self.case}" if self.case else self.group


def _each(group: str, function: Callable[[Trial], list[Finding]], *schemes: Scheme) -> list[Job]:
    return [Job(group, str(scheme), function, "stepping", scheme) for scheme in schemes]


JOBS = [
    *_each("ou-law", homogeneous.velocity_law, *UNIFORM),
    *_each("ou-moments", homogeneous.velocity_moments, *UNIFORM),
    *_each("ou-coupling", homogeneous.coupled_velocity, GL, BAOAB),
    *_each("taylor-order", homogeneous.taylor_order, *UNIFORM),
    *_each("weak-order", convergence.weak_order, *UNIFORM, *ADAPTIVE),
    *_each("limit", convergence.limit, *UNIFORM, *ADAPTIVE),
    *_each("variance", variance.variance_decay, *UNIFORM, *ADAPTIVE),
    *_each("variance-naive", variance.signs_matter, *UNIFORM),
    Job("smoothing", "", smoothing.polynomials, "smoothing"),
    Job("smoothing-order", "", smoothing.error_order, "smoothing"),
    Job("smoothing-mass", "", smoothing.mirrored_bins, "smoothing"),
    *_each("coarse-noise", telescoping.coarse_noise, *UNIFORM, *ADAPTIVE),
    *_each("coarse-law", telescoping.coarse_law, *UNIFORM, *ADAPTIVE),
    *_each("level-sum", telescoping.level_sum, *UNIFORM, *ADAPTIVE),
    Job("level-sum", "mlqmc", partial(telescoping.level_sum, estimator="mlqmc"), "noise"),
    Job("streams", "", telescoping.independent_streams, "noise"),
    Job("sobol-law", "", quasi.sobol_law, "noise"),
    Job("sobol-frame", "", quasi.sobol_frame, "noise"),
    *_each("reflection", pathwise.reflection, *UNIFORM),
    Job("walls", "", pathwise.walls, "profile"),
    Job("profile-gradient", "", pathwise.profile_gradient, "profile"),
    *_each("units", pathwise.units, *UNIFORM),
    *_each("se-stability", pathwise.euler_stability, SE),
    *_each("adaptive-rule", adaptive.step_rule, *ADAPTIVE),
    *_each("adaptive-uniform", adaptive.equals_uniform, *ADAPTIVE),
    *_each("well-mixed", convergence.well_mixed, *UNIFORM, *ADAPTIVE),
    *(
        Job("site", name, partial(convergence.site_profile, name=name), "profile")
        for name in SITE_PROFILES
    ),
    *(
        Job("accuracy", case, partial(estimators.accuracy, case=case), "estimator")
        for case in estimators.ACCURACY_CASES
    ),
    *(
        Job("cost", name, partial(estimators.cost, estimator=name), "estimator")
        for name in estimators.COST_CASES
    ),
]
JOB_NAMED = {job.name: job for job in JOBS}
