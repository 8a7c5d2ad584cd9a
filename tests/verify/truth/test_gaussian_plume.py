"""The closed form for homogeneous turbulence."""

from dataclasses import replace

import pytest

import mlmc_ref as mr
from mlmc_verify import exact
from mlmc_verify.truth.gaussian_plume import gaussian_answer

SHALLOW = mr.Scenario(mr.HomogeneousProfile(depth=100, sigma=0.3, tau=40), (10, 30), 0.2, 300)


@pytest.mark.parametrize(
    "quantity", [mr.MeanHeight(), mr.Field(4), mr.Box(0, 15, exposure=True)], ids=repr
)
def test_it_agrees_with_the_solver(quantity):
    scenario = replace(SHALLOW, half_life=200)
    solved = exact(scenario, quantity, tolerance=0.002)
    assert gaussian_answer(scenario, quantity) == pytest.approx(solved.estimate, abs=0.002)


def test_the_exposure_of_a_quick_passage():
    rising = mr.Scenario(mr.HomogeneousProfile(sigma=0.2, tau=300), 1, 0.5, 1000)
    assert gaussian_answer(rising, mr.Box(0, 2, exposure=True)) == pytest.approx(5.193, abs=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"settling_velocity": 0.1},
        {"deposition_velocity": 0.01},
        {"density_scale_height": 500},
        {"profile": mr.NeutralProfile()},
    ],
)
def test_it_gives_no_answer_where_it_does_not_hold(change):
    assert gaussian_answer(replace(SHALLOW, **change), mr.Field(4)) is None
