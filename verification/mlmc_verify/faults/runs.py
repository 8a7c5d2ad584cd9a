"""Mistakes around the sampling: in the release, the choice of levels, and the files of a run."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from mlmc_ref import InputError, Result, Scenario, save_result
from mlmc_ref.errors import Stop
from mlmc_ref.estimation import (
    BatchSampler,
    Level,
    Round,
    RoundRunner,
    Samples,
    best_error_estimate,
    run_estimator,
)
from mlmc_ref.io import Checkpoint, Settings
from mlmc_ref.model import Floats
from mlmc_ref.stepping import Particles, RandomNoise, Stepper
from mlmc_verify.core.engine import Engine
from mlmc_verify.faults.fault import FaultList
from mlmc_verify.properties.accuracy import JET, QUICK_PASSAGE

faults = FaultList()


def releasing(kind: type[Scenario]) -> type[BatchSampler]:
    """A sampler whose particles start as they do in this kind of scenario."""

    class OtherRelease(BatchSampler):
        def final_states(
            self, level: Level, noise: RandomNoise
        ) -> tuple[Particles, Particles | None, int]:
            true = self.stepper.scenario
            scenario = kind(**{field.name: getattr(true, field.name) for field in fields(true)})
            sampler = replace(self, stepper=replace(self.stepper, scenario=scenario))
            return BatchSampler.final_states(sampler, level, noise)

    return OtherRelease


@faults.add("release-one-sigma", "a range of release heights takes σ from its bottom", "release")
@releasing
class OneSigma(Scenario):
    def release(self, uniform: Floats, normal: Floats) -> tuple[Floats, Floats]:
        return super().release(uniform, normal)[0], super().release(0 * uniform, normal)[1]


@faults.add("release-too-low", "release heights fill only the lower half of their range", "release")
@releasing
class LowerHalf(Scenario):
    def release(self, uniform: Floats, normal: Floats) -> tuple[Floats, Floats]:
        return super().release(uniform / 2, normal)


@faults.add("release-too-slow", "velocities in equilibrium start 2 % too small", "release")
@releasing
class TooSlow(Scenario):
    def release(self, uniform: Floats, normal: Floats) -> tuple[Floats, Floats]:
        return super().release(uniform, 0.98 * normal)


@faults.add("order-overrated", "every scheme is trusted to be of second order", "trust")
class OrderOverrated(Stepper):
    @property
    def weak_order(self) -> int:
        return 2


@faults.add("layers-not-feared", "steps on the clock are trusted to feel every layer", "trust")
class LayersNotFeared(Stepper):
    resolves_every_layer = True


@faults.add("coarsest-too-fine", "the coarsest level has at least 40 steps", "coarsest")
class NeverCoarse(Stepper):
    @property
    def fewest_steps(self) -> int:
        return max(40, super().fewest_steps)


@faults.add("pilot-pairs-only", "the bias estimate uses only the first two pairs", "order", "trust")
class PilotPairsOnly(Samples):
    def pair_levels(self, width: float | None) -> list[Level]:
        return super().pair_levels(width)[:2]


class _Unconfirmed(RoundRunner):
    def draw(self, round_: Round) -> Samples:
        tolerance = self.method.tolerance or 0.0
        error = best_error_estimate(self.samples, tolerance)
        if error and error.within(tolerance, self.samples):
            raise Stop("the levels agree")
        return super().draw(round_)


def _first_agreement(runner: RoundRunner) -> Result:
    result = run_estimator(runner)
    return replace(result, converged=result.total_error is not None)


faults.add("finer-levels-skipped", "a run ends as soon as its own levels agree", "convergence")(
    Engine(runner_type=_Unconfirmed, run_estimator=_first_agreement)
)


def _refuse_generated(runner: RoundRunner) -> Result:
    if runner.sampler.stepper.scenario not in (QUICK_PASSAGE.scenario, JET.scenario):
        raise InputError("this scenario is not supported")
    return run_estimator(runner)


faults.add("questions-refused", "every question but the known ones is refused", "convergence")(
    Engine(run_estimator=_refuse_generated)
)


def _often_give_up(runner: RoundRunner) -> Result:
    return run_estimator(runner if runner.sampler.seed % 2 else replace(runner, deadline=0))


faults.add("often-unconverged", "half of all runs give up", "convergence")(
    Engine(run_estimator=_often_give_up)
)


def _halve_error_bar(runner: RoundRunner) -> Result:
    tolerance, relative = runner.method.tolerance, runner.method.relative_tolerance
    looser = replace(
        runner.method,
        tolerance=tolerance and 2 * tolerance,
        relative_tolerance=relative and 2 * relative,
    )
    result = run_estimator(replace(runner, method=looser))
    return replace(result, total_error=np.divide(result.total_error or 0, 2).tolist())


faults.add("error-bar-halved", "every error bar is half of the true one", "convergence")(
    Engine(run_estimator=_halve_error_bar)
)


class _WithoutSettling(Settings):
    def scenario(self) -> Scenario:
        return replace(super().scenario(), settling_velocity=0.0)


faults.add("settling-not-read", "a scenario file's settling velocity is passed over", "files")(
    Engine(settings_type=_WithoutSettling)
)


def _save_rounded(result: Result, path: Path) -> None:
    single = np.array(result.standard_error, np.float32).tolist()
    save_result(replace(result, standard_error=single), path)


faults.add("result-rounded", "a result's error is saved in single precision", "files")(
    Engine(save_result=_save_rounded)
)


class _LosingWork(Checkpoint):
    def save(self) -> None:
        for level, statistics in self.state.statistics.items():
            self.state.statistics[level] = replace(statistics, work=statistics.work // 2)
        super().save()


faults.add("checkpoint-loses-work", "a checkpoint keeps only half of the work done", "files")(
    Engine(checkpoint_type=_LosingWork)
)
