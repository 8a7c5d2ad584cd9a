"""NumPy's .npy files, which are never unpickled."""

import tokenize
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.io import check_size
from mlmc_ref.io.tables.choice import Raw, choose
from mlmc_ref.io.tables.columns import Column, Heading
from mlmc_ref.io.tables.hints import Hints


def read_npy(path: str, columns: Sequence[Column], hints: Hints) -> Raw:
    check_size(path, Path(path).stat().st_size)
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # which refuses Python objects
    except (ValueError, EOFError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{path} is not a .npy file of plain numbers: {error}") from None

    if names := array.dtype.names:
        fields = [array[name].ravel() for name in names]
    else:
        numbered = any(hints.column.get(column.name, "").isdecimal() for column in columns)
        if not (array.ndim == 1 or (array.ndim == 2 and (numbered or min(array.shape) <= 2))):
            raise InputError(
                f"{path} has the shape {array.shape}; save the heights alone, or two columns of "
                "height and velocity, or named fields, or number the columns with --column"
            )
        lying = array.ndim == 1 or array.shape[1] > max(2, array.shape[0])
        fields = list(np.atleast_2d(array if lying else array.T))
        in_order = {column.name: str(i + 1) for i, column in enumerate(columns[: len(fields)])}
        hints = hints if numbered else replace(hints, column=in_order | dict(hints.column))
    raw = choose(path, [Heading(name) for name in names or [""] * len(fields)], columns, hints)
    chosen = {role: fields[pick.position] for role, pick in raw.picks.items()}
    sizes = {values.size for values in chosen.values()}
    if (
        sizes == {0}
        or sizes - {max(sizes)}
        or any(v.dtype.kind not in "fiu" for v in chosen.values())
    ):
        raise InputError(f"{path} must hold real numbers, not {array.size} of type {array.dtype}")
    raw.values = {role: np.array(values, dtype=float) for role, values in chosen.items()}
    raw.rows = np.arange(1, max(sizes) + 1, dtype=np.int32)
    return raw
