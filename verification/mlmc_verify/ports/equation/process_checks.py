"""The verdict on each further process of one scheme, and on all of them together.

A loss that removes whole particles at random has a rate that only a count can measure.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy.special import ndtr

from mlmc_ref import Profile, Scenario
from mlmc_ref.model import Floats
from mlmc_verify.core.findings import Verdict
from mlmc_verify.core.processes import processes_of, with_only, without_density
from mlmc_verify.core.statistics import critical_z
from mlmc_verify.ports.atmospheres import WALLS, as_sent, exact_in_single, label, time_scale
from mlmc_verify.ports.equation.effects import (
    MAIN_EFFECT_NAMES,
    ProcessEffects,
    with_strong_processes,
)
from mlmc_verify.ports.equation.measurements import Measurements, UnknownProfile
from mlmc_verify.ports.equation.terms import TermComparison
from mlmc_verify.ports.equation.verdicts import (
    PartResult,
    Problem,
    part_result,
    term_result,
    wrong_terms,
)
from mlmc_verify.ports.equation.walls import on_wall_problems
from mlmc_verify.ports.findings import with_detail
from mlmc_verify.ports.scheme import SchemeUnderTest

TOGETHER = "together"
LOSSES = ("deposition", "decay")
KEEPS_U = "a settling particle keeps its velocity U, as specified"
KEEPS_W = (
    "a settling particle keeps U/σ, as with z -= w_s dt in a code that steps U/σ. That is a "
    "common convention, and is accepted; the specification keeps U"
)

PILOT_PARTICLES, COUNTED_PARTICLES = 100, 40_000
"""Enough to see a particle removed, and then to measure a rate to about 1%."""
REMOVAL_STEPS, REMOVAL_STEP = 20, 2.0**-14
"""The step is in time scales, so that the particles hardly move."""
BANDS = 4
"""Ranges of height below the top of the deposition layer, and as many above it."""
EDGE = 0.1
"""No particle starts within this share of either range from its ends."""
REMOVAL_RESOLUTION = 0.2
"""To pass, a rate that is off by this share must show. Short steps resolve half of that."""
COMPARISONS = 64
"""Each band and each whole range, for either loss and for both."""


class ProcessChecks:
    def __init__(
        self, plain: Measurements, profiles: Sequence[Profile], user_scenario: Scenario | None
    ) -> None:
        self.plain, self.scheme = plain, plain.scheme
        self.profiles, self.user_scenario = profiles, user_scenario
        self.comparisons: list[TermComparison] = []
        self.notes: list[str] = []

    @cached_property
    def _effects(self) -> list[tuple[ProcessEffects, Scenario]]:
        layers = [self.plain.layer(profile) for profile in self.profiles]
        if self.scheme.has_own_profile:
            layers = [layer for layer in layers if layer.measured]
        if not layers:
            raise UnknownProfile("the port's own profile could not be measured")
        every = (ProcessEffects(self.scheme, layer.comparisons) for layer in layers)
        return [(effects, with_strong_processes(self.scheme, effects.profile)) for effects in every]

    def _strong(self, names: Sequence[str]) -> Scenario:
        """These processes in the first profile."""
        return with_only(self._effects[0][1], names)

    @cached_property
    def _removing(self) -> list[str]:
        """The losses that remove whole particles."""
        declared = [name for name in LOSSES if name in self.scheme.processes]
        return [n for n in declared if _removes_whole_particles(self.scheme, self._strong([n]))]

    def _settling_fits(self, keeps_w: bool) -> bool:
        measured = (
            effects.measure(with_only(scenario, ["settling"]), "settling", keeps_w)
            for effects, scenario in self._effects
        )
        return not any(found["acceleration"].wrong.any() for found in measured)

    @cached_property
    def may_keep_w(self) -> bool:
        """Whether a settling particle keeps w = U/σ. Where σ is constant, it keeps U as well."""
        has_velocity = not self.scheme.is_random_walk
        return has_velocity and "settling" in self.scheme.processes and self._settling_fits(True)

    @property
    def keeps_w(self) -> bool:
        """Whether it was seen to keep w, and not U."""
        return self.may_keep_w and not self._settling_fits(False)

    def check(self, part: str) -> PartResult:
        """One process alone, with all else that it does; or all of them together."""
        if part == TOGETHER:
            finding, problems = self._together()
            claim = "with all its processes on, their effects add up"
            return PartResult(replace(finding, claim=claim), problems)
        at_walls = list(self._wall_problems(part))
        if part in self._removing:
            result = self._by_counting([part], MAIN_EFFECT_NAMES[part, "loss"], at_walls)
            self.notes.append(f"{part} removes whole particles, so its rate was found by counting")
        elif part == "density" and self.scheme.is_skewed:
            result = self._by_steady_state(at_walls)
        else:
            result = self._by_terms([part], part, at_walls)
        if part == "settling" and result.finding.verdict == "pass" and (note := self._convention()):
            self.notes.append(note)
            return PartResult(with_detail(result.finding, f"{result.finding.detail}; {note}"))
        return result

    def _convention(self) -> str | None:
        if self.scheme.is_random_walk:
            return None
        if not self.may_keep_w:
            return KEEPS_U
        return KEEPS_W if self.keeps_w else None

    def _together(self) -> PartResult:
        # Removal takes draws, so the same steps cannot be compared with it on and off.
        smooth = [name for name in self.scheme.processes if name not in self._removing]
        if not self._removing:
            return self._by_terms(smooth, TOGETHER, [])
        problems = self._by_terms(smooth, TOGETHER, []).problems if len(smooth) > 1 else []
        losses = [name for name in LOSSES if name in self.scheme.processes]
        return self._by_counting(losses, "the rate of the losses together", problems)

    def _by_terms(self, names: Sequence[str], part: str, problems: Sequence[Problem]) -> PartResult:
        resolved, further = [], []
        keeps_w = "settling" in names and self.may_keep_w
        for effects, scenario in self._effects:
            first, *others = effects.measure(with_only(scenario, names), part, keeps_w).values()
            resolved.append(first)
            further += others
            # The user's own values may be too weak to resolve, so they can only fail it.
            users = self.user_scenario and with_only(self.user_scenario, names)
            if (
                users
                and processes_of(users)
                and without_density(users.profile) == as_sent(effects.profile)
            ):
                further += effects.measure(users, part, keeps_w).values()
        wrong = [found for found in further if found.wrong.any()]
        if part != TOGETHER:
            self.comparisons += resolved + wrong
        whole_units = bool(self.scheme.step_unit)
        return term_result(resolved, [*wrong_terms(wrong), *problems], whole_units)

    def _by_counting(
        self, names: Sequence[str], name: str, problems: Sequence[Problem]
    ) -> PartResult:
        return _check_removal(self.scheme, self._strong(names), name, problems)

    def _by_steady_state(self, problems: Sequence[Problem]) -> PartResult:
        claim, air = "a layer that follows the air's density stays so", self._strong(["density"])
        sent = as_sent(air.profile)
        plain, found = self.plain.steady_state(sent), self.plain.steady_state_in(air)
        if not (plain and found and plain.verdict == "pass"):
            detail = "not judged, since the steady state is wrong or unknown even with no density"
            return part_result(claim, problems, "inconclusive", detail)
        detail = f"with the air's density, {found.describe()}"
        if found.verdict == "fail":
            problems = [Problem(sent, detail), *problems]
        return part_result(claim, problems, found.verdict, detail)

    def _wall_problems(self, part: str) -> Iterator[Problem]:
        """Settling goes both ways. Only at walls that are right with no process."""
        for effects, strong in self._effects:
            scenario, sent = with_only(strong, [part]), as_sent(effects.profile)
            speeds = dict.fromkeys([scenario.settling_velocity, -scenario.settling_velocity])
            for wall, speed in product(WALLS, speeds):
                if (plain := self.plain.wall(sent, wall)) is None or plain.problems:
                    continue
                texts = []
                # A code that keeps U/σ has no rule for the settling speed at a wall.
                if speed and not self.may_keep_w:
                    texts += self.plain.reflection(sent, wall, speed).problems
                if self.plain.can_start_on(sent, wall):
                    directed = replace(scenario, settling_velocity=speed)
                    texts += on_wall_problems(self.scheme, directed, wall)
                yield from (Problem(sent, text) for text in texts)


def _removes_whole_particles(scheme: SchemeUnderTest, scenario: Scenario) -> bool:
    """Whether the scenario's loss leaves some particles no mass, and others in their state some."""
    height = np.full(PILOT_PARTICLES, scenario.deposition_height / 2)
    mass = _masses(scheme, *_one_e_fold(scheme, scenario), height)
    return bool((mass == 0).any() and (mass > 0).any())


