"""Homogeneous turbulence, where the answers are known in closed form."""

import math

import numpy as np

from mlmc_ref import HomogeneousProfile, Scenario, Trajectories
from mlmc_ref.estimation import Level
from mlmc_ref.stepping import INTEGRATORS, trace
from mlmc_verify.findings import Finding
from mlmc_verify.properties.strategies import PathCase, for_all, homogeneous, path_cases
from mlmc_verify.statistics import FEWEST_SAMPLES, Means, agreement, fit_order, order_within
from mlmc_verify.trial import Trial
from mlmc_verify.truth import closed_forms

SIGMA, TAU, START = 0.5, 100.0, 0.4


def unbounded(duration: float) -> Scenario:
    """Walls that no particle reaches."""
    return Scenario(HomogeneousProfile(depth=8000.0, sigma=SIGMA, tau=TAU), 4000.0, START, duration)


def velocity_law(trial: Trial) -> list[Finding]:
    steps, h = 3, 1.2 * TAU
    mean, variance = _velocity_moments(trial, START, SIGMA, TAU, h, steps)
    (state,) = trial.simulate(unbounded(steps * h), Level(steps, False), 200_000)
    w = (state.velocity - mean) / math.sqrt(variance)
    # Bounded functions of w, because high powers are too skewed for a normal threshold.
    means = Means.of(
        {"E[w]": w, "E[w²]": w * w, "E[sin 2w]": np.sin(2 * w), "E[cos 2w]": np.cos(2 * w)}
    )
    expected = np.array([0, 1, 0, math.exp(-2)])
    claim = f"after long steps, velocity has {_law_name(trial)}"
    return [agreement("ou-law", claim, means, expected, 0.02 * trial.resolution_factor)]


def velocity_moments(trial: Trial) -> list[Finding]:
    def residual(path_case: PathCase) -> float:
        scenario, start = path_case.scenario, float(path_case.scenario.release_velocity)
        sigma, tau, _ = (float(x[0]) for x in scenario.profile.turbulence(np.zeros(1)))
        path = _response(trial, scenario, path_case.steps)
        velocity = path.sign[-1] * path.velocity[-1]
        h = scenario.duration / path_case.steps
        mean, variance = _velocity_moments(trial, start, sigma, tau, h, path_case.steps)
        spread = math.dist(velocity[1:], velocity[:1].repeat(path_case.steps))
        return math.hypot(velocity[0] - mean, spread - math.sqrt(variance)) / (sigma + abs(start))

    claim = f"at any step, velocity has the mean and variance of {_law_name(trial)}"
    return [
        for_all(
            trial, "ou-moments", claim, path_cases(homogeneous, trial.scheme.integrator), residual
        )
    ]


def coupled_velocity(trial: Trial) -> list[Finding]:
    def residual(path_case: PathCase) -> float:
        stepper = trial.engine.stepper(path_case.scenario, trial.scheme)
        fine, coarse = trace(stepper, path_case.noise(), "folded", None, None, coupled=True)
        gap = (fine.sign * fine.velocity)[::2] - coarse.sign * coarse.velocity
        return float(abs(gap).max() / abs(fine.velocity).max())

    claim = "with reflections undone, the coarse velocity equals the fine one"
    strategy = path_cases(homogeneous, trial.scheme.integrator, coupled=True)
    return [for_all(trial, "ou-coupling", claim, strategy, residual)]


def taylor_order(trial: Trial) -> list[Finding]:
    scenario, step_counts = unbounded(3 * TAU), [16, 32, 64, 128]
    truth = closed_forms.displacement_mean(START, TAU, scenario.duration) ** 2
    truth += closed_forms.displacement_variance(SIGMA, TAU, scenario.duration)
    errors = []
    for steps in step_counts:
        height = _response(trial, scenario, steps).height
        mean_square = (height[-1, 0] - height[0, 0]) ** 2 + (
            (height[-1, 1:] - height[-1, 0]) ** 2
        ).sum()
        errors.append(abs(mean_square - truth))
    order = fit_order(step_counts, np.array(errors), np.zeros(len(step_counts)), FEWEST_SAMPLES)
    declared = INTEGRATORS[trial.scheme.integrator].homogeneous_weak_order
    claim = f"the mean square displacement tends to Taylor's at order {declared}"
    return [
        order_within(
            "taylor-order", claim, order, (declared, declared), (declared - 0.5, declared + 0.5)
        )
    ]


def _response(trial: Trial, scenario: Scenario, steps: int) -> Trajectories:
    """A path with no noise, and one for a unit normal at each step. The scheme is linear here, so
    these give its exact mean and variance."""
    noise = np.hstack([np.zeros((steps, 1)), np.eye(steps)])
    return trace(
        trial.engine.stepper(scenario, trial.scheme), noise, "unfolded", None, None, False
    )[0]


def _velocity_moments(
    trial: Trial, start: float, sigma: float, tau: float, h: float, steps: int
) -> tuple[float, float]:
    if trial.scheme.integrator == "se":
        mean = closed_forms.euler_velocity_mean(start, tau, h, steps)
        return mean, closed_forms.euler_velocity_variance(sigma, tau, h, steps)
    mean = closed_forms.velocity_mean(start, tau, h * steps)
    return mean, closed_forms.velocity_variance(sigma, tau, h * steps)


def _law_name(trial: Trial) -> str:
    return "Euler's known law" if trial.scheme.integrator == "se" else "the exact OU law"
