"""A time column, of numbers or dates, as numbers in which the periods are even steps."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data import cells
from hpcabm.data.table import Table

_YEAR, _MONTH, _DAY = r"((?:1[6-9]|2[01])\d\d)", "(0[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
_DAY_AND_MONTH = r"\d{1,2}([-./])\d{1,2}\1(\d{4}|\d\d)(\D.*)?"


class Axis(NamedTuple):
    values: np.ndarray
    unit: str = ""
    """What the values count, if the column holds dates."""
    dates: np.ndarray | None = None
    shown: np.ndarray | None = None
    """Each value's label, where the unit does not tell it."""

    def labels(self, values: np.ndarray) -> np.ndarray:
        """Return what a store shows for a time: months as years with a fraction, and days from 1970."""
        if self.shown is not None:
            known, first = np.unique(self.values, return_index=True)
            return np.interp(values, known, self.shown[first])
        if self.unit == "working days":
            days = np.busday_offset(np.datetime64("1970-01-01"), np.nan_to_num(values).astype(np.int64)).astype(
                np.int64
            )
            return np.where(np.isnan(values), np.nan, days)
        return 1970 + values / 12 if self.unit == "months" else values


def time_axis(table: Table, column: str, date_format: str | None, blocks: np.ndarray | None = None) -> Axis:
    """Given each row's block, blocks may each keep to a day of the month of their own."""
    axis = _axis(table, column, date_format)
    if axis.unit == "days" and axis.dates is not None and blocks is not None:
        rows = pd.DataFrame(
            {"block": blocks, "day": axis.values, "month": axis.dates.astype("datetime64[M]").astype(int)}
        )
        rows = rows.drop_duplicates().sort_values(["block", "day"])
        gaps = rows.groupby("block")["day"].diff().dropna()
        if len(gaps) and gaps.min() >= 28 and (gaps % 7).any() and not rows.duplicated(["block", "month"]).any():
            return Axis(axis.dates.astype("datetime64[M]").astype(float), "months", axis.dates)
    return axis


def _axis(table: Table, column: str, date_format: str | None) -> Axis:
    codes, texts = table.distinct(column)
    for empty in [index for index, text in enumerate(texts) if text.lower() in cells.MISSING][:1]:
        row = int(np.argmax(codes == empty))
        raise InputError(f"{table.place(row)}: column {column!r} is empty. Fill it in or drop the row.")
    if date_format:
        try:
            readings = [
                pd.to_datetime(pd.Series(texts), format=date_format, errors="coerce", utc=True).dt.tz_localize(None)
            ]
        except ValueError as error:
            raise InputError(
                f'date_format = {date_format!r} is not allowed ({error}). Give one like "%d.%m.%Y".'
            ) from None
    elif counted := _year_and_period(texts, codes):
        return counted
    elif np.isfinite(numbers := [cells.number(text, table.decimal) for text in texts]).all() or (
        np.isfinite(numbers := [cells.number(text) for text in texts]).all() and table.row_word != "line"
    ):
        spelt = _spelt_dates(np.array(numbers))
        if (
            spelt is None
            and all(re.fullmatch(_YEAR + "(0[1-9]|[1-4]\\d|5[0-3])", t) for t in texts)
            and min(texts)[:4] != max(texts)[:4]
        ):
            spelt = [_iso(f"{text[:4]}-W{text[4:]}") for text in texts]
        if spelt is None:
            return _plain(np.array(numbers), codes)
        readings = [pd.to_datetime(pd.Series(spelt), errors="coerce")]
    else:
        readings = _readings(texts)
    whole = [_counted(dates.to_numpy("datetime64[s]")) for dates in readings if dates.notna().all()]
    if not whole:
        odd = min(readings, key=lambda dates: dates.isna().sum()).isna().to_numpy()
        if np.isfinite(read := [cells.number(text, table.decimal) for text in texts]).mean() >= 0.5 and not date_format:
            odd = ~np.isfinite(read)
        row = int(np.argmax(odd[codes]))
        raise InputError(
            f"{table.place(row)}: column {column!r} holds {texts[codes[row]]!r}, which is no number or date like the "
            'others. Correct it, or give the form of the dates, as in date_format = "%d.%m.%Y".'
        )
    if len(whole) == 2 and not np.array_equal(_steps(whole[0].values), _steps(whole[1].values)):
        index = int(np.argmax(whole[0].dates != whole[1].dates))
        raise InputError(
            f"{table.place(int(np.argmax(codes == index)))}: the date {texts[index]!r} could have the day or the month "
            'first. Say which, as in date_format = "%d/%m/%Y".'
        )
    axis = max(whole, key=lambda axis: axis.unit == "months")
    assert axis.dates is not None
    return Axis(axis.values[codes], axis.unit, axis.dates[codes])


def _year_and_period(texts: list[str], codes: np.ndarray) -> Axis | None:
    """Count quarters or months that are spelt like 2001.4 or 2001.10, and Stata's weeks, 52 to each year."""
    found = [re.fullmatch(_YEAR + r"([.w])([1-9]\d?)", text) for text in texts]
    if not all(found) or len({match[1] for match in found if match}) < 2:
        return None
    years, periods = np.array([(match[1], match[3]) for match in found if match], int).T
    each = 52 if "w" in texts[0] else 4 if periods.max() <= 4 else 12
    # Months up to 9 could be tenths of a year, and 2001.1 could be October where no other month has one digit.
    is_clear = each != 12 or (periods.max() >= 10 and (10 in periods or 1 not in periods))
    counted = (years * each + periods - 1.0)[codes]
    return Axis(counted, "periods of the year", shown=counted / each) if is_clear and periods.max() <= each else None


