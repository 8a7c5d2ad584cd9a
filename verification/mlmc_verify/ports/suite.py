"""Everything that a port is put through, and which parts of its equation are found wrong."""

import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlmc_ref import InputError, Profile, Scenario
from mlmc_ref.model import one_of, positive, suggestion, whole
from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.engine import Scheme
from mlmc_verify.faults.catalogue import VARIANT_NAMED
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.ports.atmospheres import as_flexpart, atmospheres, name_of
from mlmc_verify.ports.comparison.comparer import Comparer
from mlmc_verify.ports.comparison.generated import CASES_IN_ALL, MOST_CASES, families
from mlmc_verify.ports.comparison.port_statistics import EFFORT, SHARING, Check, statistical_checks
from mlmc_verify.ports.equation import finite_steps
from mlmc_verify.ports.equation.analysis import (
    PARTS,
    TOGETHER,
    Analysis,
    stated_terms,
    term_finding,
)
from mlmc_verify.ports.equation.terms import Comparison
from mlmc_verify.ports.interface.port import OWN_SCHEMES, Port, PortError, PortSimulator, Skipped
from mlmc_verify.ports.random_numbers.draws import BRIEF_SAMPLE, FULL_SAMPLE
from mlmc_verify.ports.scheme import Subject
from mlmc_verify.processes import PROCESSES, processes_of, without_density
from mlmc_verify.trial import Trial
from mlmc_verify.vectors.cases import PATH_KINDS, Case
from mlmc_verify.vectors.diagnosis import diagnose
from mlmc_verify.vectors.files import load_vectors

COVERAGE = "coverage"
KEEPS_STATE = (
    "the port keeps state between requests: a case that fails here passes in a fresh process"
)


@dataclass(frozen=True)
class Task:
    check: str
    case: str
    needs: frozenset[str]
    run: Callable[[], Finding]

    @property
    def name(self) -> str:
        return f"{self.check}/{self.case}"


class Findings(list[Finding]):
    """The checks of a port."""

    equation: Sequence[Finding] = ()
    """The verdict on each part of its equation that was measured, whether as a check or not."""

    @property
    def wrong(self) -> list[str]:
        found = {finding.check for finding in self.equation if finding.verdict == "fail"}
        return [word for word in PARTS if word in found]


