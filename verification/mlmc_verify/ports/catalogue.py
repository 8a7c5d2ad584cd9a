"""Every check of a port, in the order in which they run."""

from collections.abc import Callable, Iterator
from functools import partial

from mlmc_ref import InputError, Scenario
from mlmc_ref.model import positive
from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.findings import Finding
from mlmc_verify.jobs import Job
from mlmc_verify.ports.comparison.generated import CASES_IN_ALL, MOST_CASES, families
from mlmc_verify.ports.comparison.statistical import statistical_jobs
from mlmc_verify.ports.equation import finite_steps
from mlmc_verify.ports.equation.analysis import TOGETHER, EquationAnalysis
from mlmc_verify.ports.interface.port import OWN_SCHEMES
from mlmc_verify.ports.under_test import PortUnderTest
from mlmc_verify.vectors.files import load_vectors

Checks = dict[str, Callable[[], Finding]]


def port_jobs(tested: PortUnderTest, time_step: float | None) -> list[Job]:
    jobs = [*_case_jobs(tested), *statistical_jobs(tested.comparison, tested.user_scenario)]
    for name in INTEGRATORS:
        jobs += _jobs_for_engine_scheme(tested, name)
    for name in OWN_SCHEMES:
        if name in tested.schemes:
            jobs += _jobs_for_own_scheme(tested, name)
    if time_step is not None:
        jobs += _bias_jobs(tested, time_step)
    return jobs


def _case_jobs(tested: PortUnderTest) -> Iterator[Job]:
    """The test vectors, and the families of generated cases."""
    features, comparison = tested.port.features, tested.comparison
    for vector in load_vectors():
        check = partial(comparison.check_vector, vector)
        yield Job("vector", vector.case.name, check, needs=vector.case.needs)
    generated = families(features, tested.user_scenario, tested.flexpart)
    applicable = sum(needs <= features for needs, _ in generated.values())
    count = min(MOST_CASES, CASES_IN_ALL // max(applicable, 1))
    for name, (needs, cases) in generated.items():
        check = partial(comparison.check_generated, name, cases, count, tested.profiles)
        yield Job("generated", name, check, needs=needs)


def _jobs_for_engine_scheme(tested: PortUnderTest, name: str) -> Iterator[Job]:
    """What the comparison of cases cannot judge."""
    analysis = tested.analyses[name]
    generator = partial(analysis.check_part, "generator")
    yield Job("generator", f"{name}/own-noise", generator, needs=frozenset({name, "random"}))
    if tested.comparison.variant and name in tested.schemes:
        for group, check in _process_checks(analysis).items():
            yield Job(group, name, check)


def _jobs_for_own_scheme(tested: PortUnderTest, name: str) -> Iterator[Job]:
    """A scheme that the engine lacks is judged by the equation that it solves."""
    analysis = tested.analyses[name]
    scheme, profile = analysis.scheme, tested.shallow_profile
    checks: Checks = {"finite": analysis.check_finite}
    checks |= {part: partial(analysis.check_part, part) for part in analysis.parts}
    if scheme.has_generator:
        checks["generator"] = partial(analysis.check_part, "generator")
    checks["weak-order"] = partial(finite_steps.weak_order, scheme, profile)
    checks["limit"] = partial(finite_steps.plume_limit, scheme, profile)
    checks["well-mixed"] = partial(finite_steps.well_mixed_limit, scheme, profile)
    if scheme.processes:
        checks |= _process_checks(analysis)
        checks["limit-processes"] = partial(finite_steps.processes_limit, scheme, profile)
    yield Job("repeatable", name, analysis.check_repeatable)
    for group, check in checks.items():
        yield Job(group, name, partial(analysis.if_repeatable, check))


def _process_checks(analysis: EquationAnalysis) -> Checks:
    parts = list(analysis.scheme.processes)
    if len(parts) > 1:
        parts.append(TOGETHER)
    return {part: partial(analysis.check_part, part) for part in parts}


def _bias_jobs(tested: PortUnderTest, time_step: float) -> Iterator[Job]:
    if not tested.schemes:
        raise InputError("time_step has no use for a port that declares no scheme")
    scenario = tested.user_scenario or Scenario(tested.profiles[0])
    finite_steps.steps_for(scenario, positive("time_step", time_step))  # refuses before any check
    for name in tested.schemes:
        scheme = tested.analyses[name].scheme
        yield Job("bias", name, partial(finite_steps.bias_at, scheme, scenario, time_step))
