"""The theory's rates, as the share of the bias or of Var[Y] that is left when the step is halved.

That share is 2^-α for the weak order α, and 2^-β for the variance. Unlike the rates themselves, it
rises when a scheme gets worse, which is what asv counts as a regression.
"""

from typing import Any, ClassVar

import mlmc_ref
from mlmc_ref import MeanHeight, NeutralProfile, Scenario

from .seeds import Samples, for_seeds
from .workloads import SCHEMES, prairie_grass, skip_if_missing


def share_left(statistic: str, *question: Any, **options: Any) -> float:
    """For each halving, from the coarsest pairs to the finest."""
    _, first, *_, last = mlmc_ref.levels(*question, **options).levels
    share = abs(getattr(last, statistic) / getattr(first, statistic))
    return share ** (1 / (options["count"] - 2))


class MidLayer:
    """A fast release far from the walls, where few samples give the rates precisely."""

    params: ClassVar = [*SCHEMES, "rescaled"]
    param_names: ClassVar = ["scheme"]
    unit = "share left"

    def setup(self, scheme: str) -> None:
        skip_if_missing(scheme)
        self.question = Scenario(NeutralProfile(cutoff=200), 500, 0.4, 1000), MeanHeight()
        name = scheme.removesuffix("-adaptive")
        self.options = {
            "integrator": name,
            "adaptive_height": None if name == scheme else 600.0,
            "steps": {"rescaled": 1, "baoab-w": 4}.get(scheme, 8),
            # A bias of second order soon sinks into the noise.
            "particles": {"baoab-w": 131072, "baoab": 32768, "rescaled": 32768}.get(scheme, 8192),
            "count": 3,
        }

    def track_bias(self, scheme: str) -> Samples:
        return for_seeds(12, lambda s: share_left("mean", *self.question, seed=s, **self.options))

    def track_variance(self, scheme: str) -> Samples:
        options = self.options | {"particles": 8192}
        return for_seeds(12, lambda s: share_left("variance", *self.question, seed=s, **options))


class NearTheGround:
    """Paths that reflect often, where a pair stays together only if its coupling is right."""

    params: ClassVar = ["baoab", "rescaled", "rescaled wind"]
    param_names: ClassVar = ["case"]
    unit = "share left"

    def setup(self, case: str) -> None:
        skip_if_missing(case.split()[0])

    def track_variance(self, case: str) -> Samples:
        question = Scenario(), MeanHeight()
        if "wind" in case:
            question = prairie_grass(50), mlmc_ref.Concentration(1, 2)
        steps = 80 if case == "baoab" else 2
        options = {"integrator": case.split()[0], "steps": steps, "count": 4, "particles": 2048}
        return for_seeds(12, lambda seed: share_left("variance", *question, seed=seed, **options))
