"""Mutation testing: one-line changes to a copy of the engine, and the first check that fails.

The mutants are those in mutants.txt, or random changes to an operator or a number. Needs fork.
"""

import argparse
import ast
import importlib
import multiprocessing
import random
import resource
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from tables import sized

ENGINE = Path(__file__).parents[1] / "mlmc_ref"
_PATHS = "vectors modified carried-paths reflection/baoab walls adaptive- se-stability coarse-noise"
_RESCALED = "rescaled-vectors rescaled-t rescaled-paths rescaled-limits rescaled- losses/rescaled"
_ERRORS = "trust- bound- audit streams error-unseen front-door error-bias error-smoothing"
RELEVANT = {
    "model/smoothing": "vectors smoothing bins",
    "model/quantities": "bins error-unseen profile-formulas losses/baoab-w audit/mc",
    "model/scenario": "release density profile-formulas losses/baoab-w well-mixed/gl limit/gl",
    "model/surface_layer": "wind-formulas wind-flux",
    "model/wind": "wind-flux",
    "model/": "profile-formulas density vectors bound-bias profile-gradient se-stability",
    "stepping/integrators": "vectors modified rescaled-vectors taylor-order trust- weak-order",
    "stepping/coarsest_level": "coarsest-level audit",
    "stepping/stepper": f"{_PATHS} audit bound-bias",
    "stepping/downwind": "wind-paths wind-flux wind-distances wind-pairs",
    "stepping/flights": _RESCALED,
    "stepping/rescal": _RESCALED,
    "stepping/": f"{_PATHS} audit/adaptive audit/mc losses/baoab-w",
    "estimation/sobol": "release sobol audit/mlqmc level-sum/mlqmc weak-order/baoab-w",
    "estimation/bias": f"{_ERRORS} converged",
    "": _ERRORS,
}
"""For the first start of a path that fits, the starts of the names of the checks to try first."""
RANDOM_IN = (
    "model/hanna model/profiles model/tabulated model/smoothing model/surface_layer model/wind "
    "stepping/[aip]* stepping/coupling stepping/downwind stepping/flights stepping/rescaling "
    "stepping/rescaled_particles estimation/b* estimation/s[ao]* estimation/total_error"
)
"""The files that decide an answer or its error bar. The others mostly decide only its cost."""
SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
MOST_SECONDS = 900
"""Of processor time. A suite that runs three times as long as usual has been noticed too."""


class Mutant(NamedTuple):
    file: str
    old: str
    new: str
    line: int | None = None
    """Counted from 0. Without it, `old` must occur just once in the file."""

    def applied(self, source: str) -> str | None:
        if self.line is None:
            return source.replace(self.old, self.new) if source.count(self.old) == 1 else None
        lines = source.splitlines(keepends=True)
        lines[self.line] = lines[self.line].replace(self.old, self.new, 1)
        return "".join(lines)


def listed_mutants() -> list[Mutant]:
    lines = Path(__file__).with_name("mutants.txt").read_text(encoding="utf-8").splitlines()
    rows = (line.split(" ¦ ") for line in lines if line and not line.startswith("#"))
    return [Mutant(f"{file}.py", old, new) for file, old, new in rows]


def possible_mutants() -> Iterator[Mutant]:
    files = {path for pattern in RANDOM_IN.split() for path in ENGINE.glob(f"{pattern}.py")}
    for path in sorted(files):
        source = path.read_text(encoding="utf-8")
        for node in _arithmetic(ast.parse(source)):
            if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
                node.value = (
                    node.value + 1 if isinstance(node.value, int) else node.value * 1.1 or 0.1
                )
            elif isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in SWAPS:
                node.op = SWAPS[type(node.op)]()
            else:
                continue
            if node.lineno == node.end_lineno:
                line = source.splitlines()[node.lineno - 1].encode()
                change = (
                    ast.unparse(node)
                    if isinstance(node, ast.AugAssign | ast.Constant)
                    else f"({ast.unparse(node)})"
                )
                new = line[: node.col_offset] + change.encode() + line[node.end_col_offset :]
                name = path.relative_to(ENGINE).as_posix()
                yield Mutant(name, line.decode().strip(), new.decode().strip(), node.lineno - 1)


def _arithmetic(node: ast.AST) -> Iterator[ast.AST]:
    """Each node before those inside it, leaving out the refusal of bad input and truth values."""
    refuses = isinstance(node, ast.If) and isinstance(node.body[0], ast.Raise)
    if not (refuses or isinstance(getattr(node, "value", None), bool)):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _arithmetic(child)


def first_failure(folder: str, file: str, relevant_only: bool, answer: Connection) -> None:
    """Runs in a child process, which is the first to import the engine."""
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
    sys.path.insert(0, folder)
    try:
        suite = importlib.import_module("mlmc_verify.checks.suite")
        starts = next(names for start, names in RELEVANT.items() if file.startswith(start)).split()
        every = [job.name for job in suite.select_jobs(())]
        first = [name for start in starts for name in every if name.startswith(start)]
        for name in dict.fromkeys(first if relevant_only else first + every):
            if failed := [f.name for f in suite.run_job(name, seed=1) if not f.acceptable]:
                return answer.send(f"caught by {failed[0]}")
        answer.send("SURVIVED")
    except Exception as error:
        answer.send(f"caught by {type(error).__name__}")


def outcome(mutant: Mutant, relevant_only: bool) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(shutil.copytree(ENGINE, Path(folder, ENGINE.name)), mutant.file)
        if (source := mutant.applied(path.read_text(encoding="utf-8"))) is None:
            return "STALE"
        path.write_text(source, encoding="utf-8")
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        child = context.Process(
            target=first_failure, args=(folder, mutant.file, relevant_only, theirs)
        )
        child.start()
        child.join()
        return str(ours.recv()) if ours.poll() else "caught by never ending"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--random", type=int, metavar="N", help="N random mutants, not those listed"
    )
    parser.add_argument("--seed", type=int, default=1, help="chooses the random mutants")
    parser.add_argument("--only", default="", metavar="TEXT", help="mutants that contain this")
    parser.add_argument("--relevant-only", action="store_true", help="skip the unlikely checks")
    options = parser.parse_args()
    mutants = listed_mutants()
    mutants = mutants[: sized(len(mutants))]
    if options.random:
        mutants = random.Random(options.seed).sample(list(possible_mutants()), options.random)
    for library in ("scipy.stats", "scipy.interpolate", "hypothesis.strategies"):
        importlib.import_module(library)  # once, and not in every child
    counts = Counter[str]()
    for mutant in mutants:
        if options.only in (text := f"{mutant.file}: {mutant.old} → {mutant.new}"):
            result = outcome(mutant, options.relevant_only)
            counts[result.split()[0].lower()] += 1
            print(f"{result:42} {text}", flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main()
