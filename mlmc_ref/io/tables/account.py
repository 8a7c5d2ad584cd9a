"""What was read from a file: the `read` of the JSON reports, and its line of text."""

from collections.abc import Mapping
from typing import Any

from mlmc_ref.errors import InputError
from mlmc_ref.io.tables import units
from mlmc_ref.io.tables.choice import Raw
from mlmc_ref.io.tables.hints import Hints


def account_of(path: str, raw: Raw, hints: Hints) -> dict[str, Any]:
    columns = {
        role: {
            "column": pick.heading.text.strip().strip("\"'") or None,
            "number": pick.position + 1,
            "chosen": pick.fit is None and role in hints.column,
            "unit": pick.unit.strip()
            or (None if pick.column.any_unit else next(iter(pick.column.units), None)),
            "unit_assumed": units.is_blank(pick.unit),
            "positive": "down" if pick.downward else "up",
        }
        for role, pick in raw.picks.items()
    }
    return {
        "file": path,
        "sheet": raw.sheet,
        "columns": columns,
        "time": raw.time,
        "first_time": float(raw.times[0]) if raw.times.size else None,
        "times": raw.times.size,
        "ground": hints.ground,
        "rows_used": raw.rows.size,
        "rows_dropped": sum(raw.dropped.values()),
        "dropped": {reason: count for reason, count in raw.dropped.items() if count},
        "warnings": raw.warnings,
    }


def in_words(read: Mapping[str, Any]) -> str:
    roles = []
    for role, column in read["columns"].items():
        notes = [f"{column['unit']}{' assumed' * column['unit_assumed']}"] * bool(column["unit"])
        notes += ["positive down"] * (column["positive"] == "down")
        name = column["column"] or f"column {column['number']}"
        name = name.removesuffix(f"({column['unit']})").removesuffix(f"[{column['unit']}]").strip()
        roles.append(f"{role} = {name}" + f" [{', '.join(notes)}]" * bool(notes))
    parts = [", ".join(roles)]
    if read["ground"] is not None:
        parts.append(f"ground at {read['ground']:g} m")
    if read["time"] is not None:
        parts.append(
            f"at {read['time']:.12g} s" + f", of {read['times']} times" * (read["times"] > 1)
        )
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in read["dropped"].items())
    dropped = f"{read['rows_dropped']:,} dropped" + f" ({reasons})" * bool(reasons)
    sheet = f", sheet {read['sheet']}" * bool(read["sheet"])
    parts.append(f"{read['rows_used']:,} rows used, {dropped}")
    return f"Read {read['file']}{sheet}: {'; '.join(parts)}"


def checked_account(stored: Any) -> Mapping[str, Any] | None:
    """One from a result file, which someone may have edited."""
    try:
        if stored is not None:
            "".join([in_words(stored), *stored["warnings"]])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("its key 'read' is damaged; remove that key") from None
    return stored and dict(stored)
