"""Why a port's cases failed: it keeps state, makes a known mistake, or has a wrong term."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from mlmc_ref import Profile
from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.findings import Finding
from mlmc_verify.jobs import Job
from mlmc_verify.ports.atmospheres import name_of
from mlmc_verify.ports.equation.analysis import (
    TURBULENCE_PARTS,
    EquationAnalysis,
    term_finding,
    turbulence_routine_terms,
)
from mlmc_verify.ports.equation.terms import TermComparison
from mlmc_verify.ports.scheme import SchemeUnderTest
from mlmc_verify.ports.under_test import PortUnderTest
from mlmc_verify.processes import PROCESSES, without_density
from mlmc_verify.vectors.cases import Case
from mlmc_verify.vectors.diagnosis import match_known_mistakes

KEEPS_STATE = (
    "the port keeps state between requests: a case that fails here passes in a fresh process"
)


class TermMeasurement:
    """Measures the equation of a port of our schemes, or of its turbulence routine, on demand."""

    def __init__(self, tested: PortUnderTest) -> None:
        self.tested = tested
        self.routine_terms: list[TermComparison] = []

    def where_cases_failed(
        self, scheme: str, failed: Sequence[Case], in_our_profiles: bool
    ) -> list[Finding]:
        """The equation in a failed case's profile and, if asked, in our profiles of that kind."""
        # Pairs differ for the same cause, or in the coupling, which is no part of the equation.
        single = [case for case in failed if case.kind != "pair"]
        single.sort(key=lambda case: "homogeneous" in case.needs)  # which could show no drift
        plain = [case.scenario.profile for case in single if not case.processes]
        for_processes = [without_density(c.scenario.profile) for c in single if c.processes][:1]
        profiles = plain[:1] + for_processes
        if in_our_profiles:
            kinds = set(map(name_of, plain if scheme == "turbulence" else plain[:1]))
            profiles = [p for p in self.tested.profiles if name_of(p) in kinds] + profiles
        return self._measure(scheme, list(dict.fromkeys(profiles)), for_processes)

    def for_plot(self) -> dict[str, list[TermComparison]]:
        """The terms by scheme. If no check has measured any, that is done now."""
        tested = self.tested
        if not self.routine_terms and not any(a.comparisons for a in tested.analyses.values()):
            if tested.schemes:
                self._measure(tested.schemes[0], tested.profiles, tested.profiles[:2])
            elif "turbulence" in tested.port.features:
                self._measure("turbulence", tested.profiles, [])
        by_scheme = {}
        for name in tested.schemes:
            by_scheme[name] = tested.analyses[name].comparisons
            by_scheme[f"{name}, processes"] = tested.analyses[name].process_comparisons
        by_scheme["turbulence"] = self.routine_terms
        return {name: terms for name, terms in by_scheme.items() if terms}

    def _measure(
        self, scheme: str, profiles: list[Profile], process_profiles: list[Profile]
    ) -> list[Finding]:
        """Each part of the equation in `profiles`, but the processes only in `process_profiles`."""
        if not profiles:
            return []
        tested = self.tested
        checks: dict[str, Callable[[], Finding]]
        if scheme == "turbulence":
            checks = {part: partial(self._of_routine, part, profiles) for part in TURBULENCE_PARTS}
        else:
            in_profiles = SchemeUnderTest(tested.port, scheme, profiles, tested.seed)
            analysis = tested.analyses[scheme] = EquationAnalysis(in_profiles, tested.user_scenario)
            analysis.process_profiles = process_profiles
            checks = {
                part: partial(analysis.if_repeatable, partial(analysis.check_part, part))
                for part in analysis.parts
                if process_profiles or part not in PROCESSES
            }
        jobs = [Job(part, scheme, check) for part, check in checks.items()]
        return [finding for job in jobs for finding in job.run(tested.evaluate)]

    def _of_routine(self, part: str, profiles: Sequence[Profile]) -> Finding:
        if not self.routine_terms:
            port = self.tested.port
            self.routine_terms = [t for p in profiles for t in turbulence_routine_terms(port, p)]
        return term_finding([found for found in self.routine_terms if found.term.part == part])


@dataclass
class Diagnosis:
    causes: dict[str, str]
    """By the name of the failed check."""
    equation: list[Finding] = field(default_factory=list)
    """The parts of the equation of each scheme that had a failed case."""
    keeps_state: bool = False


def diagnose(tested: PortUnderTest, terms: TermMeasurement) -> Diagnosis:
    comparison = tested.comparison
    failed = comparison.failed
    if comparison.keeps_state():
        return Diagnosis(dict.fromkeys(failed, KEEPS_STATE), keeps_state=True)
    known = match_known_mistakes(list(comparison.results.values()), tested.port.precision)
    causes = {name: known[result] for name, result in failed.items() if result in known}
    equation: list[Finding] = []
    for scheme in [name for name in tested.schemes if name in INTEGRATORS] or ["turbulence"]:
        cases = {
            name: result.case
            for name, result in failed.items()
            if result.case.inputs.get("integrator", result.case.kind) == scheme
        }
        parts = terms.where_cases_failed(scheme, list(cases.values()), in_our_profiles=not equation)
        # A turbulence routine's terms count only if there are no steps to go by.
        if scheme in INTEGRATORS or not tested.schemes:
            equation += parts
        recognised = any(name in causes for name in cases)
        causes = _causes_by_term(cases, parts, recognised) | causes
    return Diagnosis(causes, equation)


def _causes_by_term(
    cases: Mapping[str, Case], parts: Sequence[Finding], recognised: bool
) -> dict[str, str]:
    """A wrong process explains the cases that have it. Any other wrong part explains them all,
    unless a known mistake was `recognised`, which says more."""

    def explains(part: Finding, case: Case) -> bool:
        return part.check in case.processes if part.check in PROCESSES else not recognised

    wrong = [part for part in parts if part.verdict == "fail"]
    causes = {}
    for name, case in cases.items():
        if problems := [part.detail.splitlines()[0] for part in wrong if explains(part, case)]:
            causes[name] = "; ".join(problems)
    return causes
