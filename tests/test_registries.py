"""Schemes, profiles and quantities each have one list, and the estimator knows none by name."""

import ast
from dataclasses import fields
from pathlib import Path

import pytest

import mlmc_ref as mr
from mlmc_ref import estimation, stepping
from mlmc_ref.cli.shared_options import QUANTITY, SCENARIO, STEPPING
from mlmc_ref.io import PROCESS_KEYS
from mlmc_ref.model import NAMED_PROFILES, PROFILES, QUANTITIES, WINDLESS_PROFILES
from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.checks.catalogue import JOBS
from mlmc_verify.truth.formulas import RESTATED_PROFILES
from mlmc_verify.truth.quantities import RESTATED_QUANTITIES
from mlmc_verify.truth.rescaled import RESTATED_RESCALED_SCHEMES
from mlmc_verify.truth.schemes import RESTATED_SCHEMES


def test_every_entry_is_restated_by_the_suite():
    assert RESTATED_SCHEMES.keys() | RESTATED_RESCALED_SCHEMES.keys() == INTEGRATORS.keys()
    assert RESTATED_PROFILES.keys() == PROFILES.keys()
    assert RESTATED_QUANTITIES.keys() == {*QUANTITIES.values(), mr.FinalState}


def test_every_entry_has_checks_of_its_own():
    assert {job.case for job in JOBS} >= {*INTEGRATORS, *WINDLESS_PROFILES, *QUANTITIES}


def test_every_parameter_has_an_option():
    parameters = {field.name for kind in NAMED_PROFILES.values() for field in fields(kind)}
    parameters |= {option for kind in QUANTITIES.values() for option in kind.options}
    assert parameters <= (SCENARIO | QUANTITY | STEPPING).keys()


def test_the_help_names_every_entry(ref):
    words = ref("run --help").stdout.replace(",", " ").replace(".", " ").split()
    assert set(words) >= {*INTEGRATORS, *NAMED_PROFILES, *QUANTITIES}


@pytest.mark.parametrize(
    "file", sorted(Path(estimation.__file__).parent.glob("*.py")), ids=lambda file: file.name
)
def test_the_estimator_names_no_scheme_quantity_or_process(file):
    schemes = [name for name, value in vars(stepping).items() if value in [*INTEGRATORS.values()]]
    forbidden = {*INTEGRATORS, *schemes, *PROCESS_KEYS, "deposition_rate", "decay_rate"}
    forbidden |= {kind.__name__ for each in RESTATED_QUANTITIES for kind in each.__mro__[:-3]}
    nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    used |= {node.value for node in nodes if isinstance(node, ast.Constant)} & INTEGRATORS.keys()
    used |= {node.name for node in nodes if isinstance(node, ast.alias)} - {"decay_rate"}  # a fit
    assert not used & forbidden
