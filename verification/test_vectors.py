"""The committed vectors: the engine must not drift from them, nor they from the specification."""

import json

import jsonschema
import pytest

import precise
from make_vectors import exposes
from mlmc_verify.engine import Engine
from mlmc_verify.oracle.comparison.cases import answer, first_difference, is_robust
from mlmc_verify.oracle.comparison.vectors import load_vectors


@pytest.mark.parametrize("vector", load_vectors(), ids=lambda vector: vector.case.name)
def test_vector(vector):
    got = answer(vector.case, Engine())
    assert first_difference(got, vector.expected, vector.tolerance["double"]) is None
    assert is_robust(vector.case, got)
    assert exposes(vector.case, vector.catches)


def test_the_written_set_fits_its_schema_and_the_high_precision_calculation(verify, tmp_path):
    assert verify("vectors --out", tmp_path / "new").status == 0
    data, schema = (
        json.loads((tmp_path / "new" / name).read_text(encoding="utf-8"))
        for name in ("vectors.json", "vectors.schema.json")
    )
    jsonschema.validate(data, schema)
    for case in data["cases"]:
        assert precise.expected(case) == {
            k: pytest.approx(v, rel=1e-14, abs=1e-30) for k, v in case["expected"].items()
        }
    del data["cases"][-1]["inputs"]["noise"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data, schema)
