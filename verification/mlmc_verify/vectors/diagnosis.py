"""Naming a port's mistake, by finding the planted fault that gives the same wrong numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mlmc_ref import InputError
from mlmc_verify.faults.catalogue import FAULTS, VARIANTS, Fault
from mlmc_verify.vectors.cases import Answer, Case, Difference, answer, first_difference, tolerances

SCREENED = 36
"""A known mistake must fit one of this many failures, the shortest of each kind and scheme."""
TOO_FEW_DIGITS = (
    "only the leading digits agree: print 17 digits, look for single-precision constants (in "
    "Fortran, 1.3 for 1.3d0), or declare the precision single"
)


@dataclass(frozen=True, eq=False)
class CaseResult:
    """A port's answer to one case, beside ours."""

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

    @property
    def right_in_single_precision(self) -> bool:
        allowed = tolerances(self.case, self.expected, "single")
        return not first_difference(self.got, self.expected, allowed)


def match_known_mistakes(results: Sequence[CaseResult], precision: str) -> dict[CaseResult, str]:
    """The cause of each failed result that is recognised."""
    failed = [result for result in results if result.difference]
    if _has_vector(failed) and all(a.right_in_single_precision for a in failed if a.case.name):
        return dict.fromkeys(failed, TOO_FEW_DIGITS)
    # The known mistakes are in the plain model, and one of them with no process would look alike.
    plain = [result for result in results if not result.case.processes]
    return {
        a: _describe_faults(faults)
        for a, faults in _best_matches(plain, precision).items()
        if faults
    }


def _best_matches(results: Sequence[CaseResult], precision: str) -> dict[CaseResult, list[Fault]]:
    """For each failed result, the faults or variants that explain it best.

    A candidate must reproduce that result, and the passing ones of the same kind and scheme.
    Shrunk cases are so plain that faults coincide on them, so it must also fit a failed vector,
    if there is any. Of those, the ones that explain most failures are kept.
    """
    failed = [result for result in results if result.difference]
    passed = [result for result in results if not result.difference]

    def family(result: CaseResult) -> tuple[str, str]:
        return result.case.kind, str(result.case.scheme)

    by_family: dict[tuple[str, str], list[CaseResult]] = {}
    for result in sorted(failed, key=lambda result: result.case.inputs.get("steps", 0)):
        by_family.setdefault(family(result), []).append(result)
    # Trying every fault on every failure would take longer than all the checks.
    screen = [
        result for group in by_family.values() for result in group[: SCREENED // len(by_family)]
    ]
    candidates = [f for f in (*FAULTS, *VARIANTS) if any(a.matches(f, precision) for a in screen)]
    explained: dict[str, list[CaseResult]] = {}
    for fault in candidates:
        matching = [result for result in failed if result.matches(fault, precision)]
        if _has_vector(failed) and not _has_vector(matching):
            matching = []
        related = {family(result) for result in matching}
        refuted = {
            family(a) for a in passed if family(a) in related and not a.matches(fault, precision)
        }
        explained[fault.name] = [result for result in matching if family(result) not in refuted]

    def best(result: CaseResult) -> list[Fault]:
        fitting = [fault for fault in candidates if result in explained[fault.name]]
        most = max((len(explained[fault.name]) for fault in fitting), default=0)
        return [fault for fault in fitting if len(explained[fault.name]) == most]

    return {result: best(result) for result in failed}


def _has_vector(results: Sequence[CaseResult]) -> bool:
    return any(result.case.name for result in results)


def _describe_faults(faults: Sequence[Fault]) -> str:
    def one(fault: Fault) -> str:
        if fault in VARIANTS:
            return f"{fault.description} (a sound variant: accept it with --variant {fault.name})"
        return f"{fault.description} ({fault.name})"

    return "; or ".join(map(one, faults))
