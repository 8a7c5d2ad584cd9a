"""The checks of a port, as its author needs to read them."""

import textwrap
from collections import Counter
from collections.abc import Sequence

from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.findings import Finding
from mlmc_verify.ports.coverage import COVERAGE
from mlmc_verify.ports.equation.analysis import PROFILE_PARTS
from mlmc_verify.ports.interface.port import OWN_SCHEMES
from mlmc_verify.ports.suite import PortFindings
from mlmc_verify.reports import LINE_WIDTH, in_full, show_findings, wrapped

FAILURES_IN_FULL = 3
"""After these, a failure is shown in full only if it has a new diagnosis."""
FIGURES = ("weak-order", "bias", "long-step")
"""The checks whose figures a user wants to read even if they passed."""
MOST_NAMES = 6


def show_report(findings: PortFindings, declared: str, verbose: bool) -> None:
    """What matters most comes first. Without `verbose`, the rest fits on one screen with it."""
    for sentence in findings.summary:
        _show_paragraph(sentence)
    if findings.summary:
        print()
    _show_paragraph(declared)
    if findings.steady_state:
        layer = findings.steady_state_layer
        print(f"Steady state over well mixed, in tenths from the ground up ({layer}):")
        print("  " + "  ".join(f"{share:.2f}" for share in findings.steady_state))
    print()
    diagnosed_parts = [f for f in findings.equation if f.case in (*INTEGRATORS, "turbulence")]
    if verbose:
        _show_in_full(findings, diagnosed_parts)
    else:
        _show_briefly(findings)
    _show_skipped(findings, verbose)
    if findings.only_turbulence and findings[-1].acceptable:
        print("Only the turbulence routine was checked, since the port declares no scheme.")
    if findings.wrong:
        print(f"Wrong: {', '.join(findings.wrong)}")
    elif _steps_solve_our_equation(diagnosed_parts):
        print("Every term is right. If the scheme differs from ours on purpose, declare `own`.")
    if not verbose:
        print("For each check in full, add --verbose.")


def _show_paragraph(text: str) -> None:
    print(textwrap.fill(text, LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False))


def _show_briefly(findings: PortFindings) -> None:
    figures = (*FIGURES, *PROFILE_PARTS) if "own-profile" in findings.features else FIGURES
    for finding in findings:
        if finding.check in figures and finding.verdict == "pass":
            _show_paragraph(f"{finding.name}: {finding.detail.splitlines()[0]}")
    for verdict, heading in (("fail", "Failed"), ("inconclusive", "Inconclusive")):
        if names := [finding.name for finding in findings if finding.verdict == verdict]:
            if len(names) > MOST_NAMES:
                names[MOST_NAMES:] = [f"and {len(names) - MOST_NAMES} more"]
            _show_paragraph(f"{heading}: {', '.join(names)}")
    _show_passed([finding for finding in findings if finding.check != COVERAGE])


def _show_in_full(findings: PortFindings, diagnosed_parts: Sequence[Finding]) -> None:
    measurements = [finding for finding in findings if _is_measurement(finding)]
    comparisons = [finding for finding in findings if not _is_measurement(finding)]
    _show_failures([finding for finding in comparisons if not finding.acceptable])
    _show_diagnosed_parts(diagnosed_parts)
    _show_measurements([finding for finding in measurements if finding.verdict != "skip"])
    _show_passed([finding for finding in comparisons if finding.check != COVERAGE])
    _show_causes([finding for finding in findings if not finding.acceptable])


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
        counts = (
            check if ran[check] == 1 else f"{check} {count} of {ran[check]}"
            for check, count in passed.items()
        )
        _show_paragraph(f"Passed: {', '.join(counts)}")


def _show_skipped(findings: PortFindings, verbose: bool) -> None:
    skipped = [finding for finding in findings if finding.verdict == "skip"]
    reasons = []
    if features := sorted(set(findings.missing_features.values())):
        named = ", ".join(features) if verbose else "their features"
        reasons.append(f"the port does not declare {named}")
    others = Counter(f.detail for f in skipped if f.name not in findings.missing_features)
    reasons += [f"{reason} ({count})" for reason, count in others.items()]
    if skipped:
        _show_paragraph(f"Skipped {len(skipped)}: {'; '.join(reasons)}")


def _show_causes(failures: Sequence[Finding]) -> None:
    causes = Counter(finding.diagnosis for finding in failures if finding.diagnosis)
    for diagnosis, count in causes.most_common():
        print(f"Diagnosis ({count} of {len(failures)} failures): {diagnosis}")
