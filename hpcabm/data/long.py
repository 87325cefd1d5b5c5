"""From a long table, with one row for each block, unit and time, to a panel."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.base.limits import refuse_above
from hpcabm.data.advice import leaving_out, offer
from hpcabm.data.labels import combined_labels, plain_labels, ranks, worded_labels
from hpcabm.data.panel import Panel
from hpcabm.data.settings import DataSettings
from hpcabm.data.shaping import read_long
from hpcabm.data.table import Table
from hpcabm.data.times.axis import Axis, step_of
from hpcabm.data.times.choice import FREQUENCY_OF
from hpcabm.data.values import read_numbers

SPARSEST = 20
"""A block with this many times more periods than recorded times has a wrong time column."""


def read_panel(source: Path | pd.DataFrame, data: DataSettings, by: Sequence[str] = ()) -> Panel:
    """Read the panel that `[data]` describes, without its networks. `by` are the strata that are treatments.

    The order of the rows does not matter: blocks and units are sorted by label. What is not observed is NaN.
    """
    table, axis = read_long(source, data)
    b, names = combined_labels(table, "block", data)
    refuse_above("blocks", len(names), table.name, "Check the `block` column.")
    u, sizes, labels = _number_within_blocks(b, *combined_labels(table, "unit", data))
    t, start, step = _periods(table, data, axis, b, names)
    periods = _largest(t, b) + 1 + data.ahead
    shape = len(names), int(periods.max()), int(sizes.max())
    refuse_above(
        "panel cells",
        float(np.prod(shape, dtype=float)) * max(len(data.outputs) + len(data.inputs), 1),
        f"{table.name}, at {shape[0]:,} blocks of up to {shape[1]:,} periods and {shape[2]:,} units,",
        "Check the block, time and unit columns, or use `where` to keep fewer rows.",
    )
    cell = np.ravel_multi_index((b, t, u), shape)
    _refuse_duplicates(table, data, axis, cell)
    times = np.where(np.arange(shape[1]) < periods[:, None], start[:, None] + step * np.arange(shape[1]), np.nan)
    times[b, t] = axis.values
    unit_names = np.full((shape[0], shape[2]), "", object)
    unit_names[np.arange(shape[2]) < sizes[:, None]] = labels
    panel = Panel(
        names=tuple(names),
        periods=periods,
        units=sizes,
        strata=_strata(table, data, b, names),
        treatments={column: _treatments(table, column, data, b) for column in by},
        times=axis.labels(times),
        unit_names=unit_names,
        has_units=data.unit is not None,
        types=_types(table, data.type, data, b, u, unit_names.shape) if data.type else None,
        reading=f"{table.how}; {_about_time(table, data, axis, step)}",
    )

    def spread(column: str) -> np.ndarray:
        padded = np.full(panel.shape, np.nan)
        padded.ravel()[cell] = _numbers(table, column, data)
        if np.isnan(padded).all():
            raise InputError(f"{table.name}: column {column!r} is empty. Fill it in or leave it out.")
        return padded

    outputs, inputs = ({column: spread(column) for column in columns} for columns in (data.outputs, data.inputs))
    for column, values in inputs.items():  # A row without any output is as good as absent.
        needed = np.any([np.isfinite(y.ravel()[cell]) for y in outputs.values()], axis=0) if outputs else True
        if (empty := np.flatnonzero(np.isnan(values.ravel()[cell]) & needed)).size:
            raise InputError(f"{table.place(empty[0])}: the input {column!r} is empty. The model needs it: fill it in.")
    inputs = {column: _complete(values, panel, outputs, column, table.name) for column, values in inputs.items()}
    return replace(panel, outputs=outputs, inputs=inputs)


def _about_time(table: Table, data: DataSettings, axis: Axis, step: float) -> str:
    words = f"time in steps of {step:g} {axis.unit_in_words}".rstrip()
    if axis.weeks:
        words += f" ({axis.weeks.name})"
    if axis.weeks or data.wide == "time":
        first, last = table.frame[data.time_column].iloc[[int(axis.values.argmin()), int(axis.values.argmax())]]
        words += f", from {first} to {last}"
    return words


def _numbers(table: Table, column: str, data: DataSettings) -> np.ndarray:
    """Read a column, or compute it. A gap in any of its sources is a gap."""
    if column not in data.computed:
        return read_numbers(table, column, data)
    expression = data.expression(column)
    sources = {name: read_numbers(table, name, data) for name in expression.names}
    values = expression(sources) + np.zeros(len(table.frame))
    is_gap = np.any([np.isnan(own) for own in sources.values()], axis=0)
    for row in np.flatnonzero(~np.isfinite(values) & ~is_gap)[:1]:
        found = " and ".join(f"{name} = {own[row]:g}" for name, own in sources.items())
        cause = min(sources, key=lambda name: sources[name][row])  # Mostly a zero, or a negative number.
        raise InputError(
            f"{table.place(row)}: {column} = {data.computed[column]} is undefined at {found}. Correct the row, or "
            f"leave it out, under [data]:{leaving_out(data, cause, [str(table.frame[cause].iloc[row]).strip()])}"
        )
    return np.where(is_gap, np.nan, values)


def _treatments(table: Table, column: str, data: DataSettings, b: np.ndarray) -> tuple[str, ...]:
    codes, labels = worded_labels(table, column, data)
    return tuple(labels[code] for code in codes[_first_rows(b)])


def _first_rows(b: np.ndarray) -> np.ndarray:
    return -_largest(-np.arange(len(b)), b)


def _largest(values: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return each block's largest value, of shape (blocks,)."""
    largest = np.full(b.max() + 1, values.min())
    np.maximum.at(largest, b, values)
    return largest


