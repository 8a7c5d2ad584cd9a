"""What the search for counterexamples draws, and what it reports."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import strategies as st

import mlmc_ref as mr
from mlmc_ref.model import QUANTITIES, WINDLESS_PROFILES
from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.checks.suite import run_job
from mlmc_verify.core.engine import Engine
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties import accuracy, strategies
from mlmc_verify.properties.runner import holds_for, smallest_violation


def test_a_failure_shrinks_to_the_smallest_example():
    @holds_for("small", st.integers(0, 10**6), allowed=999)
    def numbers_are_small(trial, number):
        """Every number is small."""
        return number

    (finding,) = numbers_are_small(Trial(1))
    assert (finding.verdict, finding.claim) == ("fail", "every number is small")
    assert finding.detail.endswith("for 1000")


def test_the_questions_cover_what_a_user_can_ask():
    # Hypothesis varies what it has drawn already, so one search can dwell on a few kinds.
    drawn = []
    for seed in range(5):
        smallest_violation(strategies.questions(), drawn.append, 60, seed)
    scenarios = [question.scenario for question in drawn]
    assert len({type(scenario.profile) for scenario in scenarios}) == len(WINDLESS_PROFILES)
    in_time = set(QUANTITIES.values()) - {mr.Concentration}
    assert {type(question.quantity) for question in drawn} == in_time
    assert len({question.method["estimator"] for question in drawn}) == 3
    assert {question.method["integrator"] for question in drawn} == INTEGRATORS.keys()
    for process in (
        "density_scale_height",
        "settling_velocity",
        "deposition_velocity",
        "half_life",
    ):
        assert any(getattr(scenario, process) for scenario in scenarios)
    durations = [scenario.duration for scenario in scenarios]
    assert max(durations) > 1000 * min(durations)


def test_a_wrong_answer_is_reported_as_a_command():
    (finding,) = run_job("converged", 1, fault="finer-levels-skipped")
    assert finding.verdict == "fail"
    assert "To repeat: mlmc-ref run --profile=homogeneous" in finding.detail


@pytest.mark.skipif(os.name == "nt", reason="the command is written for a POSIX shell")
def test_the_command_repeats_the_run(tmp_path):
    table = mr.TableProfile([5, 40, 90], [0.3, 0.4, 0.2], [20, 40, 50], density=[1, 0.6, 0.3])
    scenario = mr.Scenario(table, (10, 20), -0.1, 100, settling_velocity=-0.01)
    question = replace(accuracy.QUICK_PASSAGE, scenario=scenario, quantity=mr.Box(12, 30))
    command = accuracy.command_for(question, 0.02) + " --workers 1 --out result.json"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, shell=True, check=True, cwd=tmp_path, env=os.environ | {"PATH": path})
    here = accuracy.answer(Engine(), question, 0.02, 1e9)
    assert mr.load_result(tmp_path / "result.json").estimate == here.estimate


def test_examples_sets_the_length_of_the_search(verify):
    outcome = verify("run --json --seed 1 --workers 1 --only walls --examples 123")
    assert outcome.json["examples"] == 123
    assert "in 123 examples" in outcome.json["checks"][0]["detail"]
    assert verify("run --examples 0").status == 2
