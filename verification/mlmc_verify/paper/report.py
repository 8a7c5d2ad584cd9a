"""The files of a reproduction: plots, CSV data, the claims, and one self-contained page."""

import base64
import math
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from mlmc_ref import __version__
from mlmc_ref.io import csv_text, save_figure, write_text
from mlmc_verify.paper.content import ABOUT, Claim, Figure, Section, Table
from mlmc_verify.paper.drawing import data_rows, draw

FORMAT = "mlmc-verify-paper/1"
STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; display: block; overflow-x: auto }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #ddd; text-align: left }
td:not(:first-child) { white-space: nowrap }
img { max-width: 100%; max-height: 26rem } figure { margin: 1.5rem 0 }
.reproduced { color: #00694d } .not-reproduced { color: #b3261e; font-weight: 600 }
.inconclusive { color: #765b00 } .looser { background: #fff6dd; padding: .4rem .7rem }
"""
RULE = (
    "Each of our figures has its standard error, or in brackets its 99% interval. A claim is "
    "reproduced if that interval lies inside the accepted range, not reproduced if it lies "
    f'outside, and otherwise inconclusive. "About" is read as within a factor of {ABOUT:g}. Work '
    "is in particle steps, computed from measured biases and variances by the paper's rule."
)


def _describe_range(low: float, high: float) -> str:
    if low == -math.inf:
        return f"< {high:g}"
    if high == math.inf:
        return f"> {low:g}"
    if math.isclose(high, low * ABOUT**2):  # the range of "about" deserves few digits
        return " to ".join(f"{end:.2g}" if end < 10 else f"{end:.0f}" for end in (low, high))
    return f"{low:.5g} to {high:.5g}"


def claim_row(claim: Claim) -> dict[str, Any]:
    return {
        "claim": claim.statement,
        "paper": claim.paper,
        "accepted": _describe_range(*claim.accepted),
        "here": str(claim.ours),
        "verdict": claim.verdict,
    }


def write_items(folder: Path, section: Section, settings: dict[str, Any]) -> None:
    for item in section.items:
        rows = item.rows if isinstance(item, Table) else data_rows(item)
        write_text(folder / f"{item.name}.csv", csv_text(_file_header(settings), rows))
        if isinstance(item, Figure):
            picture = draw(item)
            for suffix in ("png", "pdf"):
                save_figure(picture, folder / f"{item.name}.{suffix}")


def write_report(folder: Path, sections: Sequence[Section], settings: dict[str, Any]) -> Path:
    claims = [claim for section in sections for claim in section.claims]
    rows = list(map(claim_row, claims))
    numbers = [
        row
        | {"value": c.ours.value, "standard_error": c.ours.error}
        | dict(zip(("low", "high"), c.ours.interval, strict=True))
        for row, c in zip(rows, claims, strict=True)
    ]
    write_text(folder / "claims.csv", csv_text(_file_header(settings), numbers))

    totals = ", ".join(
        f"{count} {verdict}" for verdict, count in Counter(c.verdict for c in claims).most_common()
    )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f'<meta name="format" content="{FORMAT}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>The paper, recomputed</title><style>{STYLE}</style><h1>The paper, recomputed</h1>",
        "<p>Katsiolides et al., <i>Multilevel Monte Carlo and Improved Timestepping Methods in "
        f"Atmospheric Dispersion Modelling</i>, by mlmc-ref {__version__}, seed {settings['seed']}"
        f"{'' if settings['full'] else ', with fewer samples than --full takes'}. "
        f"Of {len(claims)} claims: {totals}.</p>",
        f"<h2>Claims</h2>{_table(rows)}<p>{escape(RULE)}</p>",
    ]
    for section in sections:
        parts.append(f"<h2>{escape(section.title)}</h2>")
        if section.caveat:
            parts.append(f'<p class="looser">Looser than the paper: {escape(section.caveat)}</p>')
        for item in section.items:
            caption = escape(item.caption)
            if isinstance(item, Table):
                body = _table(item.rows)
            else:
                image = base64.b64encode((folder / f"{item.name}.png").read_bytes()).decode()
                body = f'<img alt="{caption}" src="data:image/png;base64,{image}">'
            parts.append(
                f"<figure>{body}<figcaption>{caption} ({item.name}.csv)</figcaption></figure>"
            )
    write_text(folder / "report.html", "\n".join(parts) + "\n</html>\n")
    return folder / "report.html"


def _file_header(settings: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "package_version": __version__, **settings}


def _table(rows: list[dict[str, Any]]) -> str:
    def cell(key: str, value: Any) -> str:
        kind = f' class="{value.replace(" ", "-")}"' if key == "verdict" else ""
        return f"<td{kind}>{escape(f'{value:,}' if isinstance(value, int) else str(value))}</td>"

    head = "".join(f"<th>{escape(key)}</th>" for key in rows[0])
    body = "\n".join(f"<tr>{''.join(cell(*item) for item in row.items())}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>"
