"""The readings that a time column allows where the job states none, and which of them are usual."""

import re
from datetime import date

import numpy as np
import pandas as pd

from hpcabm.data import cells
from hpcabm.data.times import dates, weeks
from hpcabm.data.times.axis import Axis, Column, Setting, at_frequency, step_of
from hpcabm.data.times.dates import Unit

DIGITS = {1: "%y", 2: "%y", 5: "spreadsheet", 6: "%y%m%d", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
"""The date that a whole number may spell, by its length."""
WEEKS = ("weekly", "epiweeks")
USUAL: dict[str, tuple[str | int, ...]] = {
    r"(?i).*[qt].*": ("quarterly",),
    r"(?i).*[hs].*": ("half-yearly",),
    r"(?i).*m.*": ("monthly",),
    r"\d{4}w\d+": (52, *WEEKS),  # Stata's weeks.
    r"(?i).*w.*": WEEKS,
    r"\d{4}[.,]?\d": ("quarterly", "monthly"),
    r"\d{6}": ("monthly", *WEEKS),
    r"[\d\W_]+": ("monthly",),
    r".*": (),
}
"""What a year's numbered periods usually are, by the first spelling and the first frequency that fit."""


def as_numbers(column: Column) -> list[Axis]:
    """Numbers stand for themselves, unless they spell dates, as 200112, 2001.4 and 20011231 do."""
    keys = column.table.keys(column.name)[1]
    pairs = zip(keys, column.texts, strict=True)
    numbers = np.array([cells.number(text) if isinstance(key, str) else key for key, text in pairs])
    plain = Axis(np.where(np.isinf(numbers), np.nan, numbers))
    if column.data.date_format == "number" or not column.fits(plain):
        return [plain]
    if column.data.frequency in WEEKS and re.fullmatch(r"(19|20)\d\d[0-5]\d", column.sample):
        return as_numbered_periods(column)  # One week that the calendar lacks must not make numbers of all.
    plain = _in_months(plain, column.needed)
    gaps = column.gaps(plain)
    is_counter = (step_of(column.steps(plain)) == 1 or not column.sample.isdecimal()) and not column.data.frequency
    spelt = [] if is_counter and not gaps else [axis for axis in _as_digits(column) if column.fits(axis)]
    usual = [axis for axis in spelt if axis.is_usual]
    if usual and column.data.frequency:
        return usual
    if usual and column.gaps(usual[0]) == gaps:
        return [plain] if is_counter else spelt
    return spelt if usual and column.gaps(usual[0]) < gaps else [plain, *spelt]


def _as_digits(column: Column) -> list[Axis]:
    has_year = bool(re.match(r"(\d\d?\.)?(1[6-9]|2[01])\d\d", column.sample))
    spelt = as_numbered_periods(column) if has_year else []
    if column.sample.isdecimal() and (form := DIGITS.get(len(column.sample))):
        own = [text if DIGITS.get(len(text)) == form else "" for text in column.texts]
        moments = dates.in_format(own, form, column.data.first_year or date.today().year - 99)
        spelt.append(dated(column, moments, form)._replace(is_usual=has_year and "%Y" in form))
    return spelt


def _in_months(plain: Axis, needed: np.ndarray) -> Axis:
    """Spreadsheets store dates as numbers of days, in which months and years are uneven steps."""
    steps, months = np.diff(np.unique(plain.values[needed])), (plain.values - plain.values[needed].min()) / 30.4375
    is_monthly = len(steps) > 1 and steps.min() >= 28 and np.abs(months - np.rint(months))[needed].max() < 0.1
    if is_monthly and not np.any(steps % 1) and step_of(steps) < 28:
        return Axis(np.rint(months), Unit.MONTHS_FROM_FIRST, shown=plain.values)
    return plain


def as_numbered_periods(column: Column) -> list[Axis]:
    if not any(form.fullmatch(column.sample) for form in dates.NUMBERED):
        return []
    pairs = dates.years_and_numbers(column.texts, like=column.sample)
    usual = next(own for spelling, own in USUAL.items() if re.fullmatch(spelling, column.sample))
    most = max(number for _, number in pairs)
    own_length = 12 if most == 11 else most  # A missing December is a gap.
    others: tuple[str | int, ...] = (*dates.PER_YEAR, *WEEKS, 52, own_length)
    if re.search("[QqMm]", column.sample):
        others = ()
    elif column.data.frequency:
        usual, others = (column.data.frequency,), ()
    elif re.search("[Ww]", column.sample):
        others = (52, 53) if _fills_53(column, pairs) else (52,)
    elif _are_seasons(column, pairs):
        usual, others = ("yearly",), ()
    elif usual == ("monthly",) and most in (52, 53):
        usual = WEEKS
    readings = [
        at_frequency(dates.starts(pairs, each), each)._replace(weeks=weeks.OF_FREQUENCY.get(each))
        for each in dict.fromkeys((*usual, *others))
    ]
    if others and most > 12 and not any(axis.weeks and column.fits(axis) for axis in readings):
        readings += filter(column.fits, (in_weeks(column, form) for form in week_formats(column.sample)))
    readings = _fullest(readings)
    first = readings[0]

    def is_usual(axis: Axis) -> bool:
        if axis.weeks is weeks.MMWR and first.weeks is weeks.ISO and column.fits(axis) and column.fits(first):
            return column.gaps(axis) < column.gaps(first)  # A week 53 is lacking which only ISO's calendar has.
        return axis is first and axis.setting.value in usual

    return [axis._replace(is_usual=is_usual(axis)) for axis in readings]


def _fills_53(column: Column, pairs: list[tuple[int, int]]) -> bool:
    """Whether every year has a week 53, as where weeks are counted from 1 January. A lone one may be a slip."""
    axis = at_frequency(dates.starts(pairs, 53), 53)
    years = {year for year, _ in pairs if year}
    return column.fits(axis) and all((year, 53) in pairs for year in years - {max(years)})


def _are_seasons(column: Column, pairs: list[tuple[int, int]]) -> bool:
    """Whether the cells are 2018/19, 2019/20 and so on."""
    found = {pair for pair, is_needed in zip(pairs, column.needed, strict=True) if is_needed and pair[0]}
    is_spelt_so = bool(re.fullmatch(r"\d{4}\D\d\d", column.sample))
    return is_spelt_so and len(found) > 1 and all(number == (year + 1) % 100 for year, number in found)


def week_formats(sample: str) -> list[str]:
    """Return the formats in which a cell is one of strftime's weeks."""
    form = re.sub(r"\d\d?", "%W", re.sub(r"\d{4}", "%Y", sample, count=1), count=1)
    return [form, form.replace("%W", "%U")] if weeks.calendar_of(form) else []


def in_weeks(column: Column, form: str) -> Axis:
    """Read a year and a week in a stated format. Since strptime has no code for MMWR weeks, `frequency` tells those."""
    calendar = weeks.MMWR if column.data.frequency == "epiweeks" else weeks.calendar_of(form)
    assert calendar is not None

    def start(cell: int) -> date | None:
        found = weeks.year_and_week(column.spelt[cell], form) or weeks.year_and_week(column.texts[cell], form)
        found = found or weeks.year_and_week(column.texts[cell], "%G-W%V")  # The calendar is enough for these.
        if not found:
            return None
        year, week = found
        if year < 100:
            year = dates.in_century(year, column.data.first_year or dates.FIRST_YEAR)
        return calendar.start(year, week)

    days = np.array([start(cell) for cell in range(len(column.texts))], "datetime64[s]")
    return at_frequency(days, "daily")._replace(setting=Setting("date_format", form), weeks=calendar)


def as_spelt_out(column: Column) -> list[Axis]:
    return [dated(column, [dates.spelt_out(text) for text in column.texts], "")]


def as_three_parts(column: Column) -> list[Axis]:
    sample, first_year = dates.THREE_PARTS.fullmatch(column.sample), column.data.first_year or dates.FIRST_YEAR
    if not sample:
        return []
    moments = {order: [dates.in_order(text, order, first_year) for text in column.texts] for order in dates.ORDERS}
    day, month, year = (dated(column, moments[order], dates.form_of(sample, order)) for order in dates.ORDERS)
    is_past = {order: all(x.year <= date.today().year for x in own if x) for order, own in moments.items()}
    # The year comes first only by exception: if that makes days of what would be years, or the past of the future.
    is_likely = is_past["ymd"] and column.gaps(year) <= column.gaps(day) and (day.per_year > 0 or not is_past["dmy"])
    has_dots = sample[3] == "."
    return _fullest([day, month._replace(is_usual=not has_dots), year._replace(is_usual=is_likely and not has_dots)])


def _fullest(readings: list[Axis]) -> list[Axis]:
    """One cell such as 20/02/2020, in any row, rules out the readings that cannot read it."""
    read = [set(np.flatnonzero(np.isfinite(axis.values))) for axis in readings]
    return [axis for axis, own in zip(readings, read, strict=True) if not any(own < other for other in read)]


def dated(column: Column, moments: list[pd.Timestamp | None], form: str) -> Axis:
    """Days are those of the local clock, and seconds pass whatever it does."""
    local = np.array([moment and moment.tz_localize(None).to_datetime64() for moment in moments], "datetime64[s]")
    axis = at_frequency(local, column.data.frequency or _usual_frequency(column, local))
    if axis.unit is Unit.SECONDS:
        axis = axis._replace(values=np.floor([moment.timestamp() if moment else np.nan for moment in moments]))
    return axis._replace(setting=Setting("date_format", form))


def _usual_frequency(column: Column, local: np.ndarray) -> str:
    """Return the coarsest unit that the dates keep to."""
    known = local[~np.isnat(local)].astype("datetime64[D]")
    seconds, days, months = (column.steps(at_frequency(local, each)) for each in ("seconds", "daily", "monthly"))
    if len(days) < len(seconds):
        return "seconds"
    if len(months) == len(days) and (days >= 25).all() and ((days % 7).any() or dates.keep_to_a_day(known)):
        return "monthly"
    if len(days) and np.median(days) == 1 and np.is_busday(known).all() and np.ptp(known).astype(int) > 6:
        return "working days"
    return "daily"
