"""The verdict on each part of the equation that one scheme of a port solves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from mlmc_ref import Profile, Scenario
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.ports.atmospheres import DEEP_PROFILES, label, name_of, probe_heights
from mlmc_verify.ports.equation import walls
from mlmc_verify.ports.equation.effects import ProcessEffects, with_strong_processes
from mlmc_verify.ports.equation.recovery import RecoveredTerms, recover
from mlmc_verify.ports.equation.terms import (
    DISPLACEMENT,
    LANGEVIN,
    RESOLUTION,
    ROUGH_RESOLUTION,
    TermComparison,
    compare_values,
)
from mlmc_verify.ports.equation.wording import describe_wrong_term
from mlmc_verify.ports.interface.port import Port
from mlmc_verify.ports.random_numbers import generator_check
from mlmc_verify.ports.random_numbers.sample import FULL_SAMPLE, GeneratorSample
from mlmc_verify.ports.scheme import SchemeUnderTest
from mlmc_verify.processes import PROCESSES, processes_of, with_only, without_density
from mlmc_verify.vectors.cases import Case

TURBULENCE_PARTS = ("tau", "sigma", "drift", "drift-u2")
WALLS = ("ground", "lid")
PARTS = (*TURBULENCE_PARTS, "transport", *WALLS, "generator", *PROCESSES)
TOGETHER = "together"
LEAST_RESOLVED = {RESOLUTION: 0.15, ROUGH_RESOLUTION: 0.6}
"""To pass, an error of each size must show at this share of the heights. Double precision reaches
nearly all; these allow for single precision with sub-steps, where a term is small."""
MOST_SENTENCES = 4


class EquationAnalysis:
    """The checks of one scheme. They share measurements, each made when it is first needed."""

    def __init__(
        self,
        scheme: SchemeUnderTest,
        user_scenario: Scenario | None,
        sample_size: tuple[int, int] = FULL_SAMPLE,
    ) -> None:
        self.user_scenario = user_scenario
        self.process_profiles = [
            profile
            for place, profile in enumerate(scheme.profiles)
            # Enough to meet every kind, and a table's own density.
            if place == 0
            or profile not in DEEP_PROFILES
            or name_of(profile) == "table"
            or self._is_users(profile)
        ]
        self.scheme, self.draws = scheme, GeneratorSample(scheme, *sample_size)
        self.terms = list((DISPLACEMENT if scheme.is_random_walk else LANGEVIN).values())
        self.parts = [*dict.fromkeys(term.part for term in self.terms), *WALLS, *scheme.processes]
        self.comparisons: list[TermComparison] = []
        self.process_comparisons: list[TermComparison] = []
        self._reflection: Callable[..., walls.ReflectionResult] = cache(
            partial(walls.measure_reflection, scheme)
        )

    def _is_users(self, profile: Profile) -> bool:
        return (
            self.user_scenario is not None
            and without_density(self.user_scenario.profile) == profile
        )

    @cached_property
    def generator(self) -> generator_check.GeneratorResult:
        return generator_check.judge_generator(self.draws)

    @cached_property
    def _recoveries(self) -> list[RecoveredTerms]:
        uncertainty = 0.0 if self.scheme.takes_noise else self.generator.noise_uncertainty
        found = recover(self.scheme, self.draws, uncertainty)
        self.comparisons = [comparison for one in found for comparison in one.comparisons]
        return found

    @cached_property
    def repeatability_problem(self) -> str | None:
        """Every measurement is a difference between requests, so it must not depend on others."""
        scheme, other, profile = self.scheme, self.scheme.profiles[0], self.scheme.profiles[-1]

        same = partial(np.allclose, rtol=1e-6, atol=0, equal_nan=True)
        scheme.sample_step(other)
        answer = scheme.sample_step(profile)
        if not same(answer, scheme.sample_step(profile)):
            return "the same request, with the same seed, got two different replies"
        with scheme.port.restarted() as fresh:
            again = SchemeUnderTest(fresh, scheme.feature, [profile], scheme.seed).sample_step(
                profile
            )
        if not same(answer, again):
            return "a fresh process replies otherwise: the port keeps state between requests"
        return None

    def check_repeatable(self) -> Finding:
        return Finding(
            claim="a reply depends on its request alone, and the same seed gives the same draws",
            verdict="fail" if self.repeatability_problem else "pass",
            detail=self.repeatability_problem or "a request got the same reply three times",
        )

    def if_repeatable(self, check: Callable[[], Finding]) -> Finding:
        if self.repeatability_problem:
            detail = "not measured, since its replies are not repeatable"
            return Finding(claim="", verdict="inconclusive", detail=detail)
        return check()

    def check_finite(self) -> Finding:
        problems = [
            f"steps from {found.not_finite[0]:.3g} to {found.not_finite[-1]:.3g} m end in "
            f"values that are not finite ({label(profile)})"
            for profile, found in zip(self.scheme.profiles, self._recoveries, strict=True)
            if found.not_finite.size
        ]
        return _finding("short steps end in finite values", problems, "pass", "at every height")

    def check_part(self, part: str) -> Finding:
        if part == "generator":
            return self.generator.finding
        if part in (*PROCESSES, TOGETHER):
            return self._check_process(part)
        if part in WALLS:
            found = [self._reflection(p, part) for p in self.scheme.profiles]
            resolved = any(one.resolved for one in found)
            return _finding(
                f"the {part} mirrors a particle that crosses it",
                [problem for one in found for problem in one.problems],
                "pass" if resolved else "inconclusive",
                "as in a mirror" if resolved else "particles do not reach it as they were sent",
            )
        chosen = [c for one in self._recoveries for c in one.comparisons if c.term.part == part]
        return term_finding(chosen)

    @cached_property
    def _effects(self) -> list[tuple[ProcessEffects, Scenario]]:
        plain = zip(self.scheme.profiles, self._recoveries, strict=True)
        every = (
            ProcessEffects(self.scheme, one.comparisons)
            for p, one in plain
            if p in self.process_profiles
        )
        return [(effects, with_strong_processes(self.scheme, effects.profile)) for effects in every]

    def _check_process(self, part: str) -> Finding:
        """One process alone, with all else that it does; or all of them together."""
        names = self.scheme.processes if part == TOGETHER else [part]
        resolved, further = [], []
        for effects, scenario in self._effects:
            first, *others = effects.measure(with_only(scenario, names), part)
            resolved.append(first)
            further += others
            # The user's own values may be too weak to resolve, so they can only fail it.
            if self.user_scenario and self._is_users(effects.profile):
                user_scenario = with_only(self.user_scenario, names)
                if processes_of(user_scenario):
                    further += effects.measure(user_scenario, part)
        wrong = [found for found in further if found.wrong.any()]
        if part != TOGETHER:
            self.process_comparisons += resolved + wrong
        problems = [describe_wrong_term(found) for found in wrong]
        if part == "settling":
            problems += self._settling_walls()
        finding = term_finding(resolved, problems)
        if part == TOGETHER:
            return replace(finding, claim="with all its processes on, their effects add up")
        return finding

    def _settling_walls(self) -> list[str]:
        """Only at walls that are right without settling."""
        return [
            problem
            for wall in WALLS
            for effects, scenario in self._effects
            if not self._reflection(effects.profile, wall).problems
            for problem in self._reflection(
                effects.profile, wall, scenario.settling_velocity
            ).problems
        ]


def term_finding(
    comparisons: Sequence[TermComparison], further_problems: Sequence[str] = ()
) -> Finding:
    claim = f"{comparisons[0].term.name} is as specified"
    problems = [describe_wrong_term(found) for found in comparisons if found.wrong.any()]
    problems = list(dict.fromkeys([*problems, *further_problems]))
    shares = {size: _share_resolved(comparisons, size) for size in LEAST_RESOLVED}
    reach = ", ".join(f"to {size:.0%} at {share:.0%}" for size, share in shares.items())
    reach = f"resolved {reach} of heights"
    if all(shares[size] >= least for size, least in LEAST_RESOLVED.items()):
        return _finding(claim, problems, "pass", reach)
    detail = (
        f"{reach}, which is too few. Unless another part is wrong, print more digits, and let "
        "the number of draws in a short step depend on neither the state nor the step"
    )
    return _finding(claim, problems, "inconclusive", detail)


def _share_resolved(comparisons: Sequence[TermComparison], size: float) -> float:
    """In the better layer of the worst kind of profile. A gradient counts where there is one."""
    best: dict[tuple[str, str], float] = {}
    for found in comparisons:
        resolved = found.resolves(size)
        if found.term.is_gradient:
            resolved = resolved[found.appreciable]
        key = found.term.name, name_of(found.profile)
        best[key] = max(best.get(key, 0.0), float(resolved.mean()) if resolved.size else 1.0)
    return min(best.values())


def turbulence_routine_terms(port: Port, profile: Profile) -> list[TermComparison]:
    """The terms that follow from the port's turbulence routine."""
    height = probe_heights(profile, 0.5)
    sigma, tau, slope = port.evaluate(Case("turbulence", {"height": height.tolist()}, profile)).T
    stated = {"damping": 1 / tau, "noise": sigma, "drift": slope / 2}
    stated["curvature"] = slope / (2 * sigma**2)
    return [compare_values(LANGEVIN[key], profile, height, v) for key, v in stated.items()]


def _finding(claim: str, problems: list[str], otherwise: Verdict, detail: str) -> Finding:
    lines = problems[:MOST_SENTENCES]
    if len(problems) > MOST_SENTENCES:
        lines.append(f"and {len(problems) - MOST_SENTENCES} more like these")
    verdict: Verdict = "fail" if problems else otherwise
    return Finding(claim=claim, verdict=verdict, detail="\n".join(lines) or detail)
