"""Final particle states from CSV, a whitespace table or a .npy file."""

import io
import tokenize
from pathlib import Path

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.io.files import PathLike, read_bytes
from mlmc_ref.io.table import Table, read_table
from mlmc_ref.io.table_header import HEIGHT, SPEED_UNITS, Column, parse_header

VELOCITY = Column(
    "velocity",
    ("w", "wp", "vz", "uz", "verticalvelocity", "velocities", "finalvelocity"),
    SPEED_UNITS,
    last_resorts=("u", "v", "vel"),
    optional=True,
)
COLUMNS = (HEIGHT, VELOCITY)


def read_particles(path: PathLike) -> Table:
    if Path(path).suffix.lower() != ".npy":
        return read_table(path, COLUMNS)
    data = read_bytes(path)
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{path} is not a .npy file of plain numbers: {error}") from None

    if names := array.dtype.names:
        header = parse_header("\t".join(names), 0, COLUMNS)
        if (
            header is None
            or "height" not in header.found
            or max(map(len, header.found.values())) > 1
        ):
            raise InputError(f"{path} needs one field named height, but has {', '.join(names)}")
        chosen = [(c, *header.found[c.name][0]) for c in COLUMNS if c.name in header.found]
        columns = {
            c.name: (array[names[i]].ravel(), c.factor(unit, str(path))) for c, i, unit in chosen
        }
    elif array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= 2):
        rows = np.atleast_2d(array if array.ndim == 1 or array.shape[1] > 2 else array.T)
        columns = {column.name: (row, 1.0) for column, row in zip(COLUMNS, rows, strict=False)}
    else:
        raise InputError(
            f"{path} has the shape {array.shape}; save the heights alone, or two columns of "
            "height and velocity, or named fields"
        )
    if not array.size or any(values.dtype.kind not in "fiu" for values, _ in columns.values()):
        raise InputError(f"{path} must hold real numbers, not {array.size} of type {array.dtype}")
    values = {name: column.astype(float) * factor for name, (column, factor) in columns.items()}
    return Table(
        str(path), values, np.arange(values["height"].size) + 1, {name: name for name in values}
    )
