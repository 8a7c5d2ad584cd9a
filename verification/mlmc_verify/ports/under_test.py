"""A port, the atmospheres in which it is probed, and what has been measured of it so far."""

from dataclasses import replace

from mlmc_ref import Scenario
from mlmc_ref.model import one_of, whole
from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.faults.catalogue import VARIANT_NAMED
from mlmc_verify.findings import Finding
from mlmc_verify.jobs import Job
from mlmc_verify.ports.atmospheres import as_flexpart, atmospheres, name_of
from mlmc_verify.ports.comparison.reference import ReferenceComparison
from mlmc_verify.ports.equation.analysis import EquationAnalysis
from mlmc_verify.ports.interface.port import OWN_SCHEMES, Port, PortError, Skipped
from mlmc_verify.ports.random_numbers.sample import BRIEF_SAMPLE, FULL_SAMPLE
from mlmc_verify.ports.scheme import SchemeUnderTest
from mlmc_verify.processes import processes_of, without_density


class PortUnderTest:
    def __init__(
        self, port: Port, seed: int, scenario: Scenario | None, variant: str | None, flexpart: bool
    ) -> None:
        self.port, self.seed, self.flexpart = port, whole("seed", seed, 0), flexpart
        variant = variant and one_of("variant", variant, VARIANT_NAMED)
        self.comparison = ReferenceComparison(port, seed, variant, flexpart)
        self.profiles = atmospheres(port.features, flexpart)
        self.shallow_profile = self.profiles[1]
        if scenario:
            _require_features(scenario, port.features)
            if flexpart:
                scenario = replace(scenario, profile=as_flexpart(scenario.profile))
            if (profile := without_density(scenario.profile)) not in self.profiles:
                self.profiles.append(profile)
        self.user_scenario = scenario
        self.schemes = [name for name in (*INTEGRATORS, *OWN_SCHEMES) if name in port.features]
        self.analyses = {name: self._analysis(name) for name in {*INTEGRATORS, *self.schemes}}

    def _analysis(self, name: str) -> EquationAnalysis:
        # A port's versions of our schemes share a generator, so only the first tests it at length.
        in_full = name in OWN_SCHEMES or self.schemes[:1] == [name]
        scheme = SchemeUnderTest(self.port, name, self.profiles, self.seed)
        return EquationAnalysis(
            scheme, self.user_scenario, FULL_SAMPLE if in_full else BRIEF_SAMPLE
        )

    def missing_feature(self, job: Job) -> str | None:
        return min(job.needs - self.port.features, default=None)

    def evaluate(self, job: Job) -> list[Finding]:
        """The job's finding, which is a skip if the port lacks a feature or declines."""
        if feature := self.missing_feature(job):
            reason = f"the port does not declare {feature}"
        else:
            try:
                return [job.function()]
            except Skipped as skipped:
                reason = str(skipped) or "the port replied 'skip'"
            except PortError as error:
                raise PortError(f"in the check {job.name}, {error}") from None
        return [Finding(claim="", verdict="skip", detail=reason)]


def _require_features(scenario: Scenario, features: frozenset[str]) -> None:
    if (name := name_of(scenario.profile)) not in features:
        raise PortError(f"the scenario has the profile {name!r}, which the port does not declare")
    if lacking := [name for name in processes_of(scenario) if name not in features]:
        message = f"the scenario has {' and '.join(lacking)}, which the port does not declare"
        if "density" in lacking and not scenario.density_scale_height:
            message += "; to leave out a table's density, give --column density=none"
        raise PortError(message)
