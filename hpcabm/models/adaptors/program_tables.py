"""The tables that a program writes, gathered into the outputs of its run."""

import glob
import io
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcabm.base.errors import InputError, suggest
from hpcabm.base.text_files import read_text
from hpcabm.data.panel import Block
from hpcabm.models.adaptors.program_settings import OUTPUT, OutputTable
from hpcabm.models.settings import ModelSettings

if TYPE_CHECKING:
    import pandas as pd

    from hpcabm.data.table import Table

OUTPUT_FILE = "output.csv"
TIME_COLUMNS = ("[step]", "time", "tick", "step")
"""The first is NetLogo's, and the third Repast's."""
MOST_SHOWN = 12
ROUNDING = 1e-6
"""The share of a period by which a time may be off, as 0.1 + 0.2 is."""


def pattern_of(table: OutputTable) -> str:
    """Return where a table is in the scratch folder. A field in its name, such as {seed}, may be anything."""
    return OUTPUT_FILE if table.path == OUTPUT else re.sub(r"\{\w+\}", "*", table.path.removeprefix("{scratch}/"))


@dataclass
class _Written:
    """One table of a run. `time` and `unit` are its columns for those, if it has them."""

    settings: OutputTable
    table: "Table"
    names: list[str]
    """All its columns, of which `table` has the wanted ones."""
    time: str | None
    unit: str | None

    def advice(self, keys: str) -> str:
        return f'in its entry of `tables`, as in {{ path = "{self.settings.path}", {keys} }}'

    def numbers(self, column: str) -> np.ndarray:
        """Read a column. The keys that mend a data file would not help here."""
        cells = self.table.frame[column]
        if self.settings.decimal is None and cells.dtype.kind not in "biuf":
            self._refuse_commas(cells.astype("string").fillna(""))
        try:
            return self.table.numbers(column)
        except InputError as error:
            raise InputError("".join(str(error).partition("not a number.")[:2])) from None

    def _refuse_commas(self, texts: "pd.Series") -> None:
        """Java and C write numbers as the machine's language does, so 1,250 may be either."""
        for row in np.flatnonzero(texts.str.contains(",", regex=False))[:1]:
            if re.fullmatch(r"\s*-?[\d.]+,[\d,.]+([eE][-+]?\d+)?\s*", texts.iloc[row]):
                advice = self.advice('decimal = ","')
                raise InputError(
                    f"{self.table.place(row)}: the comma in {texts.iloc[row]!r} could mark decimals or thousands. "
                    f'Say which {advice}. For thousands, give decimal = ".".'
                )


def read_outputs(folder: Path, block: Block, outputs: Sequence[str], model: ModelSettings) -> dict[str, Any]:
    """Return each output as (periods so far, units). A row that is not there is masked; an empty cell is NaN."""
    columns = {name: model.observe.get(name, name) for name in outputs or model.observe}
    entries = model.output_tables or [OutputTable.read(OUTPUT, "tables")]
    sources = {name: _source(column, entries) for name, column in columns.items()}
    tables = []
    for entry in entries:
        wanted = [column for owners, column in sources.values() if entry in owners]
        tables.append(_read(folder, entry, wanted, model, everything=not columns))
    if not columns:
        sources = _all_columns(tables, skip_text=bool(model.tables))
    cells = [_cells(own, unit, block, model) for own, unit in zip(tables, _units(tables, block.units), strict=True)]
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


def _all_columns(tables: list[_Written], *, skip_text: bool) -> dict[str, tuple[list[OutputTable], str]]:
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


def _holder(tables: list[_Written], owners: list[OutputTable], name: str, column: str) -> int:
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


def _read(folder: Path, entry: OutputTable, wanted: list[str], model: ModelSettings, *, everything: bool) -> _Written:
    from hpcabm.data.table import read_table

    path = _file(folder, entry)
    needed = [name for name in (entry.time, entry.unit, *entry.where) if name]
    if len(model.tables) < 2:
        needed += wanted
    times = TIME_COLUMNS if model.tables else ("time",)
    optional = [*wanted, *(() if entry.time else times), *(() if entry.unit else ("unit",))]
    names: list[str] = []

    def others(rest: list[str], place: str) -> list[str]:
        names.extend(rest)
        if everything:
            return rest
        return [] if needed else [name for name in rest if rest.count(name) == 1][:1]  # Any, to count the rows.

    source: Any = path
    if entry.header:
        source = _without_header(path, entry.header, entry.decimal)
    elif path.suffix.lower() == ".json":
        source = _from_json(path)
    try:
        table = read_table(source, needed, optional, others=others, decimal=entry.decimal or ".")
    except InputError as error:
        raise InputError(str(error).replace("the DataFrame", str(path))) from None
    table = replace(table, name=str(path), is_dataframe=False)
    for column, value in entry.where.items():
        table = table.only(table.matches(column, value))
        if table.frame.empty:
            raise InputError(f"{path}: no row has {column} = {value!r}, as `where` asks.")
    # A column that is an output, such as a waiting time or the size of a step, does not tell the time.
    known = (name for name in times if name in table.frame and (name == "time" or name not in wanted))
    unit = entry.unit or ("unit" if "unit" in table.frame else None)
    return _Written(entry, table, list(dict.fromkeys([*table.frame, *names])), entry.time or next(known, None), unit)


