"""The `[model]` table."""

import re
import shlex
from typing import Any, Literal

from pydantic import Field

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.settings import Settings
from hpcabm.base.usercode import COMMAND
from hpcabm.models.adaptors.program_settings import (
    PREPARED,
    OutputTable,
    PreparedFiles,
    TemplateFiles,
    refuse_outside,
)

SOURCES = ("units", "periods", "name", "index", "types", "network", "inputs.NAME", "initial.NAME")
_FORMER_PROGRAM_SECONDS = 3600.0
_COMMAND = 'a list such as ["./market", "--seed", "{seed}"]'
Entries = list[str | dict[str, Any]]


class ModelSettings(Settings):
    name: Any = None
    command: str | list[str] | None = Field(None, description=_COMMAND)
    protocol: Literal["csv", "lines"] | None = None
    templates: Entries = Field([], description='a list of files to fill in for each run, such as ["config.xml"]')
    files: Entries = Field([], description='a list of files and folders to copy for each run, such as ["input"]')
    links: Entries = Field([], description='a list of files and folders to link for each run, such as ["maps"]')
    tables: Entries = Field([], description='a list of the tables that a run writes, such as ["out/firms.csv"]')
    options: dict[str, Any] = Field({}, description="a table of the model's fixed settings")
    arguments: dict[str, str] = Field({}, description='a table such as { n = "units" }')
    observe: dict[str, str] = Field({}, description='a table such as { wealth = "agents.Wealth" }')
    steps_per_period: int = Field(1, ge=1)
    summarize_by: dict[str, Literal["sum", "mean", "last"]] = Field({}, description='a table such as { cases = "sum" }')
    burn_in: int = Field(0, ge=0)
    after_stop: Literal["missing", "hold"] | None = None
    watch: list[str] = Field([], description='a list of files that the model reads, such as ["rates.csv"]')
    deterministic: bool = False
    timeout: float | None = Field(None, gt=0, description="the seconds that one run of one block may take")

    @classmethod
    def read(cls, table: Any) -> "ModelSettings":
        """Check the table. A program gets its command as its name."""
        given = cls.parse(table, "model")
        for argument, source in given.arguments.items():
            if source not in SOURCES and not source.startswith(("inputs.", "initial.")):
                raise SettingError(
                    ("model", "arguments", argument), f"{source!r} is not allowed. {suggest(source, SOURCES)}"
                )
        if given.command is None:
            if given.name is None:
                problem = "this key is missing. Add it: a built-in model or 'file.py:name'; or give a `command`."
                raise SettingError(("model", "name"), problem)
            if not (isinstance(given.name, str) or callable(given.name)):
                raise SettingError(("model", "name"), "this names no model. Give a built-in or 'file.py:name'.")
            if given.protocol:
                raise SettingError(("model", "protocol"), "only a `command` has a protocol. Remove it.")
            for key in (*PREPARED, "tables"):
                if getattr(given, key):
                    raise SettingError(("model", key), "this is only for a program, which has a `command`. Remove it.")
            return given
        command = _words(given.command)
        if given.name is not None and not str(given.name).startswith(COMMAND):
            raise SettingError(("model", "command"), "give either `name` or `command`.")
        given._check_entries()
        filled = {"protocol": given.protocol or "csv", "timeout": None if _has_former_limit(table) else given.timeout}
        return given.model_copy(update={"name": COMMAND + shlex.join(command), "command": command, **filled})

    def prepared(self, key: str) -> list[PreparedFiles]:
        """Return the entries of one of the `PREPARED` keys."""
        kind = TemplateFiles if key == "templates" else PreparedFiles
        return [kind.read(entry, key) for entry in getattr(self, key)]

    @property
    def output_tables(self) -> list[OutputTable]:
        return [OutputTable.read(entry, "tables") for entry in self.tables]

    def _check_entries(self) -> None:
        for key in PREPARED:
            for entry in self.prepared(key):
                refuse_outside(entry.to or "", key)
        for table in self.output_tables:
            refuse_outside(table.path, "tables")
        if self.tables and self.protocol == "lines":
            raise SettingError(("model", "tables"), "a program that is kept alive is asked for its outputs. Remove it.")


def _has_former_limit(table: Any) -> bool:
    """A stored program has a `name` and every key. Those from before `tables` were all given an hour unasked."""
    return "name" in table and "tables" not in table and table.get("timeout") == _FORMER_PROGRAM_SECONDS


def _words(command: str | list[str]) -> list[str]:
    try:
        words = shlex.split(command) if isinstance(command, str) else command
    except ValueError:
        words = []
    if not words or any(re.fullmatch(r"[|&;]+|\d?[<>]+", word) for word in words):
        problem = f"no shell reads this, so it cannot hold pipes, redirections or open quotes. Give {_COMMAND}."
        raise SettingError(("model", "command"), problem)
    return words
