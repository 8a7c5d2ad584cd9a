"""A wrong term in a modeller's words."""

import numpy as np

from mlmc_ref.model import Floats, Indices
from mlmc_verify.ports.atmospheres import label
from mlmc_verify.ports.equation.terms import ROUGH_RESOLUTION, TOLERANCE, TermComparison

MOST_RANGES = 3
NO_DAMPING = 0.01
"""Below this share of the right damping, the factor on τ would be mostly noise."""


def describe_wrong_term(found: TermComparison) -> str:
    """Such as "τ is 2.00 times too long above 600 m (neutral, 1000 m deep)"."""
    has_ratio = found.wrong & found.appreciable
    name = found.term.name
    if found.diverges:
        what = f"{name} grows without bound as the step shrinks"
    elif has_ratio.sum() < found.wrong.sum() / 2:
        size = _format_range(*np.quantile(found.measured[found.wrong], [0.05, 0.95]), style=".2g")
        what = f"{name} is {size} {found.term.unit} where it should be zero,"
    else:
        ratio = found.measured[has_ratio] / found.expected[has_ratio]
        if np.ptp(np.quantile(ratio, [0.1, 0.9])) < np.median(found.margin[has_ratio]):
            ratio = np.median(ratio, keepdims=True)  # the rest is the scatter of the measurement
        what = f"{name} is {_ratio_range(ratio)} of what it should be,"
        if found.term.part == "tau" and NO_DAMPING < ratio.min() <= ratio.max() < 1:
            what = f"τ is {_ratio_range(1 / ratio)} times too long"
        elif found.term.part == "tau" and ratio.min() > 1:
            what = f"τ is {_ratio_range(ratio)} times too short"
    return f"{what} {_where(found)} ({label(found.profile)})"


def _ratio_range(ratios: Floats) -> str:
    """The central 90% of the ratios, or their median if that range is within the tolerance."""
    low, middle, high = np.quantile(ratios, [0.05, 0.5, 0.95])
    if high - low < 2 * TOLERANCE * max(1, abs(middle)):
        low = high = middle
    return _format_range(low, high, style=".3f" if abs(middle - 1) < 3 * TOLERANCE else ".2f")


def _format_range(*ends: float, style: str) -> str:
    return " to ".join(dict.fromkeys(format(value, f"z{style}") for value in ends))


def _where(found: TermComparison) -> str:
    """Heights that say nothing either way do not break a range."""
    right = found.resolves(ROUGH_RESOLUTION) & (abs(found.departure) < TOLERANCE)
    if found.appreciable[found.wrong].any():
        right &= found.appreciable
    (decided,) = (found.wrong | right).nonzero()
    wrong, height = found.wrong[decided], found.height[decided]
    runs: list[Indices] = np.split(np.arange(wrong.size), np.diff(wrong).nonzero()[0] + 1)
    ranges = []
    for run in (run for run in runs if wrong[run[0]]):
        low, high = (f"{float(f'{z:.3g}'):g}" for z in height[run[[0, -1]]])
        from_ground, to_lid = run[0] == 0, run[-1] == wrong.size - 1
        if from_ground:
            ranges.append("at all heights" if to_lid else f"below {high} m")
        else:
            ranges.append(f"above {low} m" if to_lid else f"from {low} to {high} m")
    if len(ranges) > MOST_RANGES:
        ranges[MOST_RANGES:] = ["elsewhere"]
    return " and ".join(ranges)
