"""Time, work and memory."""

import time
from typing import ClassVar

import mlmc_ref

from .workloads import SCHEMES, batch, nanoseconds_per_step, prairie_grass, skip_if_missing


class Steps:
    params: ClassVar = [[*SCHEMES, "rescaled"], ["single", "pair"]]
    param_names: ClassVar = ["scheme", "paths"]

    def setup(self, scheme: str, paths: str) -> None:
        skip_if_missing(scheme)

    def track_time_per_particle_step(self, scheme: str, paths: str) -> float:
        # The fastest of several, since a busy machine can only add time.
        workload = batch(scheme, coupled=paths == "pair")
        return min(nanoseconds_per_step(workload) for _ in range(2 if "adaptive" in scheme else 5))

    track_time_per_particle_step.unit = "ns"


class ToTolerance:
    params: ClassVar = ["mc", "mlmc", "mlqmc", "mlqmc baoab-w", "mlmc rescaled"]
    param_names: ClassVar = ["estimator"]
    number, rounds, repeat, warmup_time, timer = 1, 1, 1, 0, time.process_time

    def setup(self, method: str) -> None:
        skip_if_missing(method.partition(" ")[2])
        self._run(method, tolerance=20, seed=0)  # pays for the imports

    def _run(self, method: str, tolerance: float, seed: int) -> mlmc_ref.Result:
        estimator, _, integrator = method.partition(" ")
        options = {"estimator": estimator, "integrator": integrator or "baoab", "seed": seed}
        return mlmc_ref.run(quantity=mlmc_ref.MeanHeight(), tolerance=tolerance, **options)

    def time_mean_height(self, method: str) -> None:
        for seed in range(4):  # one seed's choice of levels would pass for a regression
            self._run(method, 0.3, seed)

    def track_particle_steps(self, method: str) -> float:
        return sum(self._run(method, 0.3, seed).particle_steps for seed in range(8)) / 8

    track_particle_steps.unit = "particle steps"


class Downwind:
    """Run 21 of Prairie Grass, to 3 %."""

    params: ClassVar = [["800", "50,200,800"]]
    param_names: ClassVar = ["distance"]
    number, rounds, repeat, warmup_time, timer = 1, 1, 1, 0, time.process_time
    timeout = 300

    def setup(self, distance: str) -> None:
        if not hasattr(mlmc_ref, "Concentration"):
            raise NotImplementedError  # how asv is told that an older commit lacks a wind

    def _run(self, distance: str, seed: int) -> mlmc_ref.Result:
        scenario = prairie_grass([float(x) for x in distance.split(",")])
        box = mlmc_ref.Concentration(1, 2)
        return mlmc_ref.run(scenario, box, relative_tolerance=0.03, seed=seed)

    def time_concentration(self, distance: str) -> None:
        for seed in range(2):
            self._run(distance, seed)

    def track_particle_steps(self, distance: str) -> float:
        return sum(self._run(distance, seed).particle_steps for seed in range(2)) / 2

    track_particle_steps.unit = "particle steps"


class Memory:
    params: ClassVar = ["mlmc", "mlqmc"]
    param_names: ClassVar = ["estimator"]

    def peakmem_field(self, estimator: str) -> None:
        mlmc_ref.run(estimator=estimator, steps=160, particles=(1 << 16, 1 << 14), seed=1)
