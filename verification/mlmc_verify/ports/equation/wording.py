"""A wrong term in a modeller's words."""

import numpy as np

from mlmc_ref.model import Floats, Indices
from mlmc_verify.ports.atmospheres import label
from mlmc_verify.ports.equation.terms import ROUGH_RESOLUTION, TOLERANCE, Comparison

MOST_RANGES = 3


def in_words(found: Comparison) -> str:
    """Such as "τ is 2.00 times too long above 600 m (neutral, 1000 m deep)"."""
    sized = found.off & found.appreciable
    name = found.term.name
    if found.diverges:
        what = f"{name} grows without bound as the step shrinks"
    elif sized.sum() < found.off.sum() / 2:
        size = _span(found.measured[found.off], ".2g")
        what = f"{name} is {size} {found.term.unit} where it should be zero,"
    else:
        ratio = found.measured[sized] / found.expected[sized]
        if np.ptp(np.quantile(ratio, [0.1, 0.9])) < np.median(found.margin[sized]):
            ratio = np.median(ratio, keepdims=True)  # the rest is the scatter of the measurement
        what = f"{name} is {_span(ratio)} of what it should be,"
        if found.term.word == "tau" and 0.01 < ratio.min() <= ratio.max() < 1:
            what = f"τ is {_span(1 / ratio)} times too long"
        elif found.term.word == "tau" and ratio.min() > 1:
            what = f"τ is {_span(ratio)} times too short"
    return f"{what} {_where(found)} ({label(found.profile)})"


def _span(values: Floats, style: str = ".2f") -> str:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    if style == ".2f":
        style = ".3f" if abs(middle - 1) < 3 * TOLERANCE else style
        if high - low < 2 * TOLERANCE * max(1, abs(middle)):
            low = high = middle
    return " to ".join(dict.fromkeys(format(value, f"z{style}") for value in (low, high)))


def _where(found: Comparison) -> str:
    """Heights that say nothing either way do not break a range."""
    right = found.resolves(ROUGH_RESOLUTION) & (abs(found.departure) < TOLERANCE)
    if found.appreciable[found.off].any():
        right &= found.appreciable
    (telling,) = (found.off | right).nonzero()
    off, height = found.off[telling], found.height[telling]
    runs: list[Indices] = np.split(np.arange(off.size), np.diff(off).nonzero()[0] + 1)
    ranges = []
    for run in (run for run in runs if off[run[0]]):
        low, high = (f"{float(f'{z:.3g}'):g}" for z in height[run[[0, -1]]])
        ranges.append(
            {
                (True, True): "at all heights",
                (True, False): f"below {high} m",
                (False, True): f"above {low} m",
                (False, False): f"from {low} to {high} m",
            }[run[0] == 0, run[-1] == off.size - 1]
        )
    return " and ".join(ranges[:MOST_RANGES] + ["elsewhere"] * (len(ranges) > MOST_RANGES))
