"""Rescaled steps as a user meets them. The suite's properties have their exact claims."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import mlmc_ref as mr
from mlmc_ref.stepping import stepper_for
from mlmc_verify import exact
from mlmc_verify.truth.gaussian_plume import gaussian_answer

Z = 4.5  # a false alarm in 150,000
SENSOR = mr.Concentration(1, 2)
JUMP = mr.CustomProfile(
    sigma=lambda z: np.where(z < 100, 0.5, 0.1), tau=lambda z: 50, sigma_gradient=lambda z: 0
)


def surface_layer(friction, length, roughness, depth, source, distance=800):
    air = {"friction_velocity": friction, "obukhov_length": length, "roughness_length": roughness}
    profile = mr.SurfaceLayerProfile(depth=depth, **air)
    return mr.Scenario(profile, source, "equilibrium", distance=distance)


GRASS = surface_layer(0.38, 172, 0.006, 1000, 0.46)
NEAR = replace(GRASS, distance=30)


def assert_agrees(result, truth):
    assert result.converged, result.stop_reason
    systematic = np.add(result.bias_estimate, result.smoothing_error)
    gap = abs(np.subtract(result.estimate, truth))
    assert (gap <= systematic + Z * np.array(result.standard_error)).all()


@pytest.mark.parametrize(
    ("scenario", "box", "truth", "most_work"),
    [
        (GRASS, SENSOR, 0.007215, 3e6),
        (surface_layer(0.45, -28, 0.006, 636, 0.46), SENSOR, 0.002461, 8e6),
        (surface_layer(0.55, -40, 0.5, 1000, 6), mr.Concentration(9.5, 10.5), 0.001230, 1e7),
    ],
)
def test_a_concentration_near_the_ground_is_right_and_cheap(scenario, box, truth, most_work):
    result = mr.run(scenario, box, seed=1)
    assert_agrees(result, truth)
    assert (result.method.integrator, result.smoothing_width) == ("rescaled", None)
    assert result.window > 0 and result.particle_steps < most_work


@pytest.mark.slow
def test_a_plume_that_meets_the_ground_at_once_feels_the_slope_of_sigma_there():
    # With first steps of the full length, three levels agree on a value that is 1.6 m too low.
    scenario = mr.Scenario(mr.TableProfile([0, 100], [1, 0.26], [235, 235]), 4.6, -1.5, 83)
    truth = exact(scenario, mr.MeanHeight(), 0.02)
    assert truth.converged
    assert_agrees(mr.run(scenario, mr.MeanHeight(), tolerance=0.2, seed=1), truth.estimate)


def test_the_window_narrows_at_the_leading_edge_of_a_plume():
    scenario = mr.Scenario(mr.HomogeneousProfile(tau=10), 500, 0.0, 100, settling_velocity=0.5)
    box = mr.Box(430, 431)
    result = mr.run(scenario, box, relative_tolerance=0.04, seed=1)
    assert_agrees(result, gaussian_answer(scenario, box).item())
    assert result.window < 0.7


@pytest.mark.parametrize(("depth", "tolerance"), [(4e-4, 0.01), (4e-5, 0.001)])
def test_a_very_quick_passage_is_not_averaged_away(depth, tolerance):
    profile = mr.HomogeneousProfile(sigma=0.002, tau=1000)
    scenario, box = mr.Scenario(profile, 500, 0.1, 10), mr.Box(500.995, 500.995 + depth)
    result = mr.run(scenario, box, tolerance=tolerance, seed=1)
    assert_agrees(result, gaussian_answer(scenario, box).item())
    assert result.estimate > 5 * tolerance and result.window < 0.01


def test_a_near_distance_is_resolved_beside_a_far_one():
    scenario = mr.Scenario(mr.HomogeneousProfile(), 500, 0.0, distance=(20, 5000), wind_speed=5)
    box = mr.Box(499.8, 500.2)
    truth = [
        gaussian_answer(mr.Scenario(scenario.profile, 500, 0.0, x / 5), box).item()
        for x in scenario.distances
    ]
    assert_agrees(mr.run(scenario, box, tolerance=0.01, seed=1), truth)


def test_many_distances_take_few_more_steps_than_the_farthest():
    plan = {"integrator": "rescaled", "steps": 1, "particles": (300, 30), "seed": 1}
    one = mr.run(GRASS, SENSOR, **plan)
    many = mr.run(replace(GRASS, distance=range(4, 801, 4)), SENSOR, **plan)
    assert len(many.estimate) == 200 and many.particle_steps < 1.5 * one.particle_steps


def test_an_inversion_of_a_centimetre_needs_no_short_steps():
    table = mr.TableProfile([0, 100, 100.01, 300], [0.5, 0.5, 0.05, 0.05], [60] * 4)
    mixed = mr.Scenario(table, (0, 300), "equilibrium")
    result = mr.run(mixed, mr.Box(100, 300, smoothing=mr.Smoothing("raw")), tolerance=0.005, seed=1)
    assert_agrees(result, 2 / 3)
    assert result.particle_steps < 5e6


def test_a_quantity_of_the_users_own_gets_its_integral():
    class HeightTime(mr.Quantity):
        def integrand(self, height):
            return height

        def measure(self, ends):
            return ends.integral

    scenario = mr.Scenario(half_life=800)
    truth = exact(scenario, mr.Airborne()).density.over_time.mean_of_height(lambda z: z)
    assert_agrees(mr.run(scenario, HeightTime(), tolerance=400, seed=1), truth)


@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        ({}, "rescaled"),
        ({"estimator": "mc"}, "rescaled"),
        ({"estimator": "mlqmc"}, "baoab"),
        ({"integrator": "gl"}, "gl"),
        ({"tolerance": None, "steps": 4, "particles": 10}, "baoab"),
        ({"scenario": mr.Scenario(mr.HomogeneousProfile(), half_life=0.1)}, "baoab"),
        ({"scenario": mr.Scenario(JUMP, 900, duration=100)}, "baoab"),
    ],
)
def test_the_default_scheme(options, scheme):
    options = {"quantity": mr.MeanHeight(), "tolerance": 20, "seed": 1} | options
    assert mr.run(**options).method.integrator == scheme
    if "steps" not in options:
        assert mr.plan(**options).integrator == scheme


def test_a_fallback_is_labelled_with_its_own_scheme():
    result = mr.run(mr.Scenario(JUMP, 90), integrator="se", adaptive_height=50, seed=1)
    assert "few coarse paths" in result.stop_reason
    assert (result.method.integrator, result.method.adaptive_height) == ("baoab-w", None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "mlqmc"}, "fixed number of steps"),
        ({"adaptive_height": 50}, "already shrink"),
        ({"scenario": mr.Scenario(JUMP, 90)}, "σ jumps at a height of 100 m"),
        ({"scenario": mr.Scenario(duration=1e12)}, "limit of 2,000,000"),
        ({"scenario": mr.Scenario(release_velocity=1e6), "steps": 1, "particles": 4}, "crossed"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(mr.InputError, match=message):
        mr.run(integrator="rescaled", **options)


def test_trajectories_are_refused():
    with pytest.raises(mr.InputError, match="test vectors"):
        mr.trajectories(mr.Scenario(), np.zeros(4), integrator="rescaled")


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": mr.Scenario(distance=range(10, 501, 10), wind_speed=3)},
        {"integrator": "gl", "adaptive_height": 900},
        {"integrator": "rescaled"},
    ],
)
def test_a_fixed_run_keeps_to_its_limit_of_work(options):
    plan = {"quantity": mr.MeanHeight(), "steps": 10, "particles": 1000, "seed": 1} | options
    work = mr.run(**plan).particle_steps
    assert mr.run(**plan, max_work=work).particle_steps == work
    for limit in (1e4, work - 1):
        with pytest.raises(mr.InputError, match="exceed the limit"):
            mr.run(**plan, max_work=limit)


def test_workers_restarts_and_files_change_no_bit(tmp_path):
    options = {"scenario": NEAR, "quantity": mr.Concentration(0.45, 0.55), "seed": 3}
    options |= {"relative_tolerance": 0.05}
    whole = mr.run(**options)
    assert whole.window is not None
    with ThreadPoolExecutor(2) as executor:
        assert mr.run(**options, executor=executor) == whole

    def halfway(done, expected):
        if done > whole.particle_steps / 2:
            raise KeyboardInterrupt

    assert not mr.run(**options, checkpoint=tmp_path / "run.json", progress=halfway).converged
    assert mr.run(**options, checkpoint=tmp_path / "run.json") == whole
    mr.save_result(whole, tmp_path / "result.json")
    assert mr.load_result(tmp_path / "result.json") == whole


def test_a_task_carries_no_table_and_a_worker_builds_each_once():
    stepper = stepper_for(GRASS, "rescaled", None)
    table, sent = stepper.table(2), pickle.dumps(stepper)
    assert len(sent) < 10_000
    assert pickle.loads(sent).table(2) is table


def test_a_checkpoint_keeps_its_scheme_unless_another_is_named(tmp_path):
    options = {"quantity": mr.MeanHeight(), "checkpoint": tmp_path / "run.json"}
    mr.run(**options, tolerance=20, integrator="gl")
    assert mr.run(**options, tolerance=10).method.integrator == "gl"
    with pytest.raises(mr.InputError, match="integrator is gl there"):
        mr.run(**options, integrator="rescaled")


def test_the_commands_name_the_steps_and_the_window(ref):
    question = "--box 100 101 --seed 1"
    report = ref(f"run --verbose --tolerance 5e-4 {question}").prose
    assert "with rescaled steps: " in report and " with h = " in report and ", window " in report
    assert "averaged from 0.497 to 2.01 times the duration" in report
    assert "with rescaled steps" in ref(f"run --plan --tolerance 5e-4 {question}").prose
    study = ref(f"levels --json --integrator rescaled --levels 3 --particles 200 {question}").json
    assert [level["steps"] for level in study["levels"]] == [1, 2, 4]
    assert (study["window"], study["smoothing_width"]) == (0.7, None)
