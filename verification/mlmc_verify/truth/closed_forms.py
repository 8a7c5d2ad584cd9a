"""Homogeneous turbulence far from walls, where velocity is an Ornstein-Uhlenbeck process."""

import math


def velocity_mean(start: float, tau: float, time: float) -> float:
    return start * math.exp(-time / tau)


def velocity_variance(sigma: float, tau: float, time: float) -> float:
    """For a given starting velocity."""
    return -(sigma**2) * math.expm1(-2 * time / tau)


def euler_velocity_mean(start: float, tau: float, h: float, steps: int) -> float:
    return start * (1 - h / tau) ** steps


def euler_velocity_variance(sigma: float, tau: float, h: float, steps: int) -> float:
    """Tends to σ²/(1 - h/2τ), not σ²: the known error of symplectic Euler."""
    return sigma**2 * (1 - (1 - h / tau) ** (2 * steps)) / (1 - h / (2 * tau))


def displacement_mean(start: float, tau: float, time: float) -> float:
    return -start * tau * math.expm1(-time / tau)


def taylor_variance(sigma: float, tau: float, time: float) -> float:
    """Taylor's spread: the variance of displacement, for velocities starting in equilibrium."""
    return 2 * (sigma * tau) ** 2 * (time / tau + math.expm1(-time / tau))


def displacement_variance(sigma: float, tau: float, time: float) -> float:
    """For a given starting velocity: Taylor's spread less the part that the start explains."""
    return taylor_variance(sigma, tau, time) - displacement_mean(sigma, tau, time) ** 2
