from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import moment

import mlmc_ref as mr
from mlmc_ref.estimation.allocation import optimal_samples
from mlmc_ref.estimation.batches import Moments
from mlmc_ref.estimation.bias import time_step_bias
from mlmc_ref.estimation.samples import Estimate

MEAN, TRUE_MEAN = mr.MeanHeight(), 129.809
Z = 4.5  # a false alarm in 150,000


@given(st.lists(st.integers(1, 40), min_size=2, max_size=8), st.integers(0, 1000))
def test_merged_moments_are_those_of_the_whole(sizes, seed):
    parts = [np.random.default_rng([seed, i]).exponential(size=n) for i, n in enumerate(sizes)]
    merged, whole = reduce(Moments.merged, map(Moments.of, parts)), np.concatenate(parts)
    assert merged.mean == pytest.approx(whole.mean())
    for power, total in enumerate((merged.m2, merged.m3, merged.m4), start=2):
        assert total / whole.size == pytest.approx(moment(whole, power), abs=1e-10)


def test_a_constant_has_no_variance_and_an_offset_changes_none():
    def run(function):
        return mr.run(quantity=mr.FinalState(function), steps=4, particles=40_000, seed=1).levels[0]

    assert (run(lambda z, u: 0.1).mean, run(lambda z, u: 0.1).variance) == (0.1, 0)
    assert run(lambda z, u: z + 1e8).variance == pytest.approx(run(lambda z, u: z).variance, 1e-9)


@pytest.mark.parametrize("estimator", ["mc", "mlmc", "mlqmc"])
def test_a_constant_converges_at_once(estimator):
    result = mr.run(quantity=mr.FinalState(lambda z, u: 3), tolerance=1e-9, estimator=estimator)
    assert (result.converged, result.estimate, result.total_error) == (True, 3, 0)
    assert "same value" in result.warnings[0]


def estimates(*means, error=0.0):
    return {40 << i: Estimate(np.array([abs(m)]), np.array([error])) for i, m in enumerate(means)}


def test_bias_bound_is_the_tail_of_a_first_order_series():
    assert time_step_bias(estimates(8, 4, 2), 160) == pytest.approx(2)
    assert time_step_bias(estimates(8, 4, 2), 640) == pytest.approx(0.5)
    assert time_step_bias(estimates(8, 4, 2), 40) == pytest.approx(8)


def test_bias_bound_survives_a_level_mean_of_zero():
    # Y = h - h² vanishes at h = 1, where the remaining bias is 1 - 1/3.
    assert time_step_bias(estimates(2 - 4, 0), 80) == pytest.approx(2 / 3)


def test_bias_bound_ignores_a_level_lost_in_noise_and_slows_for_a_slow_series():
    noisy = estimates(8, 4) | {160: Estimate(np.array([90.0]), np.array([50.0]))}
    assert time_step_bias(noisy, 160) == pytest.approx(2)
    assert time_step_bias(estimates(2, 2**0.5, 1), 160) == pytest.approx(1 / (2**0.5 - 1))


def test_samples_are_optimal_and_respect_what_is_in_hand():
    variance, cost = np.array([900.0, 100.0]), np.array([1.0, 4.0])
    assert optimal_samples(variance, cost, np.ones(2)) == pytest.approx([1500, 250])
    assert optimal_samples(variance, cost, np.array([1.0, 1000.0])) == pytest.approx([1000, 1000])


@pytest.mark.parametrize(
    "method",
    [
        {"estimator": estimator, "integrator": integrator}
        for estimator in ("mc", "mlmc", "mlqmc")
        for integrator in ("se", "gl", "baoab")
    ]
    + [{"estimator": e, "integrator": "se", "adaptive_height": 50} for e in ("mc", "mlmc")],
    ids=lambda method: "-".join(map(str, method.values())),
)
def test_every_method_keeps_the_same_contract(method):
    result = mr.run(quantity=MEAN, tolerance=1.5, seed=3, **method)
    assert result.converged
    assert result.total_error <= 1.5
    assert abs(result.estimate - TRUE_MEAN) <= result.bias_estimate + Z * result.standard_error
    assert result.estimate == pytest.approx(sum(level.mean for level in result.levels))
    assert result.particle_steps > sum(t.particle_steps for t in result.levels + result.bias_levels)
    assert len(result.levels) == 1 or method["estimator"] != "mc"
    assert mr.rerun(result) == result


def test_an_unseeded_run_reports_the_seed_that_repeats_it():
    first, second = (mr.run(quantity=MEAN, tolerance=5) for _ in range(2))
    assert first.estimate != second.estimate
    assert mr.run(quantity=MEAN, tolerance=5, seed=first.seed) == first


def test_a_given_plan_is_followed_exactly():
    result = mr.run(quantity=MEAN, steps=10, particles=(20_001, 301, 7), seed=1)
    assert [(t.steps, t.samples) for t in result.levels] == [(10, 20_001), (20, 301), (40, 7)]
    assert result.particle_steps == 200_010 + 301 * 30 + 7 * 60
    assert mr.run(quantity=MEAN, steps=10, particles=100).bias_estimate is None


@pytest.mark.parametrize("estimator", ["mlmc", "mlqmc"])
def test_a_box_that_no_particle_reaches(estimator):
    result = mr.run(mr.Scenario(duration=200), mr.Box(900, 950), estimator=estimator, seed=1)
    assert (result.converged, result.estimate) == (True, 0)
    assert 0 < result.standard_error <= 1e-3
    study = mr.levels(mr.Scenario(duration=200), mr.Box(900, 950), particles=200, count=3)
    assert (study.alpha, study.beta) == (None, None)


