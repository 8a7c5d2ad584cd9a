"""What each check of this engine claims, in the words of its own docstring."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from mlmc_verify.checks.catalogue import PROPERTIES, AllOf
from mlmc_verify.checks.suite import select_jobs
from mlmc_verify.core.jobs import Job
from mlmc_verify.properties import downwind
from mlmc_verify.properties.runner import Property, stated_claim

GROUPS = GENERATED, WIND, MODEL, ERRORS = (
    "Properties",
    "Properties in a wind, and of a relative tolerance",
    "Model and schemes",
    "Error bars and work",
)
NOTATION = (
    "A property is tried on generated inputs, and any other check on fixed cases. h is the time "
    "step, δ the smoothing width, and Y the fine path's value minus the coarse path's in a pair. "
    "SE, GL and BAOAB are the schemes."
)


class CheckClaim(NamedTuple):
    group: str
    name: str
    """It selects the check when given to `--only`."""
    claim: str


def list_claims(only: Sequence[str] = ()) -> list[CheckClaim]:
    """Each kind of check once, whatever schemes and cases it runs for, in the order of `GROUPS`."""
    rows = dict.fromkeys(row for job in select_jobs(only) for row in _claims_of(job))
    return sorted(rows, key=lambda row: GROUPS.index(row.group))


def _claims_of(job: Job) -> list[CheckClaim]:
    check, group = job.function, _group_of(job)
    if isinstance(check, AllOf | Property):
        properties = check.properties if isinstance(check, AllOf) else [check]
        return [CheckClaim(group, each.name, stated_claim(each.residual)) for each in properties]
    function = check.func if isinstance(check, partial) else check
    return [CheckClaim(group, job.group, stated_claim(function))]


def _group_of(job: Job) -> str:
    if job in PROPERTIES:
        return WIND if job.area in downwind.BY_AREA else GENERATED
    return ERRORS if job.area in ("errors", "estimator") else MODEL
