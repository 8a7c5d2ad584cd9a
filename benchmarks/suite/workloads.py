"""The batches that asv, pytest-benchmark and the scripts all time."""

import time
from collections.abc import Callable

import numpy as np

from mlmc_ref import MeanHeight, NeutralProfile, Profile, Scenario, TableProfile
from mlmc_ref.estimation.sampling.sampler import BATCH_SIZE, Batch, Run, Sampler, Term
from mlmc_ref.stepping.integrators import INTEGRATORS
from mlmc_ref.stepping.stepper import Stepper

STEPS = 160
SCHEMES = ["se", "gl", "baoab", "se-adaptive", "gl-adaptive"]
Workload = Callable[[], int]
"""Runs one batch, noise and moments included, and returns its particle steps."""


def batch(scheme: str, coupled: bool = False, profile: Profile | None = None) -> Workload:
    name, _, adaptive = scheme.partition("-")
    scenario = Scenario(profile or NeutralProfile())
    sampler = Sampler(
        Stepper(scenario, INTEGRATORS[name], 50.0 if adaptive else None), MeanHeight(), 1
    )
    return lambda: sampler(Batch(Term(STEPS, coupled), 0, (Run(0, 0, BATCH_SIZE),))).work


def table(rows: int) -> TableProfile:
    """The default profile on rows that crowd towards the ground, as a mast's do."""
    height = np.geomspace(1, 1000, rows)
    sigma, tau, _ = NeutralProfile().turbulence(height)
    return TableProfile(height, sigma, tau)


def nanoseconds_per_step(workload: Workload) -> float:
    started = time.perf_counter()
    work = workload()
    return 1e9 * (time.perf_counter() - started) / work
