"""Where samples come from. Workers, limits, checkpoints and progress all end here.

None of them can change the answer, only where and whether it is reached.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mlmc_ref.errors import NonFiniteError, Stop
from mlmc_ref.estimation.levels import Level
from mlmc_ref.estimation.method import Method
from mlmc_ref.estimation.sampling.coarsest_level import PILOT_REFINEMENT, PlumeScales
from mlmc_ref.estimation.sampling.execution import run_batches
from mlmc_ref.estimation.sampling.noise import check_time
from mlmc_ref.estimation.sampling.sampler import BatchSampler
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.estimation.sampling.state import LevelSize, RunState

GIVE_UP_AFTER = 1.5e7
"""Particle steps, about a second's, after which a tolerance that is out of reach is given up."""
LIMIT_SHARE = 0.25
"""Nor does such a run start a round beyond this share of `max_work`, which the round may pass."""
GRACE_SECONDS = 1.0
"""A run with nothing to report yet may pass its time limit by this much."""
FINEST_RETRY = 12_500
"""A blow-up with more steps than this is not put down to the time step."""


class Round(NamedTuple):
    targets: dict[Level, LevelSize]
    expected_work: float = 0.0
    """Particle steps of the whole run, as now foreseen."""


@dataclass
class RoundRunner:
    sampler: BatchSampler
    method: Method
    state: RunState = field(default_factory=RunState)
    executor: Callable[[float], Executor | None] = lambda remaining_work: None
    """Given the particle steps still expected, the executor to use for the next round."""
    after_batch: Callable[[float, float], None] = lambda work, expected_work: None
    deadline: float = math.inf

    @property
    def samples(self) -> Samples:
        state = self.state
        scales = state.scales or PlumeScales(1, math.inf, None, 0)
        return Samples(self.sampler, self.method, dict(state.statistics), scales, state.width)

    @property
    def stop_time(self) -> float:
        """When a path is abandoned."""
        has_estimate = any(
            self.samples.single_levels(level.width) for level in self.state.statistics
        )
        return self.deadline + (0 if has_estimate else GRACE_SECONDS)

    def resume(self) -> Samples:
        """Finish the round that a checkpoint was in, if it was planned for this tolerance."""
        state, asked = self.state, (self.method.tolerance, self.method.relative_tolerance)
        if (state.tolerance, state.relative_tolerance) not in ((None, None), asked):
            state.inherited, state.targets = True, {}
        state.tolerance, state.relative_tolerance = asked
        return self.draw(Round(state.targets))

    def draw(self, round_: Round) -> Samples:
        """All the samples, once the round's targets are met."""
        state = self.state
        self._check_work(round_.expected_work)
        state.targets = round_.targets
        state.width = next((level.width for level in round_.targets), state.width)
        expected = max(round_.expected_work, state.work + state.outstanding_work())
        executor = self.executor(expected - state.work)
        try:
            with closing(run_batches(self.sampler, state, executor, self.stop_time)) as recorded:
                for _ in recorded:
                    self.after_batch(state.work, expected)
                    if self.deadline < math.inf and state.outstanding_work():
                        check_time(self.stop_time)
        except NonFiniteError:
            if not self._abandon_unstable_level():
                raise
        return self.samples

    def _check_work(self, expected: float) -> None:
        limit = self.method.max_work
        # With a time limit, the user has asked for the best that the time allows.
        work_before_giving_up = min(
            LIMIT_SHARE * limit, GIVE_UP_AFTER if self.deadline == math.inf else math.inf
        )
        if expected > limit and self.state.work > work_before_giving_up and self.state.statistics:
            raise Stop(
                f"the tolerance needs about {expected:.1e} particle steps, over the "
                f"limit of {limit:.1e}; loosen the tolerance, or raise max_work"
            )

    def _abandon_unstable_level(self) -> bool:
        """Go on with finer levels after a rare blow-up that the trial paths missed."""
        state, failed = self.state, next(self.state.outstanding()).level
        coarsest = failed.steps if failed.coupled else 2 * failed.steps
        finest_retry = min(FINEST_RETRY, self.sampler.stepper.most_steps / PILOT_REFINEMENT)
        if self.method.is_fixed or state.scales is None or coarsest > finest_retry:
            return False
        state.scales, state.targets = replace(state.scales, coarsest_steps=coarsest), {}
        return True
