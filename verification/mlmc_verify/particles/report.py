"""The report on one file or on several: its findings, JSON keys, text and plot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_ref.cli import Screen, Shown, show_read, table, with_error
from mlmc_ref.io import PathLike, new_figure, save_figure
from mlmc_ref.model import Floats
from mlmc_verify.core import reports
from mlmc_verify.core.findings import Finding
from mlmc_verify.core.statistics import FALSE_ALARM_RATE
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.judgement import MOST_NOISE, Band, judge_file
from mlmc_verify.particles.limit import FileHistograms, LimitJudgement, limit_verdict
from mlmc_verify.particles.time_steps import FileBias, ParticleFile, judge_time_steps

ROUNDING_MARGIN = 1.06
"""A suggested --allow-bias is raised by this factor, so that two digits of it are still enough."""


@dataclass
class ParticleReport:
    findings: list[Finding]
    data: dict[str, Any]
    """The keys that the JSON report has beside the findings."""
    remarks: list[str] = field(default_factory=list)
    """The sentences that follow the findings."""
    conclusion: str | None = None
    """Only with several time steps: the verdict on their limit, and what to run next."""
    reads: Sequence[Mapping[str, Any]] = ()
    """The summary of what was read from each file."""
    biases: list[FileBias] | None = None
    """Only with several time steps."""
    plot: Callable[[Path], None] | None = None
    surplus: Floats | None = None
    """In the fraction below each of the expectation's edges, if any particles were valid."""

    def show(self, screen: Screen) -> None:
        show_read(screen, *self.reads, shown=Shown.IF_ROOM)
        findings = self.findings
        if self.biases is not None:
            _show_biases(screen, self.biases)
            findings = [f for f in findings if f.check != "valid" or not f.acceptable]
        if screen.verbose:
            reports.show_findings(screen, findings)
        else:
            screen.mark_abridged()
            for finding, row in zip(findings, reports.rows(findings), strict=True):
                screen.lines(row, Shown.IF_ROOM if finding.verdict == "pass" else Shown.FIRST)
        screen.blank_line()
        for remark in self.remarks:
            screen.paragraph(remark, Shown.FIRST)
        if self.conclusion:
            screen.paragraph(self.conclusion)


def report_one_file(file: ParticleFile, truth: Expectation, allow_bias: float) -> ParticleReport:
    sample, airborne = file.sample, file.known_airborne
    judgement = judge_file(sample, truth, allow_bias, file.airborne)
    data = {key: value for key, value in asdict(judgement).items() if key != "findings"}
    data["effective_particles"] = sample.effective_particles
    data["released"] = airborne.released if airborne else None
    report = ParticleReport(judgement.findings, data)
    if not judgement.detectable_fraction:  # no particle was valid
        return report

    particles = f"{judgement.particles:,} particles"
    title = f"{particles}: {reports.verdict(judgement.findings)}"
    report.plot = partial(plot_bands, judgement.bands, truth.mass_name, title)
    report.surplus = np.cumsum([band.observed - band.expected for band in judgement.bands[:-1]])
    if sample.mass is not None:
        particles += f" (worth {sample.effective_particles:,.0f} of equal mass)"
    smallest = _describe_error(judgement.detectable_fraction, truth)
    report.remarks.append(
        f"The smallest error that {particles} could show is {smallest}. "
        f"A correct file fails by chance at most once in {1 / FALSE_ALARM_RATE:,.0f}."
    )
    if allow_bias < judgement.bias_needed < MOST_NOISE:
        enough = ROUNDING_MARGIN * judgement.bias_needed
        report.remarks.append(
            f"If this is time-step error, --allow-bias {enough:.2g} covers it. To find out, run "
            "your code at two more time steps, and give all three files with --time-steps."
        )
    return report


def report_time_steps(
    files: Sequence[ParticleFile], steps: Sequence[float], truth: Expectation, allow_bias: float
) -> ParticleReport:
    study = judge_time_steps(files, steps, truth, allow_bias)
    limit, verdict = study.limit, limit_verdict(study.findings)
    conclusion = f"The limit at a step of zero is {verdict}"
    runs = " and ".join(f"{count:,} particles at {step:g} s" for step, count in study.next_runs)
    advice = f"Run {runs}, and judge again with the best file for each step." if runs else None
    data = {
        "limit": verdict,
        "steps": [asdict(bias) for bias in study.biases],
        "detectable_fraction": limit.detectable_fraction if limit else None,
        "detectable_shift": truth.shift_for(limit.detectable_fraction) if limit else None,
        "next_runs": [{"time_step": step, "particles": count} for step, count in study.next_runs],
        "advice": advice,
    }
    report = ParticleReport(study.findings, data, biases=study.biases)
    if limit:
        report.plot = partial(plot_limit, study.counts, limit, truth, conclusion)
        report.surplus = limit.below.error
        smallest = _describe_error(limit.detectable_fraction, truth)
        report.remarks.append(f"The smallest fault that these files could show is {smallest}.")
    if len({bias.time_step for bias in study.biases}) == 2:
        report.remarks.append(
            "With only two time steps, the error was assumed to be in proportion to the step."
        )
    report.conclusion = f"{conclusion}. {advice}" if advice else f"{conclusion}."
    return report


def _describe_error(fraction: float, truth: Expectation) -> str:
    return (
        f"{fraction:.2g} of {truth.mass_name} below some height, "
        f"or a shift of about {truth.shift_for(fraction):.2g} m"
    )


def _show_biases(screen: Screen, biases: Sequence[FileBias]) -> None:
    rows = table(
        "step (s)", "particles", "largest bias", "below (m)", "bias of mean (m)", "file alone"
    )
    for file in biases:
        rows.add_row(
            f"{file.time_step:g}",
            f"{file.particles:,}",
            with_error(file.bias, file.standard_error),
            f"{file.below:.4g}",
            with_error(file.mean_height_bias, file.mean_height_standard_error),
            file.verdict,
        )
    screen.table(rows)
    screen.blank_line()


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
