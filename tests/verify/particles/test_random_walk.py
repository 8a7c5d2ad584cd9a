"""`--diffusivity`, for `particles` and `exact`."""

import numpy as np
import pytest
from scipy.special import ndtr

DEPTH, DURATION = 50, 7200
SEA = f"--diffusivity k.csv --ground=-{DEPTH} --release-height 15 --duration {DURATION} --json"


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.csv").write_text("z,K\n0,0.002\n50,0.052\n")
    (tmp_path / "even.csv").write_text("z,Kv\n0,0.01\n50,0.01\n")


def walk(step, drift=1.0, count=20_000):
    """Saves Euler's random walk in k.csv, below the surface, and gives the file's name."""
    generator, height = np.random.default_rng(step), np.full(count, 15.0)
    for _ in range(DURATION // step):
        spread = np.sqrt(2 * (0.002 + 1e-3 * height) * step)
        height = abs(height + drift * 1e-3 * step + spread * generator.standard_normal(count))
        height = DEPTH - abs(DEPTH - height)
    np.savetxt(f"{step}.csv", np.c_[height - DEPTH, 0 * height], header="z w")
    return f"{step}.csv"


def test_exact_gives_the_normal_plume_of_a_constant_diffusivity(verify):
    words = "exact --diffusivity even.csv --column diffusivity=Kv --duration 200 --json"
    answer = verify(f"{words} --box 25 27").json
    assert (answer["converged"], answer["random_walk"]) == (True, True)
    assert answer["estimate"] == pytest.approx(ndtr(1) - 0.5, abs=1e-5)
    exposure = verify(f"{words} --box 0 50 --exposure --half-life 200").json["estimate"]
    assert exposure == pytest.approx(100 / np.log(2))
    lost = f"{words} --deposition-velocity 0.05 --quantity"
    shares = [verify(f"{lost} {name}").json["estimate"] for name in ("airborne", "deposited")]
    assert sum(shares) == pytest.approx(1) and min(shares) > 0.1


def test_a_sound_walk_passes_and_one_without_its_drift_fails(verify):
    assert verify(f"particles {walk(30)} {SEA}").json["passed"]
    assert verify(f"particles {walk(30, drift=0)} {SEA}").json["verdict"] == "fail"


@pytest.mark.parametrize(("drift", "limit"), [(1, "right"), (0, "wrong")])
def test_usual_steps_decide_the_limit(verify, drift, limit):
    files = " ".join(walk(step, drift) for step in (240, 120, 60))
    assert verify(f"particles {files} --time-steps 240,120,60 {SEA}").json["limit"] == limit


def test_the_advice_does_not_take_k_for_a_time(verify):
    files = " ".join(walk(step, count=300) for step in (240, 120))
    report = verify(f"particles {files} --time-steps 240,120 {SEA}").json
    assert min(run["time_step"] for run in report["next_runs"]) == 60


@pytest.mark.parametrize("option", ["--profile neutral", "--release-velocity 1"])
def test_options_that_a_random_walk_has_no_use_for(verify, option):
    assert f"leave out {option.split()[0]}" in verify(f"exact --diffusivity k.csv {option}").stderr
