"""A file's particles drawn over the deterministic solution."""

import numpy as np

from mlmc_ref.io.files import PathLike
from mlmc_ref.io.plots import new_figure, save_figure
from mlmc_verify.oracle.particles.judgement import Band


def plot_bands(bands: list[Band], title: str, path: PathLike) -> None:
    figure = new_figure(9, 5.5)
    profile, ratio = figure.subplots(1, 2, sharey=True)
    edges = np.array([bands[0].bottom, *(band.top for band in bands)])
    observed, expected, low, high = np.array(
        [(b.observed, b.expected, b.low, b.high) for b in bands]
    ).T
    top = min(edges[-1], edges[-2] + 0.1 * (edges[-2] - edges[1]))  # the last band may be vast
    bottom = max(edges[0], edges[1] - 0.1 * (edges[-2] - edges[1]))
    shown = edges.clip(bottom, top)
    centres, sizes = (shown[1:] + shown[:-1]) / 2, np.diff(edges)
    profile.stairs(
        expected / sizes,
        edges,
        orientation="horizontal",
        baseline=None,
        color="black",
        label="expected",
    )
    departs = np.array([band.departs for band in bands])
    for chosen, style, label in ((~departs, "oC0", "file"), (departs, "DC3", "file, departing")):
        if chosen.any():
            spread = np.array([observed - low, high - observed])[:, chosen]
            for axes, unit in ((profile, sizes[chosen]), (ratio, abs(expected[chosen]))):
                axes.errorbar(
                    observed[chosen] / unit,
                    centres[chosen],
                    xerr=spread / unit,
                    fmt=style,
                    ms=3,
                    lw=1,
                    label=label,
                )
    ratio.axvline(1, color="black", lw=1)
    profile.set(xlabel="concentration (fraction of the release per m)", ylabel="height (m)")
    profile.set(ylim=(bottom, top), xlim=(0, None))
    profile.locator_params(axis="x", nbins=5)
    ratio.set_xlabel("file ÷ expected, with simultaneous bounds")
    profile.legend()
    figure.suptitle(title)
    save_figure(figure, path)
