"""Which column has which role. Two candidates are never settled by a guess."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_ref.errors import InputError
from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.columns import DATE, DOWNWARD, HEIGHT, TIME, Column, Fit, Heading, named
from mlmc_ref.io.tables.hints import NO_COLUMN, Hints
from mlmc_ref.model import Floats

_NORTHWARD = "lat|latitude|(pos|position)?y(pos|position)?"
_PRESSURE = "p|pres|press|pressure|plev|airpressure"
MOST_LISTED = 60
"""A message names at most this many columns, so that it fits on a screen."""
_BYSTANDERS = (
    "|(particle|part|p|traj|trajectory)?(id|no|nr|num|number|index|idx)?|[ijkn]|unnamed0|record|row"
    "|run|seed|trajectory|obs|time.*|date.*|mass|weight|density|rho|diameter|radius"
    "|species|status|flag|qc|quality|notes?|comments?|name|site|station|temp|temperature|theta|rh"
    "|(wind)?(speed|dir|direction)|w[sd]|ustar|tke|z/l|(sigma|sig|sd|std|σ|tau|tl)[uv]|uu|vv|[uv]"
    f"|lon|longitude|(pos|position)?x(pos|position)?|{_NORTHWARD}|{_PRESSURE}"
)
"""Headings that are known not to hide a role, and so leave a weak name unchallenged."""


class Pick(NamedTuple):
    column: Column
    position: int
    heading: Heading
    unit: str
    fit: Fit | None
    """None if the user chose it."""
    downward: bool = False

    @property
    def label(self) -> str:
        return label_of(self.position, self.heading)


@dataclass
class Raw:
    """The chosen columns as a file holds them: in its own units, and with every row."""

    picks: dict[str, Pick]
    warnings: list[str]
    headings: Sequence[Heading]
    values: dict[str, Floats] = field(default_factory=dict)
    rows: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    gone: NDArray[np.bool_] | None = None
    """The rows that the file, or a word given by `--missing`, marks as missing."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Rows that were left out while reading, by reason."""
    times: Floats = field(default_factory=lambda: np.empty(0))
    """The file's distinct times, in seconds."""
    time: float | None = None
    """The one that was taken."""
    time_problem: str = ""
    """Why the times cannot be put in order, which matters only if one must be chosen."""
    groups: str = ""
    """How the rows fall into groups, which may be times that no known name marks."""
    rounding: float = 0.0
    """How far storage may have moved a height, in the file's unit."""
    sheet: str | None = None


def choose(where: str, headings: Sequence[Heading], columns: Sequence[Column], hints: Hints) -> Raw:
    """The first of `columns` must be there."""
    return _Chooser(where, headings, columns, hints).run()


def position_of(name: str, headings: Sequence[Heading]) -> list[int]:
    """The columns that `--column` could mean by this name or number."""
    if name.isdecimal() and 1 <= int(name) <= len(headings):
        return [int(name) - 1]
    texts = [heading.text.strip().strip("\"'") for heading in headings]
    without_unit = [text.partition("(")[0].partition("[")[0].strip() for text in texts]
    for spellings, wanted in (
        (texts, name),
        (without_unit, name),
        (list(map(units.plain, texts)), units.plain(name)),
        (list(map(units.plain, without_unit)), units.plain(name)),
    ):
        if found := [i for i, text in enumerate(spellings) if text and text == wanted]:
            return found
    return []


def option_for(role: str, position: int, heading: Heading) -> str:
    name = heading.text.strip().strip("\"'")
    return "--column " + shlex.quote(f"{role}={name if name.isidentifier() else position + 1}")


def listing(headings: Sequence[Heading]) -> str:
    labels = [label_of(i, h) for i, h in enumerate(headings) if h.text or h.numeric]
    if len(labels) > MOST_LISTED:
        labels[MOST_LISTED:] = ["..."]
    return f"The columns are {', '.join(labels)}"


def label_of(position: int, heading: Heading) -> str:
    text = heading.text.strip().strip("\"'")
    return f"{position + 1} ({text:.40})" if text else f"{position + 1}"


