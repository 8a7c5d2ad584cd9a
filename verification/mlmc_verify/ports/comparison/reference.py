"""Comparing a port with the engine case by case, and keeping its answers for a diagnosis."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mlmc_ref import InputError, Profile, Scenario
from mlmc_ref.estimation import Level
from mlmc_ref.io import describe_profile
from mlmc_ref.model import Floats
from mlmc_ref.stepping import stream, trace
from mlmc_verify.core.engine import Engine, Scheme, State
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.trial import Trial
from mlmc_verify.faults.catalogue import VARIANT_NAMED
from mlmc_verify.ports.atmospheres import as_flexpart, time_scale
from mlmc_verify.ports.comparison.description import describe_result
from mlmc_verify.ports.comparison.generated import Family
from mlmc_verify.ports.findings import with_detail
from mlmc_verify.ports.interface.port import PathsRequest, Port, PortError, Skipped
from mlmc_verify.properties.search import Violation, search_for_violation
from mlmc_verify.vectors.cases import Case, answer, is_robust, tolerances
from mlmc_verify.vectors.diagnosis import CaseResult
from mlmc_verify.vectors.files import Vector

NO_VARIANT = "with a variant, a process is judged by its terms and not path by path"
SWEPT_HEIGHTS, SWEPT_CANDIDATES = 1024, 3
"""One request tries a height about every metre, and the worst few become cases."""
MOST_RESTARTS = 5
"""Failed cases that are tried in a fresh process. A port may be slow to start."""
SHRUNK_FAMILIES, SHRINKING_CASES = 2, 250
"""Shrinking is slow, and the later failures of a run mostly have the cause of the first."""
MOST_CROSSINGS = 1000
"""A path that runs away would keep a port in its loop of reflections."""


class _SmallEnough(BaseException):
    """Ends a search. Hypothesis would take an ordinary exception for another failure."""


class ReferenceComparison:
    def __init__(self, port: Port, seed: int, variant: str | None, flexpart: bool) -> None:
        self.port, self.seed, self.variant, self.flexpart = port, seed, variant, flexpart
        self.engine = VARIANT_NAMED[variant].engine if variant else Engine()
        self.results: dict[str, CaseResult] = {}
        self._failed_families = 0

    @property
    def failed(self) -> dict[str, CaseResult]:
        return {name: result for name, result in self.results.items() if result.difference}

    def check_vector(self, vector: Vector) -> Finding:
        case, expected = vector.case, vector.expected
        if self.variant and case.processes:
            raise Skipped(NO_VARIANT)
        allowed = vector.tolerance[self.port.precision]
        if self.flexpart and case.profile:
            case = replace(case, profile=as_flexpart(case.profile))
        if self.variant or case != vector.case:
            expected = answer(case, self.engine)
            allowed = tolerances(case, expected, self.port.precision)
        result = CaseResult(case, self.port.answer(case), expected, allowed)
        self.results[f"vector/{case.name}"] = result
        return self._finding(vector.description, result)

    def _finding(self, claim: str, result: CaseResult) -> Finding:
        finding = Finding(claim=claim, verdict="fail" if result.difference else "pass", detail="")
        return with_detail(finding, *describe_result(result, not self.variant))

    def check_generated(self, family: Family, count: int, profiles: Sequence[Profile]) -> Finding:
        if self.variant and family.kind == "processes":
            raise Skipped(NO_VARIANT)
        # Remembered, so that a port whose answers vary cannot derail the shrinking.
        tried: dict[str, CaseResult | None] = {}
        port_errors: list[PortError] = []
        name, seed = f"generated/{family.name}", Trial(self.seed).fresh_seed(family.name)
        shrinks_left = SHRINKING_CASES if self._failed_families < SHRUNK_FAMILIES else 0

        def test(case: Case) -> None:
            nonlocal shrinks_left
            if name in self.results:  # a failure has been found, and is being shrunk
                shrinks_left -= 1
                if shrinks_left < 0:
                    raise _SmallEnough
            key = repr((case, case.profile and describe_profile(case.profile)))
            if key not in tried:
                try:
                    tried[key] = None if port_errors else self._try_case(case)
                except PortError as error:
                    tried[key] = None
                    port_errors.append(error)
            if (result := tried[key]) and result.difference:
                self.results[name] = result
                raise Violation

        with suppress(Violation, _SmallEnough):
            search = search_for_violation(family.cases, test, count, seed)
            if not search.violation and not port_errors:
                for profile in profiles:
                    with suppress(Skipped):
                        for case in self._sweep(family, profile):
                            test(case)
        if port_errors:
            raise port_errors[0]
        claim, judged = "generated cases agree with the reference", sum(map(bool, tried.values()))
        if name in self.results:
            self._failed_families += 1
            return self._finding(claim, self.results[name])
        if not judged:
            raise Skipped
        return Finding(claim=claim, verdict="pass", detail=f"{judged} cases")

    def keeps_state(self) -> bool:
        """Whether a case that failed passes in a fresh process."""
        for result in list(self.failed.values())[:MOST_RESTARTS]:
            with suppress(PortError, Skipped), self.port.restarted() as fresh:
                if not replace(result, got=fresh.answer(result.case)).difference:
                    return True
        return False

    def _try_case(self, case: Case) -> CaseResult | None:
        """None if the case cannot be judged."""
        try:
            expected = answer(case, self.engine)
        except InputError:
            return None
        if case.processes:
            travel = abs(expected["velocity"]).max() * case.scenario.duration
            if travel > MOST_CROSSINGS * case.scenario.depth:
                return None
        try:
            got = self.port.answer(case)
        except Skipped:
            return None
        result = CaseResult(case, got, expected, tolerances(case, expected, self.port.precision))
        return result if not result.difference or is_robust(case, expected) else None

    def _sweep(self, family: Family, profile: Profile) -> Iterator[Case]:
        """The cases that differ most among a thousand heights: a fault may live in a few metres."""
        # As in generated.py, off the quarter metres where the profiles jump.
        height = (np.arange(SWEPT_HEIGHTS) * 64 * profile.depth // SWEPT_HEIGHTS + 0.5) / 64
        if family.kind == "turbulence":
            yield from self._worst_turbulence(profile, height)
        elif family.scheme and family.kind == "path" and not family.is_adaptive:
            yield from self._worst_steps(family.scheme, profile, height)

    def _worst_turbulence(self, profile: Profile, height: Floats) -> Iterator[Case]:
        case = Case("turbulence", {"height": height.tolist()}, profile)
        expected = answer(case, self.engine)
        got, allowed = self.port.answer(case), tolerances(case, expected, "double")
        gap = np.max([abs(got[key] - expected[key]) / allowed[key] for key in got], axis=0)
        for z in height[gap.argsort()[-SWEPT_CANDIDATES:]].tolist():
            yield Case("turbulence", {"height": [z]}, profile)

    def _worst_steps(self, scheme: str, profile: Profile, height: Floats) -> Iterator[Case]:
        h = float(f"{time_scale(profile, height, False, profile.depth).min():.2g}")
        speed, noise = stream(self.seed).uniform(-2, 2, (2, height.size)).round(2)
        start = State(height, (speed * profile.turbulence(height)[0]).round(4))
        request = PathsRequest(
            profile, Scheme(scheme), Level(1, False), h, start, noise[:, None], False
        )
        rows = self.port.paths(request)
        if len(rows) != height.size:
            raise PortError(f"the port reported {len(rows)} states for {height.size} paths")
        stepper = self.engine.stepper(Scenario(profile, 0, 0, h), request.scheme)
        (ours,) = trace(stepper, noise[None], "folded", start, 1, False)
        gap = abs(rows[:, 2] - ours.height[1]) + h * abs(rows[:, 3] - ours.velocity[1])
        settings = {"integrator": scheme, "steps": 1, "duration": h, "adaptive_height": None}
        for z, u, xi in np.array([*start, noise]).T[gap.argsort()[-SWEPT_CANDIDATES:]].tolist():
            yield Case("path", settings | {"height": z, "velocity": u, "noise": [xi]}, profile)
