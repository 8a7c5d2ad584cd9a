"""Every check of this engine, with the schemes and cases that it applies to."""

from collections.abc import Callable
from functools import partial
from typing import Literal

from mlmc_ref.estimation import ESTIMATORS
from mlmc_verify.checks import (
    convergence,
    estimators,
    homogeneous,
    one_step,
    quasi,
    specification,
    telescoping,
    variance,
)
from mlmc_verify.checks.errors import bookkeeping, bounds, parts
from mlmc_verify.checks.processes import laws, losses
from mlmc_verify.checks.scenarios import SITE_PROFILES
from mlmc_verify.engine import ADAPTIVE, Scheme
from mlmc_verify.findings import Finding
from mlmc_verify.jobs import Job
from mlmc_verify.properties import adaptive, paths, smoothing
from mlmc_verify.trial import Trial
from mlmc_verify.vectors.files import check_engine

Area = Literal[
    "stepping", "profile", "formulas", "processes", "noise", "smoothing", "estimator", "errors"
]
Check = Callable[[Trial], list[Finding]]
SE, GL, BAOAB, BAOAB_W = map(Scheme, ("se", "gl", "baoab", "baoab-w"))
UNIFORM = (SE, GL, BAOAB)
"""The paper's schemes."""
EVERY_UNIFORM = (*UNIFORM, BAOAB_W)
EVERY = (*EVERY_UNIFORM, *ADAPTIVE)
ONE_OF_A_KIND = (SE, BAOAB, BAOAB_W, ADAPTIVE[1])
"""Between them, these use every sub-step and both kinds of path."""


def _each(
    group: str, function: Check, *schemes: Scheme, area: Area = "stepping", share: float = 1.0
) -> list[Job]:
    return [Job(group, str(scheme), function, area, scheme, share) for scheme in schemes]


def _each_estimator(group: str, function: Callable[..., list[Finding]]) -> list[Job]:
    return [Job(group, name, partial(function, estimator=name), "errors") for name in ESTIMATORS]


JOBS = [
    Job("vectors", "", check_engine, "formulas"),
    Job("profile-formulas", "", specification.profile_formulas, "formulas"),
    Job("density-formulas", "", specification.density_formulas, "processes"),
    *_each("modified-equation", one_step.modified_equation, *EVERY_UNIFORM),
    *_each("ou-law", homogeneous.velocity_law, *UNIFORM),
    *_each("ou-moments", homogeneous.velocity_moments, *EVERY_UNIFORM, share=0.5),
    *_each("ou-coupling", homogeneous.coupled_velocity, GL, BAOAB, BAOAB_W, share=0.5),
    *_each("taylor-order", homogeneous.taylor_order, *EVERY_UNIFORM),
    *_each("weak-order", convergence.weak_order, *EVERY),
    *_each("limit", convergence.zero_step_limits, *EVERY),
    *_each("variance", variance.variance_decay, *EVERY),
    *_each("variance-naive", variance.signs_matter, *UNIFORM),
    Job("smoothing", "", smoothing.polynomials, "smoothing"),
    Job("smoothing-order", "", smoothing.error_order, "smoothing"),
    Job("smoothing-mass", "", smoothing.mirrored_bins, "smoothing"),
    Job("bins", "", smoothing.plain_bins, "smoothing"),
    *_each("coarse-noise", telescoping.coarse_noise, *EVERY),
    *_each("coarse-law", telescoping.coarse_law, *EVERY_UNIFORM),
    *_each("coarse-law", telescoping.coarse_law, *ADAPTIVE, share=0.5),
    *_each("level-sum", telescoping.level_sum, *EVERY_UNIFORM),
    *_each("level-sum", telescoping.level_sum, *ADAPTIVE, share=0.5),
    Job("level-sum", "mlqmc", partial(telescoping.level_sum, estimator="mlqmc"), "noise"),
    Job("streams", "", telescoping.independent_streams, "noise"),
    Job("sobol-law", "", quasi.sobol_law, "noise"),
    Job("sobol-frame", "", quasi.sobol_frame, "noise"),
    *_each("reflection", paths.reflection, *EVERY_UNIFORM),
    Job("walls", "", paths.walls, "profile"),
    Job("profile-gradient", "", paths.profile_gradient, "profile"),
    *_each("units", paths.units, *EVERY_UNIFORM, share=0.5),
    *_each("se-stability", paths.euler_stability, SE),
    *_each("adaptive-rule", adaptive.step_rule, *ADAPTIVE),
    *_each("adaptive-uniform", adaptive.equals_uniform, *ADAPTIVE, share=0.5),
    *_each("well-mixed", convergence.well_mixed, *EVERY),
    *(
        Job("site", name, partial(convergence.site_profile, name=name), "profile")
        for name in SITE_PROFILES
    ),
    *_each("carried-paths", losses.paths_with_mass, *EVERY, area="processes"),
    *_each("losses", losses.balances, *ONE_OF_A_KIND, area="processes"),
    *(
        Job("steady-profile", case, partial(laws.steady_profile, case=case), "processes", scheme)
        for case, scheme in zip(laws.STEADY, (BAOAB, BAOAB_W, BAOAB), strict=True)
    ),
    *_each("fallout-limit", laws.fallout_limit, *ONE_OF_A_KIND, area="processes"),
    *_each(
        "fallout-coarse-law", laws.coarse_law, BAOAB_W, ADAPTIVE[1], area="processes", share=0.6
    ),
    *_each("fallout-variance", laws.variance_decay, BAOAB, area="processes"),
    *_each("bound-bias", bounds.time_step_bound, BAOAB, BAOAB_W, area="errors"),
    Job("bound-smoothing", "", bounds.smoothing_bound, "errors"),
    *_each("bound-evidence", bounds.bias_precision, BAOAB, BAOAB_W, area="errors"),
    Job("error-unseen", "", parts.unseen_outcomes, "errors"),
    *_each_estimator("audit", bookkeeping.audited_runs),
    Job(
        "audit",
        "adaptive",
        partial(bookkeeping.audited_runs, estimator="mlmc"),
        "errors",
        ADAPTIVE[1],
    ),
    Job("audit-studies", "", bookkeeping.audited_studies, "errors"),
    Job("audit-mishaps", "", bookkeeping.audited_failures, "errors"),
    Job("front-door", "", bookkeeping.public_run, "errors"),
    *_each_estimator("error-sampling", parts.scatter),
    *_each_estimator("error-bias", parts.true_bias),
    *_each_estimator("error-smoothing", parts.true_smoothing),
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
DETERMINISTIC = {
    "vectors", "profile-formulas", "density-formulas", "modified-equation", "taylor-order", "bins",
    "carried-paths", "losses", "bound-bias", "bound-smoothing", "bound-evidence", "error-unseen",
    "error-bias", "audit", "audit-studies", "audit-mishaps", "front-door",
}  # fmt: skip
"""Checks of fixed cases. They ignore the effort, and use none of the false-alarm rate."""
