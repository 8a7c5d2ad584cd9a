"""The exact moments of a scheme, and the orders that follow from them.

In homogeneous turbulence a scheme is linear in its noise. In any other, one step is integrated over
its noise by quadrature, and compared with a series in h.
"""

import math
from collections.abc import Callable

import numpy as np
from hypothesis import strategies as st
from scipy.special import roots_hermitenorm

from mlmc_ref import CustomProfile, HomogeneousProfile, Scenario, Trajectories
from mlmc_ref.model import Floats
from mlmc_ref.stepping import INTEGRATORS, trace
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import (
    PathCase,
    either_sign,
    homogeneous,
    local_scales,
    log_uniform,
    paths_in,
    speeds,
    time_scales,
)
from mlmc_verify.truth import closed_forms
from mlmc_verify.truth.modified_equation import POWERS, Coefficients, moment_series

STEPS = 64
ORDER_SLACK = 0.1
"""What the next term adds to an order from 64 and 128 steps, when the duration is at most 3τ."""

free_flights = (speeds, time_scales, log_uniform(0.003, 3), either_sign(log_uniform(0.3, 30)))
"""σ, τ, the duration in τ, and the release velocity in σ."""
NODES, FITTED_STEPS = 12, 6
FIT_ERROR = 1e-5
"""In units of the local σ and time. The fit errs by under 1e-6; the terms are of order one."""

tenths = st.integers(-20, 20).map(lambda n: n / 10)


@holds_for("ou-moments", paths_in(homogeneous, most_steps=STEPS))
def velocity_moments(trial: Trial, case: PathCase) -> float:
    """In homogeneous turbulence, GL and both BAOABs give velocity its exact mean and variance at
    any time step, and SE has its known error.
    """
    start = float(case.scenario.release_velocity)
    sigma, tau = local_scales(case.scenario.profile, 0.0)
    (path,) = _unit_responses(trial, case.scenario, case.steps, coupled=False)
    mean, spread = _moments(path.sign[-1] * path.velocity[-1])
    true_mean, true_variance = trial.scheme.restated.velocity_moments(
        start, sigma, tau, case.h, case.steps
    )
    return math.hypot(mean - true_mean, spread - math.sqrt(true_variance)) / (sigma + abs(start))


@holds_for("ou-coupling", paths_in(homogeneous, coupled=True))
def coupled_velocity(trial: Trial, case: PathCase) -> float:
    """In homogeneous turbulence, the coarse velocity of a pair equals the fine one once reflections
    are undone.
    """
    stepper = trial.engine.stepper(case.scenario, trial.scheme)
    fine, coarse = trace(stepper, case.noise(), "folded", None, None, coupled=True)
    gap = (fine.sign * fine.velocity)[::2] - coarse.sign * coarse.velocity
    return float(abs(gap).max() / abs(fine.velocity).max())


@holds_for("taylor-order", *free_flights, allowed=ORDER_SLACK)
def taylor_order(trial: Trial, sigma: float, tau: float, duration: float, speed: float) -> float:
    """In homogeneous turbulence, the exact mean and spread of a plume tend to Taylor's, at the
    scheme's order.
    """
    scenario = _without_walls(sigma, tau, duration, speed)
    true = (
        closed_forms.displacement_mean(speed * sigma, tau, scenario.duration),
        math.sqrt(closed_forms.displacement_variance(sigma, tau, scenario.duration)),
    )

    def bias(steps: int) -> float:
        (path,) = _unit_responses(trial, scenario, steps, coupled=False)
        return math.dist(_moments(path.height[-1] - path.height[0]), true)

    declared = INTEGRATORS[trial.scheme.integrator].homogeneous_weak_order
    return abs(_order_of(bias) - declared)


