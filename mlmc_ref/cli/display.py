"""Results for a person at a terminal."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table

from mlmc_ref.estimation import Plan, Result, Study, Value
from mlmc_ref.io import name_of, unit_label
from mlmc_ref.io.tables import summary_line
from mlmc_ref.model import Box, Field, Floats, Scenario, is_exposure, unit_of

BAR_WIDTH = 40


def console() -> Console:
    """Prints text as it is. A file or pipe gets lines long enough not to wrap."""
    terminal = Console().is_terminal
    return Console(markup=False, highlight=False, emoji=False, width=None if terminal else 160)


def table(*headings: str, left: int = 0) -> Table:
    """Columns are right-aligned, but for the first `left`."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        result.add_column(heading, justify="left" if position < left else "right", overflow="fold")
    return result


@contextmanager
def progress_bar(label: str = "sampling") -> Iterator[Callable[[float, float], None]]:
    """A bar on standard error, shown only in a terminal."""
    errors = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, expected: bar.update(task, completed=done, total=max(done, expected))


def warn_of(read: Mapping[str, Any] | None) -> None:
    for warning in read["warnings"] if read else ():
        print(f"warning: {_printable(warning)}", file=sys.stderr)


def show_read(read: Mapping[str, Any] | None) -> None:
    if read:
        print(_printable(summary_line(read)))


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def with_error(value: float, error: float, unit: str | None = None) -> str:
    decimals = _decimals(max(error, 1e-9 * abs(value)) if error else 0)
    number = f"{value:z.{decimals}f} ± {error:.{decimals}f}"
    return f"{number} {label}" if (label := unit_label(unit)) else number


def _decimals(error: float) -> int:
    """Enough to show two digits of the error."""
    return min(max(0, 1 - math.floor(math.log10(error))), 15) if error > 0 else 4


def _largest(value: Value | None) -> str:
    return "not measured" if value is None else f"{np.max(value):.2g}"


def _tolerances(absolute: float | None, relative: float | None) -> str:
    named = {"tolerance": absolute, "relative tolerance": relative}
    return " or the ".join(f"{name} {value:g}" for name, value in named.items() if value)


def _places(scenario: Scenario, accumulated: bool) -> list[str]:
    """When or where each answer holds."""
    if not scenario.distances:
        return [f"{'over' if accumulated else 'after'} {scenario.duration:g} s"]
    return [f"{'up to' if accumulated else 'at'} {x:g} m downwind" for x in scenario.distances]


def _show_estimates(out: Console, result: Result) -> None:
    quantity, places = result.quantity, _places(result.scenario, is_exposure(result.quantity))
    error = result.standard_error if result.total_error is None else result.total_error
    estimates, errors = (np.reshape(value, (len(places), -1)) for value in (result.estimate, error))
    name, unit = name_of(quantity, result.scenario).capitalize(), unit_of(quantity)
    note = " (± is sampling error only)" if result.total_error is None else ""
    if isinstance(quantity, Box):
        name += f" between {quantity.low:g} and {quantity.high:g} m"
    if isinstance(quantity, Field):
        name += ", in seconds," if unit == "s" else ""
        for row, place in enumerate(places):
            if row:
                out.print()
            out.print(f"{name} in each layer {place}{note}\n")
            _show_bins(out, result.edges or (), estimates[row], errors[row])
    elif len(places) == 1:
        out.print(f"{name} {places[0]}{note}: {with_error(estimates.item(), errors.item(), unit)}")
    else:
        out.print(f"{name}{note}\n")
        width = max(map(len, places))
        for place, value, spread in zip(places, estimates[:, 0], errors[:, 0], strict=True):
            out.print(f"  {place:<{width}}  {with_error(value, spread, unit)}")


def _show_bins(out: Console, edges: tuple[float, ...], estimates: Floats, errors: Floats) -> None:
    block, decimals = "█" if out.encoding.startswith("utf") else "#", _decimals(errors.max())
    rows = list(zip(pairwise(edges), estimates, errors, strict=True))
    for (low, high), value, spread in reversed(rows):
        bar = block * round(BAR_WIDTH * max(value, 0) / (estimates.max() or 1))
        number = f"{value:z.{decimals}f} ± {spread:.{decimals}f}"
        out.print(f"{low:7.5g} – {high:<6.5g} m {number:>{2 * decimals + 8}}  {bar}".rstrip())


def show_result(result: Result) -> None:
    out, method = console(), result.method
    _show_estimates(out, result)
    parts = (
        f"sampling {_largest(result.standard_error)}, time step {_largest(result.bias_estimate)}"
    )
    if result.smoothing_width is not None:
        parts += (
            f", smoothing {_largest(result.smoothing_error)} (δ = {result.smoothing_width:.4g} m)"
        )
    out.print(f"\n{'Largest errors' if isinstance(result.estimate, tuple) else 'Errors'}: {parts}")
    if not result.converged:
        out.print("NOT CONVERGED: this is the best estimate so far")
    elif not method.is_fixed:
        out.print(f"Converged to the {_tolerances(method.tolerance, method.relative_tolerance)}")
    levels = ", ".join(f"{level.samples:,} × {level.steps} steps" for level in result.levels)
    if len(result.scenario.distances) > 1:
        levels += ", from each distance to the next"
    out.print(f"{method.estimator.upper()} with {method.integrator.upper()}: {levels}")
    out.print(
        f"{result.particle_steps:.3g} particle steps, {result.seconds:.1f} s, seed {result.seed}"
    )


def show_study(study: Study) -> None:
    out = console()
    rows = table("steps", "E[Y]", "Var[Y]", "kurtosis", "E[P]", "Var[P]", "cost", "check")
    for level in study.levels:
        rows.add_row(
            str(level.steps),
            with_error(level.mean, level.standard_error),
            f"{level.variance:.3g}",
            f"{level.kurtosis:.1f}",
            f"{level.fine_mean:.5g}",
            f"{level.fine_variance:.3g}",
            f"{level.cost:.0f}",
            "" if level.consistency is None else f"{level.consistency:.2f}",
        )
    subject = "" if study.bin is None else f", bin {study.bin + 1} from the ground (it varies most)"
    if study.smoothing_width is not None:
        subject += f", δ = {study.smoothing_width:.4g} m"
    out.print(
        f"{study.integrator.upper()}, {study.levels[0].samples:,} samples per level{subject}\n"
    )
    out.print(rows)
    out.print("\nP is the fine path's value, Y is fine minus coarse, and cost is particle steps.")
    if any((level.consistency or 0) > 1 for level in study.levels):
        out.print("A check is above 1: the levels do not seem to telescope.")
    else:
        out.print("Every consistency check is below 1, as it should be.")
    out.print(f"α = {study.alpha or 'lost in noise; use more particles'}   (|E[Y]| ∝ h^α)")
    out.print(f"β = {study.beta or 'unknown'}   (Var[Y] ∝ h^β)")
    out.print(f"γ = {study.gamma or 'unknown'}   (cost ∝ h^-γ)")
    out.print(f"seed {study.seed}")


def show_plan(plan: Plan) -> None:
    out = console()
    out.print(
        f"The {_tolerances(plan.tolerance, plan.relative_tolerance)} "
        f"needs about {plan.particle_steps:.2g} particle steps "
        f"and {plan.seconds:,.{int(plan.seconds < 10)}f} s."
    )
    out.print("Samples × steps: " + ", ".join(f"{n:,} × {steps}" for steps, n in plan.levels))
    out.print(f"Predicted from a pilot of {plan.pilot_particle_steps:.2g} particle steps.")
