"""Loading one time of the picked variables, from any of the layouts of the CF conventions."""

import math
from typing import Any

import numpy as np

from mlmc_ref.errors import InputError
from mlmc_ref.io.files import check_size
from mlmc_ref.io.tables.columns import DATE, HEIGHT, IDENTITY, TIME, Heading, named
from mlmc_ref.io.tables.netcdf import Variable
from mlmc_ref.io.tables.table import Table
from mlmc_ref.io.tables.times import (
    at_time,
    choose_time,
    distinct,
    may_be_no_time,
    parse_times,
    time_axis,
)
from mlmc_ref.model import Floats

CHUNK_VALUES = 1 << 22
_TIMELIKE = "n?t|n?times?|obs|steps?"
_NOT_A_TIME = np.iinfo(np.int64).min
"""How xarray stores a missing time, without declaring it as the fill value."""
_Window = dict[str, slice]
_Parts = list[tuple[_Window, Any]]
"""Windows on the data, each with an index of the values to keep from it."""


def _is_of_particles(dimension: str) -> bool:
    return bool(IDENTITY.fit(Heading(dimension.rpartition("/")[2])))


def _is_of_times(dimension: str) -> bool:
    return named(Heading(dimension.rpartition("/")[2]), _TIMELIKE)


class Grid:
    """The picked variables, spread over the dimensions of the widest."""

    def __init__(self, table: Table, variables: list[Variable]) -> None:
        self.table, self.variables = table, variables
        table.picks.pop(DATE.name, None)
        self.picked = {role: variables[pick.position] for role, pick in table.picks.items()}
        self.time = self.picked.pop(TIME.name, None)
        self.identity = self.picked.pop(IDENTITY.name, None)
        required = {r: v for r, v in self.picked.items() if not table.picks[r].lenient}
        self.data = max(required.values(), key=lambda variable: (len(variable.long), variable.size))
        self.links = self._ragged_links()
        for role, variable in list(self.picked.items()):
            if variable.kind not in "fiu":
                problem = f"{variable} holds no numbers"
            elif not self._fits(variable):
                problem = f"{variable} and {self.data} lie on different grids"
            else:
                continue
            if role in required:
                raise InputError(
                    f"{table.path}: {problem}; change the file, or choose with --column"
                )
            table.leave_out(role, problem)
            del self.picked[role]
        if not self.data.size:
            raise InputError(f"{table.path}: {self.data} holds no values")

    def _ragged_links(self) -> dict[str, Variable]:
        """For a dimension whose entries each own several values: their counts, or an index."""
        links = {}
        for variable in (v for v in self.variables if len(v.sizes) == len(self.data.sizes) == 1):
            (own,), (samples,) = variable.sizes, self.data.sizes
            group, slash, name = samples.rpartition("/")
            counts = "count" in variable.name and self.time and self.time.sizes == variable.sizes
            if own != samples and (counts or variable.attribute("sample_dimension") == name):
                links[own] = variable
            elif own == samples and (owner := variable.attribute("instance_dimension")):
                links[group + slash + owner] = variable
        return links

    def _fits(self, variable: Variable) -> bool:
        is_owned = len(variable.sizes) == 1 and variable.long <= self.links.keys()
        return is_owned or variable.long <= self.data.long

    def load(self) -> None:
        table, data = self.table, self.data
        parts = self._at_one_time()
        blocks: dict[str, list[Floats]] = {role: [] for role in self.picked}
        marked, total = [], 0
        for window, keep in parts:
            shape = self._shape(window)
            if isinstance(keep, slice) and sum(size > 1 for size in shape) > 1:
                raise InputError(
                    f"{table.path}: at one time, {data} still has several dimensions; save one "
                    "column or one set of particles, or name the time with --column time=NAME"
                )
            total += math.prod(shape) if isinstance(keep, slice) else keep.size
            check_size(f"{table.path}, at one time,", 8 * total)
            masked = np.zeros(1, bool)
            for role, variable in self.picked.items():
                block = self._window(variable, window)[keep]
                if role != TIME.name and not table.picks[role].lenient:
                    masked = masked | np.ma.getmaskarray(block)
                blocks[role].append(self._numbers(block))
            marked.append(masked)
        table.values |= {role: np.concatenate(values) for role, values in blocks.items()}
        table.marked, table.rows = np.concatenate(marked), np.arange(1, total + 1, dtype=np.int32)
        table.dropped["at other times"] = data.size - total
        height = self.picked[HEIGHT.name]
        if height.kind in "iu":
            step = abs(float(height.attributes.get("scale_factor", 0)))
            table.rounding = step / 2 * table.picks[HEIGHT.name].factor
        if TIME.name not in table.picks and len(data.sizes) == 1 and data.size > 3:
            alike = {i: v for i, v in enumerate(self.variables) if v.sizes == data.sizes}
            ends = slice(2), slice(-2, None)
            table.ends = {
                i: [x for e in ends for x in v.read(e).tolist()] for i, v in alike.items()
            }

    def _at_one_time(self) -> _Parts:
        """The parts of the data at the chosen time, if the layout itself says what times are."""
        table, time, data = self.table, self.time, self.data
        whole: _Parts = [({}, slice(None))]
        if time is None:
            return self._without_times()
        if time.kind not in "fiu" and np.isnan(self._numbers(time.read(...))).all():
            return self._without_times()  # they are labels, such as "noon"
        doubtful = may_be_no_time(table.picks[TIME.name])
        if not time.long:
            if doubtful and len(data.long) > 1:
                return self._without_times()
            seconds = self._seconds(time.read(...))
            choose_time(table, seconds, distinct(seconds))
            return whole
        if time.long == data.long and len(data.long) == 1 and not self.links:
            # A plain table, whose rows are split by time as those of any other are.
            self.picked[TIME.name] = time
            if _is_of_particles(*data.long):
                table.values[IDENTITY.name] = np.arange(data.size, dtype=float)
            elif self.identity and self.identity.long == data.long:
                self.picked[IDENTITY.name] = self.identity
            return whole
        if time.long == data.long:
            if doubtful and not time.attribute("standard_name"):
                return self._without_times()
            return self._where_times_match(time)

        axis = min(time.long)
        of_levels = time.long == self.picked[HEIGHT.name].long and axis not in self.links
        is_axis = _is_of_times(axis) or axis == time.name or not doubtful
        is_axis = is_axis and not of_levels and not _is_of_particles(axis)
        if not (is_axis or table.picks[TIME.name].chosen):
            return self._without_times()
        if not self._fits(time):
            raise InputError(
                f"{table.path}: the file does not say which values of {data} belong to which "
                f"{time}; if they are all for one time, give --column time=none"
            )
        if axis in self.links:
            return self._where_times_match(time)
        seconds = self._seconds(time.read(...))
        moment = choose_time(table, seconds, distinct(seconds))
        (at,) = at_time(seconds, table.times, moment).nonzero()
        if at.size > 1 or len(time.long) > 1:
            raise InputError(
                f"{table.path}: {time} is no time axis of {data}; name the right one with "
                "--column time=NAME, or give --column time=none"
            )
        return [({axis: slice(at[0], at[0] + 1)}, slice(None))]

    def _without_times(self) -> _Parts:
        table, data = self.table, self.data
        table.picks.pop(TIME.name, None)
        if len(data.long) > 1 and (axis := next(filter(_is_of_times, sorted(data.long)), None)):
            table.warn(f"its rows share no times, so the last index along {axis} was read")
            return [({axis: slice(data.sizes[axis] - 1, None)}, slice(None))]
        if self.links and TIME.name not in table.hints.column:
            raise InputError(
                f"{table.path} has ragged arrays but no times; name them with --column time=NAME"
            )
        return [({}, slice(None))]

    def _where_times_match(self, time: Variable) -> _Parts:
        """Each value has its own time, as in ragged or incomplete arrays of trajectories."""
        table, data = self.table, self.data
        first, length = next(iter(data.sizes.items()))
        step = max(1, CHUNK_VALUES * length // data.size)
        windows = [{first: slice(i, i + step)} for i in range(0, length, step)]

        def times_in(window: _Window) -> Floats:
            return self._numbers(self._window(time, window))

        # The axis in seconds is made from each stored time once, in the order of the file.
        if time.long == data.long:
            stored = _first_of_each(np.concatenate([_first_of_each(times_in(w)) for w in windows]))
        else:
            stored = self._numbers(time.read(...))
        seconds = time_axis(table, stored)
        if len(data.long) > 1 and 2 * distinct(seconds).size > data.size:
            return self._without_times()  # each level or particle keeps its own clock
        moment = choose_time(table, seconds, distinct(seconds))
        wanted = stored[at_time(seconds, table.times, moment)]
        parts = [(window, np.isin(times_in(window), wanted).nonzero()[0]) for window in windows]
        # Trajectories that end early leave no fill value behind, so they are counted here.
        counts = [n for d, n in data.sizes.items() if _is_of_particles(d) and len(data.long) > 1]
        for variable in (v for v in self.variables if len(v.long) == 1 and v.long != time.long):
            names_them = variable.attribute("cf_role") == "trajectory_id"
            if names_them or variable.long <= self.links.keys():
                counts.append(variable.size)
        table.absent = max(0, max(counts, default=0) - sum(keep.size for _, keep in parts))
        if table.absent:
            table.warn(f"{table.absent:,} trajectories have no value at {moment:.12g} s")
        return [(window, keep) for window, keep in parts if keep.size] or parts[:1]

    def _numbers(self, block: Any) -> Floats:
        block = np.ma.ravel(block)
        if block.dtype.kind in "fiu":
            if block.dtype == np.int64:
                block = np.ma.masked_equal(block, _NOT_A_TIME)
            return np.asarray(np.ma.filled(block.astype(float), np.nan))
        return parse_times(self.table, block.tolist(), range(1, block.size + 1))

    def _seconds(self, block: Any) -> Floats:
        return time_axis(self.table, self._numbers(block))

    def _shape(self, window: _Window) -> tuple[int, ...]:
        return tuple(len(range(n)[window.get(d, slice(None))]) for d, n in self.data.sizes.items())

    def _window(self, variable: Variable, window: _Window) -> Any:
        """A variable's values in a window, spread over the data's dimensions and flattened."""
        order, shape = self.data.sizes, self._shape(window)
        if not variable.long <= order.keys():
            return self._of_owners(variable, window.get(next(iter(order)), slice(None)))
        own = [name for name in variable.sizes if name in order]
        index = tuple(window.get(d, slice(None)) if d in order else 0 for d in variable.sizes)
        block = np.ma.asarray(variable.read(index or ...))
        block = block.transpose([own.index(name) for name in order if name in own])
        block = block.reshape([n if d in own else 1 for d, n in zip(order, shape, strict=True)])
        mask = np.broadcast_to(np.ma.getmaskarray(block), shape)
        return np.ma.array(np.broadcast_to(block.data, shape), mask=mask).ravel()

    def _of_owners(self, variable: Variable, span: slice) -> Any:
        """For each value of a ragged array, that of its trajectory or time."""
        link = self.links[min(variable.long)]
        if link.attribute("instance_dimension"):
            owner = np.ma.filled(link.read(span), -1).astype(int)
        else:
            ends = np.ma.filled(link.read(...), 0).cumsum()
            if ends[-1] > self.data.size:
                raise InputError(
                    f"{self.table.path} is damaged: the counts in {link} add up to more values "
                    f"than {self.data} holds"
                )
            owner = ends.searchsorted(np.arange(*span.indices(self.data.size)), side="right")
        values = np.ma.asarray(variable.read(...)).take(owner, mode="clip")
        return np.ma.masked_where((owner < 0) | (owner >= variable.size), values)


def _first_of_each(values: Floats) -> Floats:
    """The finite ones, in the order in which they first come."""
    values = values[np.isfinite(values)]
    return values[np.sort(np.unique(values, return_index=True)[1])]
