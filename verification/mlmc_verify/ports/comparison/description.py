"""All that a port's author needs to follow up one wrong answer."""

from typing import Any

import numpy as np

from mlmc_ref.io import describe_profile
from mlmc_ref.model import Floats
from mlmc_ref.stepping import MassParticles, Step
from mlmc_verify.ports.interface.protocol import request_lines
from mlmc_verify.vectors.cases import (
    COARSE_OUTPUTS,
    PATH_KINDS,
    Case,
    Difference,
    answer,
    differences,
    engine_with_particles,
)
from mlmc_verify.vectors.diagnosis import CaseResult


def describe_result(result: CaseResult, with_sub_steps: bool) -> list[str]:
    """Each field that differs, those that agree, our sub-steps, and the request to paste."""
    found = differences(result.got, result.expected, result.allowed)
    if not found:
        return ["within tolerance"]
    case, first = result.case, found[0]
    lines = [_describe_difference(case, difference) for difference in found]
    if right := [name for name in result.expected if name not in {d.output for d in found}]:
        lines.append(f"right throughout: {', '.join(right).replace('_', ' ')}")
    lines.append(f"inputs: {_inputs(case, first.position)}")
    if case.kind in PATH_KINDS and with_sub_steps and first.expected is not None:
        lines.append(f"our values in {_step(case, first)}, the first that differs:")
        lines += [f"  {line}" for line in _sub_steps(case, first)]
    return [*lines, "to paste into the port:", *(f"  {line}" for line in request_lines(case))]


def _step(case: Case, difference: Difference) -> str:
    step = f"step {difference.position + 1}"
    if case.kind != "pair":
        return step
    return f"coarse {step}" if difference.is_coarse else f"fine {step}"


def _describe_difference(case: Case, difference: Difference) -> str:
    output, position, *values = difference
    theirs, ours = ("no such step" if x is None else f"{x:.12g}" for x in values)
    if case.kind not in PATH_KINDS:
        return f"{output} is {theirs}, expected {ours}, in row {position + 1}"
    name = COARSE_OUTPUTS.get(output, output)
    return f"{name} after {_step(case, difference)} is {theirs}, expected {ours}"


def _inputs(case: Case, row: int) -> str:
    """In brief. The request has them all."""
    shown: dict[str, Any] = {
        key: value[row] if isinstance(value, list) else value
        for key, value in case.inputs.items()
        if key != "noise" and value is not None
    }
    if case.profile is not None:
        profile = describe_profile(case.profile)
        name = profile.pop("name")
        shown["profile"] = name if name == "table" else f"{name} {profile}"
    return ", ".join(f"{key} {value}" for key, value in shown.items())


def _sub_steps(case: Case, difference: Difference) -> list[str]:
    frame = "unfolded" if difference.is_coarse else "folded"
    lines: list[str] = []

    class Recording(MassParticles):
        def record(self, name: str, h: Step, noise: Floats | None = None) -> None:
            if self.frame != frame:
                return
            sigma, tau, gradient = (float(values[0]) for values in self.turbulence)
            given = f"{float(np.ravel(h)[0]):.9g}"
            if noise is not None:
                given += f", ξ = {self.folded(noise)[0]:.9g}"
            line = (
                f"after {name}({given}): x {self.height[0]:.12g}, u {self.velocity[0]:.12g}, "
                f"S {self.sign[0]:+.0f}; σ {sigma:.9g}, τ {tau:.9g}, "
                f"dσ²/dz {2 * sigma * gradient:z.9g}"
            )
            if case.processes:
                line += f"; mass {self.mass[0]:.9g}"
            lines.append(line)

        def kick(self, h: Step) -> None:
            super().kick(h)
            if case.scheme.integrator != "se":  # there it is a part of euler
                self.record("kick", h)

        def move(self, h: Step) -> None:
            super().move(h)
            self.record("move", h)

        def scaled_kick(self, h: Step) -> None:
            super().scaled_kick(h)
            self.record("scaled-kick", h)

        def scaled_move(self, h: Step) -> None:
            super().scaled_move(h)
            self.record("scaled-move", h)

        def relax(self, h: Step, noise: Floats) -> None:
            super().relax(h, noise)
            self.record("relax", h, noise)

        def euler(self, h: Step, noise: Floats) -> None:
            super().euler(h, noise)
            self.record("euler", h, noise)

    steps = answer(case, engine_with_particles(Recording))[difference.output].size
    each = len(lines) // steps
    return lines[difference.position * each :][:each]