class _Chooser:
    def __init__(
        self, where: str, headings: Sequence[Heading], columns: Sequence[Column], hints: Hints
    ) -> None:
        self.where, self.headings, self.hints = where, headings, hints
        self.columns = (*columns, TIME, DATE)
        self.picks: dict[str, Pick] = {}
        self.warnings: list[str] = []

    def run(self) -> Raw:
        undecided = [column for column in self.columns if not self._take_hint(column)]
        fits = {column.name: self._fits(column) for column in undecided}
        for column in undecided:
            strong = [pick for pick in fits[column.name] if pick.fit != Fit.WEAK]
            if strong and not self._covered(column):
                self._take_best(column, strong)
        for column in undecided:
            weak = [pick for pick in fits[column.name] if self._is_free(pick.position)]
            if weak and not self._covered(column):
                self._take_weak(column, weak)
        self._check_units()
        order = [column.name for column in self.columns]
        picks = {name: self.picks[name] for name in order if name in self.picks}
        return Raw(picks, self.warnings, self.headings)

    def _take_hint(self, column: Column) -> bool:
        name = self.hints.column.get(column.name)
        if name is None:
            return False
        found = position_of(name, self.headings)
        if not found and name.lower() == NO_COLUMN:
            return True
        if not found and self.hints.shared and column.name in (HEIGHT.name, TIME.name):
            return False
        if len(found) != 1 or not self._is_free(found[0]):
            problem = "fits several columns" if found[1:] else "is not there"
            problem = "has another role already" if len(found) == 1 else problem
            raise self._error(f": {name!r}, given for {column.name}, {problem}")
        heading = self.headings[found[0]]
        for other in self.columns:
            if other.instead_of == column.name and other.fit(heading) and not column.fit(heading):
                raise InputError(
                    f"{self.where}: {name!r} names the {other.name}, not {column.name}; "
                    f"give {option_for(other.name, found[0], heading)}"
                )
        fit = column.fit(heading)
        self._take(
            Pick(column, found[0], heading, fit[1] if fit else column.unit_of(heading), None)
        )
        return True

    def _fits(self, column: Column) -> list[Pick]:
        picks = [
            Pick(column, position, heading, fit[1], fit[0])
            for position, heading in enumerate(self.headings)
            if self._is_free(position) and (fit := column.fit(heading))
        ]
        # A role's own name can be a weak one: "Tau" is a stress unless its unit is a time.
        for i, pick in enumerate(picks):
            ambiguous = units.size(pick.unit, column.units) is None
            if ambiguous and any(named(pick.heading, pattern) for pattern in column.weak):
                picks[i] = pick._replace(fit=Fit.WEAK)
        return picks

    def _take_best(self, column: Column, candidates: list[Pick]) -> None:
        candidates = [pick for pick in candidates if self._is_free(pick.position)]
        if not candidates:
            return
        best = [pick for pick in candidates if pick.fit == Fit.EXACT] or candidates
        best = [pick for pick in best if not _is_above_sea(pick)] or best
        best += [pick for pick in self._fits(column) if pick.fit == Fit.WEAK and _is_own_name(pick)]
        if best[1:]:
            raise self._rivalry(column, sorted(best, key=lambda pick: pick.position))
        self._take(best[0])
        others = [pick for pick in candidates if pick.fit != best[0].fit and pick.heading.numeric]
        if others and column.name != TIME.name and not _is_above_sea(others[0]):
            self.warnings.append(
                f"{self.where}: column {best[0].label} was taken as {column.name}; if "
                f"{others[0].label} is meant, give {option_for(column.name, *others[0][1:3])}"
            )

    def _take_weak(self, column: Column, candidates: list[Pick]) -> None:
        fitting = [p for p in candidates if column.accepts(p.unit) or named(p.heading, column.name)]
        if column is TIME:  # `times` looks at the values before it trusts the name
            if fitting:
                self._take(min(fitting, key=lambda pick: pick.heading.text.strip() != "t"))
            return
        candidates = fitting or candidates
        every = [Pick(column, i, heading, "", Fit.WEAK) for i, heading in enumerate(self.headings)]
        northward = [pick for pick in every if named(pick.heading, _NORTHWARD)]
        spare_x = any(named(p.heading, "x") and self._is_free(p.position) for p in every)
        horizontal = "[xuv]" if northward else "u" if spare_x else "(?!)"
        vertical = [pick for pick in candidates if not named(pick.heading, horizontal)]
        own_name = len(vertical) == 1 and _is_own_name(vertical[0])
        unknown = [] if own_name else [pick for pick in every if self._could_be(pick)]
        if len(vertical) == 1 and not unknown:
            self._take(vertical[0])
        elif column.optional and not unknown:
            first = candidates[0]
            self.warnings.append(
                f"{self.where}: no {column.name} was read, as column {first.label} may be "
                f"horizontal; if it is not, give "
                f"{option_for(column.name, first.position, first.heading)}"
            )
        else:
            raise self._rivalry(
                column, [*unknown, *candidates] if unknown else [*candidates, *northward]
            )

    def _could_be(self, pick: Pick) -> bool:
        """Whether nothing is known of this column that rules the role out."""
        column, position, heading = pick[:3]
        unit = column.unit_of(heading)
        unrelated = _BYSTANDERS if column is HEIGHT else _BYSTANDERS + "|lev|level"
        return (
            self._is_free(position)
            and heading.numeric
            and (units.is_blank(unit) or units.size(unit, column.units) is not None)
            and not named(heading, unrelated)
            and not any(other.fit(heading) for other in self.columns)
        )

    def _check_units(self) -> None:
        first = self.columns[0]
        pick = self.picks.get(first.name)
        pressures = [
            label_of(position, heading)
            for position, heading in enumerate(self.headings)
            if (pick is None or pick.position == position)
            and (named(heading, _PRESSURE) or units.size(first.unit_of(heading), units.PRESSURE))
        ]
        if pressures:
            unit = f", in {pick.unit!r}," if pick and pick.unit else ""
            raise self._error(
                f", column {pressures[0]}: the vertical coordinate{unit} is a pressure, which "
                "cannot become a height without the air's temperature; give heights in m, or name "
                f"them with --column {first.name}=NAME"
            )
        if pick is None:
            raise self._error(
                f" has no column named {first.name}; choose one with --column {first.name}=NAME, "
                "or by its number"
            )
        for name, pick in self.picks.items():
            if pick.column not in (TIME, DATE) and not pick.column.accepts(pick.unit):
                or_none = f", or {NO_COLUMN}" if pick.column.optional else ""
                raise InputError(
                    f"{self.where}, column {pick.label}: cannot convert the unit {pick.unit!r} of "
                    f"{name}; give it in {next(iter(pick.column.units))}, or choose another column "
                    f"with --column {name}=NAME{or_none}"
                )

    def _take(self, pick: Pick) -> None:
        downward = pick.heading.standard_name.startswith(("depth", "downward"))
        self.picks[pick.column.name] = pick._replace(
            downward=downward or named(pick.heading, DOWNWARD)
        )

    def _is_free(self, position: int) -> bool:
        return all(pick.position != position for pick in self.picks.values())

    def _covered(self, column: Column) -> bool:
        """Whether this role, or one that says the same, has a column."""
        if column.instead_of:
            primary = next(c for c in self.columns if c.name == column.instead_of)
            if (
                any(map(_is_own_name, self._fits(primary)))
                and primary.name not in self.hints.column
            ):
                return True
        stand_ins = [c.name for c in self.columns if c.instead_of == column.name]
        return any(name in self.picks for name in (column.name, column.instead_of, *stand_ins))

    def _rivalry(self, column: Column, rivals: list[Pick]) -> InputError:
        options = [option_for(column.name, pick.position, pick.heading) for pick in rivals[:4]]
        if len(set(options)) < len(options):
            options = [f"--column {column.name}={pick.position + 1}" for pick in rivals[:4]]
        if column.optional:
            options.append(f"--column {column.name}={NO_COLUMN}")
        return self._error(
            f": columns {' and '.join(pick.label for pick in rivals[:8])} could each be "
            f"{column.name}; choose with {' or '.join(options)}"
        )

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.where}{message}. {listing(self.headings)}")


def _is_above_sea(pick: Pick) -> bool:
    return bool(units.SEA_LEVEL.search(units.plain(pick.heading.text)))


def _is_own_name(pick: Pick) -> bool:
    fit = pick.column.fit(pick.heading)
    return fit is not None and fit[0] == Fit.EXACT and pick.column.accepts(pick.unit)
