"""From a function that measures a violation to a finding."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, SupportsFloat

import hypothesis
from hypothesis import strategies as st

from mlmc_ref.errors import InputError, NonFiniteError
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.findings import Finding, Verdict
from mlmc_verify.core.statistics import ROUNDING
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.search import Search, Violation, search_for_violation

Strategy = st.SearchStrategy[Any] | Callable[[Scheme], st.SearchStrategy[Any]]
"""It may depend on the scheme that is being checked."""
EXAMPLES, BRIEF_EXAMPLES = 100, 30


def stated_claim(check: Callable[..., Any]) -> str:
    """The first paragraph of a check's docstring, on one line."""
    return " ".join((inspect.getdoc(check) or "").partition("\n\n")[0].split())


@dataclass(frozen=True)
class Property:
    name: str
    residual: Callable[..., SupportsFloat]
    """Takes a `Trial` and an example of each strategy. It may also raise `Violation` itself."""
    strategies: Sequence[Strategy]
    allowed: float = ROUNDING
    examples: int = EXAMPLES
    known: Sequence[tuple[Any, ...]] = ()
    """Examples that are known to be hard, and are tried before the generated ones."""
    most_shrinks: int = 500
    """A failure is made simpler with at most this many further examples."""
    thinning: int = 1
    """As for `search_for_violation`."""
    together: Callable[[Sequence[Any]], str] | None = None
    """Tests all the residuals at once. It says what it found, or raises `Violation`."""

    @property
    def claim(self) -> str:
        sentence = stated_claim(self.residual) or self.name
        first, _, rest = sentence.removesuffix(".").partition(" ")
        return f"{first.lower() if first.istitle() else first} {rest}"

    def __call__(self, trial: Trial) -> list[Finding]:
        seen: list[SupportsFloat] = []

        def test(example: tuple[Any, ...]) -> None:
            with _as_violation(example):
                seen.append(self.residual(trial, *example))
            if not float(seen[-1]) <= self.allowed:
                raise Violation(f"off by {float(seen[-1]):.3g} for {_described(example)}")

        is_cut_short = trial.is_brief and not self.together
        usual = min(self.examples, BRIEF_EXAMPLES) if is_cut_short else self.examples
        search = search_for_violation(
            st.tuples(*(s(trial.scheme) if callable(s) else s for s in self.strategies)),
            test,
            trial.examples or trial.count(usual),
            trial.fresh_seed(self.name),
            self.most_shrinks if trial.shrinks else 0,
            self.known,
            self.thinning,
        )
        largest = max(map(float, seen), default=0.0)
        detail = f"largest residual {largest:.2g} in {search.tested} examples"
        if self.together and not search.violation:
            try:
                detail += f"; {self.together(seen)}"
            except Violation as violation:
                search.violation = violation
        finding = finding_of(search, self.examples, self.claim, detail)
        if not search.violation:
            finding = replace(finding, measured=largest, uncertainty=0.0, expected=0.0)
        return [replace(finding, check=self.name)]


def finding_of(search: Search, usual_examples: int, claim: str, detail: str) -> Finding:
    verdict: Verdict = "pass"
    if search.violation:
        verdict, detail = "fail", str(search.violation)
    elif not search.is_enough(usual_examples):
        verdict = "inconclusive"
        detail = f"only {search.tested} examples were tested, and {search.discarded} discarded"
    return Finding(
        claim=claim,
        verdict=verdict,
        detail=detail,
        examples_tested=search.tested,
        examples_discarded=search.discarded,
    )


def _described(example: tuple[Any, ...]) -> str:
    return ", ".join(map(repr, example))


@contextmanager
def _as_violation(example: tuple[Any, ...]) -> Iterator[None]:
    """Every example is valid input, so the engine must not refuse it."""
    try:
        yield
    except NonFiniteError:  # unless a long step blew up, as it may in a sound scheme
        hypothesis.reject()
    except InputError as error:
        raise Violation(f"{error}, for {_described(example)}") from None


def holds_for(
    name: str, *strategies: Strategy, **options: Any
) -> Callable[[Callable[..., SupportsFloat]], Property]:
    """Make the check `name` of a function that must return at most `allowed` on every example.

    The options are the other fields of a `Property`.
    """
    return lambda residual: Property(name, residual, strategies, **options)
