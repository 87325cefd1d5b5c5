"""The `where` setting: which rows are wanted. What a cell means is settled on all rows, wanted or not."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError, suggest
from hpcabm.data import cells
from hpcabm.data.advice import listed, offer
from hpcabm.data.settings import DataSettings
from hpcabm.data.table import Table, folded
from hpcabm.data.times.axis import Axis
from hpcabm.data.times.choice import read_times
from hpcabm.data.values import read_numbers

NO_LABELS = ("", ".", "#N/A")
"""These are gaps in any column."""
FORMATS_BY_DIGITS = {4: ("%Y",), 5: ("spreadsheet",), 6: ("%Y%m", "%G%V"), 7: ("%Y%j",), 8: ("%Y%m%d",)}


def is_about_size(condition: Any) -> bool:
    """Whether a condition takes its column for a quantity."""
    if isinstance(condition, dict):
        return "min" in condition or "max" in condition or is_about_size(condition.get("not"))
    return any(isinstance(value, float) for value in listed(condition))


def wanted_rows(table: Table, present: np.ndarray, data: DataSettings) -> tuple[np.ndarray, Axis]:
    """Return the rows, and the times of all. Labels go first and dates last, so that the others can remove odd rows."""
    kept, limits = present.copy(), []
    for column, given in data.where.items():
        for kind, value in (given if isinstance(given, dict) else {"is": given}).items():
            if kind in ("min", "max"):
                limits.append((column, kind, value))
            else:
                kept &= _is_among(table, column, listed(value)) == (kind == "is")
    on_dates = [limit for limit in limits if _is_date(table, limit[0], limit[2])]
    for column, kind, value in (limit for limit in limits if limit not in on_dates):
        own = read_numbers(table.only(_some(table, kept)), column, data, is_recoded=False)
        value = float(np.float32(value)) if table.frame[column].dtype == np.float32 else value
        kept[kept] = own >= value if kind == "min" else own <= value
    axes: dict[str, Axis] = {}
    for column, kind, value in sorted(on_dates, key=lambda limit: limit[0] == data.time_column):
        if column not in axes:
            axes[column] = read_times(table, column, data, _some(table, kept))
        kept &= _is_within(table, column, data, axes[column], kind, value)
    if data.time_column not in axes:
        axes[data.time_column] = read_times(table, data.time_column, data, _some(table, kept))
    for column, _, value in limits:
        if column == data.time_column and not _is_date(table, column, value):
            _refuse_number_for_date(table, column, axes[column], value)
    return _some(table, kept), axes[data.time_column]


def _some(table: Table, rows: np.ndarray) -> np.ndarray:
    if not rows.any():
        raise InputError(f"{table.name}: no row is left by the conditions in `where`. Loosen them.")
    return rows


def _is_among(table: Table, column: str, values: list[Any]) -> np.ndarray:
    among = np.zeros(len(table.frame), bool)
    for value in values:
        if cells.key(value) == "":
            among |= _is_gap_or_label(table, column, str(value).strip(), values)
            continue
        among |= (found := table.matches(column, value))
        if not found.any() and folded(str(value)) not in table.left_out:
            choices = [*table.value_labels.get(column, {}).values()] or sorted(table.distinct(column)[1])
            raise InputError(
                f"{table.name}: `where` names {value!r}, which column {column!r} does not hold. "
                f"{suggest(str(value), choices)}"
            )
    return among


def _is_gap_or_label(table: Table, column: str, mark: str, values: list[Any]) -> np.ndarray:
    """Among numbers, "" and "NA" both name every gap. Among words, NA is a label."""
    gaps = table.matches(column, "")
    if not table.holds_words(column):
        return table.matches(column, mark) if table.value_labels.get(column) else gaps
    found = table.spelt(column, *NO_LABELS) if mark in NO_LABELS else table.spelt(column, mark)
    unnamed = gaps & ~table.spelt(column, *map(str, values))
    if not found.any() and unnamed.any() and not (gaps & ~unnamed).any():
        row = int(unnamed.argmax())
        cell = "" if table.spelt(column, "")[row] else str(table.frame[column].iloc[row]).strip()
        raise InputError(
            f'{table.place(row)}: column {column!r} holds "{cell}", and no cell holds "{mark}", which `where` names. '
            f'If the two mean the same, write "{cell}" in `where`. If not, remove "{mark}" from it.'
        )
    return found


def _is_date(table: Table, column: str, limit: Any) -> bool:
    """A limit is a date if it is no number, or a year for a column that holds no numbers."""
    if not isinstance(limit, int | float):
        return True
    if not re.fullmatch(r"\d{4}", str(limit)) or table.plain_numbers(column) is not None:
        return False
    return not any(isinstance(key, float) for key in table.keys(column)[1])


def _is_within(table: Table, column: str, data: DataSettings, axis: Axis, kind: str, limit: Any) -> np.ndarray:
    """A date includes all of the year, month, week or day that it names."""
    week = re.fullmatch(r"(\d{4})-?([Ww]?)(\d\d?)", str(limit))
    if week and axis.weeks and axis.dates is not None:
        year, number = int(week[1]), int(week[3])
        if not week[2] and 1 <= number <= 12 and not re.search("[Ww]", str(table.frame[column].iloc[0])):
            month = pd.Period(year=year, month=number, freq="M")
            meanings = {
                "week": f"{year}-W{number:02}",
                "month": str((month.start_time if kind == "min" else month.end_time).date()),
            }
            choices = [
                offer("where", data.where | {column: data.where[column] | {kind: own}}, f"the {name}")
                for name, own in meanings.items()
            ]
            raise InputError(
                f"{table.name}: the limit {limit!r} could be a week or a month. Say which:{''.join(choices)}"
            )
        if (week[2] or number > 12) and (day := axis.weeks.start(year, number)):
            return axis.dates >= np.datetime64(day) if kind == "min" else axis.dates <= np.datetime64(day)
    text = re.sub(r"^(\d{4})\W?[Mm](?=\d)", r"\1-", str(limit))
    # pandas would take 2001-W09 for a time of day.
    if axis.dates is not None and re.fullmatch(r"\d{4}(?!\W?[A-PR-Za-pr-z]\d)(\D.*)?", text):
        with suppress(ValueError):
            period = pd.Period(text)
            start, end = (time.to_numpy().astype("datetime64[s]") for time in (period.start_time, period.end_time))
            return axis.dates >= start if kind == "min" else axis.dates <= end
    message = f"{table.name}: column {column!r} cannot be held against {limit!r}."
    if axis.dates is not None:
        raise InputError(f'{message} Give a date that starts with the year, such as "2001-03-15".')
    lines = _formats_of_numbers(table, column, data, np.isfinite(axis.values))
    advice = f" If its numbers stand for dates, say how, under [data]:{lines}" if lines else ""
    raise InputError(f"{message} Give a number, without quotes.{advice}")


def _formats_of_numbers(table: Table, column: str, data: DataSettings, rows: np.ndarray) -> str:
    """Offer each format in which a column's whole numbers are dates."""
    row = int(rows.argmax())
    sample, lines = cells.label(str(table.frame[column].iloc[row]).strip()), ""
    for form in FORMATS_BY_DIGITS.get(len(sample), ()):
        with suppress(InputError):
            days = read_times(table, column, data.model_copy(update={"date_format": form}), rows).dates
            if days is not None:
                lines += offer("date_format", form, f"{sample} is {days[row].astype('datetime64[D]')}")
    return lines


def _refuse_number_for_date(table: Table, column: str, axis: Axis, limit: float) -> None:
    """As numbers, 200101 comes after 2005, and 2001.10 before 2001.9."""
    if axis.dates is None:
        return
    codes, keys = table.keys(column)
    numbers = np.array([key if isinstance(key, float) else np.nan for key in keys])[codes]
    known = np.flatnonzero(np.isfinite(numbers) & np.isfinite(axis.values))
    in_turn = known[np.lexsort((numbers[known], axis.values[known]))]
    if len(known) and ((np.diff(numbers[in_turn]) < 0).any() or 0 < 5 * limit < numbers[in_turn[0]]):
        raise InputError(
            f"{table.place(known[0])}: column {column!r} holds dates, such as {table.frame[column].iloc[known[0]]}, "
            f"which cannot be held against the number {limit}. In `where`, give a date in quotes, such as "
            '"2001" or "2001-03".'
        )
