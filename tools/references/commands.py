"""The reference for commands, from their definitions."""

import inspect
import re
from typing import Any

import typer

from hpcabm.cli.commands import app
from tools.references.markdown import table


def page() -> list[str]:
    group: Any = typer.main.get_command(app)
    parts = [
        "# Commands and options",
        "This page lists every command. [Running a study](commands.md) explains what they do and print. Each takes "
        "`--help`, and `hpcabm --version` prints the version.",
        "The exit status is 0 when done, 2 for bad input, and 1 when the study failed or was interrupted. Progress "
        "goes to standard error.",
    ]
    for name, command in group.commands.items():
        needed = [_spelt(each) for each in command.params if each.required or not _is_option(each)]
        options = ["[OPTIONS]"] if len(needed) < len(command.params) else []
        usage = " ".join(["hpcabm", name, *needed, *options])
        parts += [f"## `hpcabm {name}`", inspect.cleandoc(command.help), f"```text\n{usage}\n```"]
        if command.params:
            parts.append(table(["Argument or option", "Meaning"], [_row(name, each) for each in command.params]))
    return parts


def _is_option(parameter: Any) -> bool:
    return parameter.opts[0].startswith("-")


def _spelt(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if not _is_option(parameter):
        return value
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"


def _row(command: str, parameter: Any) -> list[str]:
    if not parameter.help:
        raise ValueError(f"{parameter.name} of `hpcabm {command}` has no meaning. Give it a `help`.")
    meaning = re.sub(r"(?<= )--[\w-]+", r"`\g<0>`", parameter.help)
    if parameter.default and not parameter.required and "default" not in meaning:
        meaning += f" The default is `{parameter.default}`."
    if parameter.multiple:
        meaning += " It may be given several times."
    # A bar would end the cell.
    first, *others = _spelt(parameter).split("|")
    return [" or ".join(f"`{each}`" for each in (first, *others)), meaning]
