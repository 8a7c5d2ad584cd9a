"""A file's named columns, as a decoder offers them, and the table that is read from them."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.columns import Column, Fit, Heading
from mlmc_ref.io.tables.hints import Hints
from mlmc_ref.model import Floats

MOST_LISTED = 60
"""A message names at most this many columns, so that it fits on a screen."""


@dataclass(frozen=True)
class Source:
    headings: Sequence[Heading]
    load: Callable[["Table"], None]
    """Fills in the table's `rows`, and the `values` of its picks in the file's own units."""
    header_row: int = 0
    remarks: Sequence[str] = ()
    """The comments and titles above the data."""
    in_order: bool = False
    """Whether columns without names may take the roles in order."""
    sheet: str | None = None


class Pick(NamedTuple):
    """A column in a role."""

    column: Column
    position: int
    heading: Heading
    unit: str
    fit: Fit | None
    """None if the user chose it."""
    downward: bool = False

    @property
    def chosen(self) -> bool:
        return self.fit is None

    @property
    def lenient(self) -> bool:
        return self.column.lenient and not self.chosen

    @property
    def factor(self) -> float:
        """From its unit to SI."""
        return units.size(self.unit, self.column.units) or 1.0

    @property
    def label(self) -> str:
        return label_of(self.position, self.heading)

    @property
    def option(self) -> str:
        """The option that chooses it."""
        name = self.heading.name if self.heading.name.isidentifier() else self.position + 1
        return "--column " + shlex.quote(f"{self.column.name}={name}")


@dataclass(eq=False)
class Table:
    path: str
    hints: Hints
    headings: Sequence[Heading]
    """Of all the file's columns."""
    one_per_height: bool
    """Whether this is a profile, and not a sample of particles."""
    sheet: str | None = None
    picks: dict[str, Pick] = field(default_factory=dict)
    values: dict[str, Floats] = field(default_factory=dict)
    """Once it is read: in SI units, with heights upward from the ground."""
    rows: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    """The line of the file on which each value stands, or its place in an array, from 1."""
    marked: NDArray[np.bool_] | None = None
    """The rows that the file, or a word given by `--missing`, marks as missing."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many rows were left out, by reason."""
    absent: int = 0
    """How many of the file's trajectories have no row at the time that was taken."""
    times: Floats = field(default_factory=lambda: np.empty(0))
    """The file's distinct times, in seconds and in rising order."""
    time: float | None = None
    first_time: float | None = None
    unreadable_times: dict[str, int] = field(default_factory=dict)
    """A few cells that could not be read as times, each with its row."""
    rounding: float = 0.0
    """How far storage may have moved a height."""
    ends: Mapping[int, Sequence[object]] = field(default_factory=dict)
    """The first two and the last two cells of each column, read or not."""
    warnings: list[str] = field(default_factory=list)
    read: dict[str, Any] = field(default_factory=dict)
    """What was read, as the JSON reports give it."""

    @property
    def labels(self) -> dict[str, str]:
        picks = {role: self.picks[role] for role in self.values}
        return {r: p.label if p.heading.text else f"{p.label} ({r})" for r, p in picks.items()}

    def where(self, role: str, index: int) -> str:
        return f"{self.path}, row {self.rows[index]}, column {self.picks[role].label}"

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.path}: {text}")

    def keep(self, keep: NDArray[np.bool_], reason: str) -> None:
        """Drop the other rows, and count them under this reason."""
        if keep.all():
            return
        self.dropped[reason] = self.dropped.get(reason, 0) + int(keep.size - np.count_nonzero(keep))
        self.rows = self.rows[keep]
        self.marked = None if self.marked is None else self.marked[keep]
        for role, values in self.values.items():
            self.values[role] = values[keep]

    def leave_out(self, role: str, reason: str) -> None:
        pick = self.picks.pop(role)
        self.values.pop(role, None)
        self.warn(
            f"the {role} in column {pick.label} was left out, as {reason}; to use it, give "
            f"{pick.option}"
        )


def label_of(position: int, heading: Heading) -> str:
    return f"{position + 1} ({heading.name:.40})" if heading.name else f"{position + 1}"


def listing(headings: Sequence[Heading]) -> str:
    labels = [label_of(i, h) for i, h in enumerate(headings) if h.text or h.numeric]
    if len(labels) > MOST_LISTED:
        labels[MOST_LISTED:] = ["..."]
    return f"The columns are {', '.join(labels)}"
