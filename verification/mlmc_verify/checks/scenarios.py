"""The scenarios that the checks use, each chosen to make one kind of mistake large."""

from dataclasses import replace

import numpy as np

import mlmc_ref as mr

PAPER = mr.Scenario()

NEAR_GROUND = mr.Scenario(release_height=15.0, duration=300.0)
"""Many reflections, and τ changes much within a step."""

SHALLOW = mr.Scenario(
    mr.NeutralProfile(depth=200.0, cutoff=20.0, friction_velocity=0.4), 120.0, 0.1, 400.0
)
"""The plume meets both walls and both cutoffs, and the gradient of σ is strong."""

JET = mr.Scenario(release_height=500.0, release_velocity=0.4, duration=1500.0)
"""A fast release in mid-layer: the time-step bias is large beside the spread."""

NARROW = mr.Scenario(mr.HomogeneousProfile(tau=10.0), release_height=200.0, duration=100.0)
"""A plume some 10 m deep, far thinner than the paper's smoothing width."""

FALLOUT = replace(
    SHALLOW,
    release_height=70.0,
    density_scale_height=300.0,
    settling_velocity=0.08,
    deposition_velocity=0.1,
    deposition_height=36.0,
    half_life=900.0,
)
"""Every process at once, and each far stronger than in nature."""

_ROWS = np.array([0.0, 10, 25, 50, 80, 120, 160, 200])
SITE_PROFILES: dict[str, mr.Profile] = {
    "hanna-neutral": mr.HannaNeutralProfile(depth=600.0, friction_velocity=0.1),
    "hanna-stable": mr.HannaStableProfile(depth=200.0, friction_velocity=0.3),
    "hanna-unstable": mr.HannaUnstableProfile(
        depth=600.0, convective_velocity=1.0, obukhov_length=-100
    ),
    "table": mr.TableProfile(
        _ROWS, [0.5, 0.55, 0.6, 0.5, 0.55, 0.35, 0.25, 0.2], [25.0, 30, 45, 70, 90, 110, 90, 80]
    ),
}


def well_mixed(scenario: mr.Scenario) -> mr.Scenario:
    return replace(scenario, release_height=(0.0, scenario.depth), release_velocity="equilibrium")
