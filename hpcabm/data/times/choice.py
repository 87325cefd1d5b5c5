"""Reading a time column once, on all its rows.

The usual reading is taken, unless there are two, or another leaves less than half of its gaps. Then the user is asked.
"""

import json
import re
import warnings
from dataclasses import replace
from datetime import date
from typing import get_args

import numpy as np
from pandas.tseries.api import guess_datetime_format

from hpcabm.base.errors import InputError, count
from hpcabm.data import cells
from hpcabm.data.advice import MOST_NAMED, leaving_out, offer
from hpcabm.data.readers.frequencies import FREQUENCY, frequency_of
from hpcabm.data.settings import DataSettings, Frequency
from hpcabm.data.table import Table
from hpcabm.data.times import dates, readings, weeks
from hpcabm.data.times.axis import Axis, Column, Setting, at_frequency
from hpcabm.data.times.dates import Unit
from hpcabm.data.times.spellings import plain_periods

KINDS = (readings.as_numbers, readings.as_numbered_periods, readings.as_spelt_out, readings.as_three_parts)
FREQUENCIES: tuple[str | int, ...] = (*get_args(Frequency), 24, 36, 52)
FREQUENCY_OF = {Unit.SECONDS: "seconds", Unit.DAYS: "daily", Unit.WORKING_DAYS: "working days", Unit.MONTHS: "monthly"}
"""The `frequency` that counts dates in each unit."""
FORMATS = (
    "%b-%y",
    "%b %y",
    "%b.%y",
    "%B %y",
    "%y-%b",
    "%m/%y",
    "%d%b%Y",
    "%d%b%y",
    "%Y-%j",
    "%Y年%m月",
    "%Y年%m月%d日",
)
"""These are offered, if they fit, for dates that are not read unasked."""


def read_times(table: Table, name: str, data: DataSettings, wanted: np.ndarray) -> Axis:
    """Read all rows of a column, of which the `wanted` ones must hold a time."""
    codes, texts = table.distinct(name)
    needed = np.bincount(codes[wanted], minlength=len(texts)) > 0
    spelt = [cells.label(text) for text in texts]
    column = Column(table, name, data, codes, spelt, plain_periods(spelt), needed)
    fitting, tried = _fitting(column)
    if not fitting:
        raise _unreadable(column, tried)
    axis = _settled(column, fitting)
    if axis.dates is not None and not data.first_year:
        _ask_for_century(column, axis.dates)
    is_counted = data.frequency or axis.weeks or axis.setting.key == "frequency"
    if axis.dates is not None and name == data.time_column and not is_counted:
        axis = _settled_frequency(replace(column, rows=wanted), axis)
    return axis.take(codes)


def _fitting(column: Column) -> tuple[list[Axis], list[Axis]]:
    """Return the readings of the first kind that fits the needed cells, if any does, and those tried before."""
    stated = _in_stated_format(column)
    tried: list[Axis] = []
    for kind in [stated] if stated else (read(column) for read in KINDS):
        if fitting := [axis for axis in kind if column.fits(axis)]:
            return fitting, tried
        tried += kind
    return [], tried


