"""A quantity of the user's own runs, is saved and is drawn like any other."""

import csv
from dataclasses import dataclass

import numpy as np
import pytest
import xarray

import mlmc_ref as mr
from mlmc_verify import exact

FALLOUT = {"deposition_velocity": 0.05, "half_life": 700, "settling_velocity": 0.02}
SCENARIOS = [mr.Scenario(**FALLOUT), mr.Scenario(distance=[900, 300], wind_speed=3, **FALLOUT)]
FIXED = {"steps": 10, "particles": (200, 50, 20), "seed": 1}


@dataclass(frozen=True)
class Budget(mr.Quantity):
    """The airborne and the deposited mass, and the time spent below `top`."""

    top: float = 40.0
    shape = (3,)

    def integrand(self, height):
        return height < self.top

    def measure(self, ends):
        return [ends.mass, ends.deposited, ends.integral]


def returning(values, **members):
    return type("Own", (mr.Quantity,), {"measure": lambda self, ends: values(ends)} | members)()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_it_is_given_what_the_built_in_quantities_are(scenario):
    built_in = mr.Airborne(), mr.Deposited(), mr.Box(0, 40, exposure=True)
    expected = np.stack([mr.run(scenario, q, **FIXED).estimate for q in built_in], axis=-1)
    assert mr.run(scenario, Budget(), **FIXED).estimate == pytest.approx(expected, rel=1e-12)


def test_a_bound_gives_a_default_tolerance_and_an_error_to_the_unseen():
    bounded = {"largest_value": lambda self, scenario: 5.0}
    result = mr.run(quantity=returning(lambda ends: 5.0 * (ends.height > 990), **bounded), seed=1)
    assert (result.estimate, result.converged, result.method.tolerance) == (0, True, 0.005)
    assert result.standard_error > 0
    with pytest.raises(mr.InputError, match="no default tolerance"):
        mr.run(quantity=Budget())


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (returning(lambda ends: ends.height.mean()), r"shape \(200,\), not \(\)"),
        (returning(lambda ends: ends.height, shape=(2,)), r"shape \(2, 200\), not \(200,\)"),
        (returning(lambda ends: ends.height, shape=2), r"must be \(\) or \(n,\)"),
        (returning(lambda ends: ends.height * np.nan), "NaN"),
        (returning(lambda ends: ends.integral, integrand=lambda self, z: z + np.inf), "integrand"),
        (Budget, "a Quantity of your own"),
    ],
)
def test_a_faulty_one_is_refused(quantity, message):
    with pytest.raises(mr.InputError, match=message):
        mr.run(quantity=quantity, **FIXED)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_it_is_saved_and_drawn(scenario, tmp_path):
    result = mr.run(scenario, Budget(), **FIXED)
    for name in ("r.json", "r.csv", "r.nc"):
        mr.save_result(result, tmp_path / name)
    assert mr.load_result(tmp_path / "r.json", quantity=Budget()) == result
    lines = (line for line in (tmp_path / "r.csv").read_text().splitlines() if line[0] != "#")
    rows = [(float(row["index"]), float(row["estimate"])) for row in csv.DictReader(lines)]
    assert rows == [(k % 3, value) for k, value in enumerate(np.ravel(result.estimate))]
    assert xarray.load_dataset(tmp_path / "r.nc").estimate.shape == np.shape(result.estimate)
    assert len(mr.plot(result).axes[0].containers) == len(scenario.legs)


def test_a_checkpoint_tells_one_from_another(tmp_path):
    options = {"checkpoint": tmp_path / "run.json", **FIXED}
    assert mr.run(quantity=Budget(), **options) == mr.run(quantity=Budget(), **options)
    with pytest.raises(mr.InputError, match="another run"):
        mr.run(quantity=Budget(top=45), **options)


def test_the_solver_does_not_guess_at_one():
    class Doubled(mr.Box):
        def measure(self, ends):
            return 2 * super().measure(ends)

    for quantity in (Budget(), Doubled()):
        with pytest.raises(mr.InputError, match="no deterministic solution"):
            exact(mr.Scenario(), quantity)
