"""Pictures of results and convergence studies."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.estimation import Result, Study
from mlmc_ref.extras import require
from mlmc_ref.io.description import name_of
from mlmc_ref.io.files import PathLike, atomic, check_writable
from mlmc_ref.model import Field, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def check_plot_path(path: PathLike) -> None:
    check_writable(path, (".png", ".svg", ".pdf"))
    require("plot")


def new_figure(width: float, height: float) -> "Figure":
    require("plot")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def save_figure(figure: "Figure", path: PathLike) -> None:
    check_plot_path(path)
    with atomic(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower())


def plot(subject: Result | Study, path: PathLike | None = None) -> "Figure":
    """Draw a result or a study, and save it if a .png, .svg or .pdf path is given."""
    if not isinstance(subject, Result | Study):
        raise InputError(f"plot draws a Result or a Study, not a {type(subject).__name__}")
    figure = _study_figure(subject) if isinstance(subject, Study) else _result_figure(subject)
    if path is not None:
        save_figure(figure, path)
    return figure


def _result_figure(result: Result) -> "Figure":
    figure = new_figure(5.5, 5.5)
    axes = figure.subplots()
    total = result.total_error
    error = 2 * np.atleast_1d(result.standard_error if total is None else total)
    band = "± 2 standard errors" if total is None else "± 2 × total error"
    estimate, unit = np.atleast_1d(result.estimate), unit_of(result.quantity)
    if result.edges:
        edges = np.array(result.edges)
        value, error = estimate / np.diff(edges), error / np.diff(edges)
        axes.stairs(value, edges, orientation="horizontal", baseline=None, label="estimate", lw=1)
        axes.stairs(
            value + error, edges, baseline=value - error, orientation="horizontal",
            fill=True, color="C0", alpha=0.3, label=band,
        )  # fmt: skip
        top = (
            edges[-1]
            if isinstance(result.quantity, Field)
            else min(result.scenario.depth, 2 * edges[-1])
        )
        per_metre = (
            "exposure (s per m)" if unit == "s" else "concentration (fraction of the release per m)"
        )
        axes.set(xlabel=per_metre, ylabel="height (m)", ylim=(0, top))
        axes.set_xlim(0, 1.05 * (value + error).max() or 1)
        axes.locator_params(axis="x", nbins=6)
    else:
        axes.axhline(estimate[0], label=f"estimate, {estimate[0]:.6g}")
        axes.axhspan(estimate[0] - error[0], estimate[0] + error[0], alpha=0.3, label=band)
        axes.set_xticks([])
        axes.set_ylabel(name_of(result.quantity) + (" (m)" if unit == "m" else ""))
        axes.margins(y=2)
    status = "" if result.converged else ", NOT CONVERGED"
    method = f"{result.method.estimator.upper()} with {result.method.integrator.upper()}"
    preposition = "Over" if unit == "s" else "After"
    axes.set_title(f"{preposition} {result.scenario.duration:g} s, by {method}{status}")
    axes.legend()
    axes.grid(alpha=0.3)
    return figure


def _study_figure(study: Study) -> "Figure":
    figure = new_figure(9, 6.5)
    (variance, mean), (kurtosis, consistency) = figure.subplots(2, 2, sharex=True)
    levels, pairs = study.levels, study.levels[1:]
    steps = [level.steps for level in levels]

    variance.plot(steps, [level.fine_variance for level in levels], "s--", color="C1", label="P")
    variance.plot(steps[1:], [p.variance for p in pairs], "o-", label="Y = P fine − P coarse")
    variance.set(ylabel="variance", title=f"β = {study.beta or 'unknown'}")
    mean.plot(steps, [abs(level.fine_mean) for level in levels], "s--", color="C1", label="P")
    sizes, errors = [abs(p.mean) for p in pairs], [p.standard_error for p in pairs]
    mean.errorbar(steps[1:], sizes, errors, fmt="o-", capsize=3, label="Y ± standard error")
    mean.set(ylabel="|mean|", title=f"α = {study.alpha or 'lost in noise'}")
    for axes in (variance, mean):
        axes.set_yscale("log" if any(p.variance for p in pairs) else "linear")
        axes.legend()
    kurtosis.plot(steps[1:], [p.kurtosis for p in pairs], "o-")
    kurtosis.set(ylabel="kurtosis of Y", ylim=(0, None))
    consistency.plot(steps[1:], [p.consistency for p in pairs], "o-")
    consistency.axhline(1, color="C3", linestyle=":", label="must stay below")
    consistency.set(ylabel="consistency check", ylim=(0, None))
    consistency.legend()
    for axes in (variance, mean, kurtosis, consistency):
        _step_axis(axes, steps)
    figure.supxlabel("steps of the fine path")
    figure.suptitle(f"Convergence of {study.integrator.upper()} by level")
    return figure


def _step_axis(axes: "Axes", steps: list[int]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(steps, map(str, steps))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
