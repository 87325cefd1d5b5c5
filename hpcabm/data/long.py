"""From a long table, with one row for each block, unit and time, to a panel."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Panel
from hpcabm.data.table import Table, read_table

SPARSEST = 20
"""A block with this many times more periods than recorded times has a wrong time column."""


def read_panel(
    source: Path | pd.DataFrame,
    *,
    time: str,
    block: str | None = None,
    unit: str | None = None,
    outputs: Sequence[str] = (),
    inputs: Sequence[str] = (),
    strata: Sequence[str] = (),
) -> Panel:
    """Read a panel. The order of the rows does not matter, and what is not observed is NaN."""
    keys = [column for column in (block, unit, time) if column]
    table = read_table(source, [*keys, *outputs, *inputs, *strata])
    alone = np.zeros(len(table.frame), np.int64), ["1"]
    b, names = table.labels(block) if block else alone
    u, unit_names = _number_within_blocks(b, *(table.labels(unit) if unit else alone))
    t, times = _periods(table, time, b, names)
    _refuse_duplicates(table, np.ravel_multi_index((b, t, u), (*times.shape, unit_names.shape[1])), keys)
    panel = Panel(
        names=tuple(names),
        periods=np.isfinite(times).sum(axis=1),
        units=(unit_names != "").sum(axis=1),
        strata=_strata(table, strata, b, names),
        times=times,
        unit_names=unit_names,
        has_units=unit is not None,
    )

    def spread(column: str) -> np.ndarray:
        padded = np.full(panel.shape, np.nan)
        padded[b, t, u] = values = table.numbers(column)
        if column in inputs and (empty := np.flatnonzero(np.isnan(values))).size:
            raise InputError(f"{table.place(empty[0])}: the input {column!r} is empty. The model needs it: fill it in.")
        if np.isnan(padded).all():
            raise InputError(f"{table.name}: column {column!r} is empty. Fill it in or leave it out.")
        return padded

    return replace(
        panel,
        outputs={column: spread(column) for column in outputs},
        inputs={column: _complete(spread(column), panel, column, table.name) for column in inputs},
    )


def _number_within_blocks(b: np.ndarray, codes: np.ndarray, labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's unit, counted within its block, and the label of each (block, unit)."""
    pairs, pair_of_row = np.unique(b * len(labels) + codes, return_inverse=True)
    owner = pairs // len(labels)
    within = np.arange(len(pairs)) - np.searchsorted(owner, owner)
    names = np.full((owner[-1] + 1, within.max() + 1), "", object)
    names[owner, within] = np.array(labels, object)[pairs % len(labels)]
    return within[pair_of_row], names


def _periods(table: Table, column: str, b: np.ndarray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's period, counted from its block's first time, and each (block, period)'s time."""
    values = table.numbers(column)
    if (empty := np.flatnonzero(np.isnan(values))).size:
        raise InputError(f"{table.place(empty[0])}: column {column!r} is empty. Fill it in or drop the row.")
    if _spells_dates(np.unique(values)):
        raise InputError(
            f"{table.place(0)}: {column} = {values[0]:.12g} spells a date, so the turn of a year would read as a "
            "long gap. Number the periods 1, 2, 3 and so on."
        )
    by_block = pd.Series(values).groupby(b)
    start = by_block.min().to_numpy()
    elapsed = values - start[b]
    gaps = np.diff(values[np.lexsort((values, b))])[np.diff(np.sort(b)) == 0]
    gaps = gaps[gaps > 1e-9 * elapsed.max()]
    if not np.any(elapsed % 1):
        step = float(np.gcd.reduce(gaps.astype(np.int64))) or 1.0
    else:  # Rounded times, such as months as 2001.083, put the smallest gap slightly off.
        step = gaps[gaps < 1.1 * gaps.min()].mean()
    t = np.rint(elapsed / step).astype(np.int64)
    periods = pd.Series(t).groupby(b).max().to_numpy() + 1
    uneven = np.abs(elapsed / step - t) > 0.05
    uneven |= (periods > SPARSEST * by_block.nunique().to_numpy())[b] & (t == periods[b] - 1)
    if uneven.any():
        row = int(uneven.argmax())
        raise InputError(
            f"{table.place(row)}: {column} = {values[row]:.12g} does not fit even steps of {step:.6g} from "
            f"{start[b[row]]:.12g} in block {names[b[row]]}. Number the periods 1, 2, 3 and so on."
        )
    period = np.arange(periods.max())
    times = np.where(period < periods[:, None], start[:, None] + step * period, np.nan)
    times[b, t] = values
    return t, times


def _spells_dates(times: np.ndarray) -> bool:
    """Whether times such as 20014, 200112, 2001.12 or 20011231 run past the end of a year or month."""
    texts = [f"{time:.2f}".removesuffix(".00").replace(".", "") for time in times[:5000]]
    month = "(0[1-9]|1[0-2])"
    forms = {"[1-4]": 4, month: 4, f"{month}(0[1-9]|[12][0-9]|3[01])": 6}
    return any(
        all(re.fullmatch(f"(1[6-9]|20)[0-9][0-9]{form}", text) for text in texts) and texts[0][:n] != texts[-1][:n]
        for form, n in forms.items()
    )


def _refuse_duplicates(table: Table, cell: np.ndarray, keys: list[str]) -> None:
    repeated = pd.Series(cell).duplicated().to_numpy()
    if repeated.any():
        second = int(repeated.argmax())
        first = int((cell == cell[second]).argmax())
        which = ", ".join(f"{key} = {table.frame[key].iloc[second]}" for key in keys)
        other = "" if len(keys) == 3 else ", or name the `block` and `unit` columns that tell them apart"
        raise InputError(f"{table.place(first, second)}: duplicate rows for {which}. Remove one{other}.")


def _strata(table: Table, columns: Sequence[str], b: np.ndarray, names: list[str]) -> np.ndarray:
    first_row = np.unique(b, return_index=True)[1]
    codes = np.zeros((len(names), len(columns) + 1), np.int64)
    for index, column in enumerate(columns):
        of_row, _ = table.labels(column)
        codes[:, index] = of_row[first_row]
        if (odd := np.flatnonzero(of_row != codes[b, index])).size:
            raise InputError(
                f"{table.place(first_row[b[odd[0]]], odd[0])}: the stratum {column!r} changes within block "
                f"{names[b[odd[0]]]}. Use a column that has one value for each block."
            )
    return np.unique(codes, axis=0, return_inverse=True)[1].reshape(-1).astype(np.int64)


def _complete(values: np.ndarray, panel: Panel, column: str, source: str) -> np.ndarray:
    """Fill in an input for absent rows, if it is the same throughout every period, unit or block."""
    for axis in (2, 1, (1, 2)):
        holes = panel.exists & np.isnan(values)
        if not holes.any():
            return values
        low = np.fmin.reduce(values, axis=axis, keepdims=True)
        high = np.fmax.reduce(values, axis=axis, keepdims=True)
        if np.array_equal(low, high, equal_nan=True):
            values = np.where(holes, low, values)
    for b, t, u in np.argwhere(panel.exists & np.isnan(values))[:1]:
        raise InputError(
            f"{source}: the input {column!r} has no value for block {panel.names[b]}, unit "
            f"{panel.unit_names[b, u]}, time {panel.times[b, t]:.12g}. The model needs every input in "
            "every period: add that row, leaving the outputs empty if they were not observed."
        )
    return values
