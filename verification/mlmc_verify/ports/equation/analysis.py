"""The verdict on each part of the equation that one scheme of a port solves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from mlmc_ref import Profile, Scenario
from mlmc_verify.findings import Finding, Verdict
from mlmc_verify.ports.atmospheres import DEEP, label, name_of, probe_heights
from mlmc_verify.ports.equation import walls
from mlmc_verify.ports.equation.effects import Effects, strong
from mlmc_verify.ports.equation.recovery import Recovery, recover
from mlmc_verify.ports.equation.terms import (
    DISPLACEMENT,
    LANGEVIN,
    RESOLUTION,
    ROUGH_RESOLUTION,
    Comparison,
    compare_values,
)
from mlmc_verify.ports.equation.wording import in_words
from mlmc_verify.ports.interface.port import Port
from mlmc_verify.ports.random_numbers import verdict as generator
from mlmc_verify.ports.random_numbers.draws import FULL_SAMPLE, Draws
from mlmc_verify.ports.scheme import Subject
from mlmc_verify.processes import PROCESSES, processes_of, with_only, without_density
from mlmc_verify.vectors.cases import Case

PARTS = ("tau", "sigma", "drift", "drift-u2", "transport", "ground", "lid", "generator", *PROCESSES)
TOGETHER = "together"
WALLS = ("ground", "lid")
LEAST_RESOLVED = {RESOLUTION: 0.15, ROUGH_RESOLUTION: 0.6}
"""To pass, an error of each size must show at this share of the heights. Double precision reaches
nearly all; these allow for single precision with sub-steps, where a term is small."""
MOST_SENTENCES = 4


class Analysis:
    """Measures when first asked, and once."""

    def __init__(
        self, subject: Subject, own: Scenario | None, drawing: tuple[int, int] = FULL_SAMPLE
    ) -> None:
        self.own = own
        self.process_profiles = [
            profile
            for place, profile in enumerate(subject.profiles)
            # Enough to meet every kind, and a table's own density.
            if place == 0
            or profile not in DEEP
            or name_of(profile) == "table"
            or self._is_own(profile)
        ]
        self.subject, self.draws = subject, Draws(subject, *drawing)
        self.terms = list((DISPLACEMENT if subject.displaces else LANGEVIN).values())
        self.parts = [*dict.fromkeys(term.word for term in self.terms), *WALLS, *subject.processes]
        self.comparisons: list[Comparison] = []
        self.process_comparisons: list[Comparison] = []
        self._rebound: Callable[..., walls.Rebound] = cache(partial(walls.rebound, subject))

    def _is_own(self, profile: Profile) -> bool:
        return self.own is not None and without_density(self.own.profile) == profile

    @cached_property
    def generator(self) -> generator.Verdict:
        return generator.judge_generator(self.draws)

    @cached_property
    def _recoveries(self) -> list[Recovery]:
        doubt = 0.0 if self.subject.takes_noise else self.generator.doubt
        found = [recover(self.subject, p, self.draws, doubt) for p in self.subject.profiles]
        self.comparisons = [comparison for one in found for comparison in one.comparisons]
        return found

    @cached_property
    def unrepeatable(self) -> str | None:
        """Every measurement is a difference between requests, so it must not depend on others."""
        subject, other, profile = self.subject, self.subject.profiles[0], self.subject.profiles[-1]

        same = partial(np.allclose, rtol=1e-6, atol=0, equal_nan=True)
        subject.sample_step(other)
        answer = subject.sample_step(profile)
        if not same(answer, subject.sample_step(profile)):
            return "the same request, with the same seed, got two different replies"
        with subject.port.restarted() as fresh:
            again = Subject(fresh, subject.feature, [profile], subject.seed).sample_step(profile)
        if not same(answer, again):
            return "a fresh process replies otherwise: the port keeps state between requests"
        return None

    def repeatable(self) -> Finding:
        return Finding(
            check="",
            claim="a reply depends on its request alone, and the same seed gives the same draws",
            verdict="fail" if self.unrepeatable else "pass",
            detail=self.unrepeatable or "a request got the same reply three times",
        )

    def if_repeatable(self, check: Callable[[], Finding]) -> Finding:
        if self.unrepeatable:
            detail = "not measured, since its replies are not repeatable"
            return Finding(check="", claim="", verdict="inconclusive", detail=detail)
        return check()

    def finite(self) -> Finding:
        problems = [
            f"steps from {found.broken[0]:.3g} to {found.broken[-1]:.3g} m end in values that "
            f"are not finite ({label(profile)})"
            for profile, found in zip(self.subject.profiles, self._recoveries, strict=True)
            if found.broken.size
        ]
        return _finding("short steps end in finite values", problems, "pass", "at every height")

    def part(self, word: str) -> Finding:
        if word == "generator":
            return self.generator.finding
        if word in (*PROCESSES, TOGETHER):
            return self._process(word)
        if word in WALLS:
            found = [self._rebound(p, word) for p in self.subject.profiles]
            resolved = any(one.resolved for one in found)
            return _finding(
                f"the {word} mirrors a particle that crosses it",
                [problem for one in found for problem in one.problems],
                "pass" if resolved else "inconclusive",
                "as in a mirror" if resolved else "particles do not fly to it as they were sent",
            )
        chosen = [c for one in self._recoveries for c in one.comparisons if c.term.word == word]
        return term_finding(chosen)

    @cached_property
    def _effects(self) -> list[tuple[Effects, Scenario]]:
        plain = zip(self.subject.profiles, self._recoveries, strict=True)
        every = (
            Effects(self.subject, one.comparisons) for p, one in plain if p in self.process_profiles
        )
        return [(effects, strong(self.subject, effects.profile)) for effects in every]

    def _process(self, word: str) -> Finding:
        """One process alone, with all else that it does; or all of them together."""
        names = self.subject.processes if word == TOGETHER else [word]
        resolved, further = [], []
        for effects, scenario in self._effects:
            first, *others = effects.of(with_only(scenario, names), word)
            resolved.append(first)
            further += others
            # The user's own values may be too weak to resolve, so they can only fail it.
            if self.own and self._is_own(effects.profile):
                own = with_only(self.own, names)
                further += effects.of(own, word) if processes_of(own) else []
        wrong = [found for found in further if found.off.any()]
        if word != TOGETHER:
            self.process_comparisons += resolved + wrong
        problems = [*map(in_words, wrong), *(self._settling_walls() if word == "settling" else ())]
        finding = term_finding(resolved, problems)
        if word == TOGETHER:
            return replace(finding, claim="with all its processes on, their effects add up")
        return finding

    def _settling_walls(self) -> list[str]:
        """Only at walls that are right without settling."""
        return [
            problem
            for wall in WALLS
            for effects, scenario in self._effects
            if not self._rebound(effects.profile, wall).problems
            for problem in self._rebound(effects.profile, wall, scenario.settling_velocity).problems
        ]


def term_finding(
    comparisons: Sequence[Comparison], further_problems: Sequence[str] = ()
) -> Finding:
    claim = f"{comparisons[0].term.name} is as specified"
    problems = [in_words(found) for found in comparisons if found.off.any()]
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


def _share_resolved(comparisons: Sequence[Comparison], size: float) -> float:
    """In the better layer of the worst kind of profile. A gradient counts where there is one."""
    best: dict[tuple[str, str], float] = {}
    for found in comparisons:
        resolved = found.resolves(size)[found.appreciable | (not found.term.is_gradient)]
        key = found.term.name, name_of(found.profile)
        best[key] = max(best.get(key, 0.0), float(resolved.mean()) if resolved.size else 1.0)
    return min(best.values())


def stated_terms(port: Port, profile: Profile) -> list[Comparison]:
    """The terms that follow from the port's turbulence routine."""
    height = probe_heights(profile, 0.5)
    sigma, tau, slope = port.evaluate(Case("turbulence", {"height": height.tolist()}, profile)).T
    stated = {"damping": 1 / tau, "noise": sigma, "drift": slope / 2}
    stated["curvature"] = slope / (2 * sigma**2)
    return [compare_values(LANGEVIN[key], profile, height, v) for key, v in stated.items()]


def _finding(claim: str, problems: list[str], otherwise: Verdict, detail: str) -> Finding:
    more = len(problems) - MOST_SENTENCES
    lines = problems[:MOST_SENTENCES] + [f"and {more} more like these"] * (more > 0)
    verdict: Verdict = "fail" if problems else otherwise
    return Finding(check="", claim=claim, verdict=verdict, detail="\n".join(lines) or detail)
