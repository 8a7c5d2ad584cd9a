"""What holds for mass exactly, at any step: closed forms, the balance, and each path's losses."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlmc_ref import Airborne, Box, Deposited, Field, MeanHeight, Scenario, Smoothing
from mlmc_ref.estimation import Method, stream
from mlmc_ref.model import Floats, Quantity
from mlmc_ref.stepping import GivenNoise, trace
from mlmc_verify.checks.scenarios import FALLOUT, SHALLOW
from mlmc_verify.findings import Finding
from mlmc_verify.statistics import exactly
from mlmc_verify.trial import Trial
from mlmc_verify.truth import closed_forms
from mlmc_verify.truth.extended import ExtendedParticle

HALF_LIFE, DEPTH, DURATION = FALLOUT.half_life or 0.0, FALLOUT.depth, FALLOUT.duration
STEPS, PATHS = 12, 12


def balances(trial: Trial) -> list[Finding]:
    def estimate(scenario: Scenario, quantity: Quantity) -> Floats:
        """With one seed, every quantity that is not smoothed sees the same paths."""
        name, height = trial.scheme
        method = Method(integrator=name, adaptive_height=height, steps=STEPS, particles=(64, 16))
        return np.array(trial.engine.run(scenario, quantity, method, trial.fresh_seed()).estimate)

    decay: dict[str, float] = {}
    exposure: dict[str, float] = {}
    for case, rate in {"decay": 0.0, "decay and deposition at every height": 1e-3}.items():
        scenario = replace(FALLOUT, deposition_velocity=rate * DEPTH, deposition_height=DEPTH)
        left = closed_forms.mass_left(HALF_LIFE, rate, DURATION)
        lived = closed_forms.mass_time(HALF_LIFE, rate, DURATION)
        decay[f"the airborne mass under {case}"] = abs(estimate(scenario, Airborne()) - left).item()
        decay[f"a smoothed field under {case}"] = abs(estimate(scenario, Field(5)).sum() - left)
        decay[f"the deposit under {case}"] = abs(
            estimate(scenario, Deposited()) - rate * lived
        ).item()
        whole = estimate(scenario, Box(0, DEPTH, exposure=True))
        exposure[f"a box under {case}"] = abs(whole / lived - 1).item()
    exposure["a field with no losses"] = abs(
        estimate(SHALLOW, Field(5, exposure=True)).sum() / DURATION - 1
    )
    heights = [estimate(s, MeanHeight()) for s in (SHALLOW, replace(SHALLOW, half_life=HALF_LIFE))]
    decay["the mean height, which decay leaves alone"] = abs(heights[1] / heights[0] - 1).item()

    airborne = estimate(FALLOUT, Airborne())
    decayed = math.log(2) / HALF_LIFE * estimate(FALLOUT, Field(5, exposure=True)).sum()
    binned = estimate(FALLOUT, Field(5, smoothing=Smoothing("raw"))).sum()
    balance = {
        "the sum": abs(airborne + estimate(FALLOUT, Deposited()) + decayed - 1).item(),
        "the field against the airborne mass": abs(binned - airborne).item(),
    }
    return [
        exactly("losses-decay", "a loss at every height leaves an exponential share", decay),
        exactly("losses-exposure", "over the whole layer, exposure is the time airborne", exposure),
        exactly("losses-balance", "airborne, deposited and decayed mass sum to one", balance),
    ]


def paths_with_mass(trial: Trial) -> list[Finding]:
    alone = ("density_scale_height", "settling_velocity", "deposition_velocity", "half_life")
    cases = {name: {name: getattr(FALLOUT, name)} for name in alone}
    scenarios = {f"only {name}": replace(SHALLOW, **case) for name, case in cases.items()}
    scenarios |= {"every process": FALLOUT, "rising": replace(FALLOUT, settling_velocity=-0.1)}
    residuals = {
        f"{what} with {case}": gap
        for case, scenario in scenarios.items()
        for what, gap in _path_gaps(trial, scenario)
    }
    claim = "each path, and its mass, deposit and exposure, is that of the extended equation"
    return [exactly("carried-paths", claim, residuals)]


def _path_gaps(trial: Trial, scenario: Scenario) -> Iterator[tuple[str, float]]:
    stepper = trial.engine.stepper(scenario, trial.scheme)
    rows = STEPS * (1 if trial.scheme.adaptive_height is None else 8)
    noise = stream(trial.fresh_seed()).standard_normal((rows, PATHS))
    # Some start on each wall, and head into it.
    start = np.linspace(0, DEPTH, PATHS), np.linspace(-0.4, 0.15, PATHS)
    lengths = np.diff(trace(stepper, noise, "unfolded", start, STEPS, False)[0].time, axis=0)
    thinning = -1 / (scenario.density_scale_height or math.inf)
    references = []
    for x, u, steps, normals in zip(*start, lengths.T, noise.T, strict=True):
        settling = scenario.settling_velocity
        references.append(ExtendedParticle(scenario.profile, x, u - settling, settling, thinning))
        for h, xi in zip(steps[steps > 0], normals, strict=False):
            references[-1].step(trial.scheme.integrator, h, xi)

    height, velocity = np.array([particle.state for particle in references]).T
    visits = np.array([np.resize(particle.visits, len(lengths)) for particle in references]).T
    landing = (visits < scenario.deposition_height) * scenario.deposition_velocity
    landing /= scenario.deposition_height
    rate = np.maximum(landing + math.log(2) / (scenario.half_life or math.inf), 1e-100)
    mass = np.exp(-(rate * lengths).cumsum(axis=0))
    lived = mass * np.expm1(rate * lengths) / rate

    for quantity in (
        Field(7, exposure=True),
        Box(0, 45, exposure=True),
        Box(90, DEPTH, exposure=True),
    ):
        sampler = replace(trial.engine.sampler(scenario, trial.scheme, 0), quantity=quantity)
        particles = sampler.start(*start)
        stepper.path(particles, STEPS, GivenNoise(noise))
        edges = quantity.edges(DEPTH)
        true = [
            np.histogram(z, edges, weights=t)[0] for z, t in zip(visits.T, lived.T, strict=True)
        ]
        gap = particles.values(quantity, slice(None)).T - true
        yield f"the exposure from {edges[0]:g} to {edges[-1]:g} m", abs(gap).max() / DURATION
    yield "the height", abs(particles.height - height).max() / DEPTH
    yield "the velocity", abs(particles.velocity - velocity).max()
    yield "the mass", abs(particles.values(Airborne(), slice(None)) - mass[-1]).max()
    deposit = (landing * lived).sum(axis=0)
    yield "the deposit", abs(particles.values(Deposited(), slice(None)) - deposit).max()
