"""Files from several time steps: the bias in each, and the verdict on their limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mlmc_ref import InputError
from mlmc_verify.core import reports
from mlmc_verify.core.findings import Finding
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.histogram import WeightedHistogram
from mlmc_verify.particles.judgement import judge_file, largest_gap
from mlmc_verify.particles.limit import FileHistograms, LimitJudgement, judge_limit
from mlmc_verify.particles.losses import AirborneMass
from mlmc_verify.particles.sample import ParticleSample


class ParticleFile(NamedTuple):
    name: str
    sample: ParticleSample
    airborne: AirborneMass | Finding | None
    """As `losses.airborne_in` gives it."""

    @property
    def known_airborne(self) -> AirborneMass | None:
        return self.airborne if isinstance(self.airborne, AirborneMass) else None


@dataclass(frozen=True)
class FileBias:
    """Its fields are the keys of each of the JSON report's `steps`."""

    file: str
    time_step: float
    particles: int
    verdict: str
    """Of this file alone."""
    bias: float
    """The largest error in the fraction of the release below some height, which is `below`."""
    below: float
    standard_error: float
    mean_height_bias: float
    mean_height_standard_error: float
    effective_particles: float
    released: float | None
    airborne: float | None
    """As a fraction of the release. Both are None if only the shape was judged."""


@dataclass(frozen=True)
class TimeStepStudy:
    findings: list[Finding]
    biases: list[FileBias]
    counts: list[FileHistograms]
    limit: LimitJudgement | None
    """None if fewer than two files have valid particles."""
    next_runs: list[tuple[float, int]]


def judge_time_steps(
    files: Sequence[ParticleFile], steps: Sequence[float], truth: Expectation, allow_bias: float
) -> TimeStepStudy:
    for one, other in combinations(files, 2):
        if one.sample.height.size and np.array_equal(one.sample.height, other.sample.height):
            raise InputError(
                f"{one.name} and {other.name} hold the same particles; give each run once"
            )
    findings, biases, counts = [], [], []
    for index, (file, step) in enumerate(zip(files, steps, strict=True)):
        sample = file.sample
        findings.append(_validity(sample, steps, index))
        if not sample.height.size:
            continue
        bands = truth.count_bands(sample)
        biases.append(_bias(file, step, bands, truth, allow_bias))
        if sample.validity.acceptable:
            classes, ratio = truth.count_classes(sample), sample.height.size / bands.particles
            counts.append(FileHistograms(step, bands, classes, file.known_airborne, ratio))

    limit, next_runs = None, []
    if len({file.time_step for file in counts}) > 1:
        limit = judge_limit(counts, truth, allow_bias)
        findings += limit.findings
    if skipped := [file.airborne for file in files if isinstance(file.airborne, Finding)]:
        findings.append(skipped[0])
    if reports.verdict(findings) == "inconclusive":
        half_step = (min(steps) / 2, max(file.sample.height.size for file in files))
        next_runs = limit.next_runs if limit and limit.next_runs else [half_step]
    return TimeStepStudy(findings, biases, counts, limit, next_runs)


def _validity(sample: ParticleSample, steps: Sequence[float], index: int) -> Finding:
    step = steps[index]
    case = f"{step:g} s ({index + 1})" if step in steps[:index] else f"{step:g} s"
    finding = replace(sample.validity, case=case)
    if finding.acceptable or step == min(steps):
        return finding
    # A step that is too long can make a sound code unstable, so only the shortest can fail.
    detail = f"{finding.detail}; if this step is unstable, leave it out"
    return replace(finding, verdict="inconclusive", detail=detail)


def _bias(
    file: ParticleFile, step: float, bands: WeightedHistogram, truth: Expectation, allow_bias: float
) -> FileBias:
    sample, airborne = file.sample, file.known_airborne
    gap, place = largest_gap(sample, truth)
    share = float(np.clip(truth.density.fraction_below(np.array(place)), 0, 1))
    effective = float(bands.particles_for((np.append(0, truth.edges) <= place).astype(float)))
    mean, mean_error = sample.mean_height
    return FileBias(
        file=file.name,
        time_step=step,
        particles=sample.height.size,
        verdict=reports.verdict(judge_file(sample, truth, allow_bias, file.airborne).findings),
        bias=gap,
        below=place,
        standard_error=math.sqrt(max(share * (1 - share), 1 / effective) / effective),
        mean_height_bias=mean - float(truth.density.mean_of_height(lambda height: height)),
        mean_height_standard_error=mean_error,
        effective_particles=bands.particles,
        released=airborne.released if airborne else None,
        airborne=airborne.fraction if airborne else None,
    )
