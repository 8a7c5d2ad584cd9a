"""A turbulence profile from a table of measurements."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.errors import InputError
from mlmc_ref.io.files import PathLike
from mlmc_ref.io.table import Table, read_table
from mlmc_ref.io.table_header import HEIGHT, SPEED_UNITS, Column
from mlmc_ref.model.arrays import Floats
from mlmc_ref.model.tabulated import TableProfile
from mlmc_ref.model.validation import positive

COLUMNS = (
    HEIGHT,
    Column(
        "sigma_w", ("σw", "sigw", "sw", "wstd", "stdw", "wrms", "wsd"), SPEED_UNITS, ("sigma", "σ")
    ),
    Column(
        "tau",
        ("τ", "τw", "τl", "tauw", "taul", "taulw", "tl", "tlw", "timescale", "lagrangiantimescale"),
        dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0) | {"min": 60.0, "h": 3600.0},
    ),
    Column(
        "dissipation",
        ("dissipationrate", "epsilon", "eps", "ε", "tkedissipation", "tkedissipationrate"),
        dict.fromkeys(("m2/s3", "m2s-3", "w/kg", "wkg-1"), 1.0) | {"cm2/s3": 1e-4, "cm2s-3": 1e-4},
    ),
    Column("C0", ("kolmogorovconstant",), {"1": 1.0}),
)


def read_profile(
    path: PathLike, *, depth: float | None = None, cutoff: float = 0.0, c0: float | None = None
) -> TableProfile:
    """Read columns `height`, `sigma_w` and `tau`; or `dissipation` and C0, for τ = 2σ²/(C0 ε).

    C0 is a column or the argument `c0`. The depth defaults to the top row.
    """
    table = read_table(path, COLUMNS)
    values = table.values
    if "sigma_w" not in values:
        raise InputError(f"{path} has no column named sigma_w, the spread of vertical velocity")
    height = values["height"]
    _refuse(table, "height", ~np.isfinite(height), "the value is missing or infinite")
    _refuse(table, "height", height < 0, "a height must not be negative")
    order = height.argsort(kind="stable")
    for earlier, later in pairwise(order):
        if height[earlier] == height[later]:
            raise InputError(
                f"{table.where('height', later)}: the height {height[later]:g} m repeats row "
                f"{table.rows[earlier]}; keep one of the two"
            )

    at_wall = (height == 0) | (
        height >= (height.max() if depth is None else positive("depth", depth))
    )

    def checked(name: str, zero_at_wall: bool) -> Floats:
        column = values[name]
        _refuse(table, name, ~np.isfinite(column), "the value is missing or infinite")
        excused = at_wall & (column == 0) & zero_at_wall
        _refuse(table, name, (column <= 0) & ~excused, f"{name} must be positive")
        if not cutoff:
            _refuse(table, name, excused, f"{name} must be positive, unless a cutoff is given")
        return column

    sigma = checked("sigma_w", zero_at_wall=True)
    if "tau" in values:
        if c0 is not None:
            raise InputError(f"{path} gives tau itself, so c0 has no use; leave it out")
        tau = checked("tau", zero_at_wall=True)
    elif "dissipation" not in values:
        raise InputError(f"{path} has no column named tau, nor dissipation in its place")
    elif c0 is None and "C0" not in values:
        raise InputError(
            f"{path} gives the dissipation rate, so τ needs C0: add a C0 column or --c0"
        )
    else:
        constant = checked("C0", zero_at_wall=False) if c0 is None else positive("c0", c0)
        tau = 2 * sigma**2 / (constant * checked("dissipation", zero_at_wall=False))
    try:
        return TableProfile(height, sigma, tau, depth=depth, cutoff=cutoff)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _refuse(table: Table, name: str, bad: NDArray[np.bool_], problem: str) -> None:
    if bad.any():
        index = int(bad.argmax())
        raise InputError(
            f"{table.where(name, index)}: {problem} (found {table.values[name][index]:g})"
        )
