"""The schemes. docs/reference/specification.md gives the same steps as equations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mlmc_ref.model import Floats, one_of
from mlmc_ref.stepping.particles import Particles, Step
from mlmc_ref.stepping.rescaled_particles import RescaledParticles

LONGEST_RESCALED_STEP = 2.0
"""h with `steps` = 1. Since γ ≤ r, the trapezoidal rule then never reverses a velocity."""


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


def rescaled(particles: RescaledParticles, h: float, noise: Floats) -> None:
    particles.fly(h / 2)
    particles.trapezoid(h, noise)
    particles.fly(h / 2)


@dataclass(frozen=True, kw_only=True)
class Integrator:
    name: str
    summary: str
    """What it is, for the help of `--integrator`."""
    step: Callable[[Any, Any, Floats], None]
    weak_order: int = 1
    homogeneous_weak_order: int = 1
    exact_relaxation: bool = True
    """Whether the O-step is solved exactly. If not, a step on the clock must be below 2τ."""
    noise_phase: float = 0.0
    """The share of a step's move that is made before the noise enters."""
    is_rescaled: bool = False
    """Whether h is in rescaled time. If not, it is a length on the clock, in seconds or metres."""

    @property
    def title(self) -> str:
        """For reports and figures."""
        return f"{self.name} steps" if self.is_rescaled else self.name.upper()

    @property
    def allows_adaptive(self) -> bool:
        """Adaptive pairs weight their noise with the τ of a step's start."""
        return self.noise_phase == 0


SE = Integrator(
    name="se", summary="symplectic Euler", step=symplectic_euler, exact_relaxation=False
)
GL = Integrator(name="gl", summary="geometric Langevin", step=geometric_langevin)
BAOAB = Integrator(
    name="baoab",
    summary="a symmetric splitting",
    step=baoab,
    homogeneous_weak_order=2,
    noise_phase=0.5,
)
BAOAB_W = replace(
    BAOAB, name="baoab-w", summary="a second-order form of baoab", step=baoab_w, weak_order=2
)
RESCALED = replace(
    BAOAB_W,
    name="rescaled",
    summary="equal steps in a time and a height that are rescaled to suit every height",
    step=rescaled,
    exact_relaxation=False,
    is_rescaled=True,
)
INTEGRATORS = {integrator.name: integrator for integrator in (SE, GL, BAOAB, BAOAB_W, RESCALED)}
"""The options and the suite's checks are built from this."""
CLOCK_INTEGRATORS = {name: each for name, each in INTEGRATORS.items() if not each.is_rescaled}
"""Those that take steps of a given length on the clock, as the port protocol asks for."""
ADAPTIVE_INTEGRATORS = [name for name, each in INTEGRATORS.items() if each.allows_adaptive]
DEFAULT_INTEGRATOR = BAOAB.name
"""For given levels. A run to a tolerance takes `cheapest_stepper`."""


def integrator_named(name: str) -> Integrator:
    return INTEGRATORS[one_of("integrator", name, INTEGRATORS)]
