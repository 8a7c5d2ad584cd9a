"""Particles drawn over the deterministic solution."""

from collections.abc import Sequence

import numpy as np

from mlmc_ref.io import PathLike, new_figure, save_figure
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.judgement import Band
from mlmc_verify.particles.limit import FileHistograms, LimitJudgement


def plot_bands(bands: list[Band], mass_name: str, title: str, path: PathLike) -> None:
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
    profile.set(xlabel=f"concentration (fraction of {mass_name} per m)", ylabel="height (m)")
    profile.set(ylim=(bottom, top), xlim=(0, None))
    profile.locator_params(axis="x", nbins=5)
    ratio.set_xlabel("file ÷ expected, with simultaneous bounds")
    profile.legend()
    figure.suptitle(title)
    save_figure(figure, path)


def plot_limit(
    files: Sequence[FileHistograms],
    limit: LimitJudgement,
    truth: Expectation,
    title: str,
    path: PathLike,
) -> None:
    figure = new_figure(9, 5.5)
    by_height, by_step = figure.subplots(1, 2)
    files, below = sorted(files, key=lambda file: -file.time_step), limit.below
    errors = np.array([(f.bands.shares - truth.bands).cumsum()[:-1] for f in files])
    allowed = below.noise + below.remainder
    by_height.fill_betweenx(
        truth.edges, -allowed, allowed, color="0.88", label="allowed at a step of 0"
    )
    for file, error in zip(files, errors, strict=True):
        by_height.plot(error, truth.edges, lw=1, label=f"{file.time_step:g} s")
    by_height.plot(below.error, truth.edges, "k.-", label="extrapolated to 0")
    by_height.set(xlabel="error in the fraction below", ylabel="height (m)")
    by_height.locator_params(axis="x", nbins=5)
    by_height.legend()

    departs = below.excess.max() > 0
    edge = int((below.excess if departs else abs(errors).sum(axis=0)).argmax())
    share = truth.bands[: edge + 1].sum()
    inside = (np.arange(truth.bands.size) <= edge).astype(float)
    spread = [2 * np.sqrt(abs(share * (1 - share)) / f.bands.particles_for(inside)) for f in files]
    by_step.axhspan(-allowed[edge], allowed[edge], color="0.88")
    by_step.axhline(0, color="black", lw=0.5)
    by_step.errorbar([f.time_step for f in files], errors[:, edge], spread, fmt="o", capsize=3)
    by_step.errorbar(0, below.error[edge], 2 * below.standard_error[edge], fmt="kD", capsize=3)
    by_step.set_xlabel("time step (s)")
    by_step.set_ylabel(f"error below {truth.edges[edge]:.4g} m, ± 2 standard errors")
    figure.suptitle(title)
    save_figure(figure, path)