def _file(folder: Path, entry: OutputTable) -> Path:
    pattern = pattern_of(entry)
    names = [pattern] if (folder / pattern).exists() else glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    if len(names) > 1:
        raise InputError(f"{entry.path} matches {_some(names)}. Narrow it to one file.")
    if names and (folder / names[0]).is_file() and (folder / names[0]).stat().st_size:
        return folder / names[0]
    there = [str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file() and file.stat().st_size]
    held = f"Its scratch folder holds {_some(there) or 'nothing'}."
    if entry.path == OUTPUT:
        raise InputError(
            "there was none. Write a CSV table to {output}, or print it if the command has no {output}. "
            f"Name a program's own files under `tables`. {held}"
        )
    raise InputError(f"there is no {entry.path}, or it is empty. {held} Correct `tables`, or have it write there.")


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names)[:MOST_SHOWN]) + (" and more" if len(names) > MOST_SHOWN else "")


def _without_header(path: Path, header: list[str], decimal: str | None) -> "pd.DataFrame":
    import pandas as pd

    text = read_text(path).content
    first = next((line for line in text.splitlines() if line.strip() and not line.startswith("#")), "")
    separator = next((mark for mark in ";\t," if mark in first and mark != decimal), r"\s+")
    try:
        frame = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype="string", comment="#")
    except ValueError as error:
        raise InputError(f"{path} is no table: {error}") from None
    if frame.shape[1] == len(header) + 1 and frame.iloc[:, -1].isna().all():  # Each row ends in a separator.
        frame = frame.iloc[:, :-1]
    if frame.shape[1] != len(header):
        raise InputError(f"{path} has {frame.shape[1]} columns, and `header` names {len(header)}. Name each.")
    return frame.set_axis(header, axis=1)


def _from_json(path: Path) -> "pd.DataFrame":
    """A list of records gives rows. In an object, each of the longest lists is a column, named by its dotted keys."""
    import pandas as pd

    try:
        content = json.loads(read_text(path).content)
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if isinstance(content, list) and all(isinstance(row, Mapping) for row in content):
        return pd.json_normalize(content)
    leaves = pd.json_normalize(content).iloc[0].items() if isinstance(content, dict) and content else ()
    lists = {name: x for name, x in leaves if isinstance(x, list) and not any(isinstance(y, list | dict) for y in x)}
    if not lists:
        raise InputError(f"{path} holds neither a list of records nor lists of numbers.")
    rows = max(map(len, lists.values()))
    return pd.DataFrame({name: own for name, own in lists.items() if len(own) == rows})


def _cells(own: _Written, unit: np.ndarray, block: Block, model: ModelSettings) -> tuple[np.ndarray, ...]:
    """Return which rows count, and the period and the unit of each of those."""
    rows = len(own.table.frame)
    if own.time is not None or own.settings.first is not None or own.settings.every is not None:
        period = _periods(own, unit, block, model)
    elif own.unit is not None or rows == block.periods or (rows < block.periods and block.units == 1):
        period = _counted(own, unit)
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


def _counted(own: _Written, unit: np.ndarray) -> np.ndarray:
    """Return how many rows of its unit stand before each row."""
    return own.table.frame.groupby(unit).cumcount().to_numpy().astype(np.int64)


def _periods(own: _Written, unit: np.ndarray, block: Block, model: ModelSettings) -> np.ndarray:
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


def _units(tables: list[_Written], units: int) -> list[np.ndarray]:
    """Return each row's unit. Tables whose columns of units have one name mean the same units by the same labels."""
    labelled = [own.table.labels(own.unit) if own.unit else None for own in tables]
    seen: dict[str | None, dict[str, None]] = {}
    for own, found in zip(tables, labelled, strict=True):
        if found:
            codes, labels = found
            by_first_row = np.argsort(np.unique(codes, return_index=True)[1])
            seen.setdefault(own.unit, {}).update(dict.fromkeys(labels[code] for code in by_first_row))
    numbers = {column: _numbered(list(labels), units) for column, labels in seen.items()}
    return [
        np.array([numbers[own.unit][label] for label in found[1]])[found[0]]
        if found
        else np.zeros(len(own.table.frame), np.int64)
        for own, found in zip(tables, labelled, strict=True)
    ]


def _numbered(labels: list[str], units: int) -> dict[str, int]:
    """Numbers say which unit is meant, counted from 1 or else from 0. Other labels go by their first row."""
    if units > 1 and all(label.isdecimal() for label in labels):
        lowest = min(1, *map(int, labels))
        if max(map(int, labels)) - lowest < units:
            return {label: int(label) - lowest for label in labels}
    return {label: number for number, label in enumerate(labels)}
