"""`mlmc-verify particles`."""

import numpy as np
import pandas
import pytest
import xarray

import mlmc_ref as mr
from mlmc_ref.estimation.method import Level
from mlmc_verify.checks.scenarios import PAPER
from mlmc_verify.core.engine import Engine, Scheme
from mlmc_verify.faults.catalogue import FAULT_NAMED


def states(scheme="baoab", steps=160, engine=None, count=30_000):
    return np.array(
        (engine or Engine()).simulate(PAPER, Scheme(scheme), Level(steps, False), count, 1)[0]
    )


@pytest.fixture
def judged(verify, tmp_path):
    def judge(columns, *options):
        header = "height,velocity" if np.ndim(columns) == 2 else "height"
        np.savetxt(
            tmp_path / "p.csv", np.transpose(columns), delimiter=",", header=header, comments=""
        )
        outcome = verify("particles --json", tmp_path / "p.csv", *options)
        assert outcome.status == (not outcome.json["passed"])
        return outcome.json | {check["name"]: check for check in outcome.json["checks"]}

    return judge


def test_a_right_file_passes_and_wrong_velocities_do_not(judged, tmp_path):
    good = states()
    report = judged(good, "--plot", tmp_path / "p.png")
    assert report["passed"]
    assert report["detectable_fraction"] == pytest.approx(np.sqrt(np.log(6000) / 60_000), rel=0.05)
    assert (tmp_path / "p.png").stat().st_size > 10_000
    report = judged(good * [[1], [1.1]])
    assert (report["bands"]["verdict"], report["velocity"]["verdict"]) == ("pass", "fail")


def test_a_clamp_shows_at_the_ground(judged):
    report = judged(states(engine=FAULT_NAMED["clamped-only"].engine)[0])
    assert report["bands"]["detail"].startswith("too many from 0 to")


def test_time_step_bias_fails_until_it_is_allowed(judged):
    height = states("se", 40)[0]
    report = judged(height)
    assert report["verdict"] == "fail"
    assert judged(height, "--allow-bias", 1.01 * report["bias_needed"])["passed"]
    assert not judged(height, "--allow-bias", 0.9 * report["bias_needed"])["passed"]


def test_the_report_fits_one_screen_and_verbose_adds_the_claims(verify, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generator = np.random.default_rng(1)
    for name in "abcdef":
        np.save(name, [1000 * generator.uniform(size=3000) ** 2, generator.normal(size=3000)])
    several = "a.npy b.npy c.npy d.npy e.npy f.npy --time-steps 1,2,3,4,5,6"
    for files in ("a.npy", several):
        words = f"particles {files} --profile homogeneous --well-mixed"
        brief, full = verify(words), verify(f"{words} --verbose")
        assert brief.fits_screen() and "  FAIL  " in brief.stdout
        assert "Claim:" not in brief.stdout and "--verbose" in brief.stdout
        assert "Claim:" in full.stdout and full.stdout.count("Read ") == files.count(".npy")


def test_well_mixed(judged):
    generator = np.random.default_rng(1)
    height = generator.uniform(0, 1000, 20_000)
    sigma = mr.NeutralProfile().turbulence(height).sigma
    assert judged([height, generator.normal(0, sigma)], "--well-mixed")["passed"]
    assert not judged([height, generator.normal(0, 0.15, height.size)], "--well-mixed")["passed"]
    assert not judged(1000 * (height / 1000) ** 1.1, "--well-mixed")["passed"]
    assert judged(height[:50], "--well-mixed")["verdict"] == "inconclusive"


def test_nan_and_strays_are_findings_with_their_rows(judged):
    height = np.linspace(0, 1000, 5000)
    height[[3, 10]] = np.nan, -0.5
    report = judged(height, "--well-mixed")
    assert report["verdict"] == "fail"
    assert "row 5 (nan)" in report["valid"]["detail"]
    assert "row 12 (-0.5)" in report["valid"]["detail"]
    assert judged([np.nan, np.nan])["verdict"] == "fail"


def test_particles_that_are_gone_are_in_the_verdict(verify, tmp_path):
    height = np.append(np.linspace(0, 1000, 5000), [np.nan] * 2)
    xarray.Dataset({"z": ("particle", height)}).to_netcdf(file := tmp_path / "p.nc")
    report = verify("particles --well-mixed --json", file).json
    assert (report["verdict"], report["gone"]) == ("pass", 2)
    assert "2 more that are gone; --released" in report["checks"][0]["detail"]
    assert verify("particles --well-mixed --released 5002", file).status == 1
    assert verify("particles --well-mixed --released 5000", file).status == 0


@pytest.mark.parametrize("order", ["time", "id"])
def test_a_backward_run_is_judged_by_its_last_record(verify, tmp_path, order):
    start = pandas.DataFrame({"id": range(2000), "time": 600, "z": np.linspace(0, 1000, 2000)})
    rows = pandas.concat([start, start.assign(time=0, z=start.z.round(-3))])
    rows.sort_values(order, ascending=False, kind="stable").to_csv(tmp_path / "p.csv", index=False)
    report = verify("particles --well-mixed --json", tmp_path / "p.csv").json
    assert report["verdict"] == "fail"
    assert (report["read"]["first_time"], report["read"]["time"]) == (600, 0)
    assert verify("particles --well-mixed --time 600", tmp_path / "p.csv").status == 0


@pytest.mark.parametrize(
    ("flags", "gone"),
    [
        ({"flag_values": [0, 1, 2], "flag_meanings": "missing_data active seafloor"}, 500),
        ({"flag_masks": [1, 2], "flag_meanings": "airborne landed"}, 500),
        ({"flag_values": "1, 2", "flag_meanings": "1:in_water 2:on_land"}, 500),
        ({}, 0),
    ],
)
def test_particles_that_have_landed_are_not_airborne(verify, tmp_path, flags, gone):
    height = np.append(np.linspace(0, 1000, 2000), np.zeros(500))
    status = ("trajectory", np.repeat([1, 2], [2000, 500]), flags)
    xarray.Dataset({"z": ("trajectory", height), "status": status}).to_netcdf(tmp_path / "p.nc")
    outcome = verify("particles --well-mixed --json", tmp_path / "p.nc")
    assert (outcome.json["gone"], outcome.json["passed"]) == (gone, bool(gone))
    assert "--column status=none" in outcome.stderr
    assert verify("particles --well-mixed --column status=none", tmp_path / "p.nc").status == 1


def test_an_error_at_both_walls_is_named_by_the_walls(verify, tmp_path):
    for step, count in ((4, 50_000), (2, 50_001)):
        height = np.concatenate([np.linspace(0, 1000, count), [0.0, 1000] * 500])
        np.save(tmp_path / f"{step}.npy", height)
    files = tmp_path / "4.npy", tmp_path / "2.npy"
    report = verify("particles --well-mixed --json --time-steps 4,2", *files).json
    (limit,) = [check for check in report["checks"] if check["name"] == "limit/height"]
    assert "below 1 m and above 999 m together" in limit["detail"]
    assert limit["measured"] == pytest.approx(0.02, abs=1e-3)
