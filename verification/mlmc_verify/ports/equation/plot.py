"""The measured terms drawn on the right ones, against height."""

from collections.abc import Mapping, Sequence

import numpy as np

from mlmc_ref.io import PathLike, new_figure, save_figure
from mlmc_verify.ports.atmospheres import label
from mlmc_verify.ports.equation.terms import ROUGH_RESOLUTION, TermComparison

MOST_ROWS = 4


def plot_terms(by_scheme: Mapping[str, Sequence[TermComparison]], path: PathLike) -> None:
    """A row for each scheme and layer, those with a wrong term first."""
    layers: dict[tuple[str, int], list[TermComparison]] = {}
    for scheme, comparisons in by_scheme.items():
        for found in comparisons:
            layers.setdefault((scheme, id(found.profile)), []).append(found)
    profiles = [*dict.fromkeys(profile for _, profile in layers)]
    rows = sorted(
        layers.items(),
        key=lambda row: (not any(found.wrong.any() for found in row[1]), profiles.index(row[0][1])),
    )
    rows = rows[:MOST_ROWS]
    figure = new_figure(1.5 + 2.3 * max(len(row) for _, row in rows), 0.5 + 3 * len(rows))
    panels = figure.subfigures(len(rows), 1, squeeze=False)[:, 0]
    for panel, ((scheme, _), row) in zip(panels, rows, strict=True):
        panel.suptitle(f"{scheme}: {label(row[0].profile)}")
        for axes, found in zip(panel.subplots(1, len(row), sharey=True), row, strict=True):
            right = ~found.wrong & found.resolves(ROUGH_RESOLUTION)
            axes.plot(found.measured[right], found.height[right], ".C0", ms=4, label="measured")
            axes.plot(found.measured[found.wrong], found.height[found.wrong], ".C3", label="wrong")
            axes.plot(found.expected, found.height, "k", lw=0.8, label="specified")
            if found.term.part == "tau" and (found.measured[found.wrong] > 0).all():
                axes.set_xscale("log")
                axes.tick_params(axis="x", which="minor", labelbottom=False)
                low, high = axes.get_xlim()
                axes.set_xlim(min(low, (low * high) ** 0.5 / 4), max(high, (low * high) ** 0.5 * 4))
            else:
                # Never so narrow that rounding looks like a fault.
                pad, (low, high) = 0.1 * float(np.median(found.scale)), axes.get_xlim()
                axes.set_xlim(low - pad, high + pad)
                axes.locator_params(axis="x", nbins=3)
                axes.ticklabel_format(axis="x", scilimits=(-2, 3))
            axes.set_title(f"{found.term.name} ({found.term.unit})", fontsize=9)
        panel.axes[0].set_ylabel("height (m)")
    panels[0].axes[0].legend(fontsize=8)
    save_figure(figure, path)
