"""Findings as text, JSON and JUnit XML."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any
from xml.etree import ElementTree

from rich.text import Text

from mlmc_ref import __version__
from mlmc_ref.cli import console, table
from mlmc_verify.findings import Finding
from mlmc_verify.statistics import FALSE_ALARM_RATE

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
    lines += [f"looks like: {finding.diagnosis}"] if finding.diagnosis else []
    lines += [f"repeat: {finding.repeat}"] if finding.repeat else []
    return "\n".join(filter(None, lines))


def summary(findings: Sequence[Finding]) -> str:
    counts = Counter(finding.verdict for finding in findings)
    words = {"inconclusive": "inconclusive", "known failure": "known failures", "skip": "skipped"}
    others = "".join(f", {counts[key]} {word}" for key, word in words.items() if counts[key])  # type: ignore[index]
    return f"{verdict(findings).upper()}: {counts['pass']} passed, {counts['fail']} failed{others}"


def show_table(findings: Sequence[Finding]) -> None:
    """Every finding, with each claim stated once above the cases that share it."""
    out, rows = console(), table("", "check", "claim, then what was measured", left=3)
    grouped: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        grouped.setdefault((finding.check, finding.claim), []).append(finding)
    for (check, claim), group in grouped.items():
        rows.add_row("", Text(check, "bold"), Text(claim, "bold"))
        for finding in group:
            mark = Text(finding.verdict, _COLOURS.get(finding.verdict, ""))
            rows.add_row(mark, Text(f"  {finding.case}"), Text(finding.detail))
    out.print(rows)
