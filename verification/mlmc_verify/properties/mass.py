"""What holds exactly for mass, at any step and with every process."""

import math
from dataclasses import replace

import hypothesis
import numpy as np
from hypothesis import strategies as st

import mlmc_ref as mr
from mlmc_ref.estimation import Level, Method
from mlmc_ref.model import Floats, Quantity
from mlmc_ref.stepping import GivenNoise, trace
from mlmc_verify.core.engine import Scheme
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.paths import adaptive_noise, distance_from_scheme, reference_steps
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import PathCase, any_profile, log_uniform, paths_in
from mlmc_verify.truth import closed_forms

cases = paths_in(any_profile, most_steps=8, processes=True)
shares = log_uniform(0.001, 1)
bins = st.integers(1, 9)


UNEVEN = PathCase(mr.Scenario(mr.NeutralProfile(), 20, 0.1, 400, deposition_velocity=0.01), 16, 1)
"""Its adaptive paths take different numbers of steps, so some go on after others have ended."""


@holds_for("carried-paths", cases, shares, bins, known=[(UNEVEN, 0.1, 9)])
def losses_along_paths(trial: Trial, case: PathCase, share: float, count: int) -> float:
    """Each path, with its mass, deposit and exposure, is that of a plain scalar version of the
    scheme.
    """
    scenario, depth = case.scenario, case.scenario.depth
    uniform_sampler = trial.engine.sampler(scenario, Scheme(trial.scheme.integrator), 0)
    stepper, noise = uniform_sampler.stepper, case.noise(particles=4)
    if trial.scheme.adaptive_height is not None:
        stepper, noise = adaptive_noise(trial, case, share)
    (path,) = trace(stepper, noise, "unfolded", None, case.steps, coupled=False)
    gaps = [distance_from_scheme(trial, scenario, path, noise)]

    lengths = np.diff(path.time, axis=0)
    heights = np.zeros_like(lengths)  # where each step counts its losses
    for index, particle in reference_steps(trial, scenario, path, noise).items():
        heights[index] = particle.visits[0]
    deposition = scenario.deposition_velocity / scenario.deposition_height
    landing = np.where(heights < scenario.deposition_height, deposition, 0.0)
    rate = np.maximum(landing + math.log(2) / (scenario.half_life or math.inf), 1e-100)
    mass = np.exp(-np.vstack([0 * rate[0], rate * lengths]).cumsum(axis=0))
    mass_time = mass[:-1] * -np.expm1(-rate * lengths) / rate

    for bin_ in (
        mr.Field(count, exposure=True),
        mr.Box(0, share * depth, exposure=True),
        mr.Box((1 - share) * depth, depth, exposure=True),
    ):
        sampler = replace(uniform_sampler, quantity=bin_, stepper=stepper)
        particles = sampler.start(Level(case.steps, False), path.height[0], path.velocity[0])
        stepper.path(particles, case.steps, GivenNoise(noise))
        edges = bin_.edges(depth)
        # Rounding decides the bin of a height on an edge.
        hypothesis.assume(
            not np.isclose(heights[..., None], edges[(edges > 0) & (edges < depth)], 1e-9, 0).any()
        )
        exposure = [
            np.histogram(z, edges, weights=t)[0]
            for z, t in zip(heights.T, mass_time.T, strict=True)
        ]
        gaps.append(abs(particles.values(bin_, slice(None)).T - exposure).max() / scenario.duration)
    gaps.append(abs(particles.values(mr.Airborne(), slice(None)) - mass[-1]).max())
    deposit = (landing * mass_time).sum(axis=0)
    gaps.append(abs(particles.values(mr.Deposited(), slice(None)) - deposit).max())
    return float(np.max(gaps))


@holds_for("losses-balance", cases, bins, examples=12)
def mass_balance(trial: Trial, case: PathCase, count: int) -> float:
    """Airborne, deposited and decayed mass sum to one, and the field sums to the airborne mass."""
    airborne, deposited = (_estimate(trial, case, q) for q in (mr.Airborne(), mr.Deposited()))
    exposure = _estimate(trial, case, mr.Field(count, exposure=True)).sum()
    decayed = math.log(2) / (case.scenario.half_life or math.inf) * exposure
    field = _estimate(trial, case, mr.Field(count, smoothing=mr.Smoothing("raw"))).sum()
    return float(max(abs(airborne + deposited + decayed - 1), abs(field - airborne)))


@holds_for("losses-decay", cases, log_uniform(0.01, 10), log_uniform(0.01, 10), examples=12)
def uniform_losses(trial: Trial, case: PathCase, half_lives: float, depositions: float) -> float:
    """A loss at every height leaves an exponential share, and does not move the mean height."""
    duration, depth = case.scenario.duration, case.scenario.depth
    half_life, rate = duration / half_lives, depositions / duration
    stable = replace(
        case.scenario, half_life=None, deposition_velocity=0.0, deposition_height=depth
    )
    decaying = replace(stable, half_life=half_life)
    heights = [
        _estimate(trial, replace(case, scenario=s), mr.MeanHeight()) for s in (stable, decaying)
    ]
    losing = replace(case, scenario=replace(decaying, deposition_velocity=rate * depth))
    smoothed = mr.Field(3, smoothing=mr.Smoothing(width=depth / 5))
    left, lived = (
        f(half_life, rate, duration) for f in (closed_forms.mass_left, closed_forms.mass_time)
    )
    hypothesis.assume(case.scenario.release_range[0] < depth)  # the lid is not in the layer
    return float(
        max(
            abs(heights[1] - heights[0]) / depth,
            abs(_estimate(trial, losing, smoothed).sum() - left),
            abs(_estimate(trial, losing, mr.Deposited()) - rate * lived),
        )
    )


@holds_for("losses-exposure", cases, bins, examples=12)
def whole_exposure(trial: Trial, case: PathCase, count: int) -> float:
    """Over the whole layer, exposure is the time airborne."""
    scenario = replace(case.scenario, deposition_velocity=0.0)
    lived = scenario.duration
    if scenario.half_life:
        lived = closed_forms.mass_time(scenario.half_life, 0, scenario.duration)
    exposure = _estimate(trial, replace(case, scenario=scenario), mr.Field(count, exposure=True))
    return float(abs(exposure.sum() / lived - 1))


def _estimate(trial: Trial, case: PathCase, quantity: Quantity) -> Floats:
    """From two levels. With one seed, every quantity that is not smoothed sees the same paths."""
    name, adaptive = trial.scheme
    height = adaptive and adaptive_noise(trial, case, 0.1)[0].adaptive_height
    method = Method(integrator=name, adaptive_height=height, steps=case.steps, particles=(8, 4))
    return np.array(trial.engine.run(case.scenario, quantity, method, case.noise_seed).estimate)
