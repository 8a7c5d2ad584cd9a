"""From a function that measures a violation to a finding."""

import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import hypothesis
from hypothesis import strategies as st

from mlmc_ref.errors import InputError, NonFiniteError
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import ROUNDING
from mlmc_verify.core.trial import Trial

Example = TypeVar("Example")
Strategy = st.SearchStrategy[Any] | Callable[[Scheme], st.SearchStrategy[Any]]
"""It may depend on the scheme that is being checked."""
EXAMPLES = 50
FEWEST_EXAMPLES = 5
"""With fewer, or under a quarter of the usual number, a property is inconclusive."""
MOST_SHRINKING = 20
"""A failure is shrunk with at most this many times the usual examples."""


class Violation(Exception):
    """A property does not hold for an example."""


class _SmallEnough(BaseException):
    """Ends a search. Hypothesis would take an ordinary exception for another failure."""


def search_settings(examples: int, shrink: bool = True) -> hypothesis.settings:
    phases = [hypothesis.Phase.explicit, hypothesis.Phase.generate, hypothesis.Phase.target]
    return hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[*phases, hypothesis.Phase.shrink] if shrink else phases,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )


def smallest_violation(
    strategy: st.SearchStrategy[Example],
    test: Callable[[Example], None],
    examples: int,
    seed: int,
    most_shrinks: float = math.inf,
    known: Sequence[Example] = (),
) -> Violation | None:
    """Run `test` on generated examples, and shrink the first for which it raises `Violation`."""
    violations: list[Violation] = []
    shrinks = 0

    @hypothesis.seed(seed)
    @search_settings(examples)
    @hypothesis.given(strategy)
    def search(example: Example) -> None:
        nonlocal shrinks
        if violations:
            shrinks += 1
            if shrinks > most_shrinks:
                raise _SmallEnough
        try:
            test(example)
        except Violation as violation:
            violations.append(violation)
            raise

    for example in known:
        search = hypothesis.example(example)(search)
    with suppress(Violation, _SmallEnough, hypothesis.errors.Unsatisfiable):
        search()
    return violations[-1] if violations else None


def stated_claim(check: Callable[..., Any]) -> str:
    """The first paragraph of a check's docstring, on one line."""
    return " ".join((inspect.getdoc(check) or "").partition("\n\n")[0].split())


@dataclass(frozen=True)
class Property:
    name: str
    residual: Callable[..., float]
    """Takes a `Trial` and an example of each strategy. It may also raise `Violation` itself."""
    strategies: Sequence[Strategy]
    allowed: float
    examples: int
    known: Sequence[tuple[Any, ...]] = ()
    """Examples that are known to be hard, and are tried before the generated ones."""

    @property
    def claim(self) -> str:
        sentence = stated_claim(self.residual) or self.name
        first, _, rest = sentence.removesuffix(".").partition(" ")
        return f"{first.lower() if first.istitle() else first} {rest}"

    def __call__(self, trial: Trial) -> list[Finding]:
        seen: list[float] = []

        def test(example: tuple[Any, ...]) -> None:
            described = ", ".join(map(repr, example))
            with _as_violation(described):
                seen.append(float(self.residual(trial, *example)))
            if not seen[-1] <= self.allowed:
                raise Violation(f"off by {seen[-1]:.3g} for {described}")

        strategy = st.tuples(*(s(trial.scheme) if callable(s) else s for s in self.strategies))
        examples = trial.examples or trial.count(self.examples)
        shrinks = MOST_SHRINKING * self.examples if trial.shrinks else 0
        violation = smallest_violation(
            strategy, test, examples, trial.fresh_seed(self.name), shrinks, self.known
        )
        if violation:
            return [
                Finding(check=self.name, claim=self.claim, verdict="fail", detail=str(violation))
            ]
        enough = examples >= max(FEWEST_EXAMPLES, self.examples / 4) and seen
        largest = max(seen, default=0.0)
        return [
            Finding(
                check=self.name,
                claim=self.claim,
                verdict="pass" if enough else "inconclusive",
                detail=f"largest residual {largest:.2g} in {len(seen)} examples",
                measured=largest,
                uncertainty=0.0,
                expected=0.0,
            )
        ]


@contextmanager
def _as_violation(example: str) -> Iterator[None]:
    """Every example is valid input, so the engine must not refuse it."""
    try:
        yield
    except NonFiniteError:  # unless a long step blew up, as it may in a sound scheme
        hypothesis.reject()
    except InputError as error:
        raise Violation(f"{error}, for {example}") from None


def holds_for(
    name: str,
    *strategies: Strategy,
    allowed: float = ROUNDING,
    examples: int = EXAMPLES,
    known: Sequence[tuple[Any, ...]] = (),
) -> Callable[[Callable[..., float]], Property]:
    """Make the check `name` of a function that must return at most `allowed` on every example."""
    return lambda residual: Property(name, residual, strategies, allowed, examples, known)
