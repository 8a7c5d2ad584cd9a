"""Hypothesis strategies, and the runner that turns a property into a finding."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import hypothesis
import numpy as np
from hypothesis import strategies as st

from mlmc_ref import (
    HannaNeutralProfile,
    HannaStableProfile,
    HannaUnstableProfile,
    HomogeneousProfile,
    InputError,
    NeutralProfile,
    Profile,
    Scenario,
    TableProfile,
)
from mlmc_ref.estimation import stream
from mlmc_ref.model import Floats
from mlmc_verify.findings import Finding
from mlmc_verify.statistics import ROUNDING
from mlmc_verify.trial import Trial

Example = TypeVar("Example")
EXAMPLES = 50


class Violation(Exception):
    """A property does not hold for an example."""


def smallest_violation(
    strategy: st.SearchStrategy[Example], test: Callable[[Example], None], examples: int, seed: int
) -> Violation | None:
    """Run `test` on generated examples, and shrink the first for which it raises `Violation`."""

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def search(example: Example) -> None:
        test(example)

    try:
        search()
    except Violation as violation:
        return violation
    return None


def for_all(
    trial: Trial,
    check: str,
    claim: str,
    strategy: st.SearchStrategy[Example],
    residual: Callable[[Example], float],
    allowed: float = ROUNDING,
) -> Finding:
    """Whether `residual` stays within `allowed` on every generated example."""
    seen: list[float] = []

    def test(example: Example) -> None:
        try:
            seen.append(float(residual(example)))
        except InputError as error:
            raise Violation(f"{error}, for {example}") from None
        if not seen[-1] <= allowed:
            raise Violation(f"off by {seen[-1]:.3g} for {example}")

    examples = trial.count(EXAMPLES)
    if violation := smallest_violation(strategy, test, examples, trial.fresh_seed(check)):
        return Finding(check=check, claim=claim, verdict="fail", detail=str(violation))
    return Finding(
        check=check,
        claim=claim,
        verdict="pass" if examples >= EXAMPLES // 4 else "inconclusive",
        detail=f"largest residual {max(seen):.1g} in {len(seen)} examples",
        measured=max(seen),
        uncertainty=0.0,
        expected=0.0,
    )


def log_uniform(low: float, high: float) -> st.SearchStrategy[float]:
    """Numbers of three digits, spread evenly in their logarithm."""
    return st.integers(0, 1000).map(lambda i: float(f"{low * (high / low) ** (i / 1000):.3g}"))


depths, frictions = log_uniform(50, 3000), log_uniform(0.05, 1)
homogeneous = st.builds(HomogeneousProfile, depth=depths, sigma=frictions, tau=log_uniform(1, 1000))


@st.composite
def _with_cutoff(draw: st.DrawFn, kind: Callable[..., Profile]) -> Profile:
    depth = draw(depths)
    cutoff = round(depth * draw(log_uniform(0.005, 0.2)) * 4) / 4  # exact in single precision too
    return kind(depth=depth, cutoff=cutoff, friction_velocity=draw(frictions))


@st.composite
def _tables(draw: st.DrawFn) -> Profile:
    rows = draw(
        st.lists(
            st.tuples(log_uniform(5, 300), log_uniform(0.1, 1), log_uniform(10, 500)),
            min_size=2,
            max_size=6,
        )
    )
    gaps, sigma, tau = np.array(rows).T
    return TableProfile(gaps.cumsum().round(), sigma, tau)


PROFILES: dict[str, st.SearchStrategy[Profile]] = {
    "neutral": _with_cutoff(NeutralProfile),
    "homogeneous": homogeneous,
    "table": _tables(),
    "hanna-neutral": _with_cutoff(HannaNeutralProfile),
    "hanna-stable": _with_cutoff(HannaStableProfile),
    "hanna-unstable": _with_cutoff(HannaUnstableProfile),
}
any_profile = st.one_of(*PROFILES.values())


@dataclass(frozen=True)
class PathCase:
    """A few particles' worth of input: a scenario, a number of steps, and a seed for the noise."""

    scenario: Scenario
    steps: int
    noise_seed: int

    def noise(self, rows: int | None = None, particles: int = 8) -> Floats:
        return stream(self.noise_seed).standard_normal((rows or self.steps, particles))


@st.composite
def path_cases(
    draw: st.DrawFn, profiles: st.SearchStrategy[Profile], integrator: str, coupled: bool = False
) -> PathCase:
    """Steps run from tiny to as long as the scheme bears; releases include both walls."""
    refinement = 2 if coupled else 1
    profile, steps = draw(profiles), draw(st.integers(1, 4)) * refinement
    sigma, tau, gradient = profile.turbulence(np.linspace(0, profile.depth, 2001))
    height = profile.depth * draw(st.sampled_from([0, 1, 0.01, 0.99]) | log_uniform(0.001, 1))
    longest = (1.5 if integrator == "se" else 30) * tau.min() / refinement
    speed = draw(st.integers(-30, 30)) / 10
    if gradient.any():  # keeps the U² of the kick from running away
        longest = min(longest, 0.05 / abs(gradient).max())
    elif draw(st.booleans()):  # fast enough to cross the layer several times in a step
        speed *= profile.depth / (sigma[0] * tau[0])
    velocity = speed * float(profile.turbulence(np.array([height]))[0][0])
    duration = steps * float(f"{longest * draw(log_uniform(0.02, 1)):.3g}")
    scenario = Scenario(profile, height, float(f"{velocity:.3g}"), duration)
    return PathCase(scenario, steps, draw(st.integers(0, 10**6)))