@holds_for("strong-order", *free_flights, allowed=ORDER_SLACK)
def variance_order(trial: Trial, sigma: float, tau: float, duration: float, speed: float) -> float:
    """In homogeneous turbulence, the exact Var[Y] of the height is proportional to h²."""
    scenario = _without_walls(sigma, tau, duration, speed)

    def variance(steps: int) -> float:
        fine, coarse = _unit_responses(trial, scenario, steps, coupled=True)
        return _moments(fine.height[-1] - coarse.height[-1])[1] ** 2

    return abs(_order_of(variance) - 2)


def _order_of(error: Callable[[int], float]) -> float:
    return float(np.log2(np.divide(error(STEPS), error(2 * STEPS))))


def _without_walls(sigma: float, tau: float, duration: float, speed: float) -> Scenario:
    """The walls are out of reach, but near enough that rounding the height loses little."""
    reach = 2 * (abs(speed) + 2) * sigma * tau * duration
    profile = HomogeneousProfile(depth=2 * reach, sigma=sigma, tau=tau)
    return Scenario(profile, reach, speed * sigma, duration * tau)


def _unit_responses(
    trial: Trial, scenario: Scenario, steps: int, coupled: bool
) -> list[Trajectories]:
    """A path with no noise, and one for a unit normal at each step."""
    noise = np.hstack([np.zeros((steps, 1)), np.eye(steps)])
    stepper = trial.engine.stepper(scenario, trial.scheme)
    return trace(stepper, noise, "unfolded", None, None, coupled)


def _moments(responses: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of something that is linear in the noise."""
    return float(responses[0]), float(np.linalg.norm(responses[1:] - responses[0]))


@holds_for(
    "modified-equation",
    speeds,
    time_scales,
    log_uniform(0.03, 30),
    st.tuples(tenths, tenths, tenths, tenths),
    tenths,
    allowed=FIT_ERROR,
)
def modified_equation(
    trial: Trial, sigma: float, tau: float, length: float, shape: tuple[float, ...], w: float
) -> float:
    """In any smooth profile, one step has the moments of the scheme's modified equation to order
    h², which gives the weak order.

    Here ln σ and ln τ are parabolas, whose slopes and curvatures are `shape`, over a `length` in
    units of στ.
    """
    height = length * sigma * tau

    def parabola(z: Floats, slope: float, curvature: float) -> Floats:
        return np.exp((z / height - 1) * (slope + curvature * (z / height - 1) / 2))

    profile = CustomProfile(
        depth=2 * height,
        sigma=lambda z: sigma * parabola(z, *shape[:2]),
        sigma_gradient=lambda z: (
            sigma * parabola(z, *shape[:2]) * (shape[0] + shape[1] * (z / height - 1)) / height
        ),
        tau=lambda z: tau * parabola(z, *shape[2:]),
    )
    time, local = tau * min(1, length / 2), Coefficients.at(profile, height, w * sigma)
    theory = moment_series(local, trial.scheme.restated.corrections(local))
    measured = _measured_series(trial, Scenario(profile, height), height, local.u, time / 200)
    units = [[sigma ** (i + j) * time ** (i - n) for n in (1, 2)] for i, j in POWERS]
    return float(abs((measured - theory) / units).max())


def _measured_series(
    trial: Trial, scenario: Scenario, height: float, velocity: float, longest: float
) -> Floats:
    """As `moment_series`, from the polynomial through the moments at several short steps."""
    noise, weights = roots_hermitenorm(NODES)
    stepper = trial.engine.stepper(scenario, trial.scheme)
    shares, rates = np.arange(1, FITTED_STEPS + 1) / FITTED_STEPS, []
    for h in longest * shares:
        particles = stepper.start(np.full(NODES, height), np.full(NODES, velocity))
        stepper.integrator.step(particles, h, noise)
        dx, du = particles.height - height, particles.velocity - velocity
        rates.append([weights @ (dx**i * du**j) / (math.sqrt(math.tau) * h) for i, j in POWERS])
    series = np.polynomial.polynomial.polyfit(shares, rates, FITTED_STEPS - 1)
    return np.asarray(series[:2].T / [1, longest])
