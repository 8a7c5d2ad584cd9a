"""An implementation in Python, checked from its own pytest suite."""

from collections.abc import Callable, Collection
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from mlmc_ref.io.description import describe_profile
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.profiles import Profile
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.stepping.integrators import INTEGRATORS
from mlmc_verify.findings import Finding
from mlmc_verify.oracle.comparison.cases import Case
from mlmc_verify.oracle.examination import Examination
from mlmc_verify.oracle.ports.port import Paths, Port, PortError, most_normals

_METHODS = {
    name: name for name in (*INTEGRATORS, "turbulence", "reflect", "smooth", "pair", "adaptive")
}
_METHODS["random"] = "normals"


class PythonPort(Port):
    """Any object or module with some of the functions that docs/porting.md lists."""

    def __init__(self, implementation: Any) -> None:
        self.code = implementation
        present = [
            f for f, method in _METHODS.items() if callable(getattr(implementation, method, None))
        ]
        profiles = getattr(implementation, "profiles", ())
        self.declare(getattr(implementation, "precision", "double"), [*present, *profiles])

    def evaluate(self, case: Case) -> Floats:
        inputs = {
            key: np.array(v, float) if isinstance(v, list) else v for key, v in case.inputs.items()
        }
        if case.kind == "turbulence":
            columns = self.code.turbulence(_parameters(case.scenario.profile), inputs["height"])
        elif case.kind == "reflect":
            columns = self.code.reflect(inputs["depth"], inputs["height"], inputs["velocity"])
        else:
            columns = [self.code.smooth(inputs["order"], inputs["s"])]
        return np.array(np.broadcast_arrays(*columns, inputs.get("height", 0.0))[:-1], float).T

    def paths(self, request: Paths) -> Floats:
        (name, adaptive_height), term = request.scheme, request.term
        profile, h = _parameters(request.profile), request.duration / term.steps
        height, velocity = (values.copy() for values in request.start)
        noise = self._noise(request)
        if adaptive_height is not None:
            rows: list[Any] = []
            for start in zip(height, velocity, noise, strict=True):
                settings = (term.coupled, term.steps, request.duration, adaptive_height)
                steps = list(self.code.adaptive(name, profile, *start, *settings))
                rows += steps if request.every_step else {s[0]: s for s in steps}.values()
            return np.array(rows, dtype=float).reshape(-1, 4)
        if term.coupled:
            histories = self.code.pair(name, profile, height, velocity, h, noise.T)
        else:
            histories = [[]]
            for normals in noise.T:
                height, velocity = getattr(self.code, name)(profile, height, velocity, h, normals)
                histories[0].append(np.array([height, velocity]))
        blocks = []
        for path, history in enumerate(histories):
            states = np.array(history, dtype=float)
            if states.shape != (term.steps >> path, 2, height.size):
                raise PortError("expected (heights, velocities) of all particles after every step")
            for step in range(len(states)) if request.every_step else [len(states) - 1]:
                labels = np.broadcast_to([[path], [(step + 1) * h * 2**path]], states[step].shape)
                blocks.append(np.vstack([labels, states[step]]).T)
        return np.vstack(blocks)

    def _noise(self, request: Paths) -> Floats:
        if request.noise is not None:
            return request.noise
        count, normals = request.start.height.size, request.term.steps
        if request.scheme.adaptive_height is not None:
            normals = most_normals(Scenario(request.profile, 0), request.scheme, request.term)
        return np.reshape(self.code.normals(count * normals, request.seed), (count, normals))


def _parameters(profile: Profile) -> SimpleNamespace:
    return SimpleNamespace(**{"cutoff": 0.0} | describe_profile(profile))


def check_port(
    implementation: Any,
    *,
    seed: int = 0,
    scenario: Scenario | None = None,
    variant: str | None = None,
    known_failures: Collection[str] = (),
) -> list[Finding]:
    """Run every check that applies to a Python implementation."""
    return Examination(PythonPort(implementation), seed, scenario, variant).run((), known_failures)


def port_tests(
    implementation: Any,
    *,
    seed: int = 0,
    scenario: Scenario | None = None,
    variant: str | None = None,
    known_failures: Collection[str] = (),
) -> Callable[[str], None]:
    """A pytest function with one test for each check: `test_model = port_tests(my_model)`."""
    import pytest

    examination = Examination(PythonPort(implementation), seed, scenario, variant)
    findings = cache(lambda: {found.name: found for found in examination.run((), known_failures)})

    def test(name: str) -> None:
        finding = findings()[name]
        if finding.verdict == "known failure":
            pytest.xfail(finding.detail)
        if finding.verdict == "skip":
            pytest.skip(finding.detail)
        if not finding.acceptable:
            pytest.fail(f"{finding.claim}\n{finding.verdict}: {finding.detail}", pytrace=False)

    return pytest.mark.parametrize("name", examination.applicable_names())(test)
