"""A time column, and one reading of it as numbers in which the periods are even steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from hpcabm.data.labels import ranks
from hpcabm.data.settings import DataSettings
from hpcabm.data.table import Table
from hpcabm.data.times import dates
from hpcabm.data.times.dates import Unit
from hpcabm.data.times.weeks import Calendar


class Setting(NamedTuple):
    """The line under `[data]` that asks for a reading."""

    key: Literal["date_format", "frequency"]
    value: str | int


class Axis(NamedTuple):
    """One reading of a column. What it cannot read is NaN."""

    values: np.ndarray
    unit: Unit = Unit.NUMBERS
    per_year: int = 0
    """The units in a year, if they fill it."""
    dates: np.ndarray | None = None
    shown: np.ndarray | None = None
    """Each value's label, where the unit does not tell it."""
    setting: Setting = Setting("date_format", "number")
    is_usual: bool = True
    weeks: Calendar | None = None
    """The calendar, if the cells are numbered weeks."""

    @property
    def unit_in_words(self) -> str:
        return self.unit.value.format(per_year=self.per_year)

    def take(self, rows: np.ndarray) -> "Axis":
        days, shown = (None if own is None else own[rows] for own in (self.dates, self.shown))
        return self._replace(values=self.values[rows], dates=days, shown=shown)

    def labels(self, values: np.ndarray) -> np.ndarray:
        """Return what a store shows for a time: months as years with a fraction, and days from 1970."""
        if self.shown is not None:
            known, first = np.unique(self.values, return_index=True)
            return np.interp(values, known, self.shown[first])
        if self.unit is Unit.WORKING_DAYS:
            days = np.busday_offset(np.datetime64("1970-01-01"), np.nan_to_num(values).astype(np.int64))
            return np.where(np.isnan(values), np.nan, days.astype(np.int64))
        return 1970 + values / self.per_year if self.per_year else values


@dataclass(frozen=True)
class Column:
    """A column's distinct cells, and the rows whose gaps count."""

    table: Table
    name: str
    data: DataSettings
    codes: np.ndarray
    spelt: list[str]
    """The cells as they stand."""
    texts: list[str]
    """The periods in them, without notes and prefixes."""
    needed: np.ndarray
    """The cells that must be readable. The others still show how the column is spelt."""
    rows: np.ndarray | None = None

    @cached_property
    def in_blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct pairs of a block and a cell."""
        blocks = np.zeros(len(self.codes), np.int64)
        for name in self.data.named("block"):
            own, labels = pd.factorize(self.table.frame[name], use_na_sentinel=False)
            blocks = ranks(blocks * len(labels) + own)[0] if blocks.any() else own
        pairs = blocks * len(self.texts) + self.codes
        return np.divmod(ranks(pairs if self.rows is None else pairs[self.rows])[1], len(self.texts))

    @cached_property
    def sample(self) -> str:
        """The first needed cell, passing over words."""
        needed = [self.texts[cell] for cell in np.flatnonzero(self.needed)]
        return next((text for text in needed if any(map(str.isdigit, text))), needed[0])

    def fits(self, axis: Axis) -> bool:
        return bool(np.isfinite(axis.values[self.needed]).all())

    def steps(self, axis: Axis) -> np.ndarray:
        """Return the distances from each time to the next in its block."""
        blocks, values = self.in_blocks[0], axis.values[self.in_blocks[1]]
        order = np.lexsort((values, blocks))
        steps = np.diff(values[order])[np.diff(blocks[order]) == 0]
        return steps[steps > 0]

    def gaps(self, axis: Axis) -> int:
        """Count the periods without a row, within the blocks."""
        steps = self.steps(axis)
        return int(np.sum(np.rint(steps / step_of(steps)) - 1))

    def place(self, cell: int) -> str:
        row = int(np.argmax(self.codes == cell))
        return f"{self.table.headers.get(self.name) or self.table.place(row)}: column {self.name!r}"


def step_of(distances: np.ndarray) -> float:
    if not np.any(distances % 1):
        return float(np.gcd.reduce(distances.astype(np.int64))) or 1.0
    # Rounded times, such as months as 2001.083, put the smallest distance slightly off.
    return float(distances[distances < 1.1 * distances.min()].mean())


def at_frequency(days: np.ndarray, frequency: str | int) -> Axis:
    values, known = np.full(len(days), np.nan), ~np.isnat(days)
    if not known.any():
        return Axis(values)
    values[known], unit, per_year = dates.counted(days[known], frequency)
    return Axis(values, unit, per_year, days, setting=Setting("frequency", frequency))
