"""What was read from a file: the `read` of the JSON reports, and its line of text."""

from collections.abc import Mapping
from typing import Any

from mlmc_ref.errors import InputError
from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.table import Table


def summarise(table: Table) -> dict[str, Any]:
    columns = {
        role: {
            "column": pick.heading.name or None,
            "number": pick.position + 1,
            "chosen": pick.chosen,
            "unit": pick.unit.strip()
            or (None if pick.column.any_unit else next(iter(pick.column.units), None)),
            "unit_assumed": units.is_blank(pick.unit),
            "positive": "down" if pick.downward else "up",
        }
        for role, pick in table.picks.items()
    }
    return {
        "file": table.path,
        "sheet": table.sheet,
        "columns": columns,
        "time": table.time,
        "first_time": table.first_time,
        "times": table.times.size,
        "ground": table.hints.ground,
        "rows_used": table.rows.size,
        "rows_dropped": sum(table.dropped.values()),
        "dropped": {reason: count for reason, count in table.dropped.items() if count},
        "warnings": table.warnings,
    }


def summary_line(read: Mapping[str, Any]) -> str:
    source = f"{read['file']}, sheet {read['sheet']}" if read["sheet"] else read["file"]
    parts = [", ".join(_describe_column(role, column) for role, column in read["columns"].items())]
    if read["ground"] is not None:
        parts.append(f"ground at {read['ground']:g} m")
    if read["time"] is not None:
        among = f", of {read['times']} times" if read["times"] > 1 else ""
        parts.append(f"at {read['time']:.12g} s{among}")
    rows = f"{read['rows_used']:,} rows used, {read['rows_dropped']:,} dropped"
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in read["dropped"].items())
    parts.append(f"{rows} ({reasons})" if reasons else rows)
    line = f"Read {source}: {'; '.join(parts)}"
    if "density" in read["columns"]:
        line += ". The air's density is used in the model; --column density=none leaves it out"
    return line


def _describe_column(role: str, column: Mapping[str, Any]) -> str:
    unit, assumed = column["unit"], column["unit_assumed"]
    name = column["column"] or f"column {column['number']}"
    name = name.removesuffix(f"({unit})").removesuffix(f"[{unit}]").strip()
    notes = []
    if unit:
        notes.append(f"{unit} assumed" if assumed else str(unit))
    if column["positive"] == "down":
        notes.append("positive down")
    return f"{role} = {name} [{', '.join(notes)}]" if notes else f"{role} = {name}"


def checked_summary(stored: Any) -> Mapping[str, Any] | None:
    """A summary from a result file, which someone may have edited."""
    try:
        if stored is not None:
            "".join([summary_line(stored), *stored["warnings"]])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("its key 'read' is damaged; remove that key") from None
    return stored and dict(stored)
