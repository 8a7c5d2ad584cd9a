"""Running the checks of a port."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mlmc_ref import InputError, Scenario
from mlmc_ref.model import suggestion
from mlmc_ref.stepping import CLOCK_INTEGRATORS
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.jobs import Progress, select
from mlmc_verify.ports.atmospheres import label
from mlmc_verify.ports.catalogue import COVERAGE, check_coverage, has_only_turbulence, port_jobs
from mlmc_verify.ports.diagnosis import diagnose
from mlmc_verify.ports.equation.analysis import PARTS, EquationAnalysis
from mlmc_verify.ports.equation.mixing import worst_first
from mlmc_verify.ports.equation.plot import PlotRow
from mlmc_verify.ports.findings import PortFinding, with_detail
from mlmc_verify.ports.interface.port import Port, Skipped
from mlmc_verify.ports.summary import summarise
from mlmc_verify.ports.under_test import PortUnderTest

AnyFinding = TypeVar("AnyFinding", bound=Finding)


class PortFindings(list[AnyFinding]):
    """The finding of each check of a port. The last is that of its coverage."""

    equation: Sequence[AnyFinding] = ()
    """The verdict on each part of its equation that was measured, whether as a check or not."""
    missing_features: Mapping[str, str] = {}
    """For each check that was skipped for want of a feature, that feature."""
    state_dependent: Collection[str] = ()
    """The checks whose failure needs the requests that went before it."""
    features: Collection[str] = ()
    only_turbulence: bool = False
    steady_state: list[float] | None = None
    """From the ground up, the long-run mass in each tenth of a layer over its well-mixed mass."""
    steady_state_layer: str | None = None
    """That layer: the user's, or else the worst that was probed."""
    summary: Sequence[str] = ()
    """What matters most and its effect, in a few sentences."""

    @property
    def wrong(self) -> list[str]:
        failed = {finding.check for finding in self.equation if finding.verdict == "fail"}
        return [part for part in PARTS if part in failed]

    def public(self: "PortFindings[PortFinding]") -> "PortFindings[Finding]":
        """For users and for the JSON, whose findings have only the fields of `Finding`."""
        public = PortFindings(finding.public() for finding in self)
        vars(public).update(vars(self), equation=[part.public() for part in self.equation])
        return public


class PortSuite:
    def __init__(
        self,
        port: Port,
        seed: int,
        scenario: Scenario | None,
        variant: str | None,
        time_step: float | None = None,
        flexpart: bool = False,
        step_unit: float | None = None,
    ) -> None:
        self.tested = PortUnderTest(port, seed, scenario, variant, flexpart, step_unit)
        self.jobs = port_jobs(self.tested, time_step)

    def applicable_names(self) -> list[str]:
        return [*(job.name for job in self.jobs if not self.tested.missing_feature(job)), COVERAGE]

    @np.errstate(all="ignore")  # a port may reply with any numbers
    def run(
        self,
        only: Sequence[str] = (),
        known_failures: Collection[str] = (),
        progress: Progress = lambda done, total: None,
    ) -> PortFindings[PortFinding]:
        tested, names = self.tested, [job.name for job in self.jobs]
        for name in known_failures:
            if name not in names:
                raise InputError(
                    f"the known failure {name!r} is not the name of a check"
                    f"{suggestion(name, names)}"
                )
        selected = {job.name for job in select(self.jobs, only)}
        jobs = [job for job in self.jobs if job.name in selected]
        findings = []
        for done, job in enumerate(jobs, start=1):
            findings.append(tested.run(job))
            progress(done, len(jobs))
        diagnosis = diagnose(tested)
        analyses = self._measured(always=not only or any(j.group == "well-mixed" for j in jobs))
        findings = [_with_steady_state(finding, analyses) for finding in findings]

        result = PortFindings[PortFinding]()
        for finding in findings:
            if finding.name in diagnosis.causes:
                finding = replace(finding, diagnosis=diagnosis.causes[finding.name])
            result.append(_as_known_failure(finding) if finding.name in known_failures else finding)
        result.append(check_coverage(tested, findings, whole_run=not only))
        result.equation = [f for f in (*diagnosis.equation, *findings) if f.check in PARTS]
        result.missing_features = {
            job.name: feature for job in jobs if (feature := tested.missing_feature(job))
        }
        result.state_dependent = set(diagnosis.causes) if diagnosis.keeps_state else ()
        result.only_turbulence = has_only_turbulence(tested)
        result.features = tested.port.features
        states = filter(None, (analysis.steady_state for analysis in analyses.values()))
        if state := max(states, key=worst_first, default=None):
            result.steady_state = state.tenths.tolist()
            result.steady_state_layer = label(state.profile)
        failures = [f for f in (*result, *diagnosis.equation) if not f.acceptable]
        result.summary = summarise(failures, [tested.analyses[name] for name in tested.schemes])
        return result

    def _measured(self, always: bool) -> dict[str, EquationAnalysis]:
        """The schemes whose equation a check has measured. If `always`, at least the first."""
        tested, found = self.tested, {}
        names = [name for name in tested.schemes if tested.analyses[name].measurements.layers]
        if always and not names:
            names = tested.schemes[:1]
            if names and names[0] in CLOCK_INTEGRATORS:
                tested.analyse_in(names[0], tested.profiles[:2], [])
        for name in names:
            analysis = tested.analyses[name]
            with suppress(Skipped):  # the port may decline any of the requests that this takes
                if analysis.is_measurable and analysis.steady_states:
                    found[name] = analysis
        return found

    @np.errstate(all="ignore")
    def plot_rows(self) -> list[PlotRow]:
        """Each layer that was measured. If no check has measured any, that is done now."""
        tested, rows = self.tested, []
        for name, analysis in self._measured(always=True).items():
            for layer in analysis.layers:
                state = analysis.steady_states[layer.sent]
                is_reported = state is not None and state is analysis.steady_state
                rows.append(PlotRow(name, layer.comparisons, state, is_reported))
            for layer in analysis.layers:
                terms = [c for c in analysis.processes.comparisons if c.profile is layer.reference]
                rows.append(PlotRow(f"{name}, processes", terms))
        if has_only_turbulence(tested):
            with suppress(Skipped):
                tested.check_routine("drift", tested.profiles)
        for profile in dict.fromkeys(found.profile for found in tested.routine_terms):
            terms = [found for found in tested.routine_terms if found.profile is profile]
            rows.append(PlotRow("turbulence", terms))
        return [row for row in rows if row.terms]


def _with_steady_state(
    finding: PortFinding, analyses: Mapping[str, EquationAnalysis]
) -> PortFinding:
    """The particles that check one of our schemes run too briefly to see a slow unmixing."""
    analysis = analyses.get(finding.feature) if finding.feature else None
    if analysis and finding.check == "well-mixed" and finding.verdict == "pass":
        steady = analysis.check_steady_state()
        if steady.verdict == "fail":
            return replace(finding, verdict="fail", headline=steady.headline, detail=steady.detail)
    return finding


def _as_known_failure(finding: PortFinding) -> PortFinding:
    if finding.verdict == "pass":
        detail = "this passes now; remove it from the list of known failures"
        return with_detail(replace(finding, verdict="fail"), detail)
    return finding if finding.acceptable else replace(finding, verdict="known failure")
