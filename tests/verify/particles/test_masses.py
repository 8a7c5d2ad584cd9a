"""`mlmc-verify particles` with density, settling and losses.

benchmarks/particle_masses.py measures the error rates. A sound file fails once in 1,000 seeds.
"""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

import mlmc_ref as mr
from exact_samples import EVEN, exact_sample
from foreign_schemes import final_states, scaled
from mlmc_verify.particles import comparison
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.histogram import WeightedHistogram

PROCESSES = {
    "density_scale_height": 300,
    "settling_velocity": 0.1,
    "deposition_velocity": 0.05,
    "half_life": 600,
}
RIGHT = mr.Scenario(mr.HomogeneousProfile(sigma=0.5), 60, "equilibrium", 240, **PROCESSES)
RELEASE = (
    "--profile homogeneous --sigma 0.5 --release-height 60 --release-velocity equilibrium "
    "--duration 240"
)
OPTIONS = RELEASE + "".join(f" --{k.replace('_', '-')} {v}" for k, v in PROCESSES.items())
COUNT = 30_000


@cache
def states(step=2, **fault):
    generator = np.random.default_rng(step)
    return final_states(
        scaled, replace(RIGHT, **fault), round(RIGHT.duration / step), COUNT, generator
    )


@pytest.fixture(autouse=True)
def solved_once(monkeypatch, solutions={}):  # noqa: B006 (shared between the tests)
    def solution(samples, scenario, random_walk):
        if scenario not in solutions:
            solutions[scenario] = Expectation.of(scenario, 0.01, with_velocity=True)
        return solutions[scenario]

    monkeypatch.setattr(comparison, "expectation_for", solution)


@pytest.fixture
def judged(verify, tmp_path):
    def judge(options, *files, names="z,w,mass"):
        paths = [tmp_path / f"{i}.npy" for i in range(len(files))]
        for path, columns in zip(paths, files, strict=True):
            np.save(path, np.rec.fromarrays(columns, names=names))
        outcome = verify(f"particles --json {options}", *paths)
        if outcome.status == 2:
            return {"error": outcome.stderr}
        return outcome.json | {check["name"]: check for check in outcome.json["checks"]}

    return judge


def test_a_sound_code_passes_with_its_airborne_mass(judged):
    report, mass = judged(OPTIONS, states()), states()[2]
    assert (report["verdict"], report["airborne"]["verdict"]) == ("pass", "pass")
    assert report["airborne"]["measured"] == pytest.approx(mass.mean())
    assert report["airborne"]["uncertainty"] == pytest.approx(mass.std() / COUNT**0.5)
    assert "taken to start at 1" in report["airborne"]["detail"]


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ({"density_scale_height": None}, "distribution"),
        ({"settling_velocity": 0.07}, "distribution"),
        ({"deposition_velocity": 0.045}, "airborne"),
        ({"half_life": 560}, "airborne"),
    ],
)
def test_each_wrong_process_fails(judged, fault, check):
    assert judged(OPTIONS, states(**fault))[check]["verdict"] == "fail"


def test_masses_in_a_unit_of_their_own_give_only_the_shape(judged):
    z, w, mass = states()
    for factor, names in ((4e9, "z,w,mass"), (1e-5, "z,w,mass"), (0.5, "z,w,mass_kg")):
        report = judged(OPTIONS, [z, w, factor * mass], names=names)
        assert (report["passed"], report["released"]) == (True, None)
        assert "only the shape" in report["airborne"]["detail"]
    assert judged(f"{OPTIONS} --released none", [z, w, mass / 2])["passed"]
    for released, verdict in ((4, "pass"), (4.2, "fail")):
        report = judged(f"{OPTIONS} --released {released * COUNT}", [z, w, 4 * mass])
        assert report["airborne"]["verdict"] == verdict


def test_without_masses_deposition_needs_the_number_released(judged):
    z, _, mass = states()
    assert "--released N" in judged(OPTIONS, [z], names="z")["error"]
    options, survives = (
        f"{OPTIONS} --released {COUNT}",
        np.random.default_rng(1).random(COUNT) < mass,
    )
    assert judged(options, [z[survives]], names="z")["airborne"]["verdict"] == "pass"
    assert judged(options, [z], names="z")["distribution"]["verdict"] == "fail"
    report = judged(f"{OPTIONS} --deposition-velocity 0", [z], names="z")
    assert (report["passed"], report["airborne"]["verdict"]) == (True, "skip")