def _types(
    table: Table, column: str, data: DataSettings, b: np.ndarray, u: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    codes, labels = worded_labels(table, column, data)
    of_unit = np.full(shape, -1)
    of_unit[b, u] = codes
    if (odd := np.flatnonzero(of_unit[b, u] != codes)).size:
        raise InputError(f"{table.place(odd[0])}: this unit's {column!r} changes over time. A `type` must last.")
    return np.array([*labels, ""], object)[of_unit]


def _number_within_blocks(b: np.ndarray, codes: np.ndarray, labels: list[str]) -> tuple[np.ndarray, ...]:
    """Return each row's unit, counted within its block; each block's units; and all their labels in turn."""
    pair_of_row, pairs = ranks(b * len(labels) + codes)
    owner = pairs // len(labels)
    within = np.arange(len(pairs)) - np.searchsorted(owner, owner)
    return within[pair_of_row], np.bincount(owner), np.array(labels, object)[pairs % len(labels)]


def _periods(
    table: Table, data: DataSettings, axis: Axis, b: np.ndarray, names: list[str]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each row's period, counted from its block's first time; those first times; and the step."""
    # The work is done on the distinct pairs of a block and a time, which are in order.
    time_of_row, times = pd.factorize(axis.values, sort=True)
    pair_of_row, pairs = ranks(b * len(times) + time_of_row)
    block, values = pairs // len(times), times[pairs % len(times)]
    start = -_largest(-values, block)
    elapsed = values - start[block]
    distances = np.diff(values)[np.diff(block) == 0]
    step = step_of(distances[distances > 1e-9 * elapsed.max()])
    t = np.rint(elapsed / step).astype(np.int64)
    periods = _largest(t, block) + 1
    is_uneven = np.abs(elapsed / step - t) > 0.05
    is_far = (periods > SPARSEST * np.bincount(block))[block] & (t == periods[block] - 1)
    is_stated = bool(data.frequency) or data.date_format == "number"
    is_odd = is_uneven if is_stated or is_uneven.any() else is_far
    if is_odd.any():
        row = int(is_odd[pair_of_row].argmax())
        column = data.time_column
        message = (
            f"{table.place(row)}: {column} = {table.frame[column].iloc[row]} does not fit even steps of {step:.6g} "
            f"from the first time of block {names[b[row]]}"
        )
        if is_uneven.any():
            raise InputError(f"{message}. Correct it, or number the periods 1, 2, 3 and so on.")
        key: str
        value: str | int
        key, value = ("frequency", FREQUENCY_OF[axis.unit]) if axis.unit in FREQUENCY_OF else ("date_format", "number")
        if axis.setting.key == "frequency":
            key, value = axis.setting.key, axis.setting.value
        raise InputError(
            f"{message}, unless nearly all periods are empty. Correct the times, or number the periods 1, 2, 3 and so "
            f"on. If they are right, say so under [data]:{offer(key, value, 'the periods between are gaps')}"
        )
    return t[pair_of_row], start, step


def _refuse_duplicates(table: Table, data: DataSettings, axis: Axis, cell: np.ndarray) -> None:
    if len(ranks(cell)[1]) == len(cell):
        return
    second = int(pd.Series(cell).duplicated().to_numpy().argmax())
    first = int((cell == cell[second]).argmax())
    column = data.time_column
    times = [str(time).strip() for time in table.frame[column].iloc[[first, second]]]
    if column in table.headers and times[0] != times[1]:
        raise InputError(
            f"{table.headers[column]}: the columns {times[0]!r} and {times[1]!r} are for the same period. Remove one, "
            f"or under [data]:{leaving_out(data, column, times[1:], 'keeps the first')}"
        )
    if axis.weeks and axis.weeks.has_week_zero and times[0] != times[1]:
        raise InputError(
            f"{table.place(first, second)}: {times[0]} and {times[1]} are the parts of one week, which New Year cuts "
            f"in two. Join the rows, or under [data]:{leaving_out(data, column, times, 'that week is a gap')}"
        )
    keys = [*data.named("block"), *data.named("unit"), column]
    which = ", ".join(f"{key} = {table.frame[key].iloc[second]}" for key in keys)
    other = "" if data.block and data.unit else ", or name the `block` and `unit` columns that tell them apart"
    raise InputError(
        f"{table.place(first, second)}: duplicate rows for {which}. Remove one{other}. If they are of different "
        "series, choose one with `where`."
    )


def _strata(table: Table, data: DataSettings, b: np.ndarray, names: list[str]) -> np.ndarray:
    codes = np.zeros((len(names), len(data.strata) + 1), np.int64)
    for index, column in enumerate(data.strata):
        first_row = _first_rows(b)
        of_row, _ = plain_labels(table, column, data)
        codes[:, index] = of_row[first_row]
        if (odd := np.flatnonzero(of_row != codes[b, index])).size:
            raise InputError(
                f"{table.place(first_row[b[odd[0]]], odd[0])}: the stratum {column!r} changes within block "
                f"{names[b[odd[0]]]}. A stratum or treatment needs one value for each block."
            )
    return np.unique(codes, axis=0, return_inverse=True)[1].reshape(-1).astype(np.int64)


def _complete(values: np.ndarray, panel: Panel, outputs: dict[str, np.ndarray], column: str, source: str) -> np.ndarray:
    """Fill in an input for absent rows, if it is the same throughout every period, unit or block."""
    for axis in (2, 1, (1, 2)):
        holes = panel.exists & np.isnan(values)
        if not holes.any():
            return values
        low = np.fmin.reduce(values, axis=axis, keepdims=True)
        high = np.fmax.reduce(values, axis=axis, keepdims=True)
        if np.array_equal(low, high, equal_nan=True):
            values = np.where(holes, low, values)
    if outputs:  # Before a unit enters and after it leaves nothing is scored, and its nearest input stands in.
        present = np.any([np.isfinite(y) for y in outputs.values()], axis=0) | np.isfinite(values)
        first, last = present.argmax(axis=1), present.shape[1] - 1 - present[:, ::-1].argmax(axis=1)
        nearest = np.clip(np.arange(present.shape[1])[:, None], first[:, None], last[:, None])
        values = np.where(panel.exists, np.take_along_axis(values, nearest, axis=1), np.nan)
    for b, t, u in np.argwhere(panel.exists & np.isnan(values))[:1]:
        raise InputError(
            f"{source}: the input {column!r} has no value for block {panel.names[b]}, unit "
            f"{panel.unit_names[b, u]}, time {panel.times[b, t]:.12g}. The model needs every input in "
            "every period: add that row, leaving the outputs empty if they were not observed."
        )
    return values