def _plain(times: np.ndarray, codes: np.ndarray) -> Axis:
    """Spreadsheets store dates as numbers of days, in which months and years are uneven steps."""
    gaps, months = np.diff(np.unique(times)), (times - times.min()) / 30.4375
    is_monthly = len(gaps) > 1 and gaps.min() >= 28 and np.abs(months - np.rint(months)).max() < 0.1
    if is_monthly and not np.any(gaps % 1) and np.gcd.reduce(gaps.astype(np.int64)) < 28:
        return Axis(np.rint(months)[codes], "months, counted from the first", shown=times[codes])
    return Axis(times[codes])


def _spelt_dates(times: np.ndarray) -> list[str] | None:
    """Read times such as 20014, 200112, 2001.12 or 20011231 as dates, if they run past the end of a year or month."""
    if np.any(np.abs(100 * times - np.rint(100 * times)) > 1e-3):
        return None
    texts = [f"{time:.2f}".removesuffix(".00").replace(".", "") for time in times]
    for form, same in ((f"{_YEAR}([1-4])", 4), (_YEAR + _MONTH, 4), (_YEAR + _MONTH + _DAY, 6)):
        if all(re.fullmatch(form, text) for text in texts) and len({text[:same] for text in texts}) > 1:
            months = [3 * int(text[4]) - 2 if len(text) == 5 else int(text[4:6]) for text in texts]
            return [f"{text[:4]}-{month:02}-{text[6:] or '01'}" for text, month in zip(texts, months, strict=True)]
    return None


def _readings(texts: list[str]) -> list[pd.Series]:
    """Return the dates under each reading that the texts allow, with NaT for a text that is no date."""
    if all(re.fullmatch(_DAY_AND_MONTH, text) for text in texts):
        orders = (True,) if "." in texts[0][:3] else (True, False)  # Nobody writes the month first with dots.
        return [
            pd.Series([_with_order(text, day_first) for text in texts], dtype="datetime64[s]") for day_first in orders
        ]
    spelt = pd.Series([_iso(text) for text in texts])
    if spelt.str.fullmatch(r".*[ T]00:00(:00)?[-+]\d\d:?\d\d").all():  # Days, whatever the clocks did.
        spelt = spelt.str[:10]
    return [pd.to_datetime(spelt, format="mixed", errors="coerce", utc=True).dt.tz_localize(None)]


def _with_order(text: str, day_first: bool) -> pd.Timestamp | None:
    with suppress(ValueError):
        if int(re.split(r"\D", text)[day_first]) <= 12:  # Else pandas would swap the two.
            return pd.to_datetime(text, dayfirst=day_first)
    return None


def _iso(text: str) -> str:
    """Rewrite quarters, Stata's months and ISO weeks. What lacks a year, or hides which part is the day, is no date."""
    if found := re.fullmatch(r"(\d{4})[-/:. ]?([qmw])(\d{1,2})", text, re.IGNORECASE):
        year, kind, number = found[1], found[2].lower(), int(found[3])
    elif found := re.fullmatch(r"q(\d)[-/. ]?(\d{4})", text, re.IGNORECASE):
        year, kind, number = found[2], "q", int(found[1])
    else:
        has_year = re.search(r"\d{4}", text) or re.fullmatch(r"\d{1,2}[- ][^\W\d]{3,}[- ]\d\d", text)
        return text if has_year and not re.fullmatch(_DAY_AND_MONTH, text) else "?"
    with suppress(ValueError):
        if kind == "w":
            return str(pd.Timestamp.fromisocalendar(int(year), number, 1))
        return f"{year}-{3 * number - 2 if kind == 'q' else number:02}-01"
    return "?"


def _counted(dates: np.ndarray) -> Axis:
    """Count in the coarsest unit that the dates keep to."""
    distinct, days = np.unique(dates), dates.astype("datetime64[D]")
    gaps = np.diff(np.unique(days)).astype(np.int64)
    if len(gaps) + 1 < len(distinct):
        return Axis(dates.astype(np.int64).astype(float), "seconds", dates)
    months = distinct.astype("datetime64[M]")
    if len(np.unique(months)) == len(distinct) and (not len(gaps) or (gaps.min() >= 25 and (gaps % 7).any())):
        return Axis(dates.astype("datetime64[M]").astype(np.int64).astype(float), "months", dates)
    if np.is_busday(days).all() and np.ptp(days.astype(np.int64)) > 6 and np.median(gaps) == 1:
        return Axis(np.busday_count("1970-01-01", days).astype(float), "working days", dates)
    return Axis(days.astype(np.int64).astype(float), "days", dates)


def _steps(values: np.ndarray) -> np.ndarray:
    elapsed = (values - values.min()).astype(np.int64)
    return elapsed // max(np.gcd.reduce(elapsed), 1)
