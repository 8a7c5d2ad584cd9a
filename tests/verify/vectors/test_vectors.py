"""The committed vectors: the engine must not drift from them, nor they from the specification."""

import json
from pathlib import Path

import jsonschema
import pytest

import make_rescaled_vectors
import precise
from make_vectors import exposes
from mlmc_verify.core.engine import Engine
from mlmc_verify.vectors.cases import answer, first_difference, is_robust
from mlmc_verify.vectors.files import RESCALED_FILE, load_vectors, packaged


@pytest.mark.parametrize("vector", load_vectors(), ids=lambda vector: vector.case.name)
def test_vector(vector):
    got = answer(vector.case, Engine())
    assert first_difference(got, vector.expected, vector.tolerance["double"]) is None
    assert is_robust(vector.case, got)
    assert exposes(vector.case, vector.catches)


def test_the_written_set_fits_its_schema_and_the_high_precision_calculation(verify, tmp_path):
    assert verify("vectors --out", tmp_path / "new").status == 0
    data, second, schema = (
        json.loads((tmp_path / "new" / name).read_text(encoding="utf-8"))
        for name in ("vectors.json", "vectors-2.json", "vectors.schema.json")
    )
    jsonschema.validate(data, schema)
    jsonschema.validate(second, schema)
    for case in data["cases"] + second["cases"]:
        assert precise.expected(case) == {
            k: pytest.approx(v, rel=1e-14, abs=1e-30) for k, v in case["expected"].items()
        }
    del data["cases"][-1]["inputs"]["noise"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data, schema)


@pytest.mark.parametrize(
    "entry", json.loads(packaged(RESCALED_FILE))["cases"], ids=lambda entry: entry["id"]
)
def test_a_rescaled_vector_follows_the_specification_and_exposes_its_fault(entry):
    again = make_rescaled_vectors.completed(entry)["expected"]
    assert again == {k: pytest.approx(v, rel=1e-5) for k, v in entry["expected"].items()}
    assert make_rescaled_vectors.exposes(entry)


def test_the_first_file_holds_nothing_that_a_released_program_cannot_know(verify, tmp_path):
    verify("vectors --out", tmp_path)
    now, released = (
        json.loads((folder / "vectors.json").read_text(encoding="utf-8"))["cases"]
        for folder in (tmp_path, Path(__file__).parents[3] / "tests/released/files/vectors")
    )

    def vocabulary(cases):
        keys = {key for case in cases for key in (*case["inputs"], *case.get("profile", ()))}
        return keys | {case["inputs"].get("integrator", case["kind"]) for case in cases}

    assert vocabulary(now) == vocabulary(released)
