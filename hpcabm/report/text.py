"""A report as plain text."""

import math
import textwrap
from typing import Any, NamedTuple

from hpcabm.base.errors import count
from hpcabm.report.contents import Contents, label_text
from hpcabm.studies.base import Row

WIDTH = 100
MOST_ROWS = 60
LOCATIONS = ("estimate", "lower", "upper")


class Digits(NamedTuple):
    """A number that needs more than four significant digits to show its own uncertainty."""

    value: float
    digits: int


def as_text(contents: Contents) -> str:
    state = "complete" if contents.complete else "UNFINISHED"
    kind = contents.description["kind"]
    parts = [f"{contents.store}: {kind}, {state}, {count(contents.model_runs, 'model run')}"]
    parts += [f"{name}\n{_table(rows)}" for name, rows in contents.tables.items() if rows]
    if contents.notes:
        parts.append(textwrap.fill(" ".join(contents.notes), WIDTH))
    if contents.warnings:
        items = [textwrap.fill(text, WIDTH, initial_indent="- ", subsequent_indent="  ") for text in contents.warnings]
        parts.append("\n".join(["warnings", *items]))
    return "\n\n".join(parts)


def readable(rows: list[Row]) -> list[Row]:
    """Fold the columns that a reader takes in together, and drop those that another column spells out."""
    folded = []
    for row in rows:
        shown: Row = {}
        spread = row.get("std_error") or abs((row.get("upper") or 0) - (row.get("lower") or 0)) / 4
        for name, value in row.items():
            if name in LOCATIONS and value and spread and abs(value) > 100 * spread:
                shown[name] = Digits(value, min(math.ceil(math.log10(abs(value) / spread)) + 2, 15))
            elif name == "range_low":
                shown["search range"] = f"[{value:g}, {row['range_high']:g}]"
            elif name not in ("range_high", "significant"):
                shown[name] = value
        folded.append(shown)
    return folded


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, Digits):
        return f"{value.value:.{value.digits}g}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "".join(letter if letter.isprintable() else " " for letter in label_text(value))


def _table(rows: list[Row]) -> str:
    hidden = max(len(rows) - MOST_ROWS, 0) if "time" in rows[0] else 0
    rows = readable(rows[: MOST_ROWS // 2] + rows[-MOST_ROWS // 2 :] if hidden else rows)
    columns = []
    for name in rows[0]:
        cells = [name, *(cell(row[name]) for row in rows)]
        align = str.ljust if any(isinstance(row[name], str | list | dict) for row in rows) else str.rjust
        columns.append([align(text, max(map(len, cells))) for text in cells])
    lines = ["  " + "  ".join(line).rstrip() for line in zip(*columns, strict=True)]
    if hidden:
        lines.insert(1 + MOST_ROWS // 2, f"  ... {count(hidden, 'more row')}; --csv and --json give them all")
    return "\n".join(lines)
