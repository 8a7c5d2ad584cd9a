"""Homogeneous turbulence, steady losses, and diffusion with power laws of wind and diffusivity."""

import math

import numpy as np
from scipy.special import ive

from mlmc_ref.model import Floats


def velocity_mean(start: float, tau: float, time: float) -> float:
    return start * math.exp(-time / tau)


def velocity_variance(sigma: float, tau: float, time: float) -> float:
    """For a given starting velocity."""
    return -(sigma**2) * math.expm1(-2 * time / tau)


def exact_velocity_moments(
    start: float, sigma: float, tau: float, h: float, steps: int
) -> tuple[float, float]:
    """The mean and the variance after some steps."""
    return velocity_mean(start, tau, h * steps), velocity_variance(sigma, tau, h * steps)


def euler_velocity_moments(
    start: float, sigma: float, tau: float, h: float, steps: int
) -> tuple[float, float]:
    """The variance tends to σ²/(1 - h/2τ), not σ²: the known error of symplectic Euler."""
    kept = (1 - h / tau) ** steps
    return start * kept, sigma**2 * (1 - kept**2) / (1 - h / (2 * tau))


def displacement_mean(start: float, tau: float, time: float) -> float:
    return -start * tau * math.expm1(-time / tau)


def taylor_variance(sigma: float, tau: float, time: float) -> float:
    """Taylor's spread: the variance of displacement, for velocities starting in equilibrium."""
    return 2 * (sigma * tau) ** 2 * (time / tau + math.expm1(-time / tau))


def displacement_variance(sigma: float, tau: float, time: float) -> float:
    """For a given starting velocity: Taylor's spread less the part that the start explains."""
    return taylor_variance(sigma, tau, time) - displacement_mean(sigma, tau, time) ** 2


def stepped_displacement_mean(start: float, tau: float, h: float, steps: int) -> float:
    """Of GL, which moves for a whole step with the velocity that it has at the step's end."""
    return displacement_mean(start, tau, h * steps) * (h / tau) / math.expm1(h / tau)


def settled_scale_height(sigma: float, tau: float, settling: float) -> float:
    """Over this height the steady concentration falls by e: mixing σ²τ balances the fall."""
    return sigma**2 * tau / settling


def mass_left(half_life: float, loss_rate: float, time: float) -> float:
    """Under decay and a further loss that acts at every height."""
    return math.pow(0.5, time / half_life) * math.exp(-loss_rate * time)


def mass_time(half_life: float, loss_rate: float, time: float) -> float:
    """The integral of `mass_left` from the release on."""
    return (1 - mass_left(half_life, loss_rate, time)) / (math.log(2) / half_life + loss_rate)


def power_law_concentration(
    a: float, p: float, c: float, n: float, source: float, distance: float, height: Floats
) -> Floats:
    """Cy/Q in the limit of short τ, for Ū = a z^p and K = c z^n, with no lid."""
    alpha = 2 + p - n
    scale, order = a / (c * alpha**2 * distance), (n - 1) / alpha
    here, there = height ** (alpha / 2), source ** (alpha / 2)
    # `ive` is I times exp(-argument), which completes the square in the exponent.
    shape = np.exp(-scale * (here - there) ** 2) * ive(order, 2 * scale * here * there)
    return np.asarray((height * source) ** ((1 - n) / 2) / (c * alpha * distance) * shape)
