"""The core needs only NumPy and SciPy. `lint-imports` checks the order of the packages."""

import ast
import sys
from pathlib import Path

import pytest

ENGINE = Path(__file__).parents[1] / "mlmc_ref"


def imports(folder):
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize("package", ["model", "stepping", "estimation"])
def test_a_core_package_needs_only_numpy_and_scipy(package):
    libraries = {module.partition(".")[0] for module in imports(ENGINE / package)}
    assert libraries - sys.stdlib_module_names <= {"mlmc_ref", "numpy", "scipy"}
