"""`mlmc-verify faults`. The whole matrix takes minutes, so this plants a few."""

from dataclasses import replace

import pytest

from mlmc_verify.checks import suite
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.catalogue import ALL_FAULTS, FAULT_NAMED, FAULTS


def test_faults_are_caught_by_the_checks_meant_for_them(verify):
    words = "faults --json --seed 1 --workers 1"
    outcome = verify(f"{words} --fault unmirrored --fault moment-short --fault shared-stream")
    caught = {fault["name"]: fault["caught_by"] for fault in outcome.json["faults"]}
    assert outcome.status == 0
    assert "smoothing-mass" in caught["unmirrored"]
    assert "smoothing-order" in caught["moment-short"]
    assert "streams" in caught["shared-stream"]


@pytest.mark.parametrize(
    ("fault", "job", "check"),
    [
        ("hanna-branch", "profile-formulas", "profile-formulas"),
        ("neutral-coefficient", "vectors", "vectors"),
        ("base-error-only", "audit/mlmc", "audit-errors"),
        ("resume-repeats", "audit/mc", "audit-samples"),
        ("coarse-free", "audit/mlmc", "audit-work"),
        ("bias-halved", "error-bias/mlmc", "error-bias"),
        ("smoothing-scaled-too-far", "bound-smoothing", "bound-smoothing"),
        ("wall-reverses-air", "steady-profile/settling", "steady-profile"),
        ("deposit-stays-airborne", "losses/baoab", "losses-balance"),
        ("release-one-sigma", "release", "release"),
        ("coarsest-too-fine", "coarsest-level/gl", "coarsest-level"),
        ("checkpoint-loses-work", "interruptions", "interruptions"),
        ("straight-glide", "modified-equation/baoab-w", "modified-equation"),
    ],
)
def test_a_fault_fails_the_check_of_its_own_part(fault, job, check):
    assert check in [f.check for f in suite.run_job(job, 1, fault=fault) if f.verdict == "fail"]


def test_only_mistakes_that_a_port_can_make_are_offered_as_its_diagnosis():
    assert len({fault.name for fault in ALL_FAULTS}) == len(ALL_FAULTS)
    assert not {"errors", "formulas"} & {area for fault in FAULTS for area in fault.tried_on}


def test_a_fault_that_gets_through_exits_1(verify, monkeypatch):
    harmless = replace(FAULT_NAMED["unclipped"], engine=Engine())
    monkeypatch.setitem(FAULT_NAMED, "unclipped", harmless)
    outcome = verify("faults --seed 1 --workers 1 --fault unclipped")
    assert outcome.status == 1
    assert "NOT CAUGHT" in outcome.stdout


def test_the_whole_matrix_fits_one_screen_and_ends_on_its_summary(verify, monkeypatch):
    caught_by = {name: ["vectors", "limit"] for name in FAULT_NAMED} | {"unclipped": []}
    monkeypatch.setattr(suite, "run_faults", lambda *_: suite.FaultMatrix(caught_by, ["cost"]))
    brief, full = verify("faults --seed 1"), verify("faults --seed 1 --verbose")
    assert brief.fits_screen() and "--verbose" in brief.stdout
    assert full.stdout.count("caught by vectors, limit") == len(FAULT_NAMED) - 1
    for outcome in (brief, full):
        assert outcome.stdout.startswith("unclipped: ") and "NOT CAUGHT" in outcome.stdout
        assert outcome.stdout.splitlines()[-2:] == [
            "Checks that caught nothing: cost",
            f"FAIL: {len(FAULT_NAMED) - 1} of {len(FAULT_NAMED)} faults caught, seed 1",
        ]


def test_a_check_that_catches_nothing_fails_the_matrix(monkeypatch):
    only = [FAULT_NAMED["unmirrored"]]
    monkeypatch.setattr(suite, "ALL_FAULTS", only)
    matrix = suite.run_faults(1, only, workers=1)
    assert (matrix.escaped, matrix.passed) == ([], False)
    assert {"smoothing-order", "walls"} <= set(matrix.idle_checks)
    assert "smoothing-mass" not in matrix.idle_checks


def test_every_fault_meets_some_checks():
    assert [fault.name for fault in ALL_FAULTS if not suite.jobs_for(fault)] == []
