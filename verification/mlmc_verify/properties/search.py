"""A seeded search by Hypothesis for an example that breaks a claim, and what it really tried."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar
from unittest.mock import patch

import hypothesis
from hypothesis import strategies as st
from hypothesis.errors import FailedHealthCheck, Unsatisfiable, UnsatisfiedAssumption

Example = TypeVar("Example")
FEWEST_EXAMPLES = 5
"""With fewer, or under a quarter of the usual number, a property is inconclusive."""
MOST_DISCARDS = 5
"""For each example that was tested. Hypothesis starts a search with the same limit."""


class Violation(Exception):
    """A property does not hold for an example."""


class _SmallEnough(BaseException):
    """Ends a search. Hypothesis would take an ordinary exception for another failure."""


@dataclass
class Search:
    """The counts end at the first violation, so they leave out its shrinking."""

    tested: int = 0
    discarded: int = 0
    violation: Violation | None = None

    def is_enough(self, usual_examples: int) -> bool:
        fewest = max(FEWEST_EXAMPLES, usual_examples / 4, self.discarded / MOST_DISCARDS)
        return self.tested >= fewest

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Around the test of one example."""
        is_new = self.violation is None
        try:
            yield
        except UnsatisfiedAssumption:
            self.discarded += is_new
            raise
        except Violation as violation:
            self.tested, self.violation = self.tested + is_new, violation
            raise
        self.tested += is_new

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around the whole search. If Hypothesis gives up, the counts show why."""
        endings = Violation, _SmallEnough, Unsatisfiable, FailedHealthCheck
        with _without_local_constants(), suppress(*endings):
            yield


@contextmanager
def _without_local_constants() -> Iterator[None]:
    """Hypothesis also draws the numbers that it finds in whichever modules are imported.

    A seed would then not repeat a search, and those numbers would be left in a folder .hypothesis.
    There is no setting for this, and its older releases do not do it.
    """
    providers = sys.modules.get("hypothesis.internal.conjecture.providers")
    with ExitStack() as stack:
        if providers and hasattr(providers, "_get_local_constants"):
            none = type(providers.GLOBAL_CONSTANTS)
            stack.enter_context(patch.object(providers, "_get_local_constants", none))
            stack.enter_context(patch.object(providers, "CONSTANTS_CACHE", {}))
        yield


def search_settings(examples: int, shrink: bool = True) -> hypothesis.settings:
    phases = [hypothesis.Phase.explicit, hypothesis.Phase.generate]
    return hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[*phases, hypothesis.Phase.shrink] if shrink else phases,
        report_multiple_bugs=False,
        # A verdict must not depend on how busy the machine is.
        suppress_health_check=[hypothesis.HealthCheck.too_slow],
        verbosity=hypothesis.Verbosity.quiet,
    )


def search_for_violation(
    strategy: st.SearchStrategy[Example],
    test: Callable[[Example], object],
    examples: int,
    seed: int,
    most_shrinks: float = math.inf,
    known: Sequence[Example] = (),
    thinning: int = 1,
) -> Search:
    """Run `test` on generated examples, and shrink the first for which it raises `Violation`.

    Hypothesis follows an example with a few variations of it. With `thinning`, only one in so many
    is tested, which makes the examples nearly independent.
    """
    search, drawn, shrinks, has_failed = Search(), -len(known), 0, False

    @hypothesis.seed(seed)
    @search_settings(examples * thinning)
    @hypothesis.given(strategy)
    def try_example(example: Example) -> None:
        nonlocal drawn, shrinks, has_failed
        drawn, shrinks = drawn + 1, shrinks + (search.violation is not None)
        if shrinks > most_shrinks:
            raise _SmallEnough
        if drawn > 0 and drawn % thinning and not has_failed:
            return
        try:
            with search.counting():
                test(example)
        except Exception as error:  # Hypothesis will try that example again, and simpler ones
            has_failed |= not isinstance(error, UnsatisfiedAssumption)
            raise

    for example in known:
        try_example = hypothesis.example(example)(try_example)
    with search.running():
        try_example()
    return search
