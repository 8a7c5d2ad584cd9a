"""Files from several time steps: the bias in each, and the verdict on their limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmc_ref import InputError
from mlmc_ref.model import positive
from mlmc_verify import reports
from mlmc_verify.findings import Finding
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.judgement import judge, largest_gap
from mlmc_verify.particles.limit import Counts, Limit, judge_limit
from mlmc_verify.particles.losses import Airborne
from mlmc_verify.particles.sample import Sample


@dataclass(frozen=True)
class Step:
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
class Series:
    findings: list[Finding]
    steps: list[Step]
    counts: list[Counts]
    limit: Limit | None
    """None if fewer than two files have valid particles."""
    next_runs: list[tuple[float, int]]


def time_steps_for(files: Sequence[object], given: str, duration: float | None) -> list[float]:
    try:
        steps = [float(word) for word in given.split(",")]
    except ValueError:
        raise InputError(f"--time-steps takes seconds, as in 60,30,15, not {given!r}") from None
    if len(steps) != len(files):
        raise InputError(
            f"--time-steps needs one step for each file, in the same order: "
            f"it has {len(steps)} for {len(files)}"
        )
    if len({positive("each of --time-steps", step) for step in steps}) < 2:
        raise InputError("--time-steps needs files from two or more different steps")
    if duration is not None and max(steps) > duration:
        raise InputError(f"a time step of {max(steps):g} s exceeds the duration, {duration:g} s")
    return steps


def judge_series(
    files: Sequence[str],
    time_steps: Sequence[float],
    samples: Sequence[Sample],
    amounts: Sequence[Airborne | Finding | None],
    truth: Expectation,
    allow_bias: float = 0.0,
) -> Series:
    mean_height = float(truth.density.mean_of_height(lambda height: height))
    findings, steps, counts = [], [], []
    runs = zip(files, time_steps, samples, amounts, strict=True)
    for i, (file, time_step, sample, amount) in enumerate(runs):
        height, size = sample.height, sample.height.size
        for earlier, other in zip(files, samples[:i], strict=False):
            if size and np.array_equal(height, other.height):
                raise InputError(
                    f"{earlier} and {file} hold the same particles; give each run once"
                )
        validity = replace(
            sample.validity, case=f"{time_step:g} s" + f" ({i + 1})" * (time_step in time_steps[:i])
        )
        # A step that is too long can make a sound code unstable. The shortest has no such excuse.
        if not validity.acceptable and time_step > min(time_steps):
            excuse = "; if this step is unstable, leave it out"
            validity = replace(validity, verdict="inconclusive", detail=validity.detail + excuse)
        findings.append(validity)
        if not size:
            continue
        bands, airborne = (
            truth.count_bands(sample),
            amount if isinstance(amount, Airborne) else None,
        )
        if validity.acceptable:
            classes = truth.count_classes(sample)
            counts.append(Counts(time_step, bands, classes, airborne, size / bands.particles))
        gap, place = largest_gap(sample, truth)
        share = float(np.clip(truth.density.fraction_below(np.array(place)), 0, 1))
        effective = float(bands.particles_for((np.append(0, truth.edges) <= place).astype(float)))
        mean, spread = sample.mean_height
        steps.append(
            Step(
                file,
                time_step,
                size,
                reports.verdict(judge(sample, truth, allow_bias, amount).findings),
                gap,
                place,
                math.sqrt(max(share * (1 - share), 1 / effective) / effective),
                mean - mean_height,
                spread,
                bands.particles,
                airborne.released if airborne else None,
                airborne.fraction if airborne else None,
            )
        )
    usable = len({file.time_step for file in counts}) > 1
    limit = judge_limit(counts, truth, allow_bias) if usable else None
    findings += limit.findings if limit else []
    findings += [amount for amount in amounts if isinstance(amount, Finding)][:1]
    shorter = [(min(time_steps) / 2, max(sample.height.size for sample in samples))]
    undecided = reports.verdict(findings) == "inconclusive"
    next_runs = ((limit.next_runs if limit else []) or shorter) * undecided
    return Series(findings, steps, counts, limit, next_runs)
