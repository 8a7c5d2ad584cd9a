"""The error rates of `particles` where particles carry masses, settle and are lost."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import Rows, main, sized

import mlmc_ref as mr

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "samples"))
from exact_samples import EVEN, MASSES, VALID, exact_sample
from foreign_schemes import final_states, scaled
from mlmc_verify.core import reports
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.judgement import judge_file
from mlmc_verify.particles.limit import FileHistograms, judge_limit, limit_verdict
from mlmc_verify.particles.losses import AirborneMass
from mlmc_verify.particles.sample import ParticleSample

REPEATS = sized(1000, 3)


def counts_of(step, sample, airborne, truth):
    return FileHistograms(step, truth.count_bands(sample), truth.count_classes(sample), airborne)


def false_alarms() -> Rows:
    """Exact samples of 5,000: alone, and in threes as if from 60, 30 and 15 s."""
    yield "masses", "files", "fail", "limits", "wrong"
    generator, even = np.random.default_rng(1), Expectation.well_mixed(EVEN)
    for law in MASSES:
        truth, found = replace(even, airborne=exact_sample(law, 1, generator)[2]), Counter()
        for _ in range(REPEATS):
            drawn = {step: exact_sample(law, 5000, generator)[:2] for step in (60, 30, 15)}
            found.update(
                reports.verdict(judge_file(s, truth, 0, a).findings) for s, a in drawn.values()
            )
            files = [counts_of(step, *pair, truth) for step, pair in drawn.items()]
            found[limit_verdict(judge_limit(files, truth).findings)] += 1
        yield law, 3 * REPEATS, found["fail"], REPEATS, found["wrong"]


def faults() -> Rows:
    """One run of 100,000 particles at each of 60, 30 and 15 s, in the paper's profile."""
    yield "the code has", "limit", "not passed"
    processes = {"settling_velocity": 0.03, "deposition_velocity": 0.01, "half_life": 3600}
    right = mr.Scenario(mr.NeutralProfile(), 50, "equilibrium", 900, **processes)
    truth, generator = Expectation.of(right, 5e-3, with_velocity=True), np.random.default_rng(1)
    changes = [{key: factor * value} for key, value in processes.items() for factor in (0.8, 1.2)]
    for change in ({}, *changes):
        files = []
        for step in (60, 30, 15):
            scenario, count = replace(right, **change), sized(100_000, 10_000)
            z, u, mass = final_states(
                scaled, scenario, round(right.duration / step), count, generator
            )
            airborne = AirborneMass(count, mass.mean(), mass.var() / count, mass.max() / count, "")
            files.append(
                counts_of(step, ParticleSample(VALID, z, u, mass / mass.max()), airborne, truth)
            )
        findings = judge_limit(files, truth).findings
        label = "".join(f"{key} {value:g}" for key, value in change.items()) or "no fault"
        yield (
            label,
            limit_verdict(findings),
            ", ".join(f.case for f in findings if not f.acceptable),
        )


if __name__ == "__main__":
    main(__doc__, false_alarms, faults)
