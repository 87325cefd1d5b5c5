"""What every reader is asked, and what it gives back."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from hpcabm.base.errors import InputError, suggest
from hpcabm.base.limits import refuse_above

Choose = Callable[[list[str], str], list[int]]
"""From the names in the header, and where that stands, to the positions of the columns to read."""


@dataclass(frozen=True)
class Request:
    """What is wanted of a file. All names are `folded`."""

    required: frozenset[str]
    optional: frozenset[str]
    time: str | None
    """Given for observations. It is among the required names unless time runs across the columns."""
    sheet: str | None
    choose: Choose

    @cached_property
    def names(self) -> frozenset[str]:
        return self.required | self.optional

    def score(self, names: Iterable[str]) -> int:
        """Count the wanted columns among some names."""
        return len(self.names.intersection(map(folded, names)))

    def lacking(self, names: Iterable[str]) -> frozenset[str]:
        """Return the required names that are not among these. A column asked for by its position is always there."""
        return frozenset(name for name in self.required.difference(map(folded, names)) if position_in(name) is None)

    def one_table(self, tables: Mapping[str, Iterable[str]], owner: str, noun: str) -> str:
        """Return the one that `sheet` names, or else the one that has the most of the wanted columns.

        Args:
            tables: The names of each table's columns.
            owner: What a message calls the file.
            noun: What a message calls a table of it.
        """
        if self.sheet is not None:
            if self.sheet not in tables:
                raise InputError(f"{owner} has no {noun} {self.sheet!r}. {suggest(self.sheet, tables)}")
            return self.sheet
        best = max(tables, key=lambda name: (not self.lacking(tables[name]), self.score(tables[name])))
        complete = [name for name, columns in tables.items() if not self.lacking(columns)]
        rivals = [name for name in complete if name != best and self.score(tables[name]) == self.score(tables[best])]
        if rivals:
            raise InputError(
                f'{owner}: the {noun}s {best!r} and {rivals[0]!r} both have these columns. Add sheet = "{best}".'
            )
        return best


class RawTable(NamedTuple):
    frame: pd.DataFrame
    """Its columns are those chosen, in that order. Its index numbers the rows as a person would."""
    how: str
    """How the file was read, in words."""
    row_word: str = "row"
    """What a message calls a row."""
    separator: str | None = None
    """What stands between the cells, if the file is text."""
    value_labels: tuple[dict[Any, str], ...] = ()
    """For each column, the words that Stata, SPSS, SAS or R shows for its codes."""
    left_out: frozenset[str] = frozenset()
    """The cells of the header's further rows and of the notes below the table."""


def folded(name: str) -> str:
    """Return what two spellings of a column's name share."""
    return " ".join(name.split()).casefold()


def position_in(name: str) -> int | None:
    """Return the position, from 0, that a name such as "column 1" stands for."""
    match = re.fullmatch(r"column ([1-9]\d*)", folded(name))
    return int(match[1]) - 1 if match else None


def column_name(cell: Any) -> str:
    """Return a header's cell as text. A date at midnight is named by its day."""
    return "" if pd.isna(cell) is True else str(cell).strip().removesuffix(" 00:00:00")


def by_whole_codes(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Return value labels with the code 1.0 as 1, which is how a cell's label is spelt."""
    return {int(code) if isinstance(code, float) and code.is_integer() else code: labels[code] for code in labels}


def numbered_from_one(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(frame.index + 1)


def refuse_too_many_rows(rows: int, owner: str) -> None:
    refuse_above("rows", rows, owner, "Keep only the rows that you need.")
