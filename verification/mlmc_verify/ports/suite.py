"""Running the checks of a port."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from mlmc_ref import InputError, Scenario
from mlmc_ref.model import suggestion
from mlmc_verify.findings import Finding
from mlmc_verify.jobs import Progress, select
from mlmc_verify.ports.catalogue import port_jobs
from mlmc_verify.ports.coverage import COVERAGE, check_coverage, has_only_turbulence
from mlmc_verify.ports.diagnosis import TermMeasurement, diagnose
from mlmc_verify.ports.equation.analysis import PARTS
from mlmc_verify.ports.interface.port import Port
from mlmc_verify.ports.under_test import PortUnderTest


class PortFindings(list[Finding]):
    """The finding of each check of a port. The last is that of its coverage."""

    equation: Sequence[Finding] = ()
    """The verdict on each part of its equation that was measured, whether as a check or not."""
    missing_features: Mapping[str, str] = {}
    """For each check that was skipped for want of a feature, that feature."""
    state_dependent: Collection[str] = ()
    """The checks whose failure needs the requests that went before it."""
    only_turbulence: bool = False

    @property
    def wrong(self) -> list[str]:
        failed = {finding.check for finding in self.equation if finding.verdict == "fail"}
        return [part for part in PARTS if part in failed]


class PortSuite:
    def __init__(
        self,
        port: Port,
        seed: int,
        scenario: Scenario | None,
        variant: str | None,
        time_step: float | None = None,
        flexpart: bool = False,
    ) -> None:
        self.tested = PortUnderTest(port, seed, scenario, variant, flexpart)
        self.jobs = port_jobs(self.tested, time_step)
        self.terms = TermMeasurement(self.tested)

    def applicable_names(self) -> list[str]:
        return [*(job.name for job in self.jobs if not self.tested.missing_feature(job)), COVERAGE]

    def run(
        self,
        only: Sequence[str] = (),
        known_failures: Collection[str] = (),
        progress: Progress = lambda done, total: None,
    ) -> PortFindings:
        tested, names = self.tested, [job.name for job in self.jobs]
        for name in known_failures:
            if name not in names:
                raise InputError(f"the known failure {name!r} is no check{suggestion(name, names)}")
        jobs = select(self.jobs, only)
        findings: list[Finding] = []
        for done, job in enumerate(jobs, start=1):
            findings += job.run(tested.evaluate)
            progress(done, len(jobs))
        diagnosis = diagnose(tested, self.terms)

        result = PortFindings()
        for finding in findings:
            if finding.name in diagnosis.causes:
                finding = replace(finding, diagnosis=diagnosis.causes[finding.name])
            result.append(_as_known_failure(finding) if finding.name in known_failures else finding)
        result.append(check_coverage(tested, findings, whole_run=not only))
        result.equation = [f for f in (*diagnosis.equation, *findings) if f.check in PARTS]
        result.missing_features = {
            job.name: feature for job in jobs if (feature := tested.missing_feature(job))
        }
        result.state_dependent = set(diagnosis.causes) if diagnosis.keeps_state else ()
        result.only_turbulence = has_only_turbulence(tested)
        return result


def _as_known_failure(finding: Finding) -> Finding:
    if finding.verdict == "pass":
        detail = "this passes now; remove it from the list of known failures"
        return replace(finding, verdict="fail", detail=detail)
    return finding if finding.acceptable else replace(finding, verdict="known failure")
