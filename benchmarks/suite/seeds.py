"""A sample for each of several seeds, so that a change can be judged against their spread."""

import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any

FIRST_SEED = "MLMC_BENCHMARK_FIRST_SEED"
"""Set in the environment, it makes every series draw other random numbers."""
Samples = dict[str, Any]


def seeds() -> Iterator[int]:
    return itertools.count(int(os.environ.get(FIRST_SEED, 0)))


def for_seeds(count: int, measure: Callable[[int], float]) -> Samples:
    """In the form of a timing, for which asv stores the samples and plots their median."""
    samples = [float(measure(seed)) for seed in itertools.islice(seeds(), count)]
    return {"samples": samples, "number": 1}
