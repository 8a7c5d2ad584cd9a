"""Findings as text, JSON and JUnit XML."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any
from xml.etree import ElementTree

from rich.text import Text

from mlmc_ref import __version__
from mlmc_ref.cli import SCREEN_WIDTH, Screen, Shown, wrapped
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import FALSE_ALARM_RATE

NAME_WIDTH = 30
DEEPEST_INDENT = 24
"""A long detail stands beside its name up to this column, and otherwise on lines of its own."""
ROW_INDENT, DETAIL_INDENT = " " * 2, " " * 8
BRIEF_LINES = 3
"""Of a failure's detail. A generated example alone can fill a screen."""
_COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow"}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def passed(findings: Sequence[Finding]) -> bool:
    return all(finding.acceptable for finding in findings)


def verdict(findings: Sequence[Finding]) -> str:
    verdicts = {finding.verdict for finding in findings}
    return next((worst for worst in ("fail", "inconclusive") if worst in verdicts), "pass")


def report_data(kind: str, findings: Sequence[Finding], **more: Any) -> dict[str, Any]:
    return {
        "format": f"mlmc-verify-{kind}/1",
        "package_version": __version__,
        "passed": passed(findings),
        "verdict": verdict(findings),
        "false_alarm_rate": FALSE_ALARM_RATE,
        **more,
        "checks": [{"name": finding.name} | asdict(finding) for finding in findings],
    }


def junit(kind: str, findings: Sequence[Finding], error: str | None = None) -> str:
    """Inconclusive counts as a failure. `error` is what kept the checks from running."""
    suite = ElementTree.Element(
        "testsuite",
        name=f"mlmc-verify {kind}",
        tests=str(len(findings) + bool(error)),
        failures=str(sum(not finding.acceptable for finding in findings)),
        errors=str(int(bool(error))),
        skipped=str(sum(finding.verdict in ("skip", "known failure") for finding in findings)),
        time=f"{sum(finding.seconds for finding in findings):.3f}",
    )
    properties = ElementTree.SubElement(suite, "properties")
    ElementTree.SubElement(properties, "property", name="format", value="mlmc-verify-junit/1")
    for finding in findings:
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=finding.check,
            name=finding.name,
            time=f"{finding.seconds:.3f}",
        )
        if finding.verdict == "pass":
            ElementTree.SubElement(case, "system-out").text = in_full(finding)
        else:
            message = f"{finding.verdict}: {finding.diagnosis or finding.detail}"
            tag = "skipped" if finding.acceptable else "failure"
            ElementTree.SubElement(case, tag, message=message).text = in_full(finding)
    if error:
        case = ElementTree.SubElement(suite, "testcase", classname=kind, name=kind)
        ElementTree.SubElement(case, "error", message=error).text = error
    root = ElementTree.Element("testsuites")
    root.append(suite)
    ElementTree.indent(root)
    return _NOT_XML.sub("?", ElementTree.tostring(root, encoding="unicode")) + "\n"


def in_full(finding: Finding) -> str:
    lines = [finding.claim, finding.detail]
    if finding.diagnosis:
        lines.append(f"looks like: {finding.diagnosis}")
    if finding.repeat:
        lines.append(f"repeat: {finding.repeat}")
    return "\n".join(filter(None, lines))


def summary(findings: Sequence[Finding]) -> str:
    counts: Counter[str] = Counter(finding.verdict for finding in findings)
    words = {"inconclusive": "inconclusive", "known failure": "known failures", "skip": "skipped"}
    others = "".join(f", {counts[key]} {word}" for key, word in words.items() if counts[key])
    return f"{verdict(findings).upper()}: {counts['pass']} passed, {counts['fail']} failed{others}"


def show_findings(screen: Screen, findings: Sequence[Finding]) -> None:
    """One row for each finding, with each claim stated once above the rows that share it."""
    by_claim: dict[str, list[Finding]] = {}
    for finding in findings:
        by_claim.setdefault(finding.claim, []).append(finding)
    for claim, group in by_claim.items():
        if claim:
            screen.paragraph(f"Claim: {claim}")
        for row in rows(group, aligned_with=findings):
            screen.lines(row)


def rows(findings: Sequence[Finding], aligned_with: Sequence[Finding] = ()) -> list[Text]:
    """The verdict, the name and the detail of each finding, in columns."""
    everyone = [*findings, *aligned_with]
    mark_width = max((len(finding.verdict) for finding in everyone), default=0)
    name_width = min(max((len(finding.name) for finding in everyone), default=0), NAME_WIDTH)
    return [
        _row(f"{ROW_INDENT}{_mark(finding):{mark_width}}  {finding.name:{name_width}}  ", finding)
        for finding in findings
    ]


def _row(head: str, finding: Finding) -> Text:
    details = finding.detail.splitlines() or [""]
    if len(head) <= DEEPEST_INDENT:
        indent = " " * len(head)
        lines = [wrapped(head + details[0], hanging=indent)]
        lines += [wrapped(detail, indent) for detail in details[1:]]
    elif len(details) == 1 and len(head + details[0]) <= SCREEN_WIDTH:
        lines = [head + details[0]]
    else:
        lines = [head.rstrip(), *(wrapped(detail, DETAIL_INDENT) for detail in details)]
    return _coloured("\n".join(lines), finding, len(ROW_INDENT))


def show_failures(
    screen: Screen, findings: Sequence[Finding], command_for: Callable[[Finding], str]
) -> None:
    """As many as fit, each with its claim, its detail in brief, and the command that repeats it."""
    failures = [finding for finding in findings if not finding.acceptable]
    for finding in sorted(failures, key=lambda finding: finding.verdict != "fail"):
        detail = wrapped(finding.detail, "  ", "").splitlines()
        if len(detail) > BRIEF_LINES:
            detail[BRIEF_LINES:] = ["  ..."]
        heading = wrapped(f"{_mark(finding)} {finding.name}. Claim: {finding.claim}")
        lines = [heading, *detail, f"  {command_for(finding)}", ""]
        screen.lines(_coloured("\n".join(lines), finding), Shown.FIRST)


def _mark(finding: Finding) -> str:
    return finding.verdict if finding.acceptable else finding.verdict.upper()


def _coloured(text: str, finding: Finding, start: int = 0) -> Text:
    """`start` is where the verdict stands in the text."""
    coloured = Text(text)
    coloured.stylize(_COLOURS.get(finding.verdict, ""), start, start + len(finding.verdict))
    return coloured