def _unreadable(column: Column, tried: list[Axis]) -> InputError:
    """Name the first cell that the best reading fails on, and offer only what has been tried on the column."""
    data = column.data
    best = min(tried, key=lambda axis: np.count_nonzero(column.needed & np.isnan(axis.values)))
    is_odd = column.needed & np.isnan(best.values)
    odd = [column.spelt[cell] for cell in np.flatnonzero(is_odd)]
    if odd[0].lower() in cells.MISSING:
        problem = "is empty, as in a row of totals, notes or units. Fill it in"
    elif best.weeks:
        problem = f"holds {odd[0]!r}, which is none of the {best.weeks.name}. "
        problem += "Around New Year, a week's year may differ from the date's. " if odd[0].endswith("53") else ""
        problem += "Correct it"
    else:
        like = f"at frequency = {json.dumps(data.frequency)}" if data.frequency else "like the others"
        like = f"in the format {data.date_format}" if data.date_format else like
        problem = f"holds {odd[0]!r}, which is no number or date {like}. Correct it"
    lines = _other_settings(column) or _one_frequency(column)
    if not lines and len(odd) <= MOST_NAMED and (column.needed & ~is_odd).any():
        like_it = " and its like" if len(odd) > 1 else ""
        lines = leaving_out(
            data, column.name, odd, f"leaves out {odd[0]!r}{like_it}" if odd[0] else "leaves those rows out"
        )
        rest = [column.spelt[cell] for cell in np.flatnonzero(column.needed & ~is_odd)]
        if len(odd) > 1 and len(rest) <= MOST_NAMED and _fitting(replace(column, needed=is_odd))[0]:
            lines += leaving_out(data, column.name, rest, f"keeps only {odd[0]!r}{like_it}")
    if lines:
        return InputError(f"{column.place(int(is_odd.argmax()))} {problem} or, under [data]:{lines}")
    mend = "remove `date_format` and `frequency`" if data.date_format or data.frequency else "write dates as 2001-12-24"
    return InputError(f"{column.place(int(is_odd.argmax()))} {problem}, or {mend}.")


def _one_frequency(column: Column) -> str:
    """Offer each frequency of a long table that lists several below one another."""
    data = column.data
    found = dict.fromkeys(frequency_of(column.spelt[cell]) for cell in np.flatnonzero(column.needed))
    if len(found) < 2 or "" in found or data.wide or data.named("time") != [column.name]:
        return ""
    if data.frequency or data.date_format:
        return ""
    return "".join(offer("where", data.where | {FREQUENCY: each}, f"keeps the {each} rows") for each in found)


def _other_settings(column: Column) -> str:
    """Offer each format or frequency under which all needed cells are times."""
    data, sample = column.data, column.sample
    with warnings.catch_warnings(action="ignore"):  # pandas warns where the day cannot come first.
        guesses = [guess_datetime_format(sample, dayfirst=is_first) for is_first in (False, True)]
    if re.fullmatch(r"(?i)(Q\d\W*|\dQ\W*)\d\d", sample):
        guesses = [re.sub(r"\d", "%q", sample[:-2]) + "%y"]
    forms = [form for form in (*guesses, *FORMATS) if form and not re.match("%Y.?%d", form)]
    if data.date_format and weeks.calendar_of(data.date_format):
        forms = [re.sub("%[UVW]", code, data.date_format).replace("%G", "%Y") for code in weeks.OF_DIRECTIVE]
        forms[0] = forms[0].replace("%Y", "%G")
    settings = [Setting("date_format", form) for form in dict.fromkeys(forms)]
    if data.frequency in readings.WEEKS or weeks.calendar_of(data.date_format or ""):
        settings += [Setting("frequency", each) for each in readings.WEEKS]
    elif data.frequency:
        settings += [Setting("frequency", each) for each in ("daily", *dates.PER_YEAR, *readings.WEEKS)]
    lines, cell = "", int(column.needed.argmax())
    for key, value in settings:
        other = replace(column, data=data.model_copy(update={key: value}))
        fitting = _in_stated_format(other) if key == "date_format" else _fitting(other)[0]
        for axis in fitting[:1]:
            if axis.dates is not None and other.fits(axis) and _keeps_apart(other, axis):
                lines += offer(key, value, f"{column.spelt[cell]} is {axis.dates[cell].astype('datetime64[D]')}")
    return lines


def _keeps_apart(column: Column, axis: Axis) -> bool:
    return len(np.unique(axis.values[column.needed])) == len(np.unique(np.array(column.texts)[column.needed]))


def _settled(column: Column, fitting: list[Axis]) -> Axis:
    """Return the one reading that is beyond doubt, or ask."""
    usual = [axis for axis in fitting if axis.is_usual]
    if len(usual) == len(fitting) == 1:
        return usual[0]
    rivals = [axis for axis in fitting if not usual or 2 * column.gaps(axis) < column.gaps(usual[0])]
    distinct: dict[bytes, Axis] = {}
    for axis in usual + rivals:
        distinct.setdefault(axis.values.tobytes(), axis)
    if usual and len(distinct) == 1:
        return usual[0]
    raise _question(column, sorted(distinct.values(), key=column.gaps))


