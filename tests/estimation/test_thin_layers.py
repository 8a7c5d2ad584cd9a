"""Layers that a step can jump: a run resolves them, or says where they are."""

import numpy as np
import pytest

import mlmc_ref as mr
from mlmc_ref.model.layers import thinnest_layer
from mlmc_verify import exact

ABOVE = mr.Box(220, 400)
Z = 4.5  # a false alarm in 150,000


def inversion(thickness=5.0, above=0.05):
    return mr.TableProfile([0, 200, 200 + thickness, 400], [0.6, 0.6, above, above], [60] * 4)


def function(sigma=lambda z: 0.6, tau=lambda z: 60):
    return mr.CustomProfile(sigma=sigma, tau=tau, sigma_gradient=lambda z: 0, depth=400)


def release(profile, duration=1000):
    return mr.Scenario(profile, 150, "equilibrium", duration)


BARRIER = function(tau=lambda z: 60 - 59 * np.exp(-(((z - 202) / 2.5) ** 4)))


@pytest.mark.parametrize(
    ("profile", "method"),
    [
        pytest.param(inversion(), {"integrator": "baoab"}, marks=pytest.mark.slow),
        (inversion(), {"integrator": "rescaled"}),
        (BARRIER, {"integrator": "rescaled"}),
        (inversion(), {"estimator": "mlqmc", "integrator": "baoab-w"}),
        (inversion(12), {"estimator": "mc", "integrator": "gl", "adaptive_height": 50}),
        pytest.param(BARRIER, {"integrator": "baoab"}, marks=pytest.mark.slow),
    ],
)
def test_a_thin_layer_is_resolved(profile, method):
    result = mr.run(release(profile), ABOVE, tolerance=0.02, seed=1, **method)
    truth = exact(release(profile), ABOVE, 1e-3).estimate
    assert result.converged
    allowed = result.bias_estimate + result.smoothing_error + Z * result.standard_error + 1e-3
    assert abs(result.estimate - truth) <= max(allowed, 0.02)


@pytest.mark.parametrize(
    "profile", [inversion(0.01), function(sigma=lambda z: np.where(z < 200.003, 0.6, 0.5))]
)
def test_a_layer_too_thin_to_resolve_is_named(profile):
    result = mr.run(release(profile), ABOVE, tolerance=0.01, integrator="baoab", seed=1)
    assert (result.converged, result.total_error) == (False, None)
    assert "σ goes from 0.6" in result.stop_reason
    assert "height of 200 m" in result.stop_reason
    with pytest.raises(mr.InputError, match="height of 200 m"):
        mr.plan(release(profile), ABOVE, tolerance=0.01, integrator="baoab")


def test_a_run_that_a_limit_stops_names_the_layer():
    result = mr.run(
        release(inversion(20)), ABOVE, tolerance=1e-3, max_work=1e6, integrator="baoab", seed=1
    )
    assert "max_work" in result.stop_reason
    assert "because σ goes from" in result.stop_reason


def test_levels_that_the_user_chose_warn_unless_they_resolve_the_layer():
    def warnings(profile, steps):
        return mr.run(release(profile), ABOVE, steps=steps, particles=2, seed=1).warnings

    assert "height of 202" in warnings(inversion(), 160)[0]
    assert "τ falls" in warnings(BARRIER, 160)[0]
    assert warnings(inversion(), 5120) == warnings(mr.NeutralProfile(), 4) == ()
    assert "cannot resolve" in mr.levels(release(inversion()), steps=5, particles=20).warnings[0]
    assert mr.levels(particles=20).warnings == ()
    assert mr.run(mr.Scenario(release_height=600), steps=5, particles=2).warnings == ()


def test_a_layer_counts_only_within_reach_and_by_its_effect():
    assert thinnest_layer(release(inversion(), duration=15), 1e-4) is None
    fast = mr.Scenario(inversion(), 150, 4.0, duration=15)
    assert thinnest_layer(fast, 1e-4).thickness == pytest.approx(5, abs=0.2)
    slight = release(inversion(0.01, above=0.599))
    assert (thinnest_layer(slight, 1e-2), thinnest_layer(slight, 1e-5) is None) == (None, False)


def test_the_deterministic_answer_does_not_overlook_a_layer_between_its_cells():
    rows = [0, 200.3, 200.31, 200.32, 400]
    wall = mr.TableProfile(rows, [0.6, 0.6, 0.01, 0.6, 0.6], [60] * 5)
    assert not exact(release(wall), ABOVE, 0.01).converged
