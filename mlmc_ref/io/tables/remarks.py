"""What comments and titles say of units. Prose changes nothing, and at most earns a warning."""

import re
from collections.abc import Sequence

from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.columns import bare, without_unit
from mlmc_ref.io.tables.table import Pick, Table

UNITS_LABEL = re.compile(r"^[\s#!%/]*(units?\s*[:=])?", re.IGNORECASE)
LONGEST_REMARK = 500
"""Only so much of a line is searched, which bounds the time that a long one takes."""
_NAME_WITH_UNIT = re.compile(
    r"""\s* (?P<name> [^\s,;:=(\[]+ ) \s*
    (?: [:=]? \s* [(\[] (?P<bracketed> [^)\]]* ) [)\]]
      | (?: (?:is\s+|are\s+)? in\s | (?:units?\s*)? [:=] ) \s* (?P<plain> [^\s,;]+ (?:\ \S+-\d)? )
    ) \s* (?: [,;.] | and\s )? \s*""",
    re.VERBOSE | re.IGNORECASE,
)
_WORD_AFTER_NO_NUMBER = re.compile(r"(?<![\d.])(?<!\d )\b[^\W\d][\w/]*")
_DIMENSIONLESS = re.compile(r".*[(\[]\s*-\s*[)\]]\W*|-")


def apply_remarks(table: Table, remarks: Sequence[str]) -> None:
    """Give a column without a unit the one of a remark such as "# z in km", or warn of prose."""
    remarks = [remark[:LONGEST_REMARK] for remark in remarks]
    names = {bare(without_unit(heading.name)) for heading in table.headings}
    names = names.union(*map(_names_of, table.picks.values()))
    stated, prose = [], []
    for remark in remarks:
        pairs = _names_with_units(remark)
        if pairs and all(name in names for name, _ in pairs):
            stated += pairs
        else:
            prose.append(remark)
    for role, pick in table.picks.items():
        if not units.is_blank(pick.unit):
            continue
        own = [unit for name, unit in stated if name in _names_of(pick)]
        sizes = {units.size(unit, pick.column.units) for unit in own}
        if len(sizes) == 1 and None not in sizes:
            table.picks[role] = pick._replace(unit=own[0])
        elif sign := _sign_of_other_unit(pick, [*own, *prose, pick.heading.long_name]):
            table.warn(
                f"column {pick.label} was taken in {next(iter(pick.column.units))}, but {sign}; "
                "give its unit in its heading, in brackets"
            )


def _names_of(pick: Pick) -> set[str]:
    role = bare(pick.column.name)
    return {bare(pick.heading.name), role, role + "s"} - {""}


def _names_with_units(remark: str) -> list[tuple[str, str]]:
    """Empty unless the remark is nothing else."""
    text = UNITS_LABEL.sub("", remark.strip(' \t,;"')).removesuffix(".")
    matches = list(_NAME_WITH_UNIT.finditer(text))
    if "".join(match[0] for match in matches) != text:
        return []
    return [(bare(match["name"]), match["plain"] or match["bracketed"]) for match in matches]


def _sign_of_other_unit(pick: Pick, remarks: Sequence[str]) -> str:
    known = pick.column.units
    if known in (units.LENGTH, units.SPEED) and any(
        map(_DIMENSIONLESS.fullmatch, pick.heading[:2])
    ):
        return "it is marked as having no dimension"
    for remark in remarks:
        words = _WORD_AFTER_NO_NUMBER.findall(remark.replace(" s-1", "/s"))
        # Words such as "hour" and "min" are common, so they count only beside the column's name.
        if known is not units.DURATION or _names_of(pick) & set(map(bare, words)):
            for word in words:
                if units.size(word, known) not in (None, 1):
                    return f"the file mentions {word}"
    return ""
