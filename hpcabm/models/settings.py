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
    """[Your model](models.md), as `"file.py:object"` or `"package.module:object"`, or a [built-in
    one](built-in-models.md). Default: required, unless there is a `command`."""
    command: str | list[str] | None = Field(None, description=_COMMAND)
    """The command line of a [program](programs.md), in place of `name`. No shell reads it."""
    protocol: Literal["csv", "lines"] | None = None
    """Whether the program is started for each run and writes `csv`, or is kept alive and answers `lines`.
    Default: `"csv"`."""
    templates: Entries = Field([], description='a list of files to fill in for each run, such as ["config.xml"]')
    """The program's configuration files, which are filled in for each run. Each is a path or [a
    table](reference-jobs.md#a-programs-files)."""
    files: Entries = Field([], description='a list of files and folders to copy for each run, such as ["input"]')
    """Files and folders to copy into the scratch folder of each run of the program."""
    links: Entries = Field([], description='a list of files and folders to link for each run, such as ["maps"]')
    """Files and folders that the program only reads, which are linked there and not copied each time."""
    tables: Entries = Field([], description='a list of the tables that a run writes, such as ["out/firms.csv"]')
    """The tables that a run of the program writes. Each is a path or [a table](reference-jobs.md#a-programs-files)."""
    options: dict[str, Any] = Field({}, description="a table of the model's fixed settings")
    """Fixed settings of any type. The model finds them in `params`, beside the parameters."""
    arguments: dict[str, str] = Field({}, description='a table such as { n = "units" }')
    """What the constructor of a [Mesa](mesa.md), [AgentPy or Starsim](agentpy-starsim.md) model takes from the block:
    `{ n = "units" }`."""
    observe: dict[str, str] = Field({}, description='a table such as { wealth = "agents.Wealth" }')
    """Where each output is found in such a model, or in a program's tables: `{ wealth = "agents.Wealth" }`."""
    steps_per_period: int = Field(1, ge=1)
    """For Starsim, the model's steps in one period of the data, such as 7 days in a week."""
    summarize_by: dict[str, Literal["sum", "mean", "last"]] = Field({}, description='a table such as { cases = "sum" }')
    """For Starsim, how an output's steps become one value for the period: `{ cases = "sum" }`."""
    burn_in: int = Field(0, ge=0)
    """The periods to simulate before the first that is scored or kept. Inputs stay as in the first period, and
    `block.initial` and `block.periods` refer to the whole run."""
    after_stop: Literal["missing", "hold"] | None = None
    """What follows when a run stops early: its later periods are `missing`, or `hold` the last values. Default: such a
    run stops the study."""
    watch: list[str] = Field([], description='a list of files that the model reads, such as ["rates.csv"]')
    """Further [files that the model reads](commands.md#what-is-watched), so that a change to them is noticed."""
    deterministic: bool = False
    """Says that every seed is meant to give the same run, which the [trial runs](commands.md#trial-runs) might
    otherwise refuse."""
    timeout: float | None = Field(None, gt=0, description="the seconds that one run of one block may take")
    """The seconds that one call of the model may take. Default: no limit."""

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
