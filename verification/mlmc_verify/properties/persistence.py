"""Nothing changes on the way to a file and back, or when a run stops and resumes."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import hypothesis
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from mlmc_ref import InputError, Result, TableProfile, load_result
from mlmc_ref.errors import Stop
from mlmc_ref.estimation import Method
from mlmc_ref.io import options_for
from mlmc_verify.core.engine import Engine
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.commands import table_lines, table_options
from mlmc_verify.properties.runner import finding_of, holds_for
from mlmc_verify.properties.search import Search, Violation, search_settings
from mlmc_verify.properties.strategies import Question, homogeneous, questions

MOST_STEPS = 400
"""It only bounds the cost of an example."""
HISTORIES, INTERRUPTIONS = 6, 5
"""The usual number of runs that are interrupted, and the most times that each is."""


def _small_plan(engine: Engine, question: Question) -> Method:
    method = Method(**question.method, tolerance=1)
    stepper = engine.runner(question.scenario, question.quantity, method, 0).sampler.stepper
    steps = max(8, stepper.fewest_steps)
    shortening = stepper.reference_tau / question.scenario.survey.shortest_tau
    hypothesis.assume(steps * shortening <= MOST_STEPS)
    counts = (64,) if method.estimator == "mc" else (64, 32, 16)
    return replace(method, tolerance=None, steps=steps, particles=counts)


@contextmanager
def _scratch_file(name: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(folder, name)


@holds_for("round-trip-scenario", questions(), allowed=0)
def scenario_round_trip(trial: Trial, question: Question) -> float:
    """A scenario file gives the scenario and the quantity that were written to it."""
    options = options_for(question.scenario, question.quantity)
    with _scratch_file("scenario.toml") as path:
        if isinstance(table := options["profile"], TableProfile):
            path.with_name("profile.csv").write_text("\n".join(table_lines(table)) + "\n")
            options |= table_options(table, "profile.csv")
        lines = (
            f"{key} = {json.dumps(value)}\n" for key, value in options.items() if value is not None
        )
        path.write_text("".join(lines))
        settings = trial.engine.settings_type.load(path, {})
        return float(
            (settings.scenario(), settings.quantity()) != (question.scenario, question.quantity)
        )


@holds_for("round-trip-result", questions(), allowed=0, examples=12)
def result_round_trip(trial: Trial, question: Question) -> float:
    """A saved result loads as it was, and as a scenario file it asks the same question."""
    result = _attempt(trial.engine, question, _small_plan(trial.engine, question))
    with _scratch_file("result.json") as path:
        trial.engine.save_result(result, path)
        settings = trial.engine.settings_type.load(path, {})
        asked = settings.scenario(), settings.quantity(), settings.get("seed")
        same_question = asked == (question.scenario, question.quantity, question.seed)
        return float(load_result(path) != result or not same_question)


@holds_for("round-trip-checkpoint", questions(), allowed=0, examples=12)
def checkpoint_round_trip(trial: Trial, question: Question) -> float:
    """A finished run's checkpoint gives its result again, bit for bit."""
    method = _small_plan(trial.engine, question)
    with _scratch_file("checkpoint.json") as path:
        first = _attempt(trial.engine, question, method, path)
        return float(_attempt(trial.engine, question, method, path, batches=1) != first)


def _attempt(
    engine: Engine,
    question: Question,
    method: Method,
    path: Path | None = None,
    batches: int | None = None,
    workers: int = 0,
) -> Result:
    """A run from the checkpoint, if there is one, that is stopped after so many batches."""
    done = count(1)

    def after_batch(work: float, expected_work: float) -> None:
        if next(done) == batches:
            raise Stop("the check stopped the run")

    request = question.scenario, question.quantity, method, question.seed
    runner = replace(engine.runner(*request), after_batch=after_batch)
    saved = engine.checkpoint_type(path, *request) if path else None
    with ThreadPoolExecutor(workers) if workers else nullcontext() as executor:
        runner.state, runner.executor = saved.state if saved else runner.state, lambda _: executor
        try:
            result = engine.run_estimator(runner)
        except InputError:  # the plan is too coarse for this scenario
            hypothesis.reject()
    if saved:
        saved.save()
    return result


def interrupted_runs(trial: Trial) -> list[Finding]:
    """A run that stops, resumes and changes its workers, in any order, gives the result of an
    unbroken one, bit for bit.
    """
    engine, search, histories = trial.engine, Search(), list[int]()

    class InterruptedRun(RuleBasedStateMachine):
        @initialize(question=questions(homogeneous), fixed=st.booleans())
        def ask(self, question: Question, fixed: bool) -> None:
            try:
                self.run_unbroken(question, fixed)
            except hypothesis.errors.UnsatisfiedAssumption:
                search.discarded += 1
                raise

        def run_unbroken(self, question: Question, fixed: bool) -> None:
            self.question, self.method = question, _small_plan(engine, question)
            if not fixed:
                tolerance = 0.02 * (question.quantity.largest_value(question.scenario) or 1)
                self.method = Method(**question.method, tolerance=tolerance, max_work=2e7)
            self.unbroken = _attempt(engine, question, self.method)
            hypothesis.assume(self.unbroken.converged)
            self.folder, self.stops = TemporaryDirectory(), list[tuple[int | None, int]]()

        @rule(batches=st.integers(1, 4), workers=st.integers(0, 3))
        def resume_and_stop(self, batches: int, workers: int) -> None:
            self.resume(batches, workers)

        def resume(self, batches: int | None, workers: int) -> Result:
            self.stops.append((batches, workers))
            path = Path(self.folder.name, "checkpoint.json")
            return _attempt(engine, self.question, self.method, path, batches, workers)

        def teardown(self) -> None:
            if not hasattr(self, "folder"):
                return
            with self.folder, search.counting():
                histories.append(len(self.stops))
                if self.resume(None, 0) != self.unbroken:
                    raise Violation(
                        f"the bits differ for {self.question} with {self.method}, "
                        f"after these batches and workers: {self.stops}"
                    )

    claim = "a run that stops, resumes and changes its workers has the bits of an unbroken one"
    examples = trial.examples or trial.count(HISTORIES)
    settings = hypothesis.settings(
        search_settings(examples, trial.shrinks), stateful_step_count=INTERRUPTIONS
    )
    with search.running():
        seeded = hypothesis.seed(trial.fresh_seed())(InterruptedRun)
        run_state_machine_as_test(seeded, settings=settings)
    detail = f"{sum(histories)} interruptions in {len(histories)} examples"
    return [finding_of(search, HISTORIES, claim, detail)]
