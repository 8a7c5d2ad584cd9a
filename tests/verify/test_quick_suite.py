"""The quick suite, as a test for each check. MLMC_VERIFY_SEED chooses another seed."""

import os

import pytest

from mlmc_verify.checks import catalogue
from mlmc_verify.checks.suite import run_job

SEED = int(os.environ.get("MLMC_VERIFY_SEED", "0"))


@pytest.mark.parametrize("name", catalogue.JOB_NAMED)
def test_check(name):
    findings = run_job(name, SEED)
    assert findings
    assert [f"{f.name}: {f.verdict}: {f.detail}" for f in findings if f.verdict != "pass"] == []
    if catalogue.JOB_NAMED[name].group in catalogue.DETERMINISTIC:
        assert {finding.p_value for finding in findings} == {None}
