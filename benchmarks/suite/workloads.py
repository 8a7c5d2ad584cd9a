"""The batches that asv, pytest-benchmark and the scripts all time.

They use only public names, so that they run on every commit since the first release.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import mlmc_ref
from mlmc_ref import MeanHeight, NeutralProfile, Scenario, TableProfile

STEPS, BATCH_SIZE = 160, 16384
SCHEMES = ["se", "gl", "baoab", "baoab-w", "se-adaptive", "gl-adaptive"]
Workload = Callable[[], int]
"""Runs one batch, noise and moments included, and returns its particle steps."""


def skip_if_missing(scheme: str) -> None:
    """How asv is told that an older commit lacks a scheme."""
    if scheme == "baoab-w" and mlmc_ref.__version__ == "0.1.0":
        raise NotImplementedError


def batch(scheme: str, coupled: bool = False, quantity: Any = None, **scenario: Any) -> Workload:
    name = scheme.removesuffix("-adaptive")
    level = mlmc_ref.level_function(
        Scenario(**scenario),
        quantity or MeanHeight(),
        integrator=name,
        adaptive_height=None if name == scheme else 50.0,
        steps=STEPS >> coupled,
        seed=1,
    )
    return lambda: int(level(int(coupled), BATCH_SIZE)[1])


def table(rows: int) -> TableProfile:
    """The default profile on rows that crowd towards the ground, as a mast's do."""
    height = np.geomspace(1, 1000, rows)
    sigma, tau, _ = NeutralProfile().turbulence(height)
    return TableProfile(height, sigma, tau)


def prairie_grass(distance: Any) -> Scenario:
    """Its run 21, in slightly stable air."""
    profile = mlmc_ref.SurfaceLayerProfile(
        friction_velocity=0.38, obukhov_length=172, roughness_length=0.006
    )
    return Scenario(profile, 0.46, "equilibrium", distance=distance)


def nanoseconds_per_step(workload: Workload) -> float:
    started = time.process_time()
    work = workload()
    return 1e9 * (time.process_time() - started) / work
