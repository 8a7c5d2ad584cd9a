"""The schemes. docs/reference/specification.md gives the same steps as equations."""

from collections.abc import Callable
from dataclasses import dataclass

from mlmc_ref.model import Floats, one_of
from mlmc_ref.stepping.particles import Particles, Step


def symplectic_euler(particles: Particles, h: Step, noise: Floats) -> None:
    particles.euler(h, noise)
    particles.move(h)


def geometric_langevin(particles: Particles, h: Step, noise: Floats) -> None:
    particles.relax(h, noise)
    particles.kick(h)
    particles.move(h)


def baoab(particles: Particles, h: Step, noise: Floats) -> None:
    particles.kick(h / 2)
    particles.move(h / 2)
    particles.relax(h, noise)
    particles.move(h / 2)
    particles.kick(h / 2)


def baoab_w(particles: Particles, h: Step, noise: Floats) -> None:
    particles.scaled_kick(h / 2)
    particles.scaled_move(h / 2)
    particles.relax(h, noise)
    particles.scaled_move(h / 2)
    particles.scaled_kick(h / 2)


@dataclass(frozen=True)
class Integrator:
    name: str
    step: Callable[[Particles, Step, Floats], None]
    weak_order: int
    homogeneous_weak_order: int
    exact_relaxation: bool
    """Whether the O-step is solved exactly. If not, the scheme is stable only while h < 2τ."""
    allows_adaptive: bool
    """Whether the noise enters with the τ of the step's start, as adaptive coupling needs."""


SE = Integrator("se", symplectic_euler, 1, 1, exact_relaxation=False, allows_adaptive=True)
GL = Integrator("gl", geometric_langevin, 1, 1, exact_relaxation=True, allows_adaptive=True)
BAOAB = Integrator("baoab", baoab, 1, 2, exact_relaxation=True, allows_adaptive=False)
BAOAB_W = Integrator("baoab-w", baoab_w, 2, 2, exact_relaxation=True, allows_adaptive=False)
INTEGRATORS = {integrator.name: integrator for integrator in (SE, GL, BAOAB, BAOAB_W)}


def integrator_named(name: str) -> Integrator:
    return INTEGRATORS[one_of("integrator", name, INTEGRATORS)]
