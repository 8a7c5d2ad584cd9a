"""Signs that a file means something other than what was read. Each becomes a warning."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.choice import Raw, label_of

_WORD_AFTER_NO_NUMBER = re.compile(r"(?<![\d.])(?<!\d )\b[^\W\d][\w/]+")
_DIMENSIONLESS = re.compile(r".*[(\[]\s*-\s*[)\]]\W*|-")


def unit_warnings(path: str, raw: Raw, remarks: Sequence[str]) -> list[str]:
    """For a length or a speed that was taken as SI."""
    words, warnings = _WORD_AFTER_NO_NUMBER.findall(" \n".join(remarks)[:20_000]), []
    for pick in raw.picks.values():
        known = pick.column.units
        if known not in (units.LENGTH, units.SPEED) or not units.is_blank(pick.unit):
            continue
        signs = [f"the file mentions {w}" for w in words if units.size(w, known) not in (None, 1)]
        if any(_DIMENSIONLESS.fullmatch(text) for text in pick.heading[:2]):
            signs = ["it is marked as having no dimension"]
        if signs:
            warnings.append(
                f"{path}: column {pick.label} was taken in {next(iter(known))}, but {signs[0]}; "
                "give its unit in its heading, in brackets"
            )
    return warnings


def row_groups(raw: Raw, ends: Mapping[int, Sequence[object]]) -> str:
    """How the rows fall into groups, as those of several times do; or nothing.

    `ends` has the first two and the last two values of each column. In order of time, it is the
    time that repeats at both ends. In order of trajectories, it is their number.
    """
    taken = {pick.position for pick in raw.picks.values()}
    for position, (first, second, before_last, last) in ends.items():
        if position not in taken and first == second != before_last == last:
            return f"by column {label_of(position, raw.headings[position])}"
    if raw.rows[-1] - raw.rows[0] >= raw.rows.size:
        sizes = np.diff((np.diff(raw.rows) > 1).nonzero()[0], prepend=-1, append=raw.rows.size - 1)
        if sizes.min() == sizes.max() > 1:
            return f"of {sizes[0]:,} rows"
    return ""
