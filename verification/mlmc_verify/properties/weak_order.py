"""The weak order: one step, integrated over its noise by quadrature, against a series in h."""

import math

import numpy as np
from hypothesis import strategies as st
from scipy.special import roots_hermitenorm

from mlmc_ref import CustomProfile, Scenario
from mlmc_ref.model import Floats
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import log_uniform, speeds, time_scales
from mlmc_verify.truth.modified_equation import (
    POWERS,
    Coefficients,
    moment_series,
)

NODES, STEPS = 12, 6
FIT_ERROR = 1e-5
"""In units of the local σ and time. The fit errs by under 1e-6; the terms are of order one."""

tenths = st.integers(-20, 20).map(lambda n: n / 10)


@holds_for(
    "modified-equation",
    speeds,
    time_scales,
    log_uniform(0.03, 30),
    st.tuples(tenths, tenths, tenths, tenths),
    tenths,
    allowed=FIT_ERROR,
    examples=25,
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
    shares, rates = np.arange(1, STEPS + 1) / STEPS, []
    for h in longest * shares:
        particles = stepper.start(np.full(NODES, height), np.full(NODES, velocity))
        stepper.integrator.step(particles, h, noise)
        dx, du = particles.height - height, particles.velocity - velocity
        rates.append([weights @ (dx**i * du**j) / (math.sqrt(math.tau) * h) for i, j in POWERS])
    series = np.polynomial.polynomial.polyfit(shares, rates, STEPS - 1)
    return np.asarray(series[:2].T / [1, longest])
