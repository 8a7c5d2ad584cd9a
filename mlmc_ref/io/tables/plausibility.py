"""Values that no atmosphere or ocean has, and the codes that stand in for missing ones."""

import math

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.io.tables.columns import Column
from mlmc_ref.model import Floats

_NINES = [round(10.0**whole - 0.1**places, places) for whole in range(1, 10) for places in range(5)]
_OTHER_CODES = [
    888,
    8888,
    6999,
    7999,
    32767,
    32768,
    65535,
    2**31 - 1,
    2**31,
    9.96921e36,
    3.4028235e38,
]
FILL_CODES = np.sort([*(n for n in _NINES if n > 9.9), *_OTHER_CODES, *10.0 ** np.arange(20, 39)])
"""With either sign. One counts as a code only if it also stands far from its column's values."""


def equals(values: Floats, code: float) -> NDArray[np.bool_]:
    """Equal, also where the code was stored in single precision."""
    if not math.isfinite(code):
        return np.isnan(values) if math.isnan(code) else values == code
    margin = abs(code) * (1e-7 if abs(code) < 1e10 else 1e-5)
    return (values >= code - margin) & (values <= code + margin)


def first_implausible(values: Floats, column: Column, factor: float) -> tuple[int, str] | None:
    """Its index and what is wrong with it. `factor` takes the values to SI."""
    ends = np.array([values.min(), values.max()])
    if not np.isfinite(ends).all():
        values = np.where(np.isfinite(values), values, np.nan)
        ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    low, high = np.divide(column.limits, factor)
    if ends[0] < low or ends[1] > high:
        index = int(((values < low) | (values > high)).argmax())
        if values[index] < low == 0:
            return index, f"{column.name} must be positive"
        largest = f"{column.limits[1]:g} {next(iter(column.units))}"
        return index, f"no atmosphere or ocean has a {column.name} beyond {largest}; check its unit"

    if not _coded(ends).any():
        return None
    ordinary = values[~(coded := _coded(values)) & ~np.isnan(values)]
    if not ordinary.size:
        return None
    least, most = ordinary.min(), ordinary.max()
    scale = max(abs(least), abs(most))
    far = coded & ((values > most + scale) | (values < min(0, least - scale / 2)))
    return (int(far.argmax()), "this looks like a fill code") if far.any() else None


def _coded(values: Floats) -> NDArray[np.bool_]:
    sizes, coded = abs(values), np.zeros(values.size, bool)
    for code in FILL_CODES[1.001 * np.fmax.reduce(sizes) > FILL_CODES]:
        coded |= equals(sizes, code)
    return coded
