"""Naming a port's mistake, by finding the planted fault that gives the same wrong numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mlmc_ref.errors import InputError
from mlmc_ref.io.description import describe_profile
from mlmc_verify.faults.catalogue import FAULTS, VARIANTS, Fault
from mlmc_verify.oracle.cases import (
    PATH_KINDS,
    Answer,
    Case,
    Difference,
    answer,
    first_difference,
    tolerances,
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A port's answer to one case."""

    case: Case
    got: Answer
    expected: Answer
    allowed: Answer

    @cached_property
    def difference(self) -> Difference | None:
        return first_difference(self.got, self.expected, self.allowed)

    def matches(self, fault: Fault, precision: str) -> bool:
        try:
            faulty = answer(self.case, fault.engine)
        except InputError:
            return False
        return not first_difference(self.got, faulty, tolerances(self.case, faulty, precision))

    def describe(self) -> str:
        if (difference := self.difference) is None:
            return "within tolerance"
        output, index, got, expected = difference
        theirs, ours = ("no such step" if x is None else f"{x:.12g}" for x in (got, expected))
        inputs = self.case.inputs
        if self.case.kind in PATH_KINDS:
            path = (
                "coarse " if output.startswith("coarse") else "fine " * (self.case.kind == "pair")
            )
            where = f"{output.removeprefix('coarse_')} after {path}step {index + 1}"
            shown = {**inputs, "noise": inputs["noise"][:24]}
        else:
            shown = {key: v[index] if isinstance(v, list) else v for key, v in inputs.items()}
            where = output
        if self.case.profile is not None:
            profile = describe_profile(self.case.profile)
            shown["profile"] = f"{profile.pop('name')} {profile!s:.400}"
        given = ", ".join(f"{key} {value}" for key, value in shown.items() if value is not None)
        return f"{where} is {theirs}, expected {ours}\ninputs: {given}"


def diagnose(attempts: Sequence[Attempt], precision: str) -> dict[Attempt, list[Fault]]:
    """For each failed attempt, the faults or variants that explain it best.

    A candidate must reproduce that attempt, and the passing ones of the same kind and scheme.
    Of those, the ones that explain most failures are kept.
    """
    failed = [attempt for attempt in attempts if attempt.difference]
    passed = [attempt for attempt in attempts if not attempt.difference]

    def family(attempt: Attempt) -> tuple[str, str]:
        return attempt.case.kind, str(attempt.case.scheme)

    explained: dict[str, list[Attempt]] = {}
    candidates = (*FAULTS, *VARIANTS)
    for fault in candidates:
        matching = [attempt for attempt in failed if attempt.matches(fault, precision)]
        related = {family(attempt) for attempt in matching}
        refuted = {
            family(a) for a in passed if family(a) in related and not a.matches(fault, precision)
        }
        explained[fault.name] = [attempt for attempt in matching if family(attempt) not in refuted]

    def best(attempt: Attempt) -> list[Fault]:
        fitting = [fault for fault in candidates if attempt in explained[fault.name]]
        most = max((len(explained[fault.name]) for fault in fitting), default=0)
        return [fault for fault in fitting if len(explained[fault.name]) == most]

    return {attempt: best(attempt) for attempt in failed}


def in_words(faults: Sequence[Fault]) -> str:
    def one(fault: Fault) -> str:
        if fault in VARIANTS:
            return f"{fault.description} (a sound variant: accept it with --variant {fault.name})"
        return f"{fault.description} ({fault.name})"

    return "; or ".join(map(one, faults))
