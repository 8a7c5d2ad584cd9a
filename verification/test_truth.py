"""The deterministic solver, against closed forms, the well-mixed state and reference values."""

import sys

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_ref as mr
from mlmc_verify import exact
from mlmc_verify.checks.scenarios import SITE_PROFILES, well_mixed
from mlmc_verify.truth import closed_forms

PAPER = mr.Scenario()


def test_the_papers_scenario():
    mean, field = exact(PAPER, mr.MeanHeight()), exact(PAPER, mr.Field())
    assert mean.converged
    assert field.converged
    assert mean.estimate == pytest.approx(129.809, abs=0.002)
    assert field.estimate[:4] == pytest.approx([0.257644, 0.214878, 0.171512, 0.129822], abs=2e-5)
    assert exact(PAPER, mr.Box()).estimate == pytest.approx(0.166799, abs=2e-5)
    square = exact(PAPER, mr.FinalState(lambda z, u: (z - 129.809) ** 2), tolerance=0.2)
    assert square.estimate**0.5 == pytest.approx(101.259, abs=0.002)


@pytest.mark.parametrize("velocity", [0.4, "equilibrium"])
@pytest.mark.parametrize("height", [2000.0, 30.0, 0.0])
def test_homogeneous_plume_is_a_reflected_gaussian_within_the_stated_error(height, velocity):
    sigma, tau, time = 0.5, 100.0, 400.0
    scenario = mr.Scenario(
        mr.HomogeneousProfile(depth=4000, sigma=sigma, tau=tau), height, velocity, time
    )
    if velocity == "equilibrium":
        centre, variance = height, closed_forms.taylor_variance(sigma, tau, time)
    else:
        centre = height + closed_forms.displacement_mean(velocity, tau, time)
        variance = closed_forms.displacement_variance(sigma, tau, time)
    edges = np.array([height + 20, height + 90])
    below = ndtr((edges - centre) / variance**0.5) - ndtr((-edges - centre) / variance**0.5)
    answer = exact(scenario, mr.Box(*edges))
    assert answer.converged
    assert abs(answer.estimate - np.diff(below)[0]) <= answer.error_estimate


def test_velocity_moments_are_ornstein_uhlenbeck():
    scenario = mr.Scenario(mr.HomogeneousProfile(sigma=0.5, tau=100), 500, 0.9, 60)
    mean, variance = (
        closed_forms.velocity_mean(0.9, 100, 60),
        closed_forms.velocity_variance(0.5, 100, 60),
    )
    assert exact(scenario, mr.FinalState(lambda z, u: u)).estimate == pytest.approx(mean, abs=1e-5)
    spread = exact(scenario, mr.FinalState(lambda z, u: (u - mean) ** 2))
    assert spread.estimate == pytest.approx(variance, abs=1e-5)


@pytest.mark.parametrize("name", SITE_PROFILES)
def test_the_well_mixed_state_is_kept_and_reached(name):
    scenario = mr.Scenario(SITE_PROFILES[name], duration=1e7)
    for start in (scenario, well_mixed(mr.Scenario(scenario.profile))):
        assert exact(start, mr.Field(5)).estimate == pytest.approx([0.2] * 5, abs=1e-6)


def test_the_command_says_when_it_cannot_converge(verify, monkeypatch):
    outcome = verify("exact --json --quantity mean")
    assert (outcome.status, outcome.json["estimate"]) == (0, pytest.approx(129.809, abs=0.002))
    monkeypatch.setattr(sys.modules["mlmc_verify.truth.exact"], "MAX_UNKNOWNS", 16_000)
    outcome = verify("exact --json --duration 5")
    assert (outcome.status, outcome.json["converged"]) == (1, False)
    assert "not converged" in outcome.stderr
    outcome = verify("exact --quantity mean --release-height 990")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert "too many times the local σ" in outcome.stderr
