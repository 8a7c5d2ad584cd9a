"""Ports with a profile of their own, or skewed velocities: the well-mixed condition judges them."""

import numpy as np
import pytest

import foreign_models as models
import foreign_schemes as schemes
import mlmc_ref as mr
from foreign_models import OwnProfile, Skewed
from foreign_schemes import Code, between
from mlmc_verify import check_port
from mlmc_verify.ports.interface.port import PortError
from mlmc_verify.ports.interface.python_port import PythonPort
from mlmc_verify.ports.measured_profile import MeasuredProfile
from mlmc_verify.ports.suite import PortSuite
from mlmc_verify.truth.steady_state import W_FACES, steady_langevin, steady_random_walk

pytestmark = pytest.mark.usefixtures("shallow_layers_only")
SINGLE, DOUBLE = np.float32, np.float64
STABLE, UNSTABLE = ("hanna-stable",), ("hanna-unstable",)
SHALLOW = mr.HannaStableProfile(depth=200.0, friction_velocity=0.3)
TENTHS = np.linspace(0, 200, 11)


def checks(code, *groups, scenario=None):
    suite = PortSuite(PythonPort(code), 1, scenario, None)
    return suite.run([name for name in suite.applicable_names() if name.split("/")[0] in groups])


def found(findings, check):
    return next(finding for finding in findings if finding.check == check)


@pytest.mark.parametrize("factor", [0, 0.5, 1, 2])
def test_the_solvers_give_the_exact_steady_states(factor):
    # With σ or K in proportion to 210 m - z, the density is its power `factor` - 1.
    height, slope = np.linspace(0, 200, 201), np.full(200, -0.002)
    values, ends = 0.002 * (210 - height), 210 - TENTHS
    exact = np.diff(ends**factor if factor else np.log(ends))
    rate = np.full(200, 1 / 50)
    drift = factor * slope[:, None] - np.outer(rate, W_FACES)
    for density in (
        steady_langevin(height, values, rate, drift),
        steady_random_walk(height, values, factor * slope),
    ):
        assert density.shares(TENTHS) == pytest.approx(exact / exact.sum(), rel=0.01)


@pytest.mark.slow
def test_a_sound_port_passes_though_its_sigma_is_zero_at_the_lid():
    findings = check_port(OwnProfile(schemes.scaled, models.stable_without_floor, SINGLE, STABLE))
    assert [finding for finding in findings if not finding.acceptable] == []
    assert findings.steady_state == pytest.approx([1] * 10, abs=0.02)
    assert "to 0.39 m/s" in found(findings, "sigma").detail
    assert "no particle reaches it" in found(findings, "lid").detail


def test_a_port_whose_drift_fits_its_sigma_is_told_of_the_feature():
    def summary(**fault):
        code = OwnProfile(schemes.scaled, models.stable_without_floor, DOUBLE, STABLE, **fault)
        code.own_profile = False
        findings = checks(code, "sigma")
        assert findings.wrong == ["sigma"]
        return " ".join(findings.summary)

    assert "declare the feature own-profile" in summary()
    assert "own-profile" not in summary(drift=0.8)


@pytest.mark.parametrize(
    ("scheme", "real", "factor"),
    [
        (schemes.scaled, SINGLE, between(0, np.inf, 0.5)),
        (schemes.random_walk, DOUBLE, between(120, np.inf, 2)),
    ],
    ids=["langevin", "random-walk"],
)
def test_a_wrong_drift_is_named_alone_and_its_steady_state_is_right(scheme, real, factor):
    code = OwnProfile(scheme, models.generated_profile(0), real, STABLE, drift=factor)
    parts = "tau", "sigma", "drift", "drift-u2", "well-mixed"
    findings = checks(code, *parts, scenario=mr.Scenario(SHALLOW))
    assert findings.wrong == ["drift"]
    assert found(findings, "well-mixed").verdict == "fail"
    exact = models.exact_steady_state(code, SHALLOW, factor)
    assert findings.steady_state == pytest.approx(exact, rel=0.03)


def test_a_jump_in_sigma_unmixes_the_layer_though_no_term_is_wrong():
    class Stepped:
        depth = 200.0

        def turbulence(self, z):
            return np.where(z < 100, 0.45, 0.3), np.full_like(z, 60), np.zeros_like(z)

    code = OwnProfile(schemes.scaled, lambda sent: Stepped(), DOUBLE, STABLE)
    findings = checks(code, "drift", "well-mixed", scenario=mr.Scenario(SHALLOW))
    assert (findings.wrong, found(findings, "well-mixed").verdict) == ([], "fail")
    assert findings.steady_state == pytest.approx([0.8] * 5 + [1.2] * 5, abs=0.02)


def test_a_gap_in_the_measured_heights_is_no_jump():
    height = np.delete(np.linspace(1, 199, 100), range(80, 92))
    sigma, tau, _ = SHALLOW.turbulence(height)
    assert MeasuredProfile(SHALLOW, height, sigma, 0 * sigma, tau).jumps.size == 0


def test_the_report_opens_with_the_worst_fault_and_its_effect():
    # σ² in place of U², of which particles leave 0.56 ± 0.03 in the top tenth after 3000 s.
    code = Code(schemes.aboba, profiles=STABLE, u2=0, drift=2)
    findings = checks(code, "drift-u2", "well-mixed", scenario=mr.Scenario(SHALLOW))
    assert found(findings, "well-mixed").verdict == "fail"
    counted = models.long_run(code, SHALLOW, count=2000, h=4.0, duration=8000)
    assert findings.steady_state == pytest.approx(counted, abs=0.08)
    assert findings.summary[0].startswith("Serious: ")
    assert "the U² term of the drift is missing; the top tenth" in findings.summary[0]


def test_the_steady_state_is_relative_to_the_air_of_the_users_scenario():
    scenario = mr.Scenario(SHALLOW, density_scale_height=400)
    code = Code(schemes.scaled, profiles=STABLE, processes=["density"], density=0)
    air = -np.diff(np.exp(-TENTHS / 400))
    steady_state = checks(code, "well-mixed", scenario=scenario).steady_state
    assert steady_state == pytest.approx(air.mean() / air, rel=0.02)


@pytest.mark.parametrize(("drift", "wrong"), [(1, []), (0.5, ["drift"])])
@pytest.mark.slow
def test_a_skewed_port_is_judged_by_its_steady_state(drift, wrong):
    code = Skewed(models.skewed_euler, models.convective, SINGLE, UNSTABLE, drift=drift)
    findings = check_port(code)
    assert findings.wrong == wrong
    assert {f.check for f in findings if not f.acceptable} == {*wrong, *(wrong and ["well-mixed"])}
    assert (findings.steady_state == pytest.approx([1] * 10, abs=0.03)) == (not wrong)


def test_a_routine_alone_has_its_gradient_judged_against_its_own_sigma():
    class Routine:
        profiles, own_profile, factor = STABLE, True, 2

        def turbulence(self, profile, z):
            sigma = 0.5 * np.exp(-z / profile.depth)
            return sigma, 50.0, -self.factor * sigma**2 / profile.depth

    routine = Routine()
    assert all(finding.acceptable for finding in check_port(routine))
    routine.factor = 1
    findings = check_port(routine)
    assert (findings.wrong, findings.steady_state) == (["drift"], None)


@pytest.mark.parametrize(
    ("function", "feature", "words"),
    [("gl", "own_profile", "declare own in its place"), ("displacement", "skewed", "needs own or")],
)
def test_features_that_do_not_go_together_are_refused(function, feature, words):
    with pytest.raises(PortError, match=words):
        check_port(type("Model", (), {function: print, feature: True})())
