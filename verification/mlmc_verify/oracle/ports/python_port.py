"""An implementation in Python, as a port."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from mlmc_ref.io.description import describe_profile
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.profiles import Profile
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.stepping.integrators import INTEGRATORS
from mlmc_verify.oracle.comparison.cases import Case
from mlmc_verify.oracle.ports.port import OWN_SCHEMES, Paths, Port, PortError, most_normals

_METHODS = {
    name: name.replace("-", "_")
    for name in (*INTEGRATORS, *OWN_SCHEMES, "turbulence", "reflect", "smooth", "pair", "adaptive")
}
_METHODS["random"] = "normals"

Step = Callable[[Floats, Floats], Any]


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
        if adaptive_height is not None:
            rows: list[Any] = []
            for start in zip(height, velocity, self._noise(request), strict=True):
                settings = (term.coupled, term.steps, request.duration, adaptive_height)
                steps = list(self.code.adaptive(name, profile, *start, *settings))
                rows += steps if request.every_step else {s[0]: s for s in steps}.values()
            return np.array(rows, dtype=float).reshape(-1, 4)
        if term.coupled:
            histories = self.code.pair(name, profile, height, velocity, h, self._noise(request).T)
        else:
            histories = [[]]
            for step in self._steps(request, profile, h):
                height, velocity = step(height, velocity)
                histories[0].append(np.array(np.broadcast_arrays(height, velocity)))
        blocks = []
        for path, history in enumerate(histories):
            states = np.array(history, dtype=float)
            if states.shape != (term.steps >> path, 2, request.start.height.size):
                raise PortError("expected (heights, velocities) of all particles after every step")
            for index in range(len(states)) if request.every_step else [len(states) - 1]:
                labels = np.broadcast_to([[path], [(index + 1) * h * 2**path]], states[index].shape)
                blocks.append(np.vstack([labels, states[index]]).T)
        return np.stack(blocks, axis=1).reshape(-1, 4)

    def _steps(self, request: Paths, profile: SimpleNamespace, h: float) -> list[Step]:
        name, code = request.scheme.integrator, self.code
        draws = name == "own" and request.noise is None and "own-random" in self.features
        if name != "displacement" and not draws:
            step = getattr(code, name)
            return [
                lambda x, u, normals=normals: step(profile, x, u, h, normals)  # type: ignore[misc]
                for normals in self._noise(request).T.copy()
            ]
        random = getattr(code, "generator", np.random.default_rng)(request.seed)
        if draws:
            return [lambda x, u: code.own_random(profile, x, u, h, random)] * request.term.steps
        return [lambda x, u: (code.displacement(profile, x, h, random), 0.0)] * request.term.steps

    def _noise(self, request: Paths) -> Floats:
        if request.noise is not None:
            return request.noise
        count, normals = request.start.height.size, request.term.steps
        if request.scheme.adaptive_height is not None:
            normals = most_normals(Scenario(request.profile, 0), request.scheme, request.term)
        return np.reshape(self.code.normals(count * normals, request.seed), (count, normals))


def _parameters(profile: Profile) -> SimpleNamespace:
    return SimpleNamespace(**{"cutoff": 0.0} | describe_profile(profile))
