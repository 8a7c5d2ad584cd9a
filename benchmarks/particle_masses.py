"""The error rates of `particles` where particles carry masses, settle and are lost."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from tables import Rows, main

import mlmc_ref as mr
from mlmc_verify import reports
from mlmc_verify.findings import Finding
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.judgement import judge
from mlmc_verify.particles.limit import Counts, answer, judge_limit
from mlmc_verify.particles.losses import Airborne
from mlmc_verify.particles.sample import Sample

VALID = Finding(check="valid", claim="", verdict="pass", detail="")
EVEN = mr.Scenario(mr.HomogeneousProfile(sigma=1, tau=100), (0, 1000), "equilibrium")


def carried(scenario, step, count, generator):
    """Heights, velocities and masses from a first-order code in U/σ, apart from the engine."""
    z, u = scenario.release(generator.random(count), generator.standard_normal(count))
    turbulence, fall = scenario.profile.turbulence, scenario.settling_velocity
    omega, mass = u / turbulence(z).sigma, np.ones(count)
    for _ in range(round(scenario.duration / step)):
        sigma, tau, slope = turbulence(z)
        low = z < scenario.deposition_height
        mass *= np.exp(-step * (scenario.decay_rate + scenario.deposition_rate * low))
        kept, force = np.exp(-step / tau), slope + sigma * scenario.density_gradient(z)
        omega = kept * omega + np.sqrt(1 - kept**2) * generator.standard_normal(count)
        omega += tau * (1 - kept) * force
        z = z + (omega * sigma - fall) * step
        z -= 2 * scenario.depth * np.rint(z / (2 * scenario.depth))
        omega, z = np.where(z < 0, 2 * fall / sigma - omega, omega), abs(z)
    return z, omega * turbulence(z).sigma, mass


def _deposited(count, generator, strength):
    """Crowded towards the ground and lighter there, so that the mass is exactly uniform."""
    above = (np.sqrt(1 + strength * (2 + strength) * generator.random(count)) - 1) / strength
    mass = np.exp(-strength * above * generator.exponential(size=count))
    return 1 - above, mass, 1 / (1 + strength / 2)


def _lognormal(count, generator):
    return generator.random(count), generator.lognormal(size=count), math.exp(0.5)


def _few_heavy(count, generator):
    return generator.random(count), np.where(generator.random(count) < 0.01, 100.0, 1.0), 1.99


MASSES = {
    "mild deposition": lambda count, generator: _deposited(count, generator, 1),
    "strong deposition": lambda count, generator: _deposited(count, generator, 30),
    "log-normal": _lognormal,
    "1 % are 100 times heavier": _few_heavy,
}
"""Each gives heights as parts of the depth, masses, and the true mean of the masses."""


def exact_sample(law, count, generator):
    """For the scenario `EVEN`; with its airborne mass, and what that should be."""
    height, mass, expected = MASSES[law](count, generator)
    velocity, heaviest = generator.standard_normal(count), mass.max()
    airborne = Airborne(count, mass.mean(), mass.var() / count, heaviest / count, "")
    return Sample(VALID, 1000 * height, velocity, mass / heaviest, heaviest), airborne, expected


def counts_of(step, sample, airborne, truth):
    return Counts(step, truth.count_bands(sample), truth.count_classes(sample), airborne)


def false_alarms() -> Rows:
    """Exact samples of 5,000: alone, and in threes as if from 60, 30 and 15 s."""
    yield "masses", "files", "fail", "limits", "wrong"
    generator, even = np.random.default_rng(1), Expectation.well_mixed(EVEN)
    for law in MASSES:
        truth, found = replace(even, airborne=exact_sample(law, 1, generator)[2]), Counter()
        for _ in range(1000):
            drawn = {step: exact_sample(law, 5000, generator)[:2] for step in (60, 30, 15)}
            found.update(reports.verdict(judge(s, truth, 0, a).findings) for s, a in drawn.values())
            files = [counts_of(step, *pair, truth) for step, pair in drawn.items()]
            found[answer(judge_limit(files, truth).findings)] += 1
        yield law, 3000, found["fail"], 1000, found["wrong"]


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
            z, u, mass = carried(replace(right, **change), step, count := 100_000, generator)
            airborne = Airborne(count, mass.mean(), mass.var() / count, mass.max() / count, "")
            files.append(counts_of(step, Sample(VALID, z, u, mass / mass.max()), airborne, truth))
        findings = judge_limit(files, truth).findings
        label = "".join(f"{key} {value:g}" for key, value in change.items()) or "no fault"
        yield label, answer(findings), ", ".join(f.case for f in findings if not f.acceptable)


if __name__ == "__main__":
    main(__doc__, false_alarms, faults)