def test_the_width_shrinks_for_a_thin_bin_and_a_narrow_plume():
    def width(scenario, box):
        return mr.run(scenario, box, tolerance=0.01, integrator="baoab", seed=1).smoothing_width

    assert width(mr.Scenario(), mr.Box()) == 100
    assert width(mr.Scenario(), mr.Box(0, 2)) <= 2
    assert width(mr.Scenario(duration=30), mr.Box(40, 52)) < 5


def test_the_papers_smoothing_loses_mass_and_the_run_says_so():
    box = mr.Box(0, 50, smoothing=mr.Smoothing("paper", width=100))
    result = mr.run(quantity=box, tolerance=0.002, seed=1)
    assert result.estimate == pytest.approx(0.2192, abs=Z * 0.002)
    assert result.smoothing_error >= 0.2576 - 0.2192 - Z * 0.002
    assert not result.converged
    assert "smoothing" in result.stop_reason


@pytest.mark.parametrize("seed", range(4))
def test_a_window_far_wider_than_the_plume_does_not_converge(seed):
    field = mr.Field(10, smoothing=mr.Smoothing(width=400))  # moves the lowest bin by 0.035
    result = mr.run(mr.Scenario(duration=600), field, tolerance=0.02, seed=seed)
    assert "smoothing" in result.stop_reason


def test_the_papers_form_converges_if_the_width_may_shrink():
    result = mr.run(
        quantity=mr.Box(0, 50, smoothing=mr.Smoothing("paper")), tolerance=0.005, seed=1
    )
    assert result.converged
    assert result.estimate == pytest.approx(0.2576, abs=0.005 + Z * result.standard_error)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        (mr.NeutralProfile(cutoff=0.5), "τ falls"),
        (mr.HannaUnstableProfile(obukhov_length=-200), "τ jumps at 200"),
        (mr.NeutralProfile(), None),
    ],
)
def test_a_rough_profile_is_named(profile, cause):
    warnings = mr.run(mr.Scenario(profile), MEAN, tolerance=10, integrator="baoab", seed=1).warnings
    assert [cause in warning for warning in warnings] == [True] * bool(cause)


def test_a_rare_blow_up_moves_the_run_to_finer_levels():
    # One particle in about 4,000 starts in a thin steep layer, which the first look misses.
    table = mr.TableProfile([0, 500, 500.25, 1000], [0.1, 0.1, 2, 2], [100] * 4)
    scenario = mr.Scenario(table, (0, 1000), "equilibrium", 200)
    assert np.isfinite(mr.run(scenario, MEAN, tolerance=20, seed=1).estimate)


def test_limits_give_the_best_estimate_so_far():
    for limit, reason in (({"max_work": 1e6}, "max_work"), ({"max_seconds": 1e-6}, "time limit")):
        result = mr.run(quantity=MEAN, tolerance=1e-3, seed=1, **limit)
        assert not result.converged
        assert reason in result.stop_reason
        assert abs(result.estimate - TRUE_MEAN) < 2 + Z * result.standard_error


def test_levels_reproduce_the_reference_variances():
    study = mr.levels(quantity=MEAN, integrator="gl", steps=40, count=4, seed=1)
    for level, variance in zip(study.levels[1:], (172, 49, 13), strict=True):
        error = np.hypot(np.sqrt(level.kurtosis / level.samples), 0.03)  # ours, and the reference's
        assert level.variance == pytest.approx(variance, rel=Z * error)
        assert level.consistency < 1.5
    assert study.gamma.value == pytest.approx(1)


def test_level_function_follows_giles():
    f = mr.level_function(quantity=MEAN, steps=10, seed=5)
    (sums, cost), n = f(2, 20_000.0), 20_000
    level = mr.levels(quantity=MEAN, steps=10, count=3, particles=n, seed=5).levels[2]
    y1, y2, y3, y4, p1, p2 = sums / n
    assert cost == n * 60
    assert (y1, p1) == pytest.approx((level.mean, level.fine_mean))
    assert p2 - p1**2 == pytest.approx(level.fine_variance * (n - 1) / n)
    assert (y4 - 4 * y3 * y1 + 6 * y2 * y1**2 - 3 * y1**4) / (y2 - y1**2) ** 2 == pytest.approx(
        level.kurtosis
    )
    assert f(2, n)[0][0] != sums[0]
    assert f(0, 0)[0].tolist() == [0] * 6


def test_plan_predicts_the_work_within_a_factor_of_two():
    predicted = mr.plan(quantity=MEAN, tolerance=0.25, seed=1)
    taken = mr.run(quantity=MEAN, tolerance=0.25, seed=2).particle_steps
    assert 0.5 < predicted.particle_steps / taken < 2
    assert predicted.pilot_particle_steps < taken


def test_a_large_bias_is_followed_level_by_level():
    # A release at 12σ on the lid, where the pilot alone would ask for 160,000 steps.
    class Enough(Exception):
        pass

    def progress(done, expected):
        assert done < 5e6
        if done > 1e6:
            raise Enough

    with pytest.raises(Enough):
        mr.run(
            mr.Scenario(release_height=1000),
            tolerance=0.02,
            integrator="baoab",
            seed=1,
            progress=progress,
        )
