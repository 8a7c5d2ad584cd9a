"""Whether random numbers depend on one another, or repeat. None of this assumes their law.

Samples have the axes request, particle and step. A code may draw in the order of either of the
last two, so each test runs along both.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy  # loads scipy.stats, which is slow, on first use
from numpy.lib.stride_tricks import sliding_window_view

from mlmc_ref.model import Floats, Indices
from mlmc_verify.core.statistics import ALPHA, critical_z
from mlmc_verify.ports.random_numbers.shape import Flaw

LAGS = (1, 2, 3, 4, 5, 8)
TUPLES = ((2, 8), (2, 64), (3, 8), (3, 24))
"""How many neighbouring draws are binned together, and into how many bins each."""
FINEST = math.lcm(*(bins for _, bins in TUPLES))
FEWEST_IN_CELL = 5
"""With fewer expected, χ² does not have its law."""
COMPARISONS = 2 * (2 * len(LAGS) + 2 * len(TUPLES)) + 2
READING_CORRELATION = 1e-3
"""A correlation that reading the draws off the steps may itself cause."""
REPEATED_SHARE = 0.01
"""Sound streams of 32 bits overlap now and then, but by far less than this."""
SMALLEST_POOL = 2e6
"""Single precision tells more values apart than this, and a stored table seldom holds more."""
_PLACES = {2: "successive draws of a particle", 1: "the draws of neighbouring particles"}
CONSTANT_SIZE = 0.1
"""Sizes that vary by less than this, like those of ±1, differ only by rounding."""
DRAWS_FOR_EDGES = 200_000
"""Enough to give bins of nearly equal counts, which is all that χ² needs."""
ABOVE_ZERO = 0.01
"""Splits a discrete law in two, clear of the rounding of a value at zero."""
CELLS_PER_SIGMA = 20
"""Draws are compared in cells that are far wider than the error of reading them."""
CHANCE_REPEAT, MOST_CHANCE = 1e-6, 0.6
"""A run is so long that chance repeats it this seldom. The cap on the chance that two draws
agree keeps that length finite for a generator that is nearly constant."""


def _in_order(sample: Floats) -> Iterator[tuple[int, Floats]]:
    for axis in _PLACES:
        yield axis, np.moveaxis(sample, axis, -1).reshape(len(sample), -1)


def correlation_problem(sample: Floats) -> Flaw | None:
    found = []
    for axis, ordered in _in_order(sample):
        centred = ordered - ordered.mean()
        for signed, values in ((True, centred), (False, abs(centred))):
            if values.std() < CONSTANT_SIZE * centred.std():
                continue
            values = (values - values.mean()) / values.std()
            for lag in LAGS:
                value = float(np.mean(values[:, lag:] * values[:, :-lag]))
                if abs(value) > READING_CORRELATION + critical_z(COMPARISONS) / math.sqrt(
                    values.size
                ):
                    found.append((signed, abs(value), value, axis, lag))
    if not found:
        return None
    signed, _, value, axis, lag = max(found)
    if not signed:
        effect = "The mean spread is unchanged, but the edges of a plume are not"
    elif axis == 2:
        effect = f"That alone changes the diffusivity by about {2 * value:+.1%}"
    else:
        effect = "Each path may be right, but the sampling error is not what it seems"
    which = _PLACES[axis] if signed else f"the sizes of {_PLACES[axis]}"
    if lag > 1:
        which += f", {lag} apart,"
    text = f"{which} have a correlation of {value:+.3f}. {effect}"
    return Flaw(text, 2 * abs(value), 2 * abs(value))


def _binned(values: Floats, bins: int) -> Indices:
    edges = np.quantile(values.ravel()[:DRAWS_FOR_EDGES], np.arange(1, bins) / bins)
    return edges.searchsorted(values)


def pattern_problem(sample: Floats, discrete: bool) -> Flaw | None:
    """χ² of pairs and triples, against the product of their margins."""
    for axis, ordered in _in_order(sample):
        finest = _binned(ordered, FINEST)
        for length, bins in TUPLES[::2] if discrete else TUPLES:
            if ordered.size < FEWEST_IN_CELL * length * bins**length:
                continue
            # Values of a discrete law differ by rounding, which must not decide their bins.
            cells = (
                (ordered > ABOVE_ZERO).astype(np.intp) if discrete else finest // (FINEST // bins)
            )
            for offset in (0, 1):  # a generator may make its normals two at a time
                usable = (cells.shape[1] - offset) // length * length
                tuples = cells[:, offset : offset + usable].reshape(-1, length)
                index = np.ravel_multi_index(tuple(tuples.T), (bins,) * length)
                table = np.bincount(index, minlength=bins**length).reshape((bins,) * length)
                for side in range(length):
                    others = tuple(i for i in range(length) if i != side)
                    table = table.compress(table.sum(axis=others) > 0, axis=side)
                test = scipy.stats.chi2_contingency(table.astype(float), correction=False)
                if test.pvalue < ALPHA / COMPARISONS:
                    text = (
                        f"{_PLACES[axis]}, taken {length} at a time, fall into a pattern (χ² is "
                        f"{test.statistic:,.0f} for {test.dof:,} degrees of freedom), as those of "
                        "a poor congruential generator do. Means may survive that, but rare "
                        "paths and error bars cannot be trusted"
                    )
                    return Flaw(text, math.sqrt(test.statistic / len(tuples)))
    return None


def _few_values(text: str, count: float) -> Flaw:
    """So few normals have a variance of their own."""
    error = math.sqrt(2 / count)
    return Flaw(text, error, critical_z() * error)


def cycle_problem(sample: Floats) -> Flaw | None:
    """Whether runs of draws come again, too long for chance to bring any back."""
    for _, ordered in _in_order(sample):
        cells = (ordered * CELLS_PER_SIGMA).round().astype(np.int64)
        chance = float(((np.unique(cells, return_counts=True)[1] / cells.size) ** 2).sum())
        length = math.ceil(
            math.log(CHANCE_REPEAT / cells.size) / math.log(min(chance, MOST_CHANCE))
        )
        # One number for each run, wrapping at 64 bits.
        weights = np.random.default_rng(0).integers(1, 2**62, length)
        runs = sliding_window_view(cells, length, axis=1) @ weights
        order = runs.ravel().argsort(kind="stable")
        again = np.zeros(runs.size, bool)
        again[order[1:]] = np.diff(runs.ravel()[order]) == 0
        shares = again.reshape(runs.shape).mean(axis=1)
        # Two seeds of a sound generator can meet by chance, but not twice in one run.
        if (shares > REPEATED_SHARE).sum() >= min(2, len(sample)):
            return _few_values(
                f"{again.mean():.0%} of {again.size:,} draws repeat an earlier run of {length}: "
                "the period or the table is short, or particles or seeds share a stream. Beyond "
                f"about {(~again).sum():,} draws, more particles bring no more accuracy",
                (~again).sum(),
            )
    return None


def pool_problem(values: Floats, rounding_spacing: float) -> Flaw | None:
    """Whether single values are equal more often than a spacing of `rounding_spacing` explains."""
    counts = np.unique(values, return_counts=True)[1][1:-1]  # a cut-off tail piles up at the ends
    equal, pairs = int((counts * (counts - 1) // 2).sum()), values.size * (values.size - 1) / 2
    by_chance = pairs * (1 / SMALLEST_POOL + rounding_spacing)
    if scipy.stats.poisson.sf(equal - 1, by_chance) >= ALPHA / COMPARISONS:
        return None
    pool = pairs / equal
    return _few_values(
        f"they take only about {float(f'{pool:.2g}'):,.0f} different values, as from a table or "
        f"a generator of few bits. A table's own mean, some {pool**-0.5:.1g}, acts as a false "
        "vertical wind that no number of particles averages out",
        pool,
    )
