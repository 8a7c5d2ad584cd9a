"""NetCDF after the CF conventions. Only the values of the chosen time are read.

The library unpacks values and masks those that are filled or outside their valid range.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.extras import require
from mlmc_ref.io import check_size
from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.choice import Raw, choose
from mlmc_ref.io.tables.columns import DATE, TIME, Column, Fit, Heading, named
from mlmc_ref.io.tables.hints import NO_COLUMN, Hints
from mlmc_ref.io.tables.times import distinct, in_seconds, pick_time, same_time
from mlmc_ref.io.tables.warnings import row_groups, unit_warnings
from mlmc_ref.model import Floats

CHUNK_VALUES = 1 << 22
Variable = Any
"""A `netCDF4.Variable`."""
_Parts = list[tuple[dict[str, slice], Any]]
"""Windows on the data, each with an index of the values to keep from it."""


def read_netcdf(path: str, columns: Sequence[Column], hints: Hints) -> Raw:
    require("netcdf")
    import netCDF4

    try:
        with netCDF4.Dataset(Path(path).resolve()) as dataset:
            variables = list(_variables(dataset))
            # The classic formats give zeros for whatever a file that was cut short lacks.
            if dataset.data_model.startswith("NETCDF3"):
                needed = sum(variable.size * variable.dtype.itemsize for variable in variables)
                if Path(path).stat().st_size < needed:
                    raise InputError(f"{path} is cut short: its variables need {needed:,} bytes")
            return _read(path, variables, _choose(path, variables, columns, hints), hints)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path} is a damaged NetCDF file, or HDF5 of another kind: {error}"
        ) from None


def _variables(group: Any) -> Iterator[Variable]:
    yield from group.variables.values()
    for child in group.groups.values():
        yield from _variables(child)


def _attribute(variable: Variable, name: str) -> str:
    return next(
        (str(variable.getncattr(a)).strip() for a in variable.ncattrs() if a.lower() == name), ""
    )


def _heading(variable: Variable) -> Heading:
    standard, long_name = _attribute(variable, "standard_name"), _attribute(variable, "long_name")
    unit = _attribute(variable, "units") or _attribute(variable, "unit")
    vertical = _attribute(variable, "axis").upper() == "Z" or _attribute(variable, "positive")
    if not standard and vertical and units.size(unit, units.LENGTH):
        standard = "height"
    if not standard and (" since " in unit or _attribute(variable, "axis").upper() == "T"):
        standard = "time"
    return Heading(variable.name, unit, standard, np.dtype(variable.dtype).kind in "fiu", long_name)


def _choose(path: str, variables: list[Variable], columns: Sequence[Column], hints: Hints) -> Raw:
    headings = [_heading(variable) for variable in variables]
    hints = replace(hints, column={DATE.name: NO_COLUMN} | dict(hints.column))

    def fitting(column: Column) -> list[int]:
        fits = [(i, column.fit(heading)) for i, heading in enumerate(headings) if heading.numeric]
        return [i for i, fit in fits if fit and (fit[0] > Fit.WEAK or headings[i].standard_name)]

    # Of several vertical coordinates, the one meant is the one that the data lie along. A grid's
    # levels, or the heights of release, have fewer dimensions than the particles' own heights.
    heights = fitting(columns[0])
    given = [i for i, h in enumerate(headings) if h.text in hints.column.values()]
    data = [i for i in [*given, *(i for c in columns[1:] for i in fitting(c))] if i not in heights]
    spanned = {name for i in data for name in variables[i].dimensions}
    along = [i for i in heights if spanned >= set(variables[i].dimensions) and variables[i].ndim]
    most = max((variables[i].ndim for i in along or heights), default=0)
    meant = [i for i in along or heights if variables[i].ndim == most]
    if meant and columns[0].name not in hints.column:
        for i in set(heights) - set(meant):
            headings[i] = Heading("", numeric=False)
        if len(meant) == 1 and headings[meant[0]].standard_name:
            hints = replace(hints, column={columns[0].name: str(meant[0] + 1), **hints.column})

    raw = choose(path, headings, columns, hints)
    for role, pick in raw.picks.items():
        variable = variables[pick.position]
        if not pick.heading.numeric:
            raise InputError(
                f"{path}: {variable.name} holds no numbers, so it cannot be the {role}"
            )
        if positive := _attribute(variable, "positive").lower():
            raw.picks[role] = pick._replace(
                downward=positive == "down" and pick.column.limits[0] < 0
            )
    return raw


def _read(path: str, variables: list[Variable], raw: Raw, hints: Hints) -> Raw:
    chosen = {role: variables[pick.position] for role, pick in raw.picks.items()}
    time, height = chosen.pop(TIME.name, None), next(iter(chosen.values()))
    widest = max(chosen.values(), key=lambda variable: (len(_long(variable)), variable.size))
    dimensions = dict(zip(widest.dimensions, widest.shape, strict=True))
    for variable in chosen.values():
        if not _long(variable) <= dimensions.keys():
            raise InputError(
                f"{path}: {_shown(variable)} and {_shown(widest)} lie on different grids; "
                "interpolate one onto the other, or choose others with --column"
            )
    if "scale_factor" in height.ncattrs() and height.dtype.kind in "iu":
        raw.rounding = abs(float(height.scale_factor)) / 2

    if not widest.size:
        raise InputError(f"{path}: {_shown(widest)} holds no values")
    parts: _Parts = [({}, slice(None))]
    if time is not None:
        parts = _at_time(path, variables, time, widest, raw, hints)
    elif timelike := [d for d in _long(widest) if named(Heading(d), "n?t|n?times?|obs|steps?")]:
        if len(_long(widest)) > 1:
            parts = [({timelike[0]: slice(dimensions[timelike[0]] - 1, None)}, slice(None))]
            raw.warnings.append(f"{path} gives no times; the last {timelike[0]} was taken")
    elif any(
        _attribute(v, "sample_dimension") or _attribute(v, "instance_dimension") for v in variables
    ):
        raise InputError(
            f"{path} has ragged arrays but no times; name them with --column time=NAME"
        )

    values: dict[str, list[Floats]] = {role: [] for role in chosen}
    gone, total = [], 0
    for window, keep in parts:
        spans = [range(size)[window.get(name, slice(None))] for name, size in dimensions.items()]
        shape = tuple(map(len, spans))
        if isinstance(keep, slice) and sum(size > 1 for size in shape) > 1:
            raise InputError(
                f"{path}: at one time, {_shown(widest)} still has several dimensions; save one "
                "column or one set of particles, or name the time with --column time=NAME"
            )
        if isinstance(keep, slice):
            total += 8 * math.prod(shape)
        check_size(f"{path}, at one time,", total)
        masked = np.zeros(1, bool)
        for role, variable in chosen.items():
            block = _window(variable, window, dimensions, shape)[keep]
            masked = masked | np.ma.getmaskarray(block)
            values[role].append(np.ma.filled(block.astype(float), np.nan))
        gone.append(masked)
    raw.values = {role: np.concatenate(blocks) for role, blocks in values.items()}
    raw.gone = np.concatenate(gone)
    raw.rows = np.arange(1, raw.gone.size + 1, dtype=np.int32)
    raw.dropped["at other times"] = widest.size - raw.gone.size
    raw.warnings += unit_warnings(path, raw, [p.heading.long_name for p in raw.picks.values()])
    if time is None and widest.ndim == 1 and widest.size > 3:
        alike = [i for i, v in enumerate(variables) if v.dimensions == widest.dimensions]
        ends = {i: [*variables[i][:2].tolist(), *variables[i][-2:].tolist()] for i in alike}
        raw.groups = row_groups(raw, ends)
    return raw


def _at_time(
    path: str, variables: list[Variable], time: Variable, data: Variable, raw: Raw, hints: Hints
) -> _Parts:
    """The parts of the data that are of the chosen time."""
    pick, dimensions = raw.picks[TIME.name], dict(zip(data.dimensions, data.shape, strict=True))

    def seconds(values: Any) -> Floats:
        return in_seconds(pick, np.ma.filled(np.ma.asarray(values).astype(float), np.nan)).ravel()

    def take(times: Floats) -> float:
        raw.times = distinct(times)
        raw.time = pick_time(path, raw, times, hints.time)
        return raw.time

    long = _long(time)
    if not long:  # one time for the whole file
        take(seconds(time[...]))
        return [({}, slice(None))]
    if len(long) == 1 and (long < _long(data) or not long <= dimensions.keys()):
        (axis,), times = long, seconds(time[...])
        at = same_time(times, take(times)).nonzero()[0]
        if at.size == 1 and axis in dimensions:
            return [({axis: slice(at[0], at[0] + 1)}, slice(None))]
        if at.size == 1 and data.ndim == 1:
            return _ragged_by_time(path, variables, axis, int(at[0]), data)
        raise InputError(
            f"{path}: {_shown(time)} is no time axis of {_shown(data)}; name the right one with "
            "--column time=NAME, or give --column time=none"
        )
    if long != _long(data):
        raise InputError(f"{path}: {_shown(time)} does not fit {_shown(data)}")

    # Each value has its own time, as in ragged or incomplete arrays of trajectories.
    first, step = data.dimensions[0], max(1, CHUNK_VALUES * data.shape[0] // data.size)
    windows = [
        {first: slice(i, min(i + step, data.shape[0]))} for i in range(0, data.shape[0], step)
    ]

    def times_in(window: dict[str, slice]) -> Floats:
        shape = (window[first].stop - window[first].start, *data.shape[1:])
        return seconds(_window(time, window, dimensions, shape))

    moment = take(np.concatenate([distinct(times_in(window)) for window in windows]))
    parts = [(window, same_time(times_in(window), moment).nonzero()[0]) for window in windows]
    # Trajectories that end early leave no fill value behind, so they are counted here.
    owners = [v for v in variables if _attribute(v, "cf_role") == "trajectory_id" and v.ndim]
    owners += [v for v in variables if _attribute(v, "sample_dimension") == first]
    if owners and (absent := owners[0].shape[0] - sum(keep.size for _, keep in parts)) > 0:
        raw.warnings.append(f"{path}: {absent:,} trajectories have no value at {moment:.12g} s")
    return [(window, keep) for window, keep in parts if keep.size]


def _ragged_by_time(
    path: str, variables: list[Variable], axis: str, index: int, data: Variable
) -> _Parts:
    """Values of all times in one dimension, with a count for each time or an index to its time."""
    (samples,) = data.dimensions
    for variable in variables:
        if _attribute(variable, "instance_dimension") == axis:
            keep = np.ma.filled(variable[...] == index, False).nonzero()[0]
            start, stop = (keep[0], keep[-1] + 1) if keep.size else (0, 0)
            return [({samples: slice(start, stop)}, keep - start)]
        counts = _attribute(variable, "sample_dimension") == samples or "count" in variable.name
        if counts and variable.dimensions == (axis,):
            ends = np.append(0, np.ma.filled(variable[...], 0).cumsum())
            if ends[-1] <= data.size:
                return [({samples: slice(ends[index], ends[index + 1])}, slice(None))]
    raise InputError(
        f"{path}: nothing ties {_shown(data)} to the dimension {axis}; if it is of one time, "
        "give --column time=none"
    )


def _window(
    variable: Variable, window: dict[str, slice], order: dict[str, int], shape: tuple[int, ...]
) -> Any:
    """A variable's values in a window, spread over the dimensions of `order` and flattened."""
    own = [name for name in variable.dimensions if name in order]
    index = tuple(window.get(d, slice(None)) if d in order else 0 for d in variable.dimensions)
    block = np.ma.asarray(variable[index] if index else variable[...])
    block = block.transpose([own.index(name) for name in order if name in own])
    block = block.reshape(
        [size if name in own else 1 for name, size in zip(order, shape, strict=True)]
    )
    mask = np.broadcast_to(np.ma.getmaskarray(block), shape)
    return np.ma.array(np.broadcast_to(block.data, shape), mask=mask).ravel()


def _long(variable: Variable) -> set[str]:
    """The dimensions that do not have just one entry."""
    return {
        name for name, size in zip(variable.dimensions, variable.shape, strict=True) if size != 1
    }


def _shown(variable: Variable) -> str:
    return f"{variable.name}({', '.join(variable.dimensions)})"
