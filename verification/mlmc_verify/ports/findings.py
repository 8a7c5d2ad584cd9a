"""The jobs and findings of a port, with the fields that its summary and its report need."""

from dataclasses import dataclass, fields, replace

from mlmc_verify.core.findings import Finding
from mlmc_verify.core.jobs import Job

ROUTINE = "turbulence"
"""The feature of a port that has a routine for σ and τ."""


@dataclass(frozen=True)
class PortJob(Job):
    feature: str | None = None
    """The scheme, or ROUTINE, that is measured. None if cases are only compared with ours."""


@dataclass(frozen=True, kw_only=True)
class PortFinding(Finding):
    headline: str
    """What stands for the detail where there is room for only one statement."""
    feature: str | None = None
    """That of its job."""

    @staticmethod
    def of(finding: Finding) -> "PortFinding":
        """The detail of an ordinary finding is a single statement."""
        if isinstance(finding, PortFinding):
            return finding
        return PortFinding(**vars(finding), headline=finding.detail)

    def public(self) -> Finding:
        return Finding(**{field.name: getattr(self, field.name) for field in fields(Finding)})


def with_detail(finding: Finding, headline: str, *further: str) -> PortFinding:
    """The finding with these statements as its detail, each on a line of its own."""
    detail = "\n".join([headline, *further])
    return replace(PortFinding.of(finding), headline=headline, detail=detail)
