"""The calendar: texts to dates, and dates to periods, in a form and at a frequency that the caller states."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from hpcabm.base.errors import InputError
from hpcabm.data.times import weeks

PER_YEAR: dict[Any, int] = {"yearly": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
YEAR = 365.25
ORDERS = ("dmy", "mdy", "ymd")
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
DAY_ZERO = pd.Timestamp("1899-12-30")
"""Spreadsheets count their days from here."""
FIRST_YEAR = 1969
"""Two-digit years start here, by the POSIX standard."""
THREE_PARTS = re.compile(r"(.*\s)??(\d\d?)(?! \d)([-./ ]) ?(\d\d?|[A-Za-z]{3,})\3 ?(\d{4}|\d\d)([^\d:].*)?")
"""Day, month and year in some order, with what stands before and after them."""
NUMBERED = (
    re.compile(r"(?P<year>\d{4})[-/:.,_ ]?[a-z]?(?P<number>\d\d?)", re.IGNORECASE),
    re.compile(r"(?!\d+$)[a-z]?(?P<number>\d\d?)[a-z]?[-/._ ]?(?P<year>\d{4})", re.IGNORECASE),
)
"""A year and the number of a period in it: 2001Q1, 2001-1, 200101, 1/2001."""


class Unit(Enum):
    """What the values of a time column count. The texts are for messages."""

    NUMBERS = ""
    SECONDS = "seconds"
    DAYS = "days"
    WORKING_DAYS = "working days"
    MONTHS = "months"
    MONTHS_FROM_FIRST = "months, counted from the first"
    PARTS_OF_YEAR = "periods, of {per_year} in a year"


def spelt_out(text: str) -> pd.Timestamp | None:
    """Read a date that starts with its year, or that has a year and names its month."""
    if re.fullmatch(r"\d{4}-[A-Za-z]\d+", text):  # pandas takes 2001-Q2 for a day, and 2001-M13 for a minute.
        return None
    if re.match(r"\d{4}[-/. ]", text) or (re.search(r"\d{4}", text) and re.search(MONTHS, text, re.IGNORECASE)):
        with suppress(ValueError):
            return pd.Timestamp(text)
    return None


def in_order(text: str, order: str, first_year: int) -> pd.Timestamp | None:
    """Read a date whose parts stand in an order such as "dmy"."""
    if found := THREE_PARTS.fullmatch(text):
        part = dict(zip(order, found.group(2, 4, 5), strict=True))
        if order != "dmy" and not found[4].isdecimal():
            return None
        with suppress(ValueError):
            year = int(part["y"]) if len(part["y"]) == 4 else in_century(int(part["y"]), first_year)
            month = int(part["m"]) if part["m"].isdecimal() else pd.Timestamp(f"{part['m']} 2000").month
            return pd.Timestamp(f"{found[1] or ''}{date(year, month, int(part['d']))}{found[6] or ''}")
    return None


def form_of(parts: re.Match[str], order: str) -> str:
    """Return the `date_format` of a date in three parts."""
    form = parts[3].join(f"%{letter}" for letter in order)
    return form.replace("y", "Y") if len(parts[5]) == 4 else form


def in_format(texts: Sequence[str], form: str, first_year: int) -> list[pd.Timestamp | None]:
    if form == "spreadsheet":
        return [DAY_ZERO + timedelta(int(text)) if re.fullmatch(r"\d{1,5}", text) else None for text in texts]
    if "%q" in form:  # strptime has no code for quarters.
        texts, form = [_quarter_as_month(text, form) for text in texts], "%m %y" if "%y" in form else "%m %Y"
    padded = ["0" + text if len(text) == 1 else text for text in texts]  # The year 01, saved as a number.
    try:
        read = pd.to_datetime(pd.Series(padded), format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(
            f"date_format {form!r} is not allowed ({error}). Remove it, or spell the dates in strptime's codes: "
            "%d.%m.%Y for 24.12.2001, %G-%V for an ISO week."
        ) from None
    if "%y" in form:
        return [None if pd.isna(x) else x + pd.DateOffset(year=in_century(x.year, first_year)) for x in read]
    return [None if pd.isna(x) else x for x in read]


def _quarter_as_month(text: str, form: str) -> str:
    fields = {"%q": "(?P<quarter>[1-4])", "%y": r"(?P<year>\d\d)", "%Y": r"(?P<year>\d{4})"}
    parts = re.split("(%.)", form)
    if sorted(part.lower() for part in parts if part in fields) != ["%q", "%y"]:
        return ""
    found = re.fullmatch("".join(fields.get(part, re.escape(part)) for part in parts), text, re.IGNORECASE)
    return f"{3 * int(found['quarter']) - 2} {found['year']}" if found else ""


def years_and_numbers(texts: Sequence[str], like: str) -> list[tuple[int, int]]:
    """Split each numbered period that has the same letter as `like`. Any other text gives (0, 0)."""
    letter = re.sub("[^a-z]", "", like.lower())
    texts = [text if re.sub("[^a-z]", "", text.lower()) == letter else "" for text in texts]
    ends = {text[5:] for text in texts if re.fullmatch(r"\d{4}[.,]\d\d?", text)}
    if any(end.startswith("0") for end in ends):  # Beside 2001.09, October has lost its zero in 2001.1.
        texts = [text + "0" if re.fullmatch(r"\d{4}[.,]\d", text) else text for text in texts]
    elif {"1", "11"} <= ends and "10" not in ends:  # It may have here too.
        return [(0, 0)] * len(texts)
    found = [NUMBERED[0].fullmatch(text) or NUMBERED[1].fullmatch(text) for text in texts]
    return [(int(own["year"]), int(own["number"])) if own else (0, 0) for own in found]


def in_century(year: int, first_year: int) -> int:
    return first_year + (year - first_year) % 100


def starts(pairs: Sequence[tuple[int, int]], frequency: str | int) -> np.ndarray:
    """Return the first day of each year's numbered period."""
    return np.array([_start(year, number, frequency) for year, number in pairs], "datetime64[s]")


