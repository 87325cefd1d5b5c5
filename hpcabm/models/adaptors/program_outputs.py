"""The outputs of a program's run, gathered from its tables by period and unit."""

from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.data.panel import Block
from hpcabm.models.adaptors.program_settings import OUTPUT, OutputTable
from hpcabm.models.adaptors.program_tables import WrittenTable, read_written
from hpcabm.models.settings import ModelSettings

ROUNDING = 1e-6
"""The share of a period by which a time may be off, as 0.1 + 0.2 is."""


def read_outputs(
    folder: Path, block: Block, outputs: Sequence[str], model: ModelSettings, unit_names: Sequence[str] = ()
) -> dict[str, Any]:
    """Return each output as (periods so far, units). A row that is not there is masked; an empty cell is NaN.

    `unit_names` are the data's labels for the block's units.
    """
    columns = {name: model.observe.get(name, name) for name in outputs or model.observe}
    entries = model.output_tables or [OutputTable.read(OUTPUT, "tables")]
    sources = {name: _source(column, entries) for name, column in columns.items()}
    tables = []
    for entry in entries:
        wanted = [column for owners, column in sources.values() if entry in owners]
        tables.append(read_written(folder, entry, wanted, model, everything=not columns))
    if not columns:
        sources = _all_columns(tables, skip_text=bool(model.tables))
    units = _units(tables, block.units, unit_names)
    cells = [_cells(own, unit, block, model) for own, unit in zip(tables, units, strict=True)]
    length = max(period.max() + 1 for _, period, _ in cells)
    found = {}
    for name, (owners, column) in sources.items():
        index = _holder(tables, owners, name, column)
        own, (used, period, unit) = tables[index], cells[index]
        if own.time is None and period.max() + 1 < length:
            raise InputError(f"{own.table.name} has fewer periods than another table, and no `time` to say which.")
        values = np.ma.MaskedArray(np.zeros((length, unit.max() + 1)), True)
        values[period, unit] = own.numbers(column)[used]
        found[name] = values[:, 0] if values.shape[1] == 1 and own.unit is None else values
    return found


def _source(column: str, entries: list[OutputTable]) -> tuple[list[OutputTable], str]:
    """Return the tables in which to look for a column, which may be named as `table:column`."""
    table, colon, rest = column.partition(":")
    owners = [own for own in entries if colon and table in (own.name, own.path, PurePath(own.path).name)]
    return (owners, rest) if owners else (entries, column)


def _all_columns(tables: list[WrittenTable], *, skip_text: bool) -> dict[str, tuple[list[OutputTable], str]]:
    """Take every column as an output. One that several tables have, such as the number of the run, is left out."""
    names = [name for own in tables for name in own.names]
    found = {
        name: ([own.settings], name)
        for own in tables
        for name in own.table.frame.columns
        if name not in (own.time, own.unit, *own.settings.where) and names.count(name) < 2
        if not skip_text or own.table.plain_numbers(name) is not None
    }
    if not found:
        raise InputError('no column is an output in one table alone. Name some, as in observe = { y = "a.csv:y" }.')
    return found


def _holder(tables: list[WrittenTable], owners: list[OutputTable], name: str, column: str) -> int:
    searched = [own for own in tables if own.settings in owners]
    holders = [index for index, own in enumerate(tables) if own.settings in owners and column in own.table.frame]
    if not holders:
        known = [name for own in searched for name in own.names if name]
        raise InputError(
            f"{', '.join(own.table.name for own in searched)}: there is no column {column!r}. "
            f"{suggest(column, known)} Name the column under `observe`."
        )
    if len(holders) > 1:
        first, second = (tables[index].settings for index in holders[:2])
        if first.path == second.path and not (first.name and second.name):
            raise InputError(f"`tables` reads {first.path} twice. Give each entry a `name`, and observe 'name:column'.")
        raise InputError(
            f"{first.path} and {second.path} both have a column {column!r}. "
            f'Say which, as in observe = {{ "{name}" = "{first.name or first.path}:{column}" }}.'
        )
    return holders[0]


def _cells(own: WrittenTable, unit: np.ndarray, block: Block, model: ModelSettings) -> tuple[np.ndarray, ...]:
    """Return which rows count, and the period and the unit of each of those."""
    rows = len(own.table.frame)
    if own.time is not None or own.settings.first is not None or own.settings.every is not None:
        period = _periods(own, unit, block, model)
    elif own.unit is not None or rows == block.periods or (rows < block.periods and block.units == 1):
        period = _counted(own, unit)
        if model.tables and own.unit is not None:
            _refuse_doubtful_counts(own, unit, block)
    elif rows == block.periods * block.units:
        period, unit = np.divmod(np.arange(rows), block.units)
    else:
        raise InputError(
            f"{own.table.name} has {rows} rows for {block.periods} periods. Add the columns `time` and `unit`, "
            "or name its own " + own.advice('time = "year", unit = "id"') + "."
        )
    used = (period >= 0) & (period < block.periods)
    period, unit = period[used], unit[used]
    if len(np.unique(period * (unit.max() + 1) + unit)) < len(period):
        raise InputError(
            f"{own.table.name} has several rows for one time. Tell them apart in a column `unit`, or name its own "
            + own.advice('unit = "id"')
            + ". There, `where` chooses rows."
        )
    return used, period, unit


