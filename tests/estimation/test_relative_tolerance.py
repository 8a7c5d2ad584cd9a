"""A tolerance that is a share of each value."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import mlmc_ref as mr
from mlmc_ref.estimation import LevelRange, Method, total_error
from mlmc_ref.estimation.total_error import allowed_error
from mlmc_ref.stepping import PlumeScales
from mlmc_verify import exact
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.bias_estimate import SMOOTH, synthetic_samples

PLUME = mr.Scenario(mr.HomogeneousProfile(depth=200), 60, "equilibrium", duration=100)
Z = 4.5  # a false alarm in 150,000


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(total_error, "SEARCH_WORK", 1e6)


@pytest.mark.parametrize("estimator", ["mc", "mlmc", "mlqmc"])
def test_each_bin_is_within_its_own_share(estimator):
    scenario = mr.Scenario(mr.HomogeneousProfile(depth=100), 25, "equilibrium", duration=100)
    result = mr.run(scenario, mr.Field(3), relative_tolerance=0.1, estimator=estimator, seed=1)
    truth = np.array(exact(scenario, mr.Field(3), 1e-4).estimate)
    assert result.converged and truth.max() > 10 * truth.min()
    assert (np.array(result.total_error) <= 0.1 * np.array(result.estimate)).all()
    assert (abs(result.estimate - truth) <= Z * 0.1 * truth).all()


def test_a_value_like_zero_ends_the_run_once_the_others_have_converged():
    result = mr.run(PLUME, mr.Field(4), relative_tolerance=0.1, seed=1)
    assert not result.converged
    assert "from 150 to 200 m is indistinguishable from zero" in result.stop_reason
    assert (np.array(result.total_error) <= 0.1 * np.array(result.estimate))[:3].all()
    assert "from zero" in mr.run(PLUME, mr.Deposited(), relative_tolerance=0.1).stop_reason


@pytest.mark.parametrize(("noise_of_single_paths", "unknown"), [(0.01, ()), (0.5, (0,))])
def test_only_sampling_can_make_a_value_like_zero(noise_of_single_paths, unknown):
    # The pairs show a large bias, and are so few that they drown the value in any sum with them.
    def law(level, width):
        return (20 / level.steps, 0.4) if level.coupled else (1.0, noise_of_single_paths)

    scales, levels = PlumeScales(10, 1.0, None, 0), LevelRange(10, 160, None).levels
    samples = synthetic_samples(Trial(1), SMOOTH, mr.MeanHeight(), scales, levels, law)
    samples = replace(samples, method=Method(relative_tolerance=0.03))
    with patch("mlmc_ref.estimation.total_error._is_searching", return_value=False):
        assert allowed_error(samples).unknown == unknown


def test_the_larger_allowance_holds():
    both = mr.run(PLUME, mr.Field(4), relative_tolerance=0.1, tolerance=0.002, seed=1)
    assert both.converged
    assert both.total_error[3] <= 0.002
    tight = mr.run(PLUME, mr.Field(4), tolerance=0.002, seed=1)
    assert both.particle_steps < tight.particle_steps / 2


def test_a_plan_and_a_checkpoint_take_it(tmp_path):
    box, path = mr.Box(90, 100), tmp_path / "c.json"
    loose = mr.run(PLUME, box, relative_tolerance=0.1, seed=1, checkpoint=path)
    assert mr.run(PLUME, box, relative_tolerance=0.1, checkpoint=path) == loose == mr.rerun(loose)
    tight = mr.run(PLUME, box, relative_tolerance=0.02, checkpoint=path)
    assert tight.total_error <= 0.02 * tight.estimate
    assert "another tolerance" in tight.warnings[0]
    plan = mr.plan(PLUME, box, relative_tolerance=0.02, seed=1)
    assert 1 / 3 < plan.particle_steps / tight.particle_steps < 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relative_tolerance": 3}, "below 1"),
        ({"relative_tolerance": 0}, "greater than zero"),
        ({"relative_tolerance": 0.1, "steps": 10, "particles": 10}, "not both"),
    ],
)
def test_a_bad_one_is_refused(options, message):
    with pytest.raises(mr.InputError, match=message):
        mr.run(PLUME, **options)
