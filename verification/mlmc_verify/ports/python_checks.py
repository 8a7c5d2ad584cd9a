"""Checking an implementation in Python, from a script or from its own pytest suite."""

from collections.abc import Callable, Collection
from functools import cache
from typing import Any

from mlmc_ref import Scenario
from mlmc_verify.ports.interface.python_port import PythonPort
from mlmc_verify.ports.suite import PortFindings, PortSuite


def check_port(
    implementation: Any,
    *,
    seed: int = 0,
    scenario: Scenario | None = None,
    variant: str | None = None,
    known_failures: Collection[str] = (),
    time_step: float | None = None,
    flexpart: bool = False,
    step_unit: float | None = None,
) -> PortFindings:
    """Run every check that applies. The list of findings also has `.wrong` and `.steady_state`."""
    port = PythonPort(implementation)
    suite = PortSuite(port, seed, scenario, variant, time_step, flexpart, step_unit)
    return suite.run((), known_failures)


def port_tests(
    implementation: Any,
    *,
    seed: int = 0,
    scenario: Scenario | None = None,
    variant: str | None = None,
    known_failures: Collection[str] = (),
    time_step: float | None = None,
    flexpart: bool = False,
    step_unit: float | None = None,
) -> Callable[[str], None]:
    """A pytest function with one test for each check: `test_model = port_tests(my_model)`."""
    import pytest

    port = PythonPort(implementation)
    suite = PortSuite(port, seed, scenario, variant, time_step, flexpart, step_unit)
    findings = cache(lambda: {found.name: found for found in suite.run((), known_failures)})

    def test(name: str) -> None:
        finding = findings()[name]
        if finding.verdict == "known failure":
            pytest.xfail(finding.detail)
        if finding.verdict == "skip":
            pytest.skip(finding.detail)
        if not finding.acceptable:
            cause = f"\nlooks like: {finding.diagnosis}" if finding.diagnosis else ""
            message = f"{finding.claim}\n{finding.verdict}: {finding.detail}{cause}"
            pytest.fail(message, pytrace=False)

    return pytest.mark.parametrize("name", suite.applicable_names())(test)
