"""The loop of a run: plan a round from the ledger, collect it, and stop when the error allows."""

import math
from contextlib import closing
from dataclasses import dataclass, field, replace

from mlmc_ref.errors import NonFiniteError
from mlmc_ref.estimation.collect import Hooks, collect
from mlmc_ref.estimation.error_budget import ErrorBudget
from mlmc_ref.estimation.ledger import SCRAMBLINGS, Ledger, Target
from mlmc_ref.estimation.method import Method
from mlmc_ref.estimation.planner import FEWEST_SAMPLES, SMOOTHING_SHARE, Planner, Route
from mlmc_ref.estimation.sampling import Sampler, Span, Term
from mlmc_ref.estimation.scout import first_width, scout
from mlmc_ref.model.quantities import Binned

PILOT_SAMPLES = 1024
AIM = 0.9
"""Plans aim at this share of the tolerance, since the error's own estimate is uncertain.

The error bars of Sobol points are already widened for that.
"""
ROUND_GROWTH = 4
"""A round multiplies the work done by at most about this, so a wrong plan wastes little."""
GIVE_UP_AFTER = 6e7
"""The most particle steps spent on a tolerance that is out of reach, to give some estimate."""


class Stop(Exception):
    """The run cannot go on, for the reason given."""


@dataclass
class Estimator:
    """Standard, multilevel and quasi-Monte Carlo differ only in their noise and allowed spans."""

    sampler: Sampler
    method: Method
    ledger: Ledger = field(default_factory=Ledger)
    hooks: Hooks = field(default_factory=Hooks)
    time_limited: bool = False
    """Whether to keep improving on a tolerance that is out of reach, until time runs out."""
    expected_work: float = 0.0

    @property
    def budget(self) -> ErrorBudget:
        return ErrorBudget(self.sampler, self.ledger)

    def run(self) -> str | None:
        """Sample until done. Returns why the run fell short, or None if it did not."""
        try:
            while self.advance():
                pass
        except Stop as stop:
            return str(stop)
        except KeyboardInterrupt:
            if self.best_span() is None:
                raise
            return "the run was interrupted"
        return None

    def advance(self) -> bool:
        """Run one round. False means that none was needed."""
        ledger = self.ledger
        resuming = ledger.tolerance == self.method.tolerance and ledger.outstanding_work() > 0
        ledger.inherited |= ledger.tolerance not in (None, self.method.tolerance)
        if not resuming:
            ledger.targets, ledger.tolerance = self.next_targets(), self.method.tolerance
        if not ledger.outstanding_work():
            return False
        self._collect()
        return True

    def next_targets(self) -> dict[Term, Target]:
        tolerance = self.method.tolerance
        return self._fixed_round() if tolerance is None else self._next_round(tolerance)

    @property
    def has_pilot(self) -> bool:
        return self.ledger.scouting is not None and all(map(self.budget.usable, self._pilot))

    @property
    def _coarsest(self) -> int:
        return self.ledger.scouting.coarsest if self.ledger.scouting else 1

    @property
    def _pilot(self) -> list[Term]:
        return Span(self._coarsest, 4 * self._coarsest, self.ledger.width).terms

    def spans(self) -> list[Span]:
        """Every sum of levels that the samples in hand allow."""
        spans = []
        for term in sorted(self.ledger.tallies, key=lambda t: (t.steps, t.width or 0)):
            if not term.coupled and self.budget.usable(term):
                spans.append(Span(term.steps, term.steps, term.width))
                while self.method.estimator != "mc" and self.budget.usable(
                    Term(2 * spans[-1].finest, True, term.width)
                ):
                    spans.append(spans[-1]._replace(finest=2 * spans[-1].finest))
        return spans

    def best_span(self) -> Span | None:
        """The span with the smallest error, preferring one that meets the tolerance."""
        if self.method.tolerance is None:
            return max(self.spans(), key=lambda span: span.finest, default=None)
        return min(self.spans(), key=lambda s: (not self._meets(s), self._error(s)), default=None)

    def _error(self, span: Span) -> float:
        total = self.budget.errors(span).total
        return math.inf if total is None else float(total.max())

    def _meets(self, span: Span) -> bool:
        tolerance = self.method.tolerance
        if tolerance is None or self._error(span) > tolerance:
            return False
        return self._planner(tolerance, span.width).vouched_for(span.finest)

    def _planner(self, tolerance: float, width: float | None) -> Planner:
        return Planner(self.budget, tolerance, self._coarsest, self.method.estimator == "mc", width)

    def _exactly(self, samples: int) -> Target:
        scramblings = SCRAMBLINGS if self.sampler.quasi else 1
        return Target(scramblings, samples // scramblings)

    def _fixed_round(self) -> dict[Term, Target]:
        steps, counts = self.method.steps or 0, self.method.particles or ()
        quantity, stepper = self.sampler.quantity, self.sampler.stepper
        for level in range(len(counts)):
            stepper.check_steps(steps << level, coupled=level > 0)
        # One level gains nothing from smoothing, so it is smoothed only if a width was given.
        width = first_width(quantity, stepper.scenario.depth, None)
        if len(counts) > 1 and self._may_choose_width and not self.ledger.tallies:
            scouting = scout(stepper, self.sampler.seed)
            self.ledger.width = first_width(quantity, stepper.scenario.depth, scouting.spread)
            self.ledger.scouting = replace(scouting, coarsest=steps)
        span = Span(steps, steps << (len(counts) - 1), width or self.ledger.width)
        return dict(zip(span.terms, map(self._exactly, counts), strict=True))

    @property
    def _may_choose_width(self) -> bool:
        quantity = self.sampler.quantity
        if not isinstance(quantity, Binned):
            return False
        return quantity.smoothing.form != "raw" and quantity.smoothing.width is None

    def _next_round(self, tolerance: float) -> dict[Term, Target]:
        ledger, stepper = self.ledger, self.sampler.stepper
        if ledger.scouting is None:
            scouting = scout(stepper, self.sampler.seed)
            ledger.width = first_width(
                self.sampler.quantity, stepper.scenario.depth, scouting.spread
            )
            ledger.scouting = scouting
        if not self.has_pilot:
            grown = (
                self.ledger.tally(term).grown_to(PILOT_SAMPLES, self.sampler.quasi)
                for term in self._pilot
            )
            return dict(zip(self._pilot, grown, strict=True))
        if any(self._meets(span) for span in self.spans()):
            return {}

        # A distant tolerance is approached in stages, so the estimate is useful all the way.
        error = min(map(self._error, self.spans()))
        goal = self.goal(tolerance)
        aim = max(goal, error / 50)
        route = self.route_to(aim)
        finished = not route.remaining_work
        if self._may_choose_width and ledger.width is not None:
            clearly_too_wide = (
                self.budget.clear_smoothing_error(ledger.width) > SMOOTHING_SHARE * aim
            )
            if finished or clearly_too_wide:
                narrowest = 1e-7 * stepper.scenario.depth
                ledger.width = ledger.width / 2 if ledger.width > narrowest else None
                return self._next_round(tolerance)
        if finished:
            raise Stop("the smoothing error is too large; leave the smoothing width to the run")

        work, limit = ledger.work, self.method.max_work
        beyond_aim = ((aim / goal) ** 2 - 1) * route.total_work
        self.expected_work = work + route.remaining_work + beyond_aim
        if self.expected_work <= limit:
            return self._first_part(route)
        if ROUND_GROWTH * work > (limit if self.time_limited else min(limit, GIVE_UP_AFTER)):
            raise Stop(
                f"the tolerance needs about {self.expected_work:.1e} particle steps, over the "
                f"limit of {limit:.1e}; loosen the tolerance, or raise max_work"
            )
        modest = self.route_to(max(goal, error / 3))
        return self._first_part(modest if modest.remaining_work else route)

    def goal(self, tolerance: float) -> float:
        return tolerance if self.sampler.quasi else AIM * tolerance

    def route_to(self, aim: float) -> Route:
        if (route := self._planner(aim, self.ledger.width).cheapest()) is None:
            most = self.sampler.stepper.most_steps
            raise Stop(f"the time-step error needs more than the limit of {most:,} steps per path")
        return route

    def _first_part(self, route: Route) -> dict[Term, Target]:
        share = min(1.0, ROUND_GROWTH * self.ledger.work / route.total_work)
        # A level far beyond those measured is a guess, and dear, so the ladder is climbed.
        reach = ROUND_GROWTH * max(self.budget.level_readings(self.ledger.width))
        if any(term.steps > reach for term in route.awaited):
            return self._targets(route, {t: share for t in route.awaited if t.steps <= reach})
        # Until the bias is known the span may change, so little is staked on it.
        staked = min(share, 1 / ROUND_GROWTH) if route.awaited else share
        targets = self._targets(
            route, {t: share if t in route.awaited else staked for t in route.samples}
        )
        if any(target.samples > self.ledger.tally(t).samples for t, target in targets.items()):
            return targets
        return self._targets(route, dict.fromkeys(route.samples, 1.0))

    def _targets(self, route: Route, shares: dict[Term, float]) -> dict[Term, Target]:
        targets = {}
        # Long batches go first, so that short ones fill the gaps at the end of a parallel round.
        for term in sorted(shares, key=lambda term: -term.nominal_cost):
            samples = max(math.ceil(shares[term] * route.samples[term]), FEWEST_SAMPLES)
            tally = self.ledger.tally(term)
            targets[term] = tally.grown_to(samples, self.sampler.quasi, last=shares[term] == 1)
        return targets

    def _collect(self) -> None:
        ledger, hooks = self.ledger, self.hooks
        expected = max(self.expected_work, ledger.work + ledger.outstanding_work())
        executor = hooks.executor(expected - ledger.work)
        try:
            with closing(collect(self.sampler, ledger, executor)) as recorded:
                for _ in recorded:
                    hooks.after_batch(ledger, expected)
                    if hooks.out_of_time() and self.spans() and ledger.outstanding_work():
                        raise Stop("the time limit was reached")
        except NonFiniteError:
            self._abandon_unstable_level()

    def _abandon_unstable_level(self) -> None:
        """Go on with finer levels after a rare blow-up that the scouting missed, or re-raise it."""
        scouting, failed = self.ledger.scouting, next(self.ledger.outstanding()).term
        coarsest = failed.steps if failed.coupled else 2 * failed.steps
        if self.method.tolerance is None or scouting is None or coarsest > 8 * scouting.coarsest:
            raise
        if 4 * coarsest > min(self.sampler.stepper.most_steps, 50_000):
            raise
        self.ledger.scouting, self.ledger.targets = replace(scouting, coarsest=coarsest), {}
