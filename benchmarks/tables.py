"""What the measuring scripts share: Markdown output, a choice of sections, and tiny runs."""

import argparse
import os
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Size, Case = TypeVar("Size"), TypeVar("Case")
Rows = Iterable[Iterable[object]]
TINY = "MLMC_BENCHMARK_TINY"
"""Set in the environment, it shrinks every script to a test that it runs. Workers inherit it."""


def sized(usual: Size, tiny: Any = 1) -> Size:
    return tiny if os.environ.get(TINY) else usual


def some(usual: Iterable[Case], tiny: int = 1) -> list[Case]:
    """All of them, or in a tiny run only the first few."""
    return list(usual)[: sized(None, tiny)]


def main(description: str | None, *sections: Callable[[], Rows]) -> None:
    """Each section yields a row of headings and then rows of results."""
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=named, action="append", help="may be repeated")
    for name in parser.parse_args().only or named:
        print(f"\n{named[name].__doc__}\n")
        for number, row in enumerate(named[name]()):
            cells = list(map(str, row))
            print(
                f"| {' | '.join(cells)} |" + ("\n" + "|---" * len(cells) + "|") * (not number),
                flush=True,
            )
