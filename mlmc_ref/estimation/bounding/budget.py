"""The whole error of a sum of levels, and the sum that the samples in hand make best."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlmc_ref.estimation.bounding.smoothing import smoothing_error
from mlmc_ref.estimation.bounding.time_step import evidence, time_step_bias, trusted_order
from mlmc_ref.estimation.sampling.sampler import Span, Term
from mlmc_ref.estimation.sampling.samples import Samples
from mlmc_ref.model.arrays import Floats


class Error(NamedTuple):
    span: Span
    sampling: Floats
    time_step: Floats | None
    """None where no two levels of pairs were run to measure it."""
    smoothing: Floats

    @property
    def total(self) -> Floats | None:
        if self.time_step is None:
            return None
        return np.hypot(self.sampling, self.time_step + self.smoothing)

    @property
    def largest(self) -> float:
        return math.inf if self.total is None else float(self.total.max())

    def within(self, tolerance: float, samples: Samples) -> bool:
        """A small bound counts only if it rests on pairs that were measured well enough."""
        return self.largest <= tolerance and all(
            samples.usable(pair) and samples.reading(pair).error.max() <= allowed
            for pair, allowed in evidence(samples, self.span, tolerance).items()
        )


def error_of(samples: Samples, span: Span) -> Error:
    sampling = np.sqrt(np.sum([samples.reading(term).error ** 2 for term in span.terms], axis=0))
    pairs = {pair.steps: samples.reading(pair) for pair in samples.terms(True, span.width)}
    order = trusted_order(samples)
    time_step = time_step_bias(pairs, span.finest, order) if len(pairs) > 1 else None
    return Error(span, sampling, time_step, smoothing_error(samples, span.width))


def least_error(samples: Samples, tolerance: float | None) -> Error | None:
    """Of all sums, preferring one within the tolerance. With none, that of the longest sum."""
    errors = [error_of(samples, span) for span in spans(samples)]
    if tolerance is None:
        return max(errors, key=lambda error: error.span.finest, default=None)
    return min(errors, key=lambda e: (not e.within(tolerance, samples), e.largest), default=None)


def spans(samples: Samples) -> Iterator[Span]:
    """Every sum of levels that the samples allow."""
    singles = (term for term in samples.tallies if not term.coupled and samples.usable(term))
    for base, _, width in sorted(singles, key=lambda term: (term.steps, term.width or 0)):
        yield Span(base, finest := base, width)
        while not samples.single_level and samples.usable(Term(finest := 2 * finest, True, width)):
            yield Span(base, finest, width)
