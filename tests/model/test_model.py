import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import mlmc_ref as mr


def test_default_profile_at_the_cutoff_and_inside_it():
    sigma, tau, gradient = mr.NeutralProfile().turbulence(np.array([0.0, 10.0, 995.0]))
    assert sigma[:2] == pytest.approx(0.26 * 0.99**0.75)
    assert tau[:2] == pytest.approx(19.377, abs=1e-3)
    assert gradient.tolist() == [0, pytest.approx(-0.75 * sigma[1] / 990), 0]


rows = st.lists(
    st.tuples(st.floats(1e-4, 300), st.floats(0.01, 3), st.floats(1, 1e3)), min_size=2, max_size=40
)


@given(rows)
def test_table_is_the_monotone_cubic_however_its_rows_crowd(table):
    gaps, sigma, tau = np.array(table).T
    height = gaps.cumsum()
    profile = mr.TableProfile(height[::-1], sigma[::-1], tau[::-1])
    z = np.concatenate([np.linspace(height[0], height[-1], 300), height, height[1:] - gaps[1:] / 2])
    cubic, got = PchipInterpolator(height, sigma), profile.turbulence(z)
    assert got.sigma == pytest.approx(cubic(z), rel=1e-8)
    assert got.sigma_gradient == pytest.approx(cubic(z, 1), rel=1e-6, abs=1e-7)
    assert got.tau == pytest.approx(np.interp(z, height, tau), rel=1e-8)
    assert got.sigma.min() >= sigma.min() * (1 - 1e-9)


def test_table_is_constant_beyond_its_rows():
    profile = mr.TableProfile([10, 100], [0.5, 0.2], [20, 80], depth=300)
    got = profile.turbulence(np.array([0.0, 9.0, 101.0, 300.0]))
    assert np.array(got).tolist() == [[0.5, 0.5, 0.2, 0.2], [20, 20, 80, 80], [0, 0, 0, 0]]


def sloping(factor):
    return mr.CustomProfile(
        sigma=lambda z: 0.2 + 1e-7 * z**2,
        tau=lambda z: 50,
        sigma_gradient=lambda z: factor * 2e-7 * z,
    )


def test_check_profile_finds_a_derivative_off_by_a_thousandth():
    mr.check_profile(sloping(1))
    with pytest.raises(mr.InputError, match="does not match sigma"):
        mr.check_profile(sloping(1.001))


def test_any_object_with_depth_and_turbulence_is_a_profile():
    class Mine:
        depth = 1000.0

        def turbulence(self, z):
            return tuple(np.broadcast_to(value, z.shape) for value in (0.26, 100.0, 0.0))

    options = {
        "integrator": "gl",
        "adaptive_height": 50,
        "steps": 4,
        "particles": (50, 50),
        "seed": 1,
    }
    mine, built_in = (
        mr.run(mr.Scenario(profile), mr.MeanHeight(), **options).estimate
        for profile in (Mine(), mr.HomogeneousProfile())
    )
    assert mine == built_in


def test_raw_bins_own_their_lower_edge_and_the_lid():
    field = mr.Field(2, smoothing=mr.Smoothing("raw"))
    z = np.array([0.0, 500.0, 1000.0])
    assert field.values(z, z, 1000.0).tolist() == [[1, 0, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mr.Scenario(release_height=(30, 10)), "swap"),
        (lambda: mr.Scenario(release_height=True), "must be a number"),
        (lambda: mr.Scenario(release_velocity="fast"), "equilibrium"),
        (lambda: mr.Scenario("neutral"), "turbulence"),
        (
            lambda: mr.Scenario(mr.CustomProfile(sigma=np.sqrt, tau=np.exp2, sigma_gradient=abs)),
            "sigma is 0 at 0 m",
        ),
        (lambda: mr.HannaUnstableProfile(obukhov_length=50), "negative"),
        (lambda: mr.TableProfile([0, 0, 5], [1, 1, 1], [1, 1, 1]), "repeated"),
        (lambda: mr.TableProfile([0, 5], [1, 1], [0, 1]), "needs a cutoff"),
        (lambda: mr.TableProfile([0, 5], [1, 1], [1]), "one length"),
        (lambda: mr.Smoothing("raw", width=5), "no smoothing width"),
        (lambda: mr.Smoothing(order=17), "0 to 16"),
        (lambda: mr.run(quantity="mean"), "MeanHeight"),
        (lambda: mr.run(quantity=mr.FinalState(np.hypot)), "no default tolerance"),
        (lambda: mr.run(quantity=mr.FinalState(lambda z, u: z * np.nan), tolerance=1), "NaN"),
        (lambda: mr.run(quantity=mr.FinalState(lambda z, u: z[:3]), tolerance=1), "per particle"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(mr.InputError, match=message):
        build()
