"""All that a port's author needs to follow up one wrong answer."""

from typing import Any

import numpy as np

from mlmc_ref.io import describe_profile
from mlmc_ref.model import Floats
from mlmc_ref.stepping import MassParticles, Step
from mlmc_verify.ports.interface.protocol import session
from mlmc_verify.vectors.cases import (
    PATH_KINDS,
    Case,
    Difference,
    answer,
    carrying,
    differences,
)
from mlmc_verify.vectors.diagnosis import Attempt


def account(attempt: Attempt, with_sub_steps: bool) -> str:
    """Each field that differs, those that agree, our sub-steps, and the request to paste."""
    found = differences(attempt.got, attempt.expected, attempt.allowed)
    if not found:
        return "within tolerance"
    case, first = attempt.case, found[0]
    lines = [_in_words(case, difference) for difference in found]
    if right := [name for name in attempt.expected if name not in {d.output for d in found}]:
        lines.append(f"right throughout: {', '.join(right).replace('_', ' ')}")
    lines.append(f"inputs: {_inputs(case, first.position)}")
    if case.kind in PATH_KINDS and with_sub_steps and first.expected is not None:
        lines.append(f"our values in {_step(case, first)}, the first that differs:")
        lines += [f"  {line}" for line in _sub_steps(case, first)]
    return "\n".join([*lines, "to paste into the port:", *(f"  {x}" for x in session(case))])


def _step(case: Case, difference: Difference) -> str:
    path = "coarse " if difference.output.startswith("coarse") else "fine " * (case.kind == "pair")
    return f"{path}step {difference.position + 1}"


def _in_words(case: Case, difference: Difference) -> str:
    output, position, *values = difference
    theirs, ours = ("no such step" if x is None else f"{x:.12g}" for x in values)
    if case.kind not in PATH_KINDS:
        return f"{output} is {theirs}, expected {ours}, in row {position + 1}"
    name = output.removeprefix("coarse_")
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
    frame = "unfolded" if difference.output.startswith("coarse") else "folded"
    lines: list[str] = []

    class Recording(MassParticles):
        def note(self, name: str, h: Step, noise: Floats | None = None) -> None:
            sigma, tau, gradient = (float(values[0]) for values in self.turbulence)
            given = f"{float(np.ravel(h)[0]):.9g}"
            given += "" if noise is None else f", ξ = {self.folded(noise)[0]:.9g}"
            if self.frame == frame:
                lines.append(
                    f"after {name}({given}): x {self.height[0]:.12g}, u {self.velocity[0]:.12g}, "
                    f"S {self.sign[0]:+.0f}; σ {sigma:.9g}, τ {tau:.9g}, "
                    f"dσ²/dz {2 * sigma * gradient:z.9g}"
                    + f"; mass {self.mass[0]:.9g}"
                    * bool(case.processes)
                )

        def kick(self, h: Step) -> None:
            super().kick(h)
            if case.scheme.integrator != "se":  # there it is a part of euler
                self.note("kick", h)

        def drift(self, h: Step) -> None:
            super().drift(h)
            self.note("drift", h)

        def scaled_kick(self, h: Step) -> None:
            super().scaled_kick(h)
            self.note("scaled-kick", h)

        def scaled_drift(self, h: Step) -> None:
            super().scaled_drift(h)
            self.note("glide", h)

        def relax(self, h: Step, noise: Floats) -> None:
            super().relax(h, noise)
            self.note("relax", h, noise)

        def euler(self, h: Step, noise: Floats) -> None:
            super().euler(h, noise)
            self.note("euler", h, noise)

    steps = answer(case, carrying(Recording))[difference.output].size
    each = len(lines) // steps
    return lines[difference.position * each :][:each]
