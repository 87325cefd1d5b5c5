"""Finding and reading one of the tables that a program has written."""

import glob
import io
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.base.text_files import read_text
from hpcabm.models.adaptors.program_settings import OUTPUT, OutputTable
from hpcabm.models.settings import ModelSettings

if TYPE_CHECKING:
    import pandas as pd

    from hpcabm.data.table import Table

OUTPUT_FILE = "output.csv"
TIME_COLUMNS = ("[step]", "time", "tick", "step")
"""The first is NetLogo's, and the third Repast's."""
MOST_SHOWN = 12


def pattern_of(table: OutputTable) -> str:
    """Return where a table is in the scratch folder. A field in its name, such as {seed}, may be anything."""
    return OUTPUT_FILE if table.path == OUTPUT else re.sub(r"\{\w+\}", "*", table.path.removeprefix("{scratch}/"))


@dataclass
class WrittenTable:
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


def read_written(
    folder: Path, entry: OutputTable, wanted: list[str], model: ModelSettings, *, everything: bool
) -> WrittenTable:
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
    return WrittenTable(
        entry, table, list(dict.fromkeys([*table.frame, *names])), entry.time or next(known, None), unit
    )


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
