"""Why a port's cases failed: it keeps state, makes a known mistake, or has a wrong term."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from mlmc_ref.stepping import CLOCK_INTEGRATORS
from mlmc_verify.core.processes import PROCESSES, without_density
from mlmc_verify.ports.atmospheres import name_of
from mlmc_verify.ports.equation.analysis import TURBULENCE_PARTS
from mlmc_verify.ports.equation.verdicts import PartResult
from mlmc_verify.ports.findings import ROUTINE, PortFinding, PortJob
from mlmc_verify.ports.under_test import PortUnderTest
from mlmc_verify.vectors.cases import Case
from mlmc_verify.vectors.diagnosis import match_known_mistakes

KEEPS_STATE = (
    "the port keeps state between requests: a case that fails here passes in a fresh process"
)


@dataclass
class Diagnosis:
    causes: dict[str, str]
    """By the name of the failed check."""
    equation: list[PortFinding] = field(default_factory=list)
    """The parts of the equation of each scheme that had a failed case."""
    keeps_state: bool = False


def diagnose(tested: PortUnderTest) -> Diagnosis:
    comparison = tested.comparison
    failed = comparison.failed
    if comparison.keeps_state():
        return Diagnosis(dict.fromkeys(failed, KEEPS_STATE), keeps_state=True)
    known = match_known_mistakes(list(comparison.results.values()), tested.port.precision)
    causes = {name: known[result] for name, result in failed.items() if result in known}
    equation: list[PortFinding] = []
    for scheme in [name for name in tested.schemes if name in CLOCK_INTEGRATORS] or [ROUTINE]:
        cases = {
            name: result.case
            for name, result in failed.items()
            if result.case.inputs.get("integrator", result.case.kind) == scheme
        }
        if not cases:
            continue
        if scheme == ROUTINE:
            parts = _measure_routine(tested, list(cases.values()))
            # The routine states one gradient. Whether a step has the U² term, it cannot say.
            results = {p: found for p, found in tested.routine_results.items() if p != "drift-u2"}
        else:
            parts = _measure_scheme(tested, scheme, list(cases.values()), thoroughly=not equation)
            results = tested.analyses[scheme].results
        # A turbulence routine's terms count only if there are no steps to go by.
        if scheme in CLOCK_INTEGRATORS or not tested.schemes:
            equation += parts
        recognised = any(name in causes for name in cases)
        causes = _causes_by_term(cases, results, recognised) | causes
    return Diagnosis(causes, equation)


def _measure_routine(tested: PortUnderTest, failed: Sequence[Case]) -> list[PortFinding]:
    """In our profiles of each kind that had a failed case, and in the first such case's."""
    kinds = {name_of(case.scenario.profile) for case in failed}
    profiles = [profile for profile in tested.profiles if name_of(profile) in kinds]
    profiles = list(dict.fromkeys([*profiles, failed[0].scenario.profile]))
    checks = {part: partial(tested.check_routine, part, profiles) for part in TURBULENCE_PARTS}
    return [
        tested.run(PortJob(part, ROUTINE, check, feature=ROUTINE)) for part, check in checks.items()
    ]


def _measure_scheme(
    tested: PortUnderTest, scheme: str, failed: Sequence[Case], thoroughly: bool
) -> list[PortFinding]:
    """In a failed case's profile. If `thoroughly`, in one of each kind, and in some of ours."""
    # Pairs differ for the same cause, or in the coupling, which is no part of the equation.
    single = [case for case in failed if case.kind != "pair"]
    single.sort(key=lambda case: "homogeneous" in case.needs)  # which could show no drift
    plain = [case.scenario.profile for case in single if not case.processes]
    for_processes = [without_density(c.scenario.profile) for c in single if c.processes][:1]
    profiles = plain[:1] + for_processes
    if thoroughly and plain:
        first_of_kind = {name_of(profile): profile for profile in reversed(plain)}
        ours = [profile for profile in tested.profiles if name_of(profile) == name_of(plain[0])]
        profiles = [*ours, *profiles, *first_of_kind.values()]
    if not profiles:
        return []
    analysis = tested.analyse_in(scheme, profiles, for_processes)
    checks = {
        part: partial(analysis.if_measurable, partial(analysis.check_part, part))
        for part in analysis.parts
        if for_processes or part not in PROCESSES
    }
    return [
        tested.run(PortJob(part, scheme, check, feature=scheme)) for part, check in checks.items()
    ]


def _causes_by_term(
    cases: Mapping[str, Case], results: Mapping[str, PartResult], recognised: bool
) -> dict[str, str]:
    """A wrong part explains only cases in the kind of profile in which it was found.

    A process explains those that have it. Any other part explains them all, unless a known
    mistake was `recognised`, which says more.
    """
    causes = {}
    for name, case in cases.items():
        kind, texts = name_of(case.scenario.profile), []
        for part, result in results.items():
            if part in case.processes if part in PROCESSES else not recognised:
                texts += [p.text for p in result.problems if name_of(p.profile) == kind][:1]
        if texts:
            causes[name] = "; ".join(texts)
    return causes