def _start(year: int, number: int, frequency: str | int) -> date | None:
    each = PER_YEAR.get(frequency, frequency)
    with suppress(ValueError):
        if each in weeks.OF_FREQUENCY:
            return weeks.OF_FREQUENCY[each].start(year, number)
        if each == 1 and number == (year + 1) % 100:  # A season, such as 2001-02.
            return date(year, 1, 1)
        if isinstance(each, int) and 1 <= number <= each:
            if 12 % each == 0:
                return date(year, (number - 1) * 12 // each + 1, 1)
            return date(year, 1, 1) + timedelta(days=int((number - 1) * YEAR / each))
    return None


def keep_to_a_day(days: np.ndarray) -> bool:
    """Whether all are the same day of their month, or all its last."""
    return any(len(np.unique(own - own.astype("datetime64[M]"))) == 1 for own in (days, days + np.timedelta64(1, "D")))


def counted(dates: np.ndarray, frequency: str | int) -> tuple[np.ndarray, Unit, int]:
    """Return each date's period from 1970, the unit of that, and the units in a year if they fill it."""
    each = PER_YEAR.get(frequency, frequency)
    days = dates.astype("datetime64[D]").astype(np.int64)
    if each == "seconds":
        return dates.astype(np.int64), Unit.SECONDS, 0
    if each == "daily":
        return days, Unit.DAYS, 0
    if each in weeks.OF_FREQUENCY:  # The year 1970 began on a Thursday.
        return days - (days + 3 - weeks.OF_FREQUENCY[each].first_day) % 7, Unit.DAYS, 0
    if isinstance(each, str):
        whole = dates.astype("datetime64[D]")
        return np.where(np.is_busday(whole), np.busday_count("1970-01-01", whole), np.nan), Unit.WORKING_DAYS, 0
    if 12 % each == 0:
        months = dates.astype("datetime64[M]").astype(np.int64)
        return months - months % (12 // each), Unit.MONTHS, 12
    first = days.min()
    length = YEAR / each
    return np.rint((days - first) / length) + np.rint(first / length), Unit.PARTS_OF_YEAR, each
