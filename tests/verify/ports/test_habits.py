"""The habits of operational codes, each of which could lead to a false verdict."""

import numpy as np
import pytest

import foreign_models as models
import foreign_schemes as schemes
import mlmc_ref as mr
from foreign_models import in_whole_units
from foreign_schemes import Code
from mlmc_verify import check_port
from mlmc_verify.ports.interface.python_port import PythonPort
from mlmc_verify.ports.suite import PortSuite

pytestmark = pytest.mark.usefixtures("shallow_layers_only")
SINGLE, STABLE = np.float32, ("hanna-stable",)
TERMS = "tau", "sigma", "drift", "drift-u2"


def checks(code, *groups, time_step=None, step_unit=None):
    suite = PortSuite(PythonPort(code), 1, None, None, time_step, step_unit=step_unit)
    return suite.run([name for name in suite.applicable_names() if name.split("/")[0] in groups])


@pytest.mark.parametrize(("sticky", "wrong"), [(1, ["settling"]), (0, [])])
def test_rising_particles_must_not_stay_at_the_lid(sticky, wrong):
    findings = checks(Code(models.sticky_lid, processes=["settling"], sticky=sticky), "settling")
    assert findings.wrong == wrong
    assert ("rising particles that reach the lid stay there" in findings[0].detail) == bool(sticky)


def test_particles_that_start_on_a_wall_must_leave_it():
    def grounded(code, x, u, h):
        moved, velocity = schemes.exponential(code, x, u, h)
        return np.where(x == 0, x, moved), velocity

    assert checks(Code(grounded), "ground", "lid").wrong == ["ground"]


@pytest.mark.parametrize(
    "factor",
    [
        lambda h: np.interp(np.log2(160 / h), [1, 2, 3, 4, 5], [0.91, 0.96, 0.98, 1.06, 1.07]),
        lambda h: 1 + 0.04 * h**0.1,
    ],
    ids=["changes-sign", "order-0.1"],
)
def test_a_bias_that_does_not_fall_fails_the_order(factor):
    def uneven(code, x, u, h):
        moved, velocity = schemes.scaled_midpoint(code, x, u, h)
        return x + factor(h) * (moved - x), velocity

    assert checks(Code(uneven), "weak-order")[0].verdict == "fail"


@pytest.mark.parametrize(
    ("sigma", "wrong", "opening"),
    [(1, ["generator"], "Minor: "), (1.08, ["sigma", "generator"], "Serious: σ is 1.08")],
)
@pytest.mark.slow
def test_the_noise_is_measured_behind_a_clipped_table_of_normals(sigma, wrong, opening):
    code = Code(models.branching, SINGLE, STABLE, models.table_of_normals(10**6), sigma=sigma)
    findings = checks(code, "sigma", "generator")
    assert findings.wrong == wrong
    assert findings[0].verdict != "inconclusive"
    assert findings.summary[0].startswith(opening)


@pytest.mark.parametrize(
    ("scheme", "fault", "time_step", "verdict"),
    [
        (models.branching, {}, 120, "pass"),
        (models.branching, {"long_noise": 0.85}, 120, "fail"),
        (models.branching, {"long_decay": 2}, 120, "fail"),
        (models.branching, {"long_decay": 2}, 20, "pass"),  # which never takes that branch
        (schemes.euler_maruyama, {}, 120, "pass"),
        (schemes.heun, {}, 120, "pass"),
        (schemes.limited_sub_steps, {}, 30, "pass"),
    ],
)
def test_a_formula_for_long_steps_is_checked_at_the_time_step(scheme, fault, time_step, verdict):
    code = Code(scheme, SINGLE, STABLE, **fault)
    assert checks(code, "long-step", time_step=time_step)[0].verdict == verdict


@pytest.mark.parametrize(("noise", "verdict"), [(1, "pass"), (0.8, "fail")])
@pytest.mark.slow
def test_the_change_of_an_own_profile_along_a_long_step_is_no_fault(noise, verdict):
    profile = models.stable_without_floor
    code = models.OwnProfile(models.branching, profile, profiles=STABLE, long_noise=noise)
    assert checks(code, "long-step", time_step=300)[0].verdict == verdict


