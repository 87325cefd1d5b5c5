"""From the table in a file to a long one of the wanted rows, with a column for each role and variable."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcabm.data.settings import DataSettings
from hpcabm.data.table import Table, read_table
from hpcabm.data.times.axis import Axis
from hpcabm.data.times.parts import joined_times
from hpcabm.data.where import is_about_size, wanted_rows
from hpcabm.data.wide import find_spread, melt


def read_long(source: Path | pd.DataFrame, data: DataSettings) -> tuple[Table, Axis]:
    """Return the wanted rows and their times."""
    variables = data.variables
    across = data.named(data.wide)[0] if data.wide else None
    roles = [name for role in ("block", "unit", "time", "type", "strata") for name in data.named(role)]
    keys = [name for name in (*roles, *data.where) if name != across and name not in data.columns]
    if len(data.named("time")) > 1:
        keys = [name for name in keys if name != data.time_column]
    measured = {data.time_column, *variables, *(name for name, given in data.where.items() if is_about_size(given))}
    ids = set(keys) - measured
    options: Any = {"decimal": data.decimal, "sheet": data.sheet, "ids": ids, "time": data.time_column}
    if across is None:
        named = {name: str(data.columns.get(name, name)) for name in variables}
        table = read_table(source, [*keys, *named.values()], **options)
        renamed = {name: table.frame[column] for name, column in named.items()}
        words = {name: table.value_labels.get(column, {}) for name, column in named.items()}
        table = replace(table, frame=table.frame.assign(**renamed), value_labels={**table.value_labels, **words})
        present = np.ones(len(table.frame), bool)
    else:
        spread: dict[str, dict[str, str]] = {}
        headers: dict[str, str] = {}
        variables = [name for name in variables if name != across]
        # A variable that `where` names is still spread over its columns.
        keys = [name for name in keys if name in roles or name not in variables or name in data.inputs]

        def pick(others: list[str], place: str) -> list[str]:
            headers[across] = place
            spread.update(find_spread(data, [name for name in variables if name not in keys], others, place))
            return list(dict.fromkeys(column for own in spread.values() for column in own.values()))

        fixed = [key for key in keys if key not in variables or key not in data.outputs]
        table, present = melt(read_table(source, fixed, others=pick, **options), spread, across, data)
        table = replace(table, headers=headers)
    table, data = joined_times(table, data)
    rows, axis = wanted_rows(table, present, data)
    kept = table.only(rows)
    notes = [table.how]
    if table.is_text and table.decimal:
        notes.append("decimal comma" if table.decimal == "," else "decimal point")
    if across:
        notes.append(f"wide across {data.wide}")
    for meaning, fate in (("keep", "kept"), ("gap", "left out")):
        if flags := [flag for flag, own in data.flags.items() if own == meaning]:
            notes.append(f"values flagged {', '.join(flags)} {fate}")
    notes.append(f"{len(kept.frame):,} of {present.sum():,} rows used")
    return replace(kept, how="; ".join(notes)), axis.take(rows)