def test_velocities_that_include_the_settling_are_recognised(judged):
    z, w, mass = states()
    assert "would fit as U - w_s" in judged(OPTIONS, [z, w - 0.1, mass])["velocity"]["detail"]


@pytest.mark.parametrize(("mass", "flaw"), [(-1, "negative"), (0, "zero"), (np.nan, "not finite")])
def test_impossible_masses_fail_the_file(judged, mass, flaw):
    report = judged(OPTIONS, [[5.0, 6], [0.0, 1], [mass, mass]])
    assert f"mass is {flaw}" in report["valid"]["detail"]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--half-life 0.1", "leaves nothing"),
        ("--deposition-velocity 500 --deposition-height 1000", "less than a millionth"),
        ("--released 0", "greater than zero"),
        ("--released 1,2", "one for each file"),
    ],
)
def test_bad_requests(judged, option, message):
    assert message in judged(f"{OPTIONS} {option}", states())["error"]


def test_the_limit_covers_the_losses(judged):
    files, options = [states(step) for step in (24, 12, 6)], f"{OPTIONS} --time-steps 24,12,6"
    assert judged(options, *files)["limit"] == "right"
    report = judged(options, *([z, w, 0.95 * mass] for z, w, mass in files))
    assert (report["limit"], report["limit/height"]["verdict"]) == ("wrong", "pass")


def thinning(count, seed):
    return [-5000 * np.log1p(np.random.default_rng(seed).random(count) * np.expm1(-0.2))]


def test_well_mixed_in_thinning_air(judged, tmp_path):
    sample, even = thinning(100_000, 1), [np.linspace(0, 1000, 100_000)]
    report = judged("--well-mixed", sample, names="z")
    # The standard error of 1/H is √12 / (depth √n).
    assert abs(1 / report["fitted_density_scale_height"] - 1 / 5000) < 4 * 1.1e-5
    option = re.search(r"--density-scale-height \d+", report["hint"])[0]
    assert (report["passed"], judged(f"--well-mixed {option}", sample, names="z")["passed"]) == (
        False,
        True,
    )
    assert not judged(f"--well-mixed {option}", even, names="z")["passed"]
    assert judged(f"--well-mixed {option}", [*even, np.exp(-even[0] / 5000)], names="z,mass")[
        "passed"
    ]
    for other in (1000 - sample[0], 1000 * (even[0] / 1000) ** 1.1):
        assert judged("--well-mixed", [other], names="z")["hint"] is None
    (tmp_path / "t.csv").write_text("z,sigma_w,tau,density\n0,1,50,1.2\n1000,1,50,0.98248\n")
    assert judged(f"--well-mixed --profile {tmp_path / 't.csv'}", sample, names="z")["passed"]
    files = (thinning(100_000, seed) for seed in (1, 2, 3))
    report = judged("--well-mixed --time-steps 60,30,15", *files, names="z")
    assert (report["limit"], "--density-scale-height" in report["hint"]) == ("wrong", True)


def test_well_mixed_allows_only_decay(judged):
    sample = [np.linspace(0, 1000, 5000), np.full(5000, 0.5)]
    for option in ("--settling-velocity", "--deposition-velocity"):
        assert "no meaning" in judged(f"--well-mixed {option} 1", sample, names="z,mass")["error"]
    for duration, verdict in (("", "skip"), ("--duration 60", "pass"), ("--duration 61", "fail")):
        report = judged(f"--well-mixed --half-life 60 {duration}", sample, names="z,mass")
        assert report["airborne"]["verdict"] == verdict


def test_bounds_with_equal_masses_are_clopper_and_pearsons():
    counts = np.array([0.0, 3, 40])
    exact = [binomtest(int(k), 43).proportion_ci(0.99) for k in counts]
    assert np.transpose(WeightedHistogram(counts, counts).bounds(0.03)) == pytest.approx(
        np.array(exact)
    )


@pytest.mark.parametrize("law", ["strong deposition", "log-normal"])
def test_standard_errors_follow_the_masses(law):
    generator, truth = np.random.default_rng(1), Expectation.well_mixed(EVEN)
    members, scores = np.tri(truth.bands.size)[[7, 12, 17]], []
    for _ in range(400):
        histogram = truth.count_bands(exact_sample(law, 20_000, generator)[0])
        share = members @ truth.bands
        spread = np.sqrt(share * (1 - share) / histogram.particles_for(members))
        scores.append((members @ histogram.shares - share) / spread)
    # Four standard errors of a standard deviation: a false alarm in 5,000.
    assert abs(np.std(scores, axis=0) - 1).max() < 4 / np.sqrt(2 * 400)