def _check_removal(
    scheme: SchemeUnderTest, scenario: Scenario, name: str, further_problems: Sequence[Problem]
) -> PartResult:
    """A code may remove with the chance κh, or 1 - exp(-κh), so it is allowed that difference."""
    scenario, h = _one_e_fold(scheme, scenario)
    top, everywhere = scenario.deposition_height, scenario.decay_rate
    ranges = {(0.0, top): everywhere + scenario.deposition_rate, (top, scenario.depth): everywhere}
    problems, resolution = [], 0.0
    for ends, rate in ranges.items():
        edges = np.interp(np.linspace(EDGE, 1 - EDGE, BANDS + 1), (0, 1), ends)
        height = np.linspace(edges[0], edges[-1], COUNTED_PARTICLES // 2, endpoint=False)
        mass, expected = _masses(scheme, scenario, h, height), math.exp(-rate * h * REMOVAL_STEPS)
        straying = _straying(scheme, scenario, h, height)
        for low, high in [(edges[0], edges[-1]), *pairwise(edges)]:
            band = (height >= low) & (height < high)
            left, variance = mass[band].mean(), max(expected * (1 - expected), mass[band].var())
            allowed = critical_z(COMPARISONS) * math.sqrt(variance / band.sum())
            allowed += abs(expected - (1 - rate * h) ** REMOVAL_STEPS) + straying[band].mean()
            resolution = resolution or allowed / expected  # of the whole lower range
            if not abs(left - expected) <= allowed:
                found = -np.log(left) / (h * REMOVAL_STEPS)
                size = f"{found:.2g} 1/s where it should be zero"
                if rate:
                    size = f"{found / rate:z.2f} of what it should be"
                where = f"from {low:.3g} to {high:.3g} m ({label(scenario.profile)})"
                problems.append(Problem(scenario.profile, f"{name} is {size}, {where}"))
                break
    verdict: Verdict = "pass" if resolution < REMOVAL_RESOLUTION else "inconclusive"
    detail = f"the port removes whole particles, at the right rate to within {resolution:.0%}"
    return part_result(f"{name} is as specified", [*problems, *further_problems], verdict, detail)


def _straying(scheme: SchemeUnderTest, scenario: Scenario, h: float, height: Floats) -> Floats:
    """A bound on the chance that a particle crosses the top of the deposition layer meanwhile."""
    if not scenario.deposition_rate:
        return np.zeros_like(height)
    sigma, tau, _ = scenario.profile.turbulence(height)
    spread = sigma * np.sqrt(2 * tau * h * REMOVAL_STEPS)
    if not scheme.is_random_walk:
        spread = np.minimum(spread, sigma * h * REMOVAL_STEPS)
    return np.asarray(ndtr(-abs(height - scenario.deposition_height) / spread))


def _one_e_fold(scheme: SchemeUnderTest, scenario: Scenario) -> tuple[Scenario, float]:
    """The losses made so strong that the short steps leave 1/e of the mass, and that step."""
    middle = np.array([scenario.depth / 2])
    scale = time_scale(scenario.profile, middle, scheme.is_random_walk, scenario.depth)
    h = scheme.nearest_step(REMOVAL_STEP * float(scale[0]))
    factor = 1 / ((scenario.decay_rate + scenario.deposition_rate) * h * REMOVAL_STEPS)
    half_life = scenario.half_life and scenario.half_life / factor
    velocity = factor * scenario.deposition_velocity
    return replace(scenario, half_life=half_life, deposition_velocity=velocity), h


def _masses(scheme: SchemeUnderTest, scenario: Scenario, h: float, height: Floats) -> Floats:
    start = scheme.start(exact_in_single(height), np.zeros_like(height))
    purpose = "removal", float(height[0])
    return scheme.final_states(
        scenario.profile, start, h, REMOVAL_STEPS, purpose, processes_of(scenario)
    ).mass
