"""The deterministic solution in a wind, against reference values and closed forms."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mlmc_ref as mr
from mlmc_ref.io import Settings
from mlmc_verify import exact
from mlmc_verify.truth.closed_forms import power_law_concentration

EXAMPLES = Path(__file__).parents[3] / "examples"


def over_grass(friction, length, depth, **options):
    profile = mr.SurfaceLayerProfile(
        friction_velocity=friction, obukhov_length=length, roughness_length=0.006, depth=depth
    )
    return mr.Scenario(profile, 0.46, "equilibrium", **options)


@pytest.mark.parametrize(
    ("air", "values"),
    [
        ((0.38, 172, 1000), (0.05429, 0.02256, 0.007215)),
        ((0.45, -28, 636), (0.04189, 0.01354, 0.002461)),
    ],
)
def test_reference_values(air, values):
    answer = exact(over_grass(*air, distance=(50, 200, 800)), mr.Concentration(1, 2))
    assert answer.converged and answer.estimate == pytest.approx(values, rel=1e-3)


def test_source_and_receptor_can_be_swapped_in_thinning_air():
    scenario = over_grass(0.3, -40, 100, distance=150, density_scale_height=20)

    def weighted(source, receptor):
        box = mr.Concentration(receptor - 0.01, receptor + 0.01)
        value = exact(replace(scenario, release_height=source), box).estimate
        return math.exp(-source / 20) * value

    assert weighted(1, 8) == pytest.approx(weighted(8, 1), rel=2e-3)


def test_a_uniform_wind_is_a_duration():
    losses = {"settling_velocity": 0.02, "deposition_velocity": 0.01, "half_life": 500}
    timed = mr.Scenario(duration=300, **losses)
    windy = mr.Scenario(distance=1200, wind_speed=4, **losses)
    first, second = (exact(each, mr.Deposited(), 1e-4).estimate for each in (timed, windy))
    assert first == pytest.approx(second, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "laws", "gap"),
    [
        ("austal-41", (6 / 100**0.3, 0.3, 0.1, 1, 100), 0.003),
        ("qes-power-law", (4.8, 0.15, 0.08, 1, 4), 0.01),
    ],
)
def test_the_examples_are_near_the_limit_of_short_tau(name, laws, gap):
    """The allowed gap is τ over the travel time, rounded down; the variance is short by that."""
    settings = Settings.load(EXAMPLES / f"{name}.toml", {})
    scenario, box = settings.scenario().at_each_distance()[-1], settings.quantity()
    heights = np.linspace(box.low, box.high, 201)[1::2]
    limit = power_law_concentration(*laws, scenario.distance, heights).mean()
    assert exact(scenario, box).estimate == pytest.approx(limit, rel=gap)
