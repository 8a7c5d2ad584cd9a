"""`pytest verification` runs the quick suite, a test for each check.

MLMC_VERIFY_SEED chooses another seed. The tests of the suite's own code are in tests/verify.
"""

import os

import pytest

from mlmc_verify import catalogue
from mlmc_verify.suite import run_job, select_jobs

SEED = int(os.environ.get("MLMC_VERIFY_SEED", "0"))


def pytest_collect_file(file_path, parent):
    if file_path.samefile(catalogue.__file__):
        return Catalogue.from_parent(parent, path=file_path)
    return None


class Catalogue(pytest.File):
    def collect(self):
        return [Check.from_parent(self, name=check.name) for check in select_jobs(())]


class Check(pytest.Item):
    def runtest(self):
        findings = run_job(self.name, SEED)
        assert findings
        assert [f"{f.name}: {f.verdict}: {f.detail}" for f in findings if f.verdict != "pass"] == []
        if catalogue.JOB_NAMED[self.name].group in catalogue.DETERMINISTIC:
            assert {finding.p_value for finding in findings} == {None}

    def reportinfo(self):
        return self.path, None, self.name
