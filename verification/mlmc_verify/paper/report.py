"""The files of a reproduction: plots, CSV data, the claims, and one self-contained page."""

import base64
import math
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlmc_ref import __version__
from mlmc_ref.io import csv_text, new_figure, save_figure, write_text
from mlmc_verify.paper.content import ABOUT, Claim, Figure, Panel, Section, Table

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

CYCLE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7"]

FORMAT = "mlmc-verify-paper/1"
STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; display: block; overflow-x: auto }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #ddd; text-align: left }
td:not(:first-child) { white-space: nowrap }
img { max-width: 100%; max-height: 26rem } figure { margin: 1.5rem 0 }
.reproduced { color: #00694d } .not-reproduced { color: #b3261e; font-weight: 600 }
.inconclusive { color: #765b00 } .looser { background: #fff6dd; padding: .4rem .7rem }
"""
RULE = (
    "Each of our figures has its standard error, or in brackets its 99% interval. A claim is "
    "reproduced if that interval lies inside the accepted range, not reproduced if it lies "
    f'outside, and otherwise inconclusive. "About" is read as within a factor of {ABOUT:g}. Work '
    "is in particle steps, computed from measured biases and variances by the paper's rule."
)


def _describe_range(low: float, high: float) -> str:
    if low == -math.inf:
        return f"< {high:g}"
    if high == math.inf:
        return f"> {low:g}"
    if math.isclose(high, low * ABOUT**2):  # the range of "about" deserves few digits
        return " to ".join(f"{end:.2g}" if end < 10 else f"{end:.0f}" for end in (low, high))
    return f"{low:.5g} to {high:.5g}"


def claim_row(claim: Claim) -> dict[str, Any]:
    return {
        "claim": claim.statement,
        "paper": claim.paper,
        "accepted": _describe_range(*claim.accepted),
        "here": str(claim.ours),
        "verdict": claim.verdict,
    }


def write_items(folder: Path, section: Section, settings: dict[str, Any]) -> None:
    for item in section.items:
        rows = item.rows if isinstance(item, Table) else _data_rows(item)
        write_text(folder / f"{item.name}.csv", csv_text(_file_header(settings), rows))
        if isinstance(item, Figure):
            picture = _draw(item)
            for suffix in ("png", "pdf"):
                save_figure(picture, folder / f"{item.name}.{suffix}")


def write_report(folder: Path, sections: Sequence[Section], settings: dict[str, Any]) -> Path:
    claims = [claim for section in sections for claim in section.claims]
    rows = list(map(claim_row, claims))
    numbers = [
        row
        | {"value": c.ours.value, "standard_error": c.ours.error}
        | dict(zip(("low", "high"), c.ours.interval, strict=True))
        for row, c in zip(rows, claims, strict=True)
    ]
    write_text(folder / "claims.csv", csv_text(_file_header(settings), numbers))

    totals = ", ".join(
        f"{count} {verdict}" for verdict, count in Counter(c.verdict for c in claims).most_common()
    )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f'<meta name="format" content="{FORMAT}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>The paper, recomputed</title><style>{STYLE}</style><h1>The paper, recomputed</h1>",
        "<p>Katsiolides et al., <i>Multilevel Monte Carlo and Improved Timestepping Methods in "
        f"Atmospheric Dispersion Modelling</i>, by mlmc-ref {__version__}, seed {settings['seed']}"
        f"{'' if settings['full'] else ', with fewer samples than --full takes'}. "
        f"Of {len(claims)} claims: {totals}.</p>",
        f"<h2>Claims</h2>{_table(rows)}<p>{escape(RULE)}</p>",
    ]
    for section in sections:
        parts.append(f"<h2>{escape(section.title)}</h2>")
        if section.caveat:
            parts.append(f'<p class="looser">Looser than the paper: {escape(section.caveat)}</p>')
        for item in section.items:
            caption = escape(item.caption)
            if isinstance(item, Table):
                body = _table(item.rows)
            else:
                image = base64.b64encode((folder / f"{item.name}.png").read_bytes()).decode()
                body = f'<img alt="{caption}" src="data:image/png;base64,{image}">'
            parts.append(
                f"<figure>{body}<figcaption>{caption} ({item.name}.csv)</figcaption></figure>"
            )
    write_text(folder / "report.html", "\n".join(parts) + "\n</html>\n")
    return folder / "report.html"


def _file_header(settings: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "package_version": __version__, **settings}


def _table(rows: list[dict[str, Any]]) -> str:
    def cell(key: str, value: Any) -> str:
        kind = f' class="{value.replace(" ", "-")}"' if key == "verdict" else ""
        return f"<td{kind}>{escape(f'{value:,}' if isinstance(value, int) else str(value))}</td>"

    head = "".join(f"<th>{escape(key)}</th>" for key in rows[0])
    body = "\n".join(f"<tr>{''.join(cell(*item) for item in row.items())}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>"


def _draw(figure: Figure) -> "matplotlib.figure.Figure":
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


def _data_rows(figure: Figure) -> list[dict[str, Any]]:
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