class Examination:
    def __init__(
        self,
        port: Port,
        seed: int,
        scenario: Scenario | None,
        variant: str | None,
        time_step: float | None = None,
        flexpart: bool = False,
    ) -> None:
        self.port, self.seed, self.flexpart = port, whole("seed", seed, 0), flexpart
        variant = variant and one_of("variant", variant, VARIANT_NAMED)
        self.comparer = Comparer(port, seed, variant, flexpart)
        self.profiles = atmospheres(port.features, flexpart)
        self.shallow = self.profiles[1]
        if scenario:
            if (name := name_of(scenario.profile)) not in port.features:
                raise PortError(
                    f"the scenario has the profile {name!r}, which the port does not declare"
                )
            if lacking := [name for name in processes_of(scenario) if name not in port.features]:
                raise PortError(
                    f"the scenario has {' and '.join(lacking)}, which the port does not declare"
                    + "; to leave out a table's density, give --column density=none"
                    * ("density" in lacking and not scenario.density_scale_height)
                )
            if flexpart:
                scenario = replace(scenario, profile=as_flexpart(scenario.profile))
            plain = without_density(scenario.profile)
            self.profiles += [plain] * (plain not in self.profiles)
        self.scenario, self.time_step = scenario, time_step
        self.schemes = [name for name in (*INTEGRATORS, *OWN_SCHEMES) if name in port.features]
        self.stated: list[Comparison] = []
        self.analyses = {
            # Our schemes surely share a generator, so only one tests it at length.
            name: Analysis(
                Subject(port, name, self.profiles, seed),
                scenario,
                BRIEF_SAMPLE if name in INTEGRATORS and self.schemes[:1] != [name] else FULL_SAMPLE,
            )
            for name in {*INTEGRATORS, *self.schemes}
        }
        self.tasks = [*self._comparisons(), *self._own_schemes(), *self._at_time_step()]

    def applicable_names(self) -> list[str]:
        return [*(task.name for task in self.tasks if task.needs <= self.port.features), COVERAGE]

    def run(
        self,
        only: Sequence[str] = (),
        known_failures: Collection[str] = (),
        progress: Callable[[float, float], None] = lambda done, total: None,
    ) -> Findings:
        names = [task.name for task in self.tasks]
        for name in known_failures:
            if name not in names:
                raise InputError(f"the known failure {name!r} is no check{suggestion(name, names)}")
        for text in only:
            if not any(text in name for name in names):
                raise InputError(f"no check is named like {text!r}{suggestion(text, names)}")
        tasks = [task for task in self.tasks if not only or any(text in task.name for text in only)]
        findings = []
        for done, task in enumerate(tasks, start=1):
            findings.append(self._perform(task))
            progress(done, len(tasks))

        named, explained = self._diagnose()
        result = Findings(replace(f, diagnosis=named.get(f.name) or f.diagnosis) for f in findings)
        result.equation = [f for f in (*explained, *findings) if f.check in PARTS]
        result[:] = [_as_known(f) if f.name in known_failures else f for f in result]
        result.append(self._coverage(findings, whole_run=not only))
        return result

    def measured_terms(self) -> dict[str, list[Comparison]]:
        """By scheme, for a plot. A port that gave no cause to measure them has that done now."""
        if not self.stated and not any(one.comparisons for one in self.analyses.values()):
            for name in self.schemes[:1] or {"turbulence"} & self.port.features:
                self._equation(name, self.profiles, self.profiles[:2])
        found = {}
        for name in self.schemes:
            found[name] = self.analyses[name].comparisons
            found[f"{name}, processes"] = self.analyses[name].process_comparisons
        return {
            name: terms for name, terms in (found | {"turbulence": self.stated}).items() if terms
        }

    def _comparisons(self) -> Iterator[Task]:
        features, comparer = self.port.features, self.comparer
        for vector in load_vectors():
            case = vector.case
            yield Task("vector", case.name, case.needs, partial(comparer.vector, vector))
        generated = families(features, self.scenario, self.flexpart)
        applicable = sum(needs <= features for needs, _ in generated.values())
        count = min(MOST_CASES, CASES_IN_ALL // max(applicable, 1))
        for name, (needs, cases) in generated.items():
            run = partial(comparer.generated, name, cases, count, self.profiles)
            yield Task("generated", name, needs, run)
        for name, scheme, needs, check in statistical_checks(
            features, self.scenario, self.flexpart
        ):
            for noise in EFFORT:
                run = partial(self._statistical, name, check, scheme, noise)
                extra = {"random"} if noise == "own-noise" else set()
                yield Task(name, f"{scheme}/{noise}", needs | extra, run)
        for name in INTEGRATORS:
            run = partial(Analysis.part, self.analyses[name], "generator")
            yield Task("generator", f"{name}/own-noise", frozenset({name, "random"}), run)
            if comparer.variant and name in features:
                for word, measure in self._processes(name).items():
                    yield Task(word, name, frozenset(), measure)

    def _processes(self, scheme: str) -> dict[str, Callable[[], Finding]]:
        analysis = self.analyses[scheme]
        words = analysis.subject.processes
        words += [TOGETHER] * (len(words) > 1)
        return {word: partial(analysis.part, word) for word in words}

    def _own_schemes(self) -> Iterator[Task]:
        for name in (name for name in self.schemes if name in OWN_SCHEMES):
            analysis = self.analyses[name]
            subject, parts = analysis.subject, analysis.parts
            parts = parts + ["generator"] * subject.draws_noise
            checks: dict[str, Callable[[], Finding]] = {
                "finite": analysis.finite,
                **{word: partial(analysis.part, word) for word in parts},
                "weak-order": partial(finite_steps.weak_order, subject, self.shallow),
                "limit": partial(finite_steps.limit, subject, self.shallow),
                "well-mixed": partial(finite_steps.limit, subject, self.shallow, mixed=True),
            }
            if subject.processes:
                checks |= self._processes(name)
                checks["limit-processes"] = partial(
                    finite_steps.limit, subject, self.shallow, carrying=True
                )
            yield Task("repeatable", name, frozenset(), analysis.repeatable)
            for check, run in checks.items():
                yield Task(check, name, frozenset(), partial(analysis.if_repeatable, run))

    def _at_time_step(self) -> Iterator[Task]:
        if self.time_step is None:
            return
        if not self.schemes:
            raise InputError("time_step has no use for a port that declares no scheme")
        scenario = self.scenario or Scenario(self.profiles[0])
        finite_steps.steps_for(scenario, positive("time_step", self.time_step))
        for name in self.schemes:
            subject = self.analyses[name].subject
            run = partial(finite_steps.bias_at, subject, scenario, self.time_step)
            yield Task("bias", name, frozenset(), run)

    def _perform(self, task: Task) -> Finding:
        started, missing = time.perf_counter(), sorted(task.needs - self.port.features)
        reason = f"the port does not declare {missing[0]}" if missing else "the port replied 'skip'"
        finding = Finding(check="", claim="", verdict="skip", detail=reason)
        if not missing:
            try:
                with np.errstate(all="ignore"):
                    finding = task.run()
            except Skipped as skipped:
                finding = replace(finding, detail=str(skipped) or reason)
            except PortError as error:
                raise PortError(f"in the check {task.name}, {error}") from None
        return replace(
            finding, check=task.check, case=task.case, seconds=time.perf_counter() - started
        )

    def _statistical(self, name: str, check: Check, scheme: Scheme, noise: str) -> Finding:
        simulator, effort = PortSimulator(self.port, noise == "own-noise"), EFFORT[noise]
        if name in SHARING:
            effort *= min(1, 2 / len(self.port.features & INTEGRATORS.keys()))
        seed, engine = Trial(self.seed).fresh_seed(name, scheme, noise), self.comparer.engine
        return check(Trial(seed, scheme, engine, effort, simulator, 1 / math.sqrt(effort)))[0]

    def _diagnose(self) -> tuple[dict[str, str], list[Finding]]:
        """The cause of each failed case, and the equation of each scheme that had one."""
        failed = self.comparer.failed
        if self.comparer.keeps_state():
            return dict.fromkeys(failed, KEEPS_STATE), []
        known = diagnose(list(self.comparer.attempts.values()), self.port.precision)
        named = {name: known[attempt] for name, attempt in failed.items() if attempt in known}
        equation: list[Finding] = []
        for scheme in [name for name in self.schemes if name in INTEGRATORS] or ["turbulence"]:
            cases = {
                name: attempt.case
                for name, attempt in failed.items()
                if attempt.case.inputs.get("integrator", attempt.case.kind) == scheme
            }
            found = self._explain(scheme, list(cases.values()), widely=not equation)
            # What a turbulence routine states counts only if there are no steps to go by.
            equation += found if scheme in INTEGRATORS or not self.schemes else []
            wrong = {f.check: f.detail.partition("\n")[0] for f in found if f.verdict == "fail"}
            recognised = bool(named.keys() & cases)
            for name, case in cases.items():
                parts = [
                    w for w in wrong if w in case.processes or not (w in PROCESSES or recognised)
                ]
                if parts and name not in named:
                    named[name] = "; ".join(wrong[word] for word in parts)
        return named, equation

    def _explain(self, scheme: str, failed: list[Case], widely: bool) -> list[Finding]:
        """The equation where the cases failed, and if `widely` in our profiles of those kinds."""
        # Pairs differ for the same cause, or in the coupling, which is no part of the equation.
        single = [case for case in failed if case.kind != "pair"]
        single.sort(key=lambda case: "homogeneous" in case.needs)  # which could show no drift
        plain = [case.scenario.profile for case in single if not case.processes]
        carrying = [without_density(case.scenario.profile) for case in single if case.processes]
        kinds = set(map(name_of, plain if scheme == "turbulence" else plain[:1]))
        ours = [profile for profile in self.profiles if widely and name_of(profile) in kinds]
        return self._equation(
            scheme, [*dict.fromkeys(ours + plain[:1] + carrying[:1])], carrying[:1]
        )

    def _equation(
        self, scheme: str, profiles: list[Profile], carrying: list[Profile]
    ) -> list[Finding]:
        """Each part of the equation in `profiles`, but the processes only in `carrying`."""
        runs: dict[str, Callable[[], Finding]] = {}
        if profiles and scheme == "turbulence":
            runs = {word: partial(self._stated, word, profiles) for word in PARTS[:4]}
        elif profiles:
            analysis = self.analyses[scheme] = Analysis(
                Subject(self.port, scheme, profiles, self.seed), self.scenario
            )
            analysis.process_profiles = carrying
            runs = {
                word: partial(analysis.if_repeatable, partial(analysis.part, word))
                for word in analysis.parts
                if carrying or word not in PROCESSES
            }
        return [self._perform(Task(word, scheme, frozenset(), run)) for word, run in runs.items()]

    def _stated(self, word: str, profiles: Sequence[Profile]) -> Finding:
        self.stated = self.stated or [c for p in profiles for c in stated_terms(self.port, p)]
        return term_finding([found for found in self.stated if found.term.word == word])

    def _coverage(self, findings: list[Finding], whole_run: bool) -> Finding:
        """A port cannot pass by skipping."""
        cases = [attempt.case for attempt in self.comparer.attempts.values()]
        answered = {case.scheme.integrator for case in cases if case.kind in PATH_KINDS}
        for name in set(OWN_SCHEMES) & {finding.case for finding in findings}:
            if all(finding.verdict != "skip" for finding in findings if finding.case == name):
                answered.add(name)
        ran = sum(finding.verdict != "skip" for finding in findings)
        enough = bool(self.schemes) and set(self.schemes) <= answered
        detail = f"{ran} checks ran; paths compared for: {', '.join(sorted(answered)) or 'none'}"
        claim = "the port declares a scheme, and answers for each one that it declares"
        features = self.port.features
        if (
            "turbulence" in features
            and not {*self.schemes, "pair", "adaptive", "random", *PROCESSES} & features
        ):
            seen = {name_of(case.scenario.profile) for case in cases if case.kind == "turbulence"}
            enough = seen >= set(map(name_of, self.profiles))
            claim = "the port has a turbulence routine alone, which answers for each profile"
            detail = f"{ran} checks ran, no step among them; profiles: {', '.join(sorted(seen))}"
        verdict: Verdict = "pass" if (enough if whole_run else ran > 0) else "fail"
        return Finding(check=COVERAGE, claim=claim, verdict=verdict, detail=detail)


def _as_known(finding: Finding) -> Finding:
    if finding.verdict == "pass":
        detail = "this passes now; remove it from the list of known failures"
        return replace(finding, verdict="fail", detail=detail)
    return finding if finding.acceptable else replace(finding, verdict="known failure")
