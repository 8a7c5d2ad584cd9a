"""Everything that a port is put through: vectors, generated cases and statistics."""

import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from hypothesis import strategies as st

from mlmc_ref.errors import InputError
from mlmc_ref.io.description import describe_profile
from mlmc_ref.model.scenario import Scenario
from mlmc_ref.model.validation import one_of, suggestion, whole
from mlmc_ref.stepping.integrators import INTEGRATORS
from mlmc_verify.checks.properties import Violation, smallest_violation
from mlmc_verify.checks.trial import Trial
from mlmc_verify.engine import Engine, Scheme
from mlmc_verify.faults.catalogue import VARIANT_NAMED
from mlmc_verify.findings import Finding
from mlmc_verify.oracle.comparison.cases import PATH_KINDS, Case, answer, is_robust, tolerances
from mlmc_verify.oracle.comparison.diagnosis import Attempt, diagnose
from mlmc_verify.oracle.comparison.generated import families
from mlmc_verify.oracle.comparison.port_statistics import EFFORT, Check, statistical_checks
from mlmc_verify.oracle.comparison.vectors import Vector, load_vectors
from mlmc_verify.oracle.ports.port import Port, PortError, PortSimulator, Skipped

EXAMPLES = 60
COVERAGE = "coverage"


@dataclass(frozen=True)
class Task:
    check: str
    case: str
    needs: frozenset[str]
    run: Callable[[], Finding]

    @property
    def name(self) -> str:
        return f"{self.check}/{self.case}"


