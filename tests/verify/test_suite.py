"""The suite's verdicts and reports. test_quick_suite.py runs its checks."""

from unittest.mock import ANY
from xml.etree import ElementTree

import numpy as np
import pytest

from mlmc_verify.checks import suite
from mlmc_verify.checks.catalogue import CHECKS, DETERMINISTIC, JOB_NAMED, JOBS
from mlmc_verify.checks.suite import GROUPS, list_claims, run_job
from mlmc_verify.core import statistics

SEED = 0


@pytest.mark.slow
def test_too_few_samples_never_pass_and_the_false_alarm_budget_holds():
    findings = [
        finding
        for job in (*CHECKS, JOB_NAMED["walls"])  # all properties count their examples alike
        if job.group not in DETERMINISTIC
        for finding in run_job(job.name, SEED, effort=0.002)
    ]
    assert [f.name for f in findings if f.verdict == "pass"] == []
    sampled = [f for f in findings if "example" not in f.detail]
    assert 50 < len(sampled) <= statistics.MAX_STATISTICAL_FINDINGS


def test_an_exact_claim_fails_on_its_worst_case_and_on_nan():
    def outcome(*residuals):
        finding = statistics.exactly("", "", dict(zip("abc", residuals, strict=True)), allowed=0.5)
        return finding.verdict, finding.detail

    assert outcome(0, 0.5, 0.1) == ("pass", "largest residual 0.5 in 3 cases")
    assert outcome(0.6, 2, 0) == ("fail", "off by 2 for b")
    assert outcome(0, 0.1, np.nan) == ("fail", "off by nan for c")


def test_agreement_has_its_stated_threshold():
    def verdict(value, error):
        means = statistics.Means(("x",), np.array([value]), np.array([error]), 10_000)
        return statistics.agreement("", "", means, 0.0, resolution=5.0).verdict

    assert [verdict(4.50, 1), verdict(4.51, 1), verdict(0, 2), verdict(np.nan, 1)] == [
        "pass", "fail", "inconclusive", "fail",
    ]  # fmt: skip


def test_order_fit_sees_through_the_next_term():
    steps = [8, 16, 32, 64]
    h = 1 / np.array(steps)
    assert statistics.fit_order(
        steps, h**2 * np.exp(3 * h), np.full(4, 0.01), 1000
    ).value == pytest.approx(2)


def test_reports(verify, tmp_path):
    outcome = verify(
        "run --json --seed 1 --workers 1 --only ou-law/se --only ou-law/gl --only walls --junit",
        tmp_path / "r.xml",
    )
    assert (outcome.status, outcome.json["passed"], len(outcome.json["checks"])) == (0, True, 3)
    assert ElementTree.parse(tmp_path / "r.xml").find("testsuite").get("tests") == "3"
    outcome = verify("run --workers 1 --only ou-law --effort 0.01 --junit", tmp_path / "r.xml")
    assert outcome.status == 1
    assert "INCONCLUSIVE" in outcome.stdout
    assert outcome.fits_screen()
    assert len(ElementTree.parse(tmp_path / "r.xml").findall(".//failure")) == 4
    assert verify("run --only nonsense").status == 2


def test_a_pass_is_a_few_lines_and_verbose_has_every_check(verify):
    words = "run --seed 1 --workers 1 --only density-formulas"
    brief, full = verify(words), verify(f"{words} --verbose")
    assert brief.fits_screen(lines=3) and "--verbose" in brief.stdout
    assert "Claim: ln ρ is linear" in full.stdout and "pass  density-formulas" in full.stdout
    assert (
        brief.stdout.splitlines()[-1] == full.stdout.splitlines()[-1] == "PASS: 1 passed, 0 failed"
    )


def test_many_failures_fit_one_screen_and_their_command_repeats_them(verify):
    outcome = verify(
        "run --seed 1 --workers 1 --only ou- --only telescoping --examples 1 --effort 0.01"
    )
    assert outcome.fits_screen()
    assert "There is more than fits here. Add --verbose" in outcome.stdout
    first = outcome.stdout.partition("\n\n")[0]
    program, words = first.splitlines()[-1].split(maxsplit=1)
    assert program == "mlmc-verify"
    assert verify(f"{words} --workers 1").stdout.startswith(first)


def test_every_check_is_listed_once_with_its_claim():
    rows = list_claims()
    assert len({row.name for row in rows}) == len({(row.group, row.claim) for row in rows})
    assert len({row.name for row in rows}) == len(rows)
    assert tuple(dict.fromkeys(row.group for row in rows)) == GROUPS
    assert [row.name for row in rows if len(row.claim) < 30 or row.claim[-1] != "."] == []
    for job in JOBS:
        assert any(row.name.startswith(job.group) for row in rows), job.name
    for row in rows:
        assert row in list_claims([row.name])


def test_list_runs_nothing(verify, monkeypatch, tmp_path):
    monkeypatch.delattr(suite, "run_suite")
    text, rows = verify("run --list"), verify("run --list --json").json["checks"]
    assert text.status == 0 and max(map(len, text.stdout.splitlines())) <= 80
    assert all(f"{row['name']} {row['claim']}" in text.prose for row in rows)
    assert verify("run --list --json --only walls").json["checks"] == [
        {"group": "Properties", "name": "walls", "claim": ANY}
    ]
    refused = verify("run --list --out", tmp_path / "r.json")
    assert (refused.status, "--list runs no checks" in refused.stderr) == (2, True)
