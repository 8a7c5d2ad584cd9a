"""The checks of a port, as its author needs to read them."""

import textwrap
from collections import Counter

from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.findings import Finding
from mlmc_verify.ports.interface.port import OWN_SCHEMES
from mlmc_verify.ports.suite import COVERAGE, Findings
from mlmc_verify.reports import in_full

FAILURES_IN_FULL = 3
WIDTH = 100
UNDECLARED = "the port does not declare "


def show(findings: Findings) -> None:
    """The first failures in full, what passed and was skipped, the equation, and the causes."""
    measured = [f for f in findings if f.case in OWN_SCHEMES or f.check in ("bias", "generator")]
    failures = [f for f in findings if not f.acceptable and f not in measured]
    first_of_kind = list({f.diagnosis: f for f in reversed(failures)}.values())
    shown = [f for i, f in enumerate(failures) if i < FAILURES_IN_FULL or f in first_of_kind]
    for finding in shown:
        text = textwrap.indent(in_full(finding), "  ")
        print(f"{finding.verdict.upper()} {finding.name}\n{text}\n")
    if others := [finding.name for finding in failures if finding not in shown]:
        print(_filled(f"Also not passed: {', '.join(others)}") + "\n")

    explained = [f for f in findings.equation if f.case in (*INTEGRATORS, "turbulence")]
    rows = [_row(f) for f in explained if not f.acceptable]
    if right := [finding.name for finding in explained if finding.verdict == "pass"]:
        rows.append(_filled(f"Terms found right: {', '.join(right)}"))
    if rows := rows + [_row(finding) for finding in measured if finding.verdict != "skip"]:
        print("\n".join(rows) + "\n")
    if repeat := next((finding.repeat for finding in measured if finding.repeat), None):
        print(f"To repeat one: {repeat}")
    if passed := _passed([f for f in findings if f not in measured and f.check != COVERAGE]):
        print(_filled(f"Passed: {passed}"))
    if skipped := _skipped(findings):
        print(_filled(skipped))
    if findings[-1].acceptable and "turbulence routine alone" in findings[-1].claim:
        print("Only the turbulence routine was checked, since the port declares no scheme.")
    failed = sum(not finding.acceptable for finding in findings)
    causes = Counter(f.diagnosis for f in findings if f.diagnosis and not f.acceptable)
    for diagnosis, count in causes.most_common():
        print(f"Diagnosis ({count} of {failed} failures): {diagnosis}")
    if findings.wrong:
        print(f"Wrong: {', '.join(findings.wrong)}")
    elif explained and all(f.verdict == "pass" and f.case != "turbulence" for f in explained):
        print("Every term is right. If the scheme differs from ours on purpose, declare `own`.")


def _filled(text: str, indent: int = 0) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def _row(finding: Finding) -> str:
    mark = finding.verdict if finding.acceptable else finding.verdict.upper()
    head = f"{mark:14}{finding.name:25} "
    lines = finding.detail.splitlines()
    if finding.check in ("limit", "well-mixed", "limit-processes"):
        lines = [f"{finding.claim}: {finding.detail}"]
    heads = [head] + [" " * len(head)] * (len(lines) - 1)
    return "\n".join(_filled(h + line, len(head)) for h, line in zip(heads, lines, strict=True))


def _passed(findings: list[Finding]) -> str:
    ran = Counter(finding.check for finding in findings if finding.verdict != "skip")
    passed = Counter(finding.check for finding in findings if finding.verdict == "pass")
    return ", ".join(f"{check} {count} of {ran[check]}" for check, count in passed.items())


def _skipped(findings: list[Finding]) -> str:
    reasons = Counter(finding.detail for finding in findings if finding.verdict == "skip")
    undeclared = sorted(r.removeprefix(UNDECLARED) for r in reasons if r.startswith(UNDECLARED))
    parts = [UNDECLARED + ", ".join(undeclared)] * bool(undeclared)
    parts += [f"{r} ({count})" for r, count in reasons.items() if not r.startswith(UNDECLARED)]
    return f"Skipped {reasons.total()}: {'; '.join(parts)}" if parts else ""
