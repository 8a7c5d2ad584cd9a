"""The last check of a port: it cannot pass by skipping."""

from collections.abc import Sequence

from mlmc_verify.core.findings import Finding, Verdict
from mlmc_verify.core.processes import PROCESSES
from mlmc_verify.ports.atmospheres import name_of
from mlmc_verify.ports.findings import PortFinding
from mlmc_verify.ports.interface.port import OWN_SCHEMES
from mlmc_verify.ports.under_test import PortUnderTest
from mlmc_verify.vectors.cases import PATH_KINDS

COVERAGE = "coverage"


def has_only_turbulence(tested: PortUnderTest) -> bool:
    features = tested.port.features
    need_steps = {*tested.schemes, "pair", "adaptive", "random", *PROCESSES}
    return "turbulence" in features and not need_steps & features


def check_coverage(
    tested: PortUnderTest, findings: Sequence[PortFinding], whole_run: bool
) -> PortFinding:
    cases = [result.case for result in tested.comparison.results.values()]
    ran = sum(finding.verdict != "skip" for finding in findings)
    if has_only_turbulence(tested):
        answered = {name_of(case.scenario.profile) for case in cases if case.kind == "turbulence"}
        answered |= {name_of(found.profile) for found in tested.routine_terms}
        enough = answered >= set(map(name_of, tested.profiles))
        claim = "the port has a turbulence routine alone, which answers for each profile"
        detail = f"{ran} checks ran, none of a time step; profiles: {', '.join(sorted(answered))}"
    else:
        answered = {case.scheme.integrator for case in cases if case.kind in PATH_KINDS}
        for name in OWN_SCHEMES:
            verdicts = {finding.verdict for finding in findings if finding.feature == name}
            if verdicts and "skip" not in verdicts:
                answered.add(name)
        enough = bool(tested.schemes) and answered >= set(tested.schemes)
        claim = "the port declares a scheme, and answers for each one that it declares"
        detail = f"{ran} checks ran; schemes: {', '.join(sorted(answered)) or 'none'}"
    if not whole_run:
        enough = ran > 0
    verdict: Verdict = "pass" if enough else "fail"
    return PortFinding.of(Finding(check=COVERAGE, claim=claim, verdict=verdict, detail=detail))
