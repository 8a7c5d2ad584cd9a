"""Small dispersion codes that share no stepping with the engine, sound or with a planted fault."""

import numpy as np

from mlmc_ref import Scenario


def euler(profile, z, u, h, noise):
    """Explicit Euler-Maruyama; first order."""
    sigma, tau, slope = profile(z)
    drift = -u / tau + slope * (sigma + u * u / sigma)
    return z + u * h, u + drift * h + sigma * np.sqrt(2 * h / tau) * noise


def in_omega(profile, z, u, h, noise):
    """Exact relaxation of U/σ, then a move, as operational models have it; first order."""
    sigma, tau, slope = profile(z)
    decay = np.exp(-h / tau)
    omega = decay * u / sigma + np.sqrt(1 - decay**2) * noise + tau * (1 - decay) * slope
    z = z + omega * sigma * h
    return z, omega * profile(z)[0]


def midpoint(profile, z, u, h, noise):
    """The same relaxation between two half moves; second order."""
    sigma, _, slope = profile(z)
    omega = u / sigma
    z = z + u * h / 2 * (1 + slope * omega * h / 4)
    sigma, tau, slope = profile(z)
    decay = np.exp(-h / tau)
    omega = decay * omega + np.sqrt(1 - decay**2) * noise + tau * (1 - decay) * slope
    z = z + sigma * omega * h / 2 * (1 + slope * omega * h / 4)
    return z, omega * profile(z)[0]


def final_states(code, scenario: Scenario, steps, count, generator, tau=1.0, slope=1.0):
    """Heights and velocities. The code's τ and dσ/dz are those multiples of the true ones."""
    depth = scenario.depth

    def folded(z):
        z = z - 2 * depth * np.rint(z / (2 * depth))
        return abs(z), np.where(z < 0, -1.0, 1.0)

    def profile(z):
        z, sign = folded(z)
        true = scenario.profile.turbulence(z)
        return true.sigma, tau * true.tau, slope * sign * true.sigma_gradient

    batches = []
    for size in np.diff([*range(0, count, 10_000), count]):
        z, u = scenario.release(generator.random(size), generator.standard_normal(size))
        for _ in range(steps):
            z, u = code(profile, z, u, scenario.duration / steps, generator.standard_normal(size))
        z, sign = folded(z)
        batches.append([z, sign * u])
    return np.concatenate(batches, axis=1)