def _question(column: Column, choices: list[Axis]) -> InputError:
    meant = [(x.values if x.dates is None else x.dates.astype("datetime64[D]")).astype(str) for x in choices]
    cell = max(np.flatnonzero(column.needed).tolist(), key=lambda cell: meant[0][cell] != meant[-1][cell])
    is_order = any(str(axis.setting.value).startswith("%m") for axis in choices)
    doubt = "could have the day or the month first" if is_order else "can be read in more than one way"
    message = f"{column.place(cell)} holds {column.spelt[cell]!r}, which {doubt}. Say which is meant, under [data]:"
    for axis, own in zip(choices, meant, strict=True):
        key, value = axis.setting
        message += f"\n  {key} = {json.dumps(value)}  # {own[cell]}; {count(column.gaps(axis), 'empty period')} in all"
    return InputError(message)


def _ask_for_century(column: Column, days: np.ndarray) -> None:
    """Years of two digits lie between 1969 and today, unless they cannot, or `where` looks before that."""
    form, condition = column.data.date_format or "", column.data.where.get(column.name)
    parts = [dates.THREE_PARTS.fullmatch(text) for text in column.texts]
    short = np.array(
        ["%y" in form or "%g" in form or bool(found and len(found[5]) == 2) for found in parts]
    ) & ~np.isnat(days)
    years = days[short].astype("datetime64[Y]").astype(int) + 1970
    limits = [str(condition.get(key)) for key in ("min", "max")] if isinstance(condition, dict) else []
    if short.any() and (years.max() > date.today().year or any(limit < str(dates.FIRST_YEAR) for limit in limits)):
        cell, digits = np.flatnonzero(short)[years.argmax()], np.unique(years % 100)
        first = digits[np.diff(digits, prepend=digits[-1] - 100).argmax()]  # After the longest pause.
        raise InputError(
            f"{column.place(cell)} holds {column.spelt[cell]!r}, whose century is in doubt. "
            f"Give the year of the earliest date, as in first_year = {1900 + first} or {2000 + first}."
        )


def _settled_frequency(column: Column, axis: Axis) -> Axis:
    """Hold the whole column's unit against the best other in which no two of a block's wanted dates fall together."""
    if axis.dates is None or column.gaps(axis) <= 1:
        return axis
    others = [other for other in (at_frequency(axis.dates, each) for each in FREQUENCIES) if column.fits(other)]
    best = min((other for other in others if len(column.steps(other)) >= len(column.steps(axis))), key=column.gaps)
    is_only_best_in_months = best.unit is Unit.MONTHS and axis.unit is not Unit.MONTHS
    if is_only_best_in_months and dates.keep_to_a_day(axis.dates[column.needed].astype("datetime64[D]")):
        return best  # A monthly series in a file with daily ones.
    own = axis._replace(setting=Setting("frequency", FREQUENCY_OF[axis.unit]), is_usual=True)
    return _settled(column, [own, best._replace(is_usual=False)])


def _in_stated_format(column: Column) -> list[Axis]:
    form, first_year = column.data.date_format, column.data.first_year or dates.FIRST_YEAR
    if not form or form == "number":
        return []
    has_other_columns = bool(column.data.where.keys() - {column.data.time_column})  # The format may be for those.
    if weeks.calendar_of(form):
        axis = readings.in_weeks(column, form)
        return [] if axis.dates is None and has_other_columns else [axis]
    moments, order = dates.in_format(column.spelt, form, first_year), re.sub(r"\W", "", form).lower()
    if column.texts != column.spelt:
        moments = [x or y for x, y in zip(moments, dates.in_format(column.texts, form, first_year), strict=True)]
    if order in dates.ORDERS:  # The order is enough, whatever else the cells hold.
        moments = [x or dates.in_order(text, order, first_year) for x, text in zip(moments, column.texts, strict=True)]
    return [] if not any(moments) and has_other_columns else [readings.dated(column, moments, form)]
