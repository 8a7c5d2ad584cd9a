"""Imports run one way, and the core needs only NumPy and SciPy."""

import ast
import importlib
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


def engine_imports(folder):
    return {module for module in imports(ROOT / folder) if module.startswith("mlmc_ref")}


def test_the_suite_sees_the_engine_only_through_its_seams():
    seams = {f"mlmc_ref.seams.{layer}" for layer in (*CORE, "io", "cli")}
    assert engine_imports("verification/mlmc_verify") <= {"mlmc_ref", *seams}
    assert not engine_imports("mlmc_ref") & seams


def test_the_truth_shares_no_stepping_code():
    folder = ROOT / "verification/mlmc_verify/truth"
    assert engine_imports(folder) == {"mlmc_ref", "mlmc_ref.seams.model"}
    for file in folder.glob("[a-z]*.py"):
        used = vars(importlib.import_module(f"mlmc_verify.truth.{file.stem}")).values()
        homes = {getattr(value, "__module__", None) or "" for value in used}
        assert {h.split(".")[1] for h in homes if h.startswith("mlmc_ref")} <= {"model", "errors"}
