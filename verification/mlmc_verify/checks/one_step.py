"""One step, integrated over its noise by quadrature, against the scheme's modified equation."""

import math
from itertools import product

import numpy as np
from scipy.special import roots_hermitenorm

from mlmc_ref import Scenario
from mlmc_ref.model import Floats
from mlmc_verify.checks.scenarios import PAPER, SITE_PROFILES
from mlmc_verify.findings import Finding
from mlmc_verify.statistics import exactly
from mlmc_verify.trial import Trial
from mlmc_verify.truth.modified_equation import (
    POWERS,
    Coefficients,
    leading_corrections,
    moment_series,
)

HEIGHTS = {
    "neutral": (20.0, 100.0, 500.0, 800.0),
    "hanna-stable": (100.0,),
    "hanna-unstable": (300.0,),
    "table": (65.0, 140.0),
}
"""Where the profile is smooth. At a wall, a cutoff or a jump there is no series in h."""
NODES, STEPS = 12, 6
LIMIT = 1e-6
"""In units of the local σ and time scale. The fit errs by 2e-8; the terms are of order one."""


def modified_equation(trial: Trial) -> list[Finding]:
    residuals = {}
    for name, heights in HEIGHTS.items():
        scenario = Scenario(SITE_PROFILES.get(name, PAPER.profile))
        for height, w in product(heights, (-2.0, 0.0, 0.7, 1.5)):
            sigma, tau, gradient = (x[0] for x in scenario.profile.turbulence(np.array([height])))
            time, local = (
                1 / max(1 / tau, abs(gradient)),
                Coefficients.at(scenario.profile, height, w * sigma),
            )
            theory = moment_series(local, leading_corrections(trial.scheme.integrator, local))
            gap = measured_series(trial, scenario, height, local.u, time / 200) - theory
            units = [[sigma ** (i + j) * time ** (i - n) for n in (1, 2)] for i, j in POWERS]
            residuals[f"{name} at {height:g} m with U = {w:g}σ"] = abs(gap / units).max()
    claim = "to order h², one step has the moments of the scheme's modified equation"
    return [exactly("modified-equation", claim, residuals, LIMIT)]


def measured_series(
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