@pytest.mark.parametrize(("rate", "wrong"), [(1, []), (np.log(2), ["decay"])])
def test_a_code_that_removes_whole_particles_has_them_counted(rate, wrong):
    code = models.Removing(schemes.obabo, processes=["deposition", "decay"], decay=rate)
    findings = checks(code, "deposition", "decay")
    assert findings.wrong == wrong
    assert "removes whole particles, at the right rate" in findings[0].detail


@pytest.mark.parametrize(
    ("scheme", "words"), [(models.branching, "keeps U/σ"), (schemes.scaled, "keeps its velocity U")]
)
@pytest.mark.slow
def test_either_convention_of_settling_is_accepted_and_named(scheme, words):
    settling, _ = checks(Code(scheme, SINGLE, processes=["settling"]), "settling")
    assert settling.verdict == "pass"
    assert words in settling.detail


@pytest.mark.parametrize(
    ("scheme", "unit", "whole"),
    [(models.branching, 1, round), (schemes.heun, 1, int), (schemes.random_walk, 0.1, np.ceil)],
)
def test_a_step_that_is_not_taken_as_given_is_noticed_and_no_part_is_named(scheme, unit, whole):
    findings = check_port(in_whole_units(Code(scheme, SINGLE), unit, whole))
    assert [finding.check for finding in findings if finding.verdict == "fail"] == ["step-length"]
    assert (findings.wrong, findings.steady_state) == ([], None)
    assert f"give --step-unit {unit}." in findings.summary[0]


@pytest.mark.slow
def test_with_a_step_unit_a_code_of_whole_seconds_is_judged():
    findings = check_port(in_whole_units(Code(models.branching, SINGLE, STABLE)), step_unit=1)
    assert [finding for finding in findings if not finding.acceptable] == []
    faulty = in_whole_units(Code(schemes.scaled, SINGLE, STABLE, drift=0.9))
    assert checks(faulty, *TERMS, step_unit=1).wrong == ["drift"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"step_unit": 0}, "step_unit must be"), ({"step_unit": 2, "time_step": 5}, "whole multiple")],
)
def test_a_bad_step_unit_is_refused(settings, words):
    with pytest.raises(mr.InputError, match=words):
        check_port(Code(schemes.heun), **settings)


@pytest.mark.parametrize(("drift", "wrong"), [(1, []), (0, ["drift"])])
def test_a_diffusivity_from_the_nearest_level_is_called_piecewise_constant(drift, wrong):
    code = models.NearestLevel(schemes.random_walk, profiles=("table",), drift=drift)
    findings = checks(code, "sigma", "drift")
    assert findings.wrong == wrong
    assert "K is piecewise constant" in findings.summary[-1]


def test_a_density_term_that_is_left_on_is_recognised():
    class Thinning(Code):
        def thinning(self, x):
            return np.full_like(x, -1 / 7000)

    assert "scale height of 7000 m" in checks(Thinning(schemes.heun), "drift")[0].detail


def test_a_diagnosis_stays_with_its_profile_and_blames_no_term_that_passed():
    class Routine(Code):
        """Its gradient is wrong in neutral air, and its τ in stable air. Its steps are right."""

        def turbulence(self, given, z):
            kind = mr.HannaStableProfile if given.name == "hanna-stable" else mr.HannaNeutralProfile
            numbers = {key: value for key, value in vars(given).items() if key != "name"}
            sigma, tau, slope = kind(**numbers).turbulence(z)
            if given.name == "hanna-stable":
                return sigma, 1.3 * tau, 2 * sigma * slope
            return sigma, tau, 0.6 * sigma * slope

    code = Routine(schemes.scaled, profiles=("hanna-stable", "hanna-neutral"))
    causes = {f.name: f.diagnosis for f in checks(code, "vector") if f.verdict == "fail"}
    assert len(causes) >= 2
    for name, cause in causes.items():
        assert ("τ is 1.30" in cause) == ("stable" in name)
        assert ("dσ²/dz is 0.30" in cause) == ("neutral" in name)
        assert "U²" not in cause
