"""Time, work and memory."""

from typing import ClassVar

import mlmc_ref

from .workloads import SCHEMES, batch, nanoseconds_per_step


class Steps:
    params: ClassVar = [SCHEMES, ["single", "pair"]]
    param_names: ClassVar = ["scheme", "paths"]

    def track_time_per_particle_step(self, scheme: str, paths: str) -> float:
        # The fastest of several, since a busy machine can only add time.
        workload = batch(scheme, coupled=paths == "pair")
        return min(nanoseconds_per_step(workload) for _ in range(4 if "-" in scheme else 12))

    track_time_per_particle_step.unit = "ns"


class ToTolerance:
    params: ClassVar = ["mc", "mlmc", "mlqmc"]
    param_names: ClassVar = ["estimator"]
    number, rounds, repeat, warmup_time = 1, 2, 4, 0

    def setup(self, estimator: str) -> None:
        self._run(estimator, tolerance=20, seed=0)  # pays for the imports

    def _run(self, estimator: str, tolerance: float, seed: int) -> mlmc_ref.Result:
        quantity = mlmc_ref.MeanHeight()
        return mlmc_ref.run(quantity=quantity, estimator=estimator, tolerance=tolerance, seed=seed)

    def time_mean_height(self, estimator: str) -> None:
        self._run(estimator, tolerance=0.3, seed=1)

    def track_particle_steps(self, estimator: str) -> float:
        return sum(self._run(estimator, 0.3, seed).particle_steps for seed in range(8)) / 8

    track_particle_steps.unit = "particle steps"


class Memory:
    params: ClassVar = ["mlmc", "mlqmc"]
    param_names: ClassVar = ["estimator"]

    def peakmem_field(self, estimator: str) -> None:
        mlmc_ref.run(estimator=estimator, steps=160, particles=(1 << 16, 1 << 14), seed=1)
