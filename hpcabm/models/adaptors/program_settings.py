"""The entries of a program's lists under `[model]`: the files that a run is given, and the tables that it writes."""

from pathlib import PurePath
from typing import Any, Literal, Self

from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.base.settings import Settings

PREPARED = ("files", "links", "templates")
"""The keys that fill a run's scratch folder. Where two name one place, the later holds."""
OUTPUT = "{output}"


class Entry(Settings):
    """A path, or a table with a `path` and more."""

    path: str = Field(min_length=1, description="a path, which may hold * and ?")
    """A file, a folder or a pattern such as `input/*.csv`."""

    @classmethod
    def read(cls, entry: Any, key: str) -> Self:
        return cls.parse({"path": entry} if isinstance(entry, str) else entry, "model", key)


class PreparedFiles(Entry):
    to: str | None = Field(None, description="its path in the scratch folder")
    """Its place in the run's scratch folder. Default: its path in the job's folder, or else its name."""


class TemplateFiles(PreparedFiles):
    format: Literal["xml", "json", "yaml", "toml", "properties", "text"] | None = None
    """How values are escaped when they are filled in. Default: told by the file's name."""


class OutputTable(Entry):
    path: str = Field(min_length=1, description="a path, which may hold * and ?")
    """The table's path in the scratch folder. It must match one file; `*` and `**` stand for what varies, such as a
    date. `"{output}"` is that file, or else standard output."""
    name: str | None = Field(None, description="what `observe` calls the table")
    """What `observe` calls the table. Default: its path, or its file's name."""
    time: str | None = Field(None, description="the name of the column that tells the time")
    """The column of times. Default: `[step]`, `time`, `tick` or `step`."""
    unit: str | None = Field(None, description="the name of the column that tells the units apart")
    """The column of units. A job without units averages over them. Default: `unit`."""
    first: float | None = Field(None, description="the time of the first period, as a number")
    """The time of the first period. Earlier rows are ignored. Default: the same as `every`."""
    every: float | None = Field(None, gt=0, description="the time from one period to the next, as a number above 0")
    """The time from one period to the next. Rows in between are ignored. Default: 1."""
    where: dict[str, str | int | float] = Field({}, description='a table such as { region = "north" }')
    """The rows to keep: `{ state = "infected" }`."""
    header: list[str] = Field([], description="a list with a name for each column")
    """The names of the columns, for a file that has none."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a program that writes decimal commas."""


def refuse_outside(path: str, key: str) -> None:
    if PurePath(path).is_absolute() or ".." in PurePath(path).parts or path.startswith(("~", "{folder}")):
        problem = f"{path!r} is not inside the run's scratch folder, so runs would share it. Give a path within that."
        raise SettingError(("model", key), problem)
