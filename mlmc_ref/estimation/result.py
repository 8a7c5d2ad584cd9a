"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from mlmc_ref.estimation.method import Method
from mlmc_ref.model import Binned, Floats, Quantity, Scenario, shape_of
from mlmc_ref.version import __version__

Value: TypeAlias = float | tuple[Any, ...]
"""One number, or for a field one per bin from the ground up. Several distances have one each."""


def as_value(quantity: Quantity, scenario: Scenario, components: Floats) -> Value:
    def tupled(value: Any) -> Value:
        return tuple(map(tupled, value)) if isinstance(value, list) else float(value)

    return tupled(components.reshape(shape_of(quantity, scenario)).tolist())


@dataclass(frozen=True)
class LevelSummary:
    """Single paths of `steps` steps or, if `coupled`, their gain over paths of half as many."""

    steps: int
    coupled: bool
    samples: int
    mean: Value
    variance: Value
    standard_error: Value
    particle_steps: int


@dataclass(frozen=True, kw_only=True)
class Result:
    """An estimate, the three parts of its error, and all that is needed to repeat it."""

    estimate: Value
    standard_error: Value
    bias_estimate: Value | None
    """A bound on the time-step error. None if the run had no two levels of pairs to measure it."""
    smoothing_error: Value
    total_error: Value | None
    """√(standard_error² + (bias_estimate + smoothing_error)²), which the tolerance bounds."""
    converged: bool
    stop_reason: str | None
    """Why the run ended before it converged."""
    warnings: tuple[str, ...]
    smoothing_width: float | None
    levels: tuple[LevelSummary, ...]
    """The levels whose means add up to the estimate."""
    bias_levels: tuple[LevelSummary, ...]
    """Further pairs, which served only to measure the bias."""
    particle_steps: int
    """Every step taken: fine, coarse and pilot."""
    seconds: float = field(compare=False)
    seed: int
    scenario: Scenario
    quantity: Quantity
    method: Method
    package_version: str = __version__

    @property
    def edges(self) -> tuple[float, ...] | None:
        """The heights that bound the box or the bins."""
        if isinstance(self.quantity, Binned):
            return tuple(self.quantity.edges(self.scenario.depth).tolist())
        return None
