"""The checks of a port, as its author needs to read them."""

import textwrap
from collections import Counter
from collections.abc import Sequence

from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.findings import Finding
from mlmc_verify.ports.coverage import COVERAGE
from mlmc_verify.ports.interface.port import OWN_SCHEMES
from mlmc_verify.ports.suite import PortFindings
from mlmc_verify.reports import in_full, show_findings, wrapped

FAILURES_IN_FULL = 3
"""After these, a failure is shown in full only if it has a new diagnosis."""


def show_report(findings: PortFindings) -> None:
    measurements = [finding for finding in findings if _is_measurement(finding)]
    comparisons = [finding for finding in findings if not _is_measurement(finding)]
    diagnosed_parts = [f for f in findings.equation if f.case in (*INTEGRATORS, "turbulence")]
    _show_failures([finding for finding in comparisons if not finding.acceptable])
    _show_diagnosed_parts(diagnosed_parts)
    _show_measurements([finding for finding in measurements if finding.verdict != "skip"])
    _show_passed([finding for finding in comparisons if finding.check != COVERAGE])
    _show_skipped(findings)
    if findings.only_turbulence and findings[-1].acceptable:
        print("Only the turbulence routine was checked, since the port declares no scheme.")
    _show_causes([finding for finding in findings if not finding.acceptable])
    if findings.wrong:
        print(f"Wrong: {', '.join(findings.wrong)}")
    elif _steps_solve_our_equation(diagnosed_parts):
        print("Every term is right. If the scheme differs from ours on purpose, declare `own`.")


def _is_measurement(finding: Finding) -> bool:
    """A measurement is worth reading even if it passed. A comparison with the engine is not."""
    return finding.case in OWN_SCHEMES or finding.check in ("bias", "generator")


def _steps_solve_our_equation(parts: Sequence[Finding]) -> bool:
    return bool(parts) and all(p.verdict == "pass" and p.case in INTEGRATORS for p in parts)


def _show_failures(failures: Sequence[Finding]) -> None:
    diagnoses_shown, others = set(), []
    for position, finding in enumerate(failures):
        if position < FAILURES_IN_FULL or finding.diagnosis not in diagnoses_shown:
            text = textwrap.indent(in_full(finding), "  ")
            print(f"{finding.verdict.upper()} {finding.name}\n{text}\n")
            diagnoses_shown.add(finding.diagnosis)
        else:
            others.append(finding.name)
    if others:
        print(wrapped(f"Also not passed: {', '.join(others)}") + "\n")


def _show_diagnosed_parts(parts: Sequence[Finding]) -> None:
    show_findings([part for part in parts if not part.acceptable])
    if right := [part.name for part in parts if part.verdict == "pass"]:
        print(wrapped(f"Terms found right: {', '.join(right)}"))
    if parts:
        print()


def _show_measurements(measurements: Sequence[Finding]) -> None:
    if measurements:
        show_findings(measurements)
        print()
    if commands := [finding.repeat for finding in measurements if finding.repeat]:
        print(f"To repeat one: {commands[0]}")


def _show_passed(findings: Sequence[Finding]) -> None:
    ran = Counter(finding.check for finding in findings if finding.verdict != "skip")
    passed = Counter(finding.check for finding in findings if finding.verdict == "pass")
    if passed:
        counts = ", ".join(f"{check} {count} of {ran[check]}" for check, count in passed.items())
        print(wrapped(f"Passed: {counts}"))


def _show_skipped(findings: PortFindings) -> None:
    skipped = [finding for finding in findings if finding.verdict == "skip"]
    reasons = []
    if features := sorted(set(findings.missing_features.values())):
        reasons.append(f"the port does not declare {', '.join(features)}")
    others = Counter(f.detail for f in skipped if f.name not in findings.missing_features)
    reasons += [f"{reason} ({count})" for reason, count in others.items()]
    if skipped:
        print(wrapped(f"Skipped {len(skipped)}: {'; '.join(reasons)}"))


def _show_causes(failures: Sequence[Finding]) -> None:
    causes = Counter(finding.diagnosis for finding in failures if finding.diagnosis)
    for diagnosis, count in causes.most_common():
        print(f"Diagnosis ({count} of {len(failures)} failures): {diagnosis}")
