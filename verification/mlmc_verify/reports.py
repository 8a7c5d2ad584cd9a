"""Findings as text, JSON and JUnit XML."""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any
from xml.etree import ElementTree

from rich.text import Text

from mlmc_ref import __version__
from mlmc_ref.cli import console
from mlmc_verify.findings import Finding
from mlmc_verify.statistics import FALSE_ALARM_RATE

LINE_WIDTH, NAME_WIDTH = 100, 30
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


def show_findings(findings: Sequence[Finding]) -> None:
    """One row for each finding, with each claim stated once above the rows that share it."""
    by_claim: dict[str, list[Finding]] = {}
    for finding in findings:
        by_claim.setdefault(finding.claim, []).append(finding)
    name_width = min(max((len(finding.name) for finding in findings), default=0), NAME_WIDTH)
    for claim, group in by_claim.items():
        if claim:
            print(wrapped(f"Claim: {claim}"))
        for finding in group:
            _show_row(finding, name_width)


def _show_row(finding: Finding, name_width: int) -> None:
    mark = finding.verdict if finding.acceptable else finding.verdict.upper()
    head = f"  {mark:14}{finding.name:{name_width}}  "
    indent = " " * len(head)
    lines = [wrapped(line, indent) for line in finding.detail.splitlines()]
    row = Text(head + "\n".join(lines).lstrip())
    row.stylize(_COLOURS.get(finding.verdict, ""), 2, 2 + len(mark))
    console().print(row, soft_wrap=True)


def wrapped(text: str, indent: str = "") -> str:
    # However long the indent, half a line is left for the text.
    width = max(LINE_WIDTH - len(indent), LINE_WIDTH // 2)
    lines = textwrap.fill(text, width, break_on_hyphens=False, break_long_words=False)
    return textwrap.indent(lines, indent)
