"""Blocks of regular rows, by pandas if it is installed and otherwise by NumPy.

Neither is trusted with anything odd: such a block is handed back, to be read cell by cell.
"""

import io
import warnings
from collections.abc import Collection
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

WORTH_PANDAS = 3_000_000
"""A smaller block is parsed in less time than pandas takes to import."""

_Parsed = dict[int, NDArray[Any]]


def parse_block(
    block: str,
    separator: str | None,
    width: int,
    decimal: str,
    wanted: Collection[int],
    as_text: Collection[int],
) -> _Parsed | None:
    """The wanted columns, or None unless every line is a row of `width` cells that all parse."""
    if any(mark in block for mark in "#!%") or ("/" in block and "//" in block):
        return None
    if '"' in block and block.count('"') % 2:
        return None
    if decimal == ",":
        if "." in block or separator == ",":
            return None
        block = block.replace(",", ".")
    kinds = {position: object if position in as_text else float for position in wanted}
    data = block.encode()
    lines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    with warnings.catch_warnings(action="ignore"):
        parsed = None
        if len(block) > WORTH_PANDAS and _pandas_is_exact():
            parsed = _by_pandas(data, separator, width, kinds)
        parsed = parsed or _by_numpy(block, separator, width, kinds)
    return parsed if parsed and all(len(column) == lines for column in parsed.values()) else None


@cache
def _pandas_is_exact() -> bool:
    """Older releases miss the last bit, and a result must not depend on what is installed."""
    if find_spec("pandas") is None:
        return False
    numbers = np.sin(np.arange(1.0, 200)) ** 5
    parsed = _by_pandas("\n".join(map(repr, numbers.tolist())).encode(), ",", 1, {0: float})
    return parsed is not None and np.array_equal(parsed[0], numbers)


def _by_pandas(
    data: bytes, separator: str | None, width: int, kinds: dict[int, Any]
) -> _Parsed | None:
    import pandas

    try:
        frame = pandas.read_csv(
            io.BytesIO(data), sep=separator or r"\s+", header=None, dtype=kinds, low_memory=False
        )
    except ValueError:
        return None
    # pandas pads a short row, and reads words such as "NA" as NaN.
    must_be_filled = {*kinds} if separator else {*kinds, width - 1}
    if frame.shape[1] != width or any(frame[position].hasnans for position in must_be_filled):
        return None
    return {position: frame[position].to_numpy() for position in kinds}


def _by_numpy(
    block: str, separator: str | None, width: int, kinds: dict[int, Any]
) -> _Parsed | None:
    fields = [(str(position), kinds.get(position, "U1")) for position in range(width)]
    try:
        rows = np.loadtxt(
            block.split("\n"), fields, comments=None, delimiter=separator, quotechar='"', ndmin=1
        )
    except ValueError:
        return None
    return {position: rows[str(position)].copy() for position in kinds}
