"""A test case for another implementation: its inputs, our answer, and how close is close enough."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mlmc_ref import HomogeneousProfile, InputError, Profile, Scenario, Turbulence
from mlmc_ref.io import describe_profile
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Frame, MassParticles, Particles, Step, Stepper, stream, trace
from mlmc_verify.core.engine import Engine, Scheme
from mlmc_verify.core.processes import KEYWORDS, Processes, processes_of

Answer: TypeAlias = dict[str, Floats]
RELATIVE_TOLERANCE = {"double": 1e-9, "single": 2e-4}
PATH_KINDS = ("path", "pair")
PATH_OUTPUTS = ("time", "height", "velocity", "mass")
COARSE_OUTPUTS = {f"coarse_{name}": name for name in PATH_OUTPUTS}
PERTURBATION, PERTURBED_COPIES = 1e-6, 32
"""Some ten roundings of single precision, in enough copies to fall on both sides of a branch."""


@dataclass(frozen=True)
class Case:
    """`kind` is turbulence, reflect, smooth, path or pair, as in docs/reference/protocol.md."""

    kind: str
    inputs: dict[str, Any]
    profile: Profile | None = None
    name: str = field(default="", compare=False)

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.inputs.get("integrator", "gl"), self.inputs.get("adaptive_height"))

    @property
    def needs(self) -> frozenset[str]:
        """The features that a port must declare to get this case."""
        needs = {self.kind, self.inputs.get("integrator"), *self.processes}
        if self.scheme.adaptive_height is not None:
            needs.add("adaptive")
        if self.profile is not None:
            needs.add(describe_profile(self.profile)["name"])
        return frozenset(need for need in needs if need not in (None, "path"))

    @cached_property
    def scenario(self) -> Scenario:
        profile = self.profile or HomogeneousProfile(depth=self.inputs["depth"])
        if self.kind not in PATH_KINDS:
            return Scenario(profile, release_height=0)
        release = (self.inputs[key] for key in ("height", "velocity", "duration"))
        return Scenario(
            profile, *release, **{k: v for k, v in self.inputs.items() if k in KEYWORDS}
        )

    @property
    def processes(self) -> Processes:
        return processes_of(self.scenario) if self.kind in PATH_KINDS else {}


def engine_with_particles(kind: type[MassParticles]) -> Engine:
    """The engine with this kind of particles, whatever the processes."""

    class CustomStepper(Stepper):
        def start(self, height: Floats, velocity: Floats, frame: Frame = "unfolded") -> Particles:
            return kind(self.scenario, height, velocity, frame)

    return Engine(CustomStepper)


@np.errstate(all="ignore")
def answer(case: Case, engine: Engine) -> Answer:
    inputs = case.inputs
    if case.kind == "smooth":
        return {"value": engine.smooth_step(inputs["order"], np.array(inputs["s"], dtype=float))}
    if case.kind == "turbulence":
        sigma, tau, gradient = engine.turbulence(case.scenario, np.array(inputs["height"], float))
        return {"sigma": sigma, "tau": tau, "variance_gradient": 2 * sigma * gradient}
    stepper = engine.stepper(case.scenario, case.scheme)
    if case.kind == "reflect":
        particles = stepper.start(inputs["height"], inputs["velocity"])
        particles.reflect()
        return {"height": particles.height, "velocity": particles.velocity, "sign": particles.sign}
    return path_answer([path[..., 0] for path in _traced(case, stepper, 1)])


def _traced(case: Case, stepper: Stepper, copies: int) -> list[Floats]:
    """For each path, its outputs by step and copy. There is a mass only if a process is on."""
    masses: dict[tuple[Frame, int], list[float]] = defaultdict(list)
    step = stepper.integrator.step

    def step_and_record_mass(particles: Particles, h: Step, noise: Floats) -> None:
        step(particles, h, noise)
        for number in particles.number.tolist():
            mass = particles.mass[number] if isinstance(particles, MassParticles) else 1.0
            masses[particles.frame, number].append(mass)

    if case.processes:
        stepper = replace(
            stepper, integrator=replace(stepper.integrator, step=step_and_record_mass)
        )
    noise = np.array(case.inputs["noise"], float)[:, None].repeat(copies, axis=1)
    paths = trace(stepper, noise, "folded", None, case.inputs["steps"], case.kind == "pair")
    frames: tuple[Frame, Frame] = ("folded", "unfolded")
    tables = []
    for path, frame in zip(paths, frames, strict=False):
        rows = [path.time[1:], path.height[1:], path.velocity[1:]]
        if case.processes:
            rows.append(
                np.array([np.resize(masses[frame, n], len(rows[0])) for n in range(copies)]).T
            )
        tables.append(np.array(rows))
    return tables


def path_answer(paths: list[Floats]) -> Answer:
    """From rows of PATH_OUTPUTS, the mass optional, for the fine path and any coarse one."""
    return {
        prefix + name: values
        for prefix, path in zip(("", "coarse_"), paths, strict=False)
        for name, values in zip(PATH_OUTPUTS, path, strict=False)
    }


def tolerances(case: Case, expected: Answer, precision: str) -> Answer:
    """The absolute difference allowed in each expected value."""

    def sigma() -> float:
        scenario = case.scenario
        return float(scenario.profile.turbulence(np.linspace(0, scenario.depth, 101))[0].max())

    def scale(output: str, values: Floats) -> Floats | float:
        name = COARSE_OUTPUTS.get(output, output)
        if case.kind == "smooth":
            return 1.0
        if name == "mass":
            return 0.1
        scenario = case.scenario
        if name == "height":
            return scenario.depth / 10
        if name == "velocity":
            return sigma() + float(abs(values).max())
        if name == "time":
            return scenario.duration / 10
        return abs(values) + (sigma() ** 2 / scenario.depth if name == "variance_gradient" else 0)

    relative = RELATIVE_TOLERANCE[precision]
    return {name: np.full(v.shape, relative * scale(name, v)) for name, v in expected.items()}


class Difference(NamedTuple):
    output: str
    position: int
    got: float | None
    expected: float | None

    @property
    def is_coarse(self) -> bool:
        return self.output in COARSE_OUTPUTS


def differences(got: Answer, expected: Answer, allowed: Answer) -> list[Difference]:
    """The first value out of tolerance in each output, the earliest in time first."""
    found = []
    for name, values in expected.items():
        theirs = got[name]
        shared = min(values.size, theirs.size)
        wrong = ~(abs(theirs[:shared] - values[:shared]) <= allowed[name][:shared])
        if wrong.any() or values.size != theirs.size:
            i = int(wrong.argmax()) if wrong.any() else shared
            pair = (float(x[i]) if i < x.size else None for x in (theirs, values))
            found.append(Difference(name, i, *pair))

    def order(difference: Difference) -> tuple[float, bool, bool]:
        times = expected.get("coarse_time" if difference.is_coarse else "time", np.empty(0))
        when = times[difference.position] if difference.position < times.size else np.inf
        # Velocity comes first within a step, since a wrong height usually follows from it.
        return (
            float(f"{when:.12g}") if times.size else difference.position,
            difference.is_coarse,
            difference.output not in ("velocity", "coarse_velocity"),
        )

    return sorted(found, key=order)


def first_difference(got: Answer, expected: Answer, allowed: Answer) -> Difference | None:
    return next(iter(differences(got, expected, allowed)), None)


def is_robust(case: Case, expected: Answer) -> bool:
    """Whether rounding in single precision leaves the answer well within its tolerance.

    It does not if a path comes very near a branch, or magnifies small differences.
    """
    if case.kind not in PATH_KINDS:
        return True
    generator = stream(0)

    def perturbed(values: Floats) -> Floats:
        return values * (1 + PERTURBATION * generator.uniform(-1, 1, values.size))

    class Perturbed(MassParticles):
        def __init__(self, scenario: Scenario, height: Floats, *rest: Any) -> None:
            if case.processes:  # which have jumps of their own
                height = perturbed(height).clip(0, scenario.depth)
            super().__init__(scenario, height, *rest)

        @property
        def turbulence(self) -> Turbulence:
            near = perturbed(self.height).clip(0, self.profile.depth)
            return Turbulence(*map(perturbed, self.profile.turbulence(near)))

        def reflect(self) -> None:
            self.height, self.velocity = perturbed(self.height), perturbed(self.velocity)
            super().reflect()

    stepper = engine_with_particles(Perturbed).stepper(case.scenario, case.scheme)
    try:
        copies = path_answer(_traced(case, stepper, PERTURBED_COPIES))
    except InputError:
        return False
    allowed = tolerances(case, expected, "single")
    return all(
        len(copies[name]) == values.size
        and (abs(copies[name].T - values) <= allowed[name] / 2).all()
        for name, values in expected.items()
    )
