"""The CSV files that a program is given about its block, and the files that it writes and reads back."""

import csv
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Block

FILES = ("inputs", "initial", "network", "types")


def write_block(block: Block, folder: Path, wanted: Collection[str] | None) -> dict[str, Path]:
    """Write the `wanted` files, or all that the block has. Times and units count from 1."""
    time, unit = np.indices((block.periods, block.units)).reshape(2, -1) + 1 if block.inputs else (None, None)
    units, tables = range(1, block.units + 1), dict[str, Any]()
    if block.inputs:
        tables["inputs"] = lambda: {"time": time, "unit": unit} | {n: x.reshape(-1) for n, x in block.inputs.items()}
    if block.initial:
        tables["initial"] = lambda: {"unit": units, **(block.initial or {})}
    if network := block.network:
        tables["network"] = lambda: dict(zip(("source", "target"), network.edges.T + 1, strict=True))
    if block.types:
        tables["types"] = lambda: {"unit": units, "type": block.types}
    files = {}
    for name in tables if wanted is None else wanted:
        if name not in tables:
            raise InputError(f"the command asks for {{{name}}}, which the job lacks. Add that to [data], or remove it.")
        columns, files[name] = tables[name](), folder / f"{name}.csv"
        with files[name].open("w", newline="", encoding="utf-8") as file:
            rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
            csv.writer(file, lineterminator="\n").writerows([list(columns), *rows])
    return files


@contextmanager
def noting_read_back(paths: Sequence[str]) -> Iterator[set[str]]:
    """Fill a set with those existing files that were rewritten and then read, as far as their times show."""
    found: set[str] = set()
    with ExitStack() as stack:
        before = {}
        for path in filter(os.path.isfile, paths):
            with suppress(OSError):  # While it is open, no new file can take its number.
                before[path] = os.fstat(stack.enter_context(Path(path).open("rb")).fileno())
        yield found
        for path, was in before.items():
            with suppress(OSError):
                now = Path(path).stat()
                # A new file has all its times from its creation.
                is_read = now.st_atime_ns > now.st_mtime_ns or (now.st_atime_ns, now.st_ino) == (
                    now.st_mtime_ns,
                    was.st_ino,
                )
                if now.st_mtime_ns > was.st_mtime_ns and is_read:
                    found.add(path)
