"""A named mistake, and the engine that makes it."""

from dataclasses import dataclass

from mlmc_ref.stepping import Stepper
from mlmc_verify.engine import Engine


@dataclass(frozen=True)
class Fault:
    name: str
    description: str
    engine: Engine
    tried_on: tuple[str, ...]
    """The schemes and areas whose checks are run against it."""


def in_stepper(name: str, description: str, stepper: type[Stepper], *tried_on: str) -> Fault:
    return Fault(name, description, Engine(stepper_type=stepper), tried_on or ("gl",))
