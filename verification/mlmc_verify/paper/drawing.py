"""A figure's picture, and the numbers behind it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mlmc_ref.io import new_figure
from mlmc_verify.paper.content import Figure, Panel

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

CYCLE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7"]


def draw(figure: Figure) -> "matplotlib.figure.Figure":
    count = len(figure.panels)
    picture = new_figure({1: 5.6, 2: 9.0, 3: 10.5}[count], 4.0)
    for axes, panel in zip(
        picture.subplots(1, count, squeeze=False)[0], figure.panels, strict=True
    ):
        _draw_panel(axes, panel)
        if len(panel.series) > 1 and count < 3:
            axes.legend(fontsize=8.5, framealpha=0.9)
    if count == 3:  # narrow panels have no room for a legend, and these share their series
        picture.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return picture


def data_rows(figure: Figure) -> list[dict[str, Any]]:
    rows = []
    for panel in figure.panels:
        for series in panel.series:
            x, y = np.asarray(series.x).tolist(), np.asarray(series.y).tolist()
            errors = [None] * len(x) if series.error is None else np.asarray(series.error).tolist()
            names = {"panel": panel.title, "series": series.label}
            labels = {"x_label": panel.x_label, "y_label": panel.y_label}
            key = "x_error" if panel.scale == "profile" else "y_error"
            rows += [
                names | {"x": a, "y": b, key: e} | labels
                for a, b, e in zip(x, y, errors, strict=True)
            ]
    return rows


def _draw_panel(axes: "Axes", panel: Panel) -> None:
    from matplotlib.ticker import LogLocator

    axes.set_prop_cycle(color=CYCLE)
    for series in panel.series:
        label = series.label if series.in_legend else None
        style = {"markersize": 4.5, "linewidth": 1.3, "label": label} | series.style
        direction = "xerr" if panel.scale == "profile" else "yerr"
        axes.errorbar(series.x, series.y, **{direction: series.error}, **style)  # type: ignore[arg-type]
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.scale in ("log", "log-x"):
        axes.set_xscale("log")
        axes.tick_params(which="minor", labelbottom=False)
        if axes.get_xlim()[1] < 100 * axes.get_xlim()[0]:  # too few powers of ten to label
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
    if panel.scale == "log":
        axes.set_yscale("log")
        _draw_slopes(axes, panel)
    if panel.scale == "profile":
        axes.set(xlim=(0, None), ylim=(0, None))
    axes.grid(alpha=0.25)


def _draw_slopes(axes: "Axes", panel: Panel) -> None:
    """Guides that fan out from a corner which the data leave empty."""
    (left, right), (bottom, top) = np.log(axes.get_xlim()), np.log(axes.get_ylim())
    width = 0.22 * (right - left)
    for slope in panel.slopes:
        start = right - 1.55 * width if slope > 0 else left + 1.55 * width
        x = np.array([start, start + np.sign(slope) * width])
        y = bottom + 0.06 * (top - bottom) + slope * (x - start)
        axes.plot(np.exp(x), np.exp(y), color="0.45", linewidth=0.8, scalex=False, scaley=False)
        text = f" $h^{{{slope}}}$" if slope > 0 else f"$ε^{{{slope}}}$ "
        side = "left" if slope > 0 else "right"
        axes.text(
            np.exp(x[1]),
            np.exp(y[1]),
            text,
            color="0.35",
            fontsize=9,
            ha=side,
            va="center",
            in_layout=False,
        )