class Examination:
    def __init__(
        self, port: Port, seed: int, scenario: Scenario | None, variant: str | None
    ) -> None:
        self.port, self.seed, self.scenario = port, whole("seed", seed, 0), scenario
        self.variant = variant and one_of("variant", variant, VARIANT_NAMED)
        self.engine = VARIANT_NAMED[variant].engine if variant else Engine()
        if scenario and (name := describe_profile(scenario.profile)["name"]) not in port.features:
            raise PortError(
                f"the scenario has the profile {name!r}, which the port does not declare"
            )
        self._attempts: dict[str, Attempt] = {}
        self.tasks = list(self._tasks())

    def applicable_names(self) -> list[str]:
        return [*(task.name for task in self.tasks if task.needs <= self.port.features), COVERAGE]

    def run(
        self,
        only: Sequence[str] = (),
        known_failures: Collection[str] = (),
        progress: Callable[[float, float], None] = lambda done, total: None,
    ) -> list[Finding]:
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

        explanations = diagnose(list(self._attempts.values()), self.port.precision)
        named = {name: explanations.get(attempt) for name, attempt in self._attempts.items()}
        findings = [replace(f, diagnosis=named.get(f.name) or f.diagnosis) for f in findings]
        findings = [_as_known(f) if f.name in known_failures else f for f in findings]
        return [*findings, self._coverage(findings, whole_run=not only)]

    def _tasks(self) -> Iterator[Task]:
        for vector in load_vectors():
            yield Task("vector", vector.case.name, vector.case.needs, partial(self._vector, vector))
        own_profile = self.scenario.profile if self.scenario else None
        for name, (needs, cases) in families(self.port.features, own_profile).items():
            yield Task("generated", name, needs, partial(self._generated, name, cases))
        for name, scheme, needs, check in statistical_checks(self.port.features, self.scenario):
            for noise in ["own-noise"] if "random" in needs else EFFORT:
                run = partial(self._statistical, name, check, scheme, noise)
                extra = {"random"} if noise == "own-noise" else set()
                yield Task(name, f"{scheme}/{noise}", needs | extra, run)

    def _perform(self, task: Task) -> Finding:
        started, missing = time.perf_counter(), sorted(task.needs - self.port.features)
        reason = f"the port does not declare {missing[0]}" if missing else "the port replied 'skip'"
        finding = Finding(check="", claim="", verdict="skip", detail=reason)
        if not missing:
            try:
                with np.errstate(all="ignore"):
                    finding = task.run()
            except Skipped:
                pass
            except PortError as error:
                raise PortError(f"in the check {task.name}, {error}") from None
        return replace(
            finding, check=task.check, case=task.case, seconds=time.perf_counter() - started
        )

    def _vector(self, vector: Vector) -> Finding:
        case, expected, allowed = (
            vector.case,
            vector.expected,
            vector.tolerance[self.port.precision],
        )
        if self.variant:
            expected = answer(case, self.engine)
            allowed = tolerances(case, expected, self.port.precision)
        attempt = self._attempts[f"vector/{case.name}"] = Attempt(
            case, self.port.answer(case), expected, allowed
        )
        verdict = "fail" if attempt.difference else "pass"
        claim = vector.note.partition(" Fails if")[0]  # the rest would read as a diagnosis
        return Finding(check="", claim=claim, verdict=verdict, detail=attempt.describe())  # type: ignore[arg-type]

    def _generated(self, name: str, cases: st.SearchStrategy[Case]) -> Finding:
        # Remembered, so that a port whose answers vary cannot derail the shrinking.
        tried: dict[str, Attempt | None] = {}
        broken: list[PortError] = []

        def test(case: Case) -> None:
            key = repr((case, case.profile and describe_profile(case.profile)))
            if key not in tried:
                try:
                    tried[key] = None if broken else self._attempt(case)
                except PortError as error:
                    tried[key] = None
                    broken.append(error)
            if (attempt := tried[key]) and attempt.difference:
                self._attempts[f"generated/{name}"] = attempt
                raise Violation(attempt.describe())

        violation = smallest_violation(cases, test, EXAMPLES, Trial(self.seed).fresh_seed(name))
        if broken:
            raise broken[0]
        claim, count = "generated cases agree with the reference", sum(map(bool, tried.values()))
        if violation:
            return Finding(check="", claim=claim, verdict="fail", detail=str(violation))
        if not count:
            raise Skipped
        return Finding(check="", claim=claim, verdict="pass", detail=f"{count} cases")

    def _attempt(self, case: Case) -> Attempt | None:
        """None if the case cannot be judged."""
        try:
            expected = answer(case, self.engine)
        except InputError:
            return None
        try:
            got = self.port.answer(case)
        except Skipped:
            return None
        attempt = Attempt(case, got, expected, tolerances(case, expected, self.port.precision))
        return attempt if not attempt.difference or is_robust(case, expected) else None

    def _statistical(self, name: str, check: Check, scheme: Scheme, noise: str) -> Finding:
        simulator, effort = PortSimulator(self.port, noise == "own-noise"), EFFORT[noise]
        seed = Trial(self.seed).fresh_seed(name, scheme, noise)
        return check(Trial(seed, scheme, self.engine, effort, simulator, 1 / math.sqrt(effort)))[0]

    def _coverage(self, findings: list[Finding], whole_run: bool) -> Finding:
        """A port cannot pass by skipping."""
        stepped = {
            a.case.scheme.integrator for a in self._attempts.values() if a.case.kind in PATH_KINDS
        }
        declared = self.port.features & set(INTEGRATORS)
        ran = sum(finding.verdict != "skip" for finding in findings)
        enough = bool(declared) and declared <= stepped if whole_run else ran > 0
        detail = f"{ran} checks ran; paths compared for: {', '.join(sorted(stepped)) or 'none'}"
        claim = "the port declares a scheme, and answers for each one that it declares"
        return Finding(
            check=COVERAGE, claim=claim, verdict="pass" if enough else "fail", detail=detail
        )


def _as_known(finding: Finding) -> Finding:
    if finding.verdict == "pass":
        detail = "this passes now; remove it from the list of known failures"
        return replace(finding, verdict="fail", detail=detail)
    return finding if finding.acceptable else replace(finding, verdict="known failure")
