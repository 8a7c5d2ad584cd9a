"""Imports run one way, and the core needs only NumPy and SciPy."""

import ast
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CORE = ["model", "stepping", "estimation"]


def imports(folder):
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize("layer", CORE)
def test_a_core_layer_imports_nothing_above_it(layer):
    own = [f"mlmc_ref.{name}" for name in ("errors", "version", *CORE[: CORE.index(layer) + 1])]
    foreign = [
        module
        for module in imports(ROOT / "mlmc_ref" / layer)
        if not module.startswith((*own, "numpy", "scipy"))
        and module.partition(".")[0] not in sys.stdlib_module_names
    ]
    assert foreign == []


def test_the_truth_shares_no_stepping_code():
    used = set(imports(ROOT / "verification/mlmc_verify/truth"))
    assert {m.split(".")[1] for m in used if m.startswith("mlmc_ref")} == {"model", "errors"}