def _refuse_doubtful_counts(own: WrittenTable, unit: np.ndarray, block: Block) -> None:
    """Without times, a row for the start or a unit that comes late would shift the periods."""
    rows = np.unique(unit, return_counts=True)[1]
    if rows.max() > block.periods or rows.min() < rows.max():
        found = f"{rows.min():,} to {rows.max():,}" if np.ptp(rows) else f"{rows.max():,}"
        advice = own.advice('time = "day"')
        raise InputError(
            f"{own.table.name} has {found} rows a unit for {block.periods:,} periods. Name its column of times "
            f"{advice}. If it has none, give first = 1 where each unit's first row is period 1, or first = 2 where "
            "its second is."
        )


def _counted(own: WrittenTable, unit: np.ndarray) -> np.ndarray:
    """Return how many rows of its unit stand before each row."""
    return own.table.frame.groupby(unit).cumcount().to_numpy().astype(np.int64)


def _periods(own: WrittenTable, unit: np.ndarray, block: Block, model: ModelSettings) -> np.ndarray:
    """Return each row's period from 0, and -1 for a row between periods. Without times, rows count from 1."""
    time = own.numbers(own.time) if own.time else _counted(own, unit) + 1.0
    first, every = own.settings.first, own.settings.every
    steps = (time - ((every or 1) if first is None else first)) / (every or 1)
    period = np.round(steps)
    is_whole = np.abs(steps - period) < ROUNDING
    is_odd = np.isnan(time) | (~is_whole & (every is None)) | ((time < 0) & (first is None))
    if is_odd.any() or not (is_whole & (period >= 0) & (period < block.periods)).any():
        raise InputError(
            f"{own.table.place(int(np.argmax(is_odd)))}: `{own.time or 'time'}` must count the periods from 1. Or "
            "give the time of the first period, and from one to the next, "
            + own.advice("first = 2020, every = 1")
            + "."
        )
    is_one_short = (period.min(), period.max()) == (-1, block.periods - 2)
    may_have_stopped = model.after_stop is not None or not model.tables
    if first is None and is_one_short and not may_have_stopped and own.time != "[step]":
        raise InputError(
            f"{own.table.name} counts from 0, and ends one period early. If 0 is the first period, say so "
            + own.advice("first = 0")
            + ". If it is the start, and the run has stopped, give first = 1."
        )
    return np.where(is_whole, period, -1).astype(np.int64)


def _units(tables: list[WrittenTable], units: int, names: Sequence[str]) -> list[np.ndarray]:
    """Return each row's unit. Tables whose columns of units have one name mean the same units by the same labels."""
    labelled = [own.table.labels(own.unit) if own.unit else None for own in tables]
    seen: dict[str | None, dict[str, None]] = {}
    for own, found in zip(tables, labelled, strict=True):
        if found:
            codes, labels = found
            by_first_row = np.argsort(np.unique(codes, return_index=True)[1])
            seen.setdefault(own.unit, {}).update(dict.fromkeys(labels[code] for code in by_first_row))
    numbers = {column: _numbered(list(labels), units, names) for column, labels in seen.items()}
    return [
        np.array([numbers[own.unit][label] for label in found[1]])[found[0]]
        if found
        else np.zeros(len(own.table.frame), np.int64)
        for own, found in zip(tables, labelled, strict=True)
    ]


def _numbered(labels: list[str], units: int, names: Sequence[str]) -> dict[str, int]:
    """Numbers count the units from 1 or else from 0. Other labels are the data's `names`, or go by their first row."""
    if units > 1 and all(label.isdecimal() for label in labels):
        lowest = min(1, *map(int, labels))
        if max(map(int, labels)) - lowest < units:
            return {label: int(label) - lowest for label in labels}
    of_data = {name: number for number, name in enumerate(names)} if units > 1 else {}
    strangers = [label for label in labels if label not in of_data]
    if not strangers:
        return of_data
    for number, label in enumerate(labels):
        if not label.isdecimal() and of_data.get(label, number) != number:
            raise InputError(
                f"the data have its unit {label!r}, but not {strangers[0]!r}. Give the program and the data the "
                "same units, spelt alike."
            )
    return {label: number for number, label in enumerate(labels)}
