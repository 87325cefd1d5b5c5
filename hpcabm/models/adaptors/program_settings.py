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

    @classmethod
    def read(cls, entry: Any, key: str) -> Self:
        return cls.parse({"path": entry} if isinstance(entry, str) else entry, "model", key)


class PreparedFiles(Entry):
    to: str | None = Field(None, description="its path in the scratch folder")


class TemplateFiles(PreparedFiles):
    format: Literal["xml", "json", "yaml", "toml", "properties", "text"] | None = None


class OutputTable(Entry):
    name: str | None = Field(None, description="what `observe` calls the table")
    time: str | None = Field(None, description="the name of the column that tells the time")
    unit: str | None = Field(None, description="the name of the column that tells the units apart")
    first: float | None = Field(None, description="the time of the first period, as a number")
    every: float | None = Field(None, gt=0, description="the time from one period to the next, as a number above 0")
    where: dict[str, str | int | float] = Field({}, description='a table such as { region = "north" }')
    header: list[str] = Field([], description="a list with a name for each column")
    decimal: Literal[".", ","] | None = None


def refuse_outside(path: str, key: str) -> None:
    if PurePath(path).is_absolute() or ".." in PurePath(path).parts or path.startswith(("~", "{folder}")):
        problem = f"{path!r} is not inside the run's scratch folder, so runs would share it. Give a path within that."
        raise SettingError(("model", key), problem)
