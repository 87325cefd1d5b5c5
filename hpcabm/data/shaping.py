"""From the table in a file to a long one of the wanted rows, with a column for each role and variable."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError, suggest
from hpcabm.base.limits import refuse_above
from hpcabm.data import cells
from hpcabm.data.settings import DataSettings
from hpcabm.data.table import Table, folded, read_table
from hpcabm.data.times import time_axis


def read_long(source: Path | pd.DataFrame, data: DataSettings) -> Table:
    variables = [*data.outputs, *data.inputs]
    across = data.named(data.wide)[0] if data.wide else None
    keys = [name for role in ("block", "unit", "time", "type", "strata") for name in data.named(role)]
    keys = [name for name in (*keys, *data.where) if name != across and name not in data.columns]
    options: Any = {"decimal": data.decimal, "sheet": data.sheet}
    if across is None:
        named = {name: str(data.columns.get(name, name)) for name in variables}
        table = read_table(source, [*keys, *named.values()], **options)
        renamed = {name: table.frame[column] for name, column in named.items()}
        words = {name: table.value_labels.get(column, {}) for name, column in named.items()}
        table = replace(table, frame=table.frame.assign(**renamed), value_labels={**table.value_labels, **words})
    else:
        spread: dict[str, dict[str, str]] = {}
        variables = [name for name in variables if name != across]

        def pick(others: list[str], place: str) -> list[str]:
            spread.update(_find_spread(data, [name for name in variables if name not in keys], others, place))
            return list(dict.fromkeys(column for own in spread.values() for column in own.values()))

        table = _melt(
            read_table(
                source, [key for key in keys if key not in variables or key in data.inputs], others=pick, **options
            ),
            spread,
            across,
        )
    kept = _filtered(table, data)
    notes = [f"decimal {'comma' if table.decimal == ',' else 'point'}"] * bool(
        table.row_word == "line" and table.decimal
    )
    notes += [f"wide across {data.wide}"] * bool(across) + [f"{len(kept.frame):,} of {len(table.frame):,} rows used"]
    return replace(kept, how="; ".join([table.how, *notes]))


def _find_spread(data: DataSettings, variables: list[str], header: list[str], place: str) -> dict[str, dict[str, str]]:
    """Return each variable's columns, by their label along the wide dimension; "" for one that serves all."""
    found: dict[str, dict[str, str]] = {}
    for name in sorted(variables, key=lambda name: -len(name)):  # So that "price_a" is not taken for "price".
        free = [column for column in header if all(column not in own.values() for own in found.values())]
        given = data.columns.get(name)
        if isinstance(given, list):
            for column in set(given) - set(header):
                raise InputError(f"{place}: there is no column {column!r}. {suggest(column, header)}")
            found[name] = dict(zip(given, given, strict=True))
            continue
        pattern = re.escape(given).replace(r"\*", "(.+)", 1) if given else re.escape(name) + r"[ _.\-]?(.+)"
        matches = [(re.fullmatch(pattern, column, re.IGNORECASE), column) for column in free]
        found[name] = {(m[1] if m.groups() else ""): column for m, column in matches if m}
        if data.wide == "time" and not given:
            found[name] = {label: column for label, column in found[name].items() if label[0].isdigit()}
        found[name] = found[name] or dict(zip([""], [c for c in free if folded(c) == folded(name)], strict=False))
    lacking = [name for name in variables if not found[name]]
    if len(lacking) == 1 and lacking[0] not in data.columns:  # The columns bear only their labels, such as years.
        free = [column for column in header if all(column not in own.values() for own in found.values())]
        found[lacking[0]] = {c: c for c in free if data.wide != "time" or re.search(r"^\d|\d{4}$", c)}
    for name in variables:
        if not found[name]:
            raise InputError(
                f'{place}: no columns are named like "{name}_1". Say which they are, with * for the {data.wide}, as in '
                f'columns = {{ {name} = "round.*.{name}" }}.'
            )
    return found


def _melt(table: Table, spread: Mapping[str, Mapping[str, str]], across: str) -> Table:
    labels = list(dict.fromkeys(label for own in spread.values() for label in own if label))
    if not labels:
        raise InputError(f"{table.name} has one column for each variable, so it is not wide. Remove `wide`.")
    refuse_above("rows", len(table.frame) * len(labels), f"As a long table, {table.name}", "Keep fewer columns.")
    used = [column for own in spread.values() for column in own.values()]
    fixed, parts = table.frame.drop(columns=used), []
    for label in labels:
        own = {
            name: table.frame[c] if (c := columns.get(label, columns.get(""))) else None
            for name, columns in spread.items()
        }
        parts.append(fixed.assign(**own, **{across: label}))
    words = {name: table.value_labels.get(next(iter(own.values())), {}) for name, own in spread.items()}
    long = replace(table, frame=pd.concat(parts), value_labels={**table.value_labels, **words})
    # A wide table has a cell for every period of every block, also past a short block's end.
    filled = np.zeros(len(long.frame), bool)
    for name in (name for name, own in spread.items() if "" not in own):
        codes, keys = long.keys(name)
        filled |= np.array([own[0] != "" for own in keys])[codes]
    return long.only(filled)


def _filtered(table: Table, data: DataSettings) -> Table:
    for column, given in data.where.items():
        condition = given if isinstance(given, dict) else {"is": given}
        kept = np.ones(len(table.frame), bool)
        for kind, value in condition.items():
            if kind in ("min", "max"):
                own, limit = _ordered(table, column, value, data)
                kept &= own >= limit if kind == "min" else own <= limit
            else:
                kept &= _is_among(table, column, value if isinstance(value, list) else [value]) == (kind == "is")
        if not kept.any():
            raise InputError(f"{table.name}: no row is left by the condition on {column!r} in `where`. Loosen it.")
        table = table.only(kept)
    return table


def _is_among(table: Table, column: str, values: list[Any]) -> np.ndarray:
    codes, keys = table.keys(column)
    wanted, there = {cells.key(value): value for value in values}, {key for own in keys for key in own}
    for key in wanted.keys() - there - {""}:
        choices = [*table.value_labels.get(column, {}).values()] or sorted(table.distinct(column)[1])
        raise InputError(
            f"{table.name}: `where` names {wanted[key]!r}, which column {column!r} does not hold. "
            f"{suggest(str(wanted[key]), choices)}"
        )
    return np.array([any(key in wanted for key in own) for own in keys])[codes]


def _ordered(table: Table, column: str, limit: Any, data: DataSettings) -> tuple[np.ndarray, float]:
    """Return a column and a limit as numbers on one scale. A limit that is no number is a date."""
    if isinstance(limit, int | float):
        return table.numbers(column, missing=data.missing), limit
    dates = time_axis(table, column, data.date_format).dates
    try:
        if dates is not None:
            return dates.astype("datetime64[s]").astype(np.int64), pd.Timestamp(limit).timestamp()
    except (TypeError, ValueError):
        pass
    raise InputError(f"{table.name}: column {column!r} cannot be held against {limit!r}. Give a number or a date.")
