"""Numbered weeks, held against the calendars of datetime, epiweeks and R."""

import shutil
import subprocess
from datetime import date, timedelta

import epiweeks
import pandas as pd
import pytest

from hpcabm.data.times import weeks
from tests.data.following import followed, offers, read, refusal, values

DAYS = [date(1995, 1, 1) + timedelta(day) for day in range(366 * 29)]
"""Every kind of year is among them."""
EPOCH = date(1970, 1, 1)


def series(times):
    return pd.DataFrame({"t": times, "y": range(len(times))})


def weekly(first, number=8):
    return [first + timedelta(weeks=week) for week in range(number)]


def mmwr(day):
    return epiweeks.Week.fromdate(day).weektuple()


def first_days(panel):
    return [EPOCH + timedelta(day) for day in panel.times[0].tolist()]


def assert_agrees(calendar, numbers):
    """Each day lies in its week, and the calendar has no other weeks."""
    for day, (year, week) in zip(DAYS, numbers, strict=True):
        assert 0 <= (day - calendar.start(year, week)).days < 7
    known = {(year, week) for year in range(1996, 2023) for week in range(55) if calendar.start(year, week)}
    assert known == {(year, week) for year, week in numbers if 1996 <= year < 2023}


def test_the_calendars_are_those_of_datetime_and_epiweeks():
    assert_agrees(weeks.ISO, [day.isocalendar()[:2] for day in DAYS])
    assert_agrees(weeks.MMWR, [mmwr(day) for day in DAYS])
    for code in ("%U", "%W"):
        assert_agrees(weeks.OF_DIRECTIVE[code], [(day.year, int(day.strftime(code))) for day in DAYS])


@pytest.mark.more
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("form", ["%G %V", "%Y %U", "%Y %W"])
def test_the_calendars_are_those_of_r(form):
    script = f'writeLines(format(as.Date("{DAYS[0]}") + 0:{len(DAYS) - 1}, "{form}"))'
    lines = subprocess.check_output(["Rscript", "-e", script], text=True).splitlines()
    assert_agrees(weeks.calendar_of(form), [tuple(map(int, line.split())) for line in lines])


@pytest.mark.parametrize("form", ["{}-{:02}", "{}{:02}", "{}-W{:02}", "{}W{:02}", "{}w{}", "{} week {}", "{1}/{0}"])
@pytest.mark.parametrize(
    ("first", "number"),
    [(date(2020, 12, 7), date.isocalendar), (date(2015, 12, 7), date.isocalendar), (date(2014, 12, 7), mmwr)],
)
def test_a_week_53_tells_the_calendar(form, first, number):
    panel = read(series([form.format(*number(day)[:2]) for day in weekly(first)])[::-1])
    assert (values(panel), first_days(panel)) == (list(range(8)), weekly(first))


@pytest.mark.parametrize(
    ("form", "first"),
    [
        *((form, date(2020, 12, 7)) for form in ("%G-%V", "%G%V", "%G-W%V", "%Y-%W", "KW %V/%g")),
        ("%Y-%U", date(2020, 12, 6)),
        ("%Y%U", date(2017, 12, 3)),
        ("%G-W%V-%u", date(2020, 12, 7)),
    ],
)
def test_a_stated_format(form, first):
    assert first_days(read(series([day.strftime(form) for day in weekly(first)]), date_format=form)) == weekly(first)


@pytest.mark.parametrize("data", [{}, {"date_format": "%Y%U"}])
def test_stated_epiweeks_start_on_sunday(data):
    days = weekly(date(2020, 12, 6))
    panel = read(series([epiweeks.Week.fromdate(day).cdcformat() for day in days]), frequency="epiweeks", **data)
    assert first_days(panel) == days
    assert "(MMWR weeks), from 202050 to 202104" in panel.reading


def test_a_lacking_week_53_is_asked_about_however_many_other_gaps_there_are():
    days = weekly(date(2015, 10, 4), 30) + weekly(date(2016, 10, 2), 30)
    frame = series(["{}-W{:02}".format(*mmwr(day)) for day in days])
    assert offers(refusal(frame)) == [{"frequency": "epiweeks"}, {"frequency": "weekly"}]
    assert [panel.missing()["y"] for panel in followed(frame, "more than one way")] == [22, 23]


@pytest.mark.parametrize(
    ("times", "data"),
    [
        (["2020-52", "2020-53", "2021-01"], {"date_format": "%Y-%W"}),
        (["2020-52", "2020-53", "2021-01"], {"date_format": "%Y-%U"}),
        ([201452, 201453, 201501], {"frequency": "weekly"}),
        (["2015-W52", "2015-W53", "2016-W01"], {"frequency": "epiweeks"}),
        (["2014-52", "2014-53", "2015-01"], {"date_format": "%G-%V"}),
    ],
)
def test_a_week_that_the_stated_calendar_lacks(times, data):
    panels = followed(series(times), "row 1: .* none of the .*weeks", **data)
    assert panels and all(values(panel) == [0, 1, 2] for panel in panels)


def test_a_week_that_new_year_cuts_in_two():
    frame = series(["2020-51", "2020-52", "2021-00", "2021-01", "2021-02"])
    assert offers(refusal(frame)) == [{"date_format": "%Y-%W"}, {"date_format": "%Y-%U"}]
    (panel,) = followed(frame, "rows 1 and 2: .* parts of one week", date_format="%Y-%W")
    assert values(panel) == [0, None, 3, 4]


@pytest.mark.parametrize(
    ("names", "first", "number"),
    [
        (["YEAR", "WEEK"], date(2014, 12, 7), mmwr),
        (["MMWR Year", "MMWR Week"], date(2020, 12, 6), mmwr),
        (["Jahr", "KW"], date(2020, 12, 7), date.isocalendar),
        (["year", "week"], date(2021, 3, 1), date.isocalendar),
    ],
)
def test_year_and_week_in_two_columns(names, first, number):
    frame = pd.DataFrame([number(day)[:2] for day in weekly(first)], columns=names).assign(y=range(8))
    assert first_days(read(frame, time=names)) == weekly(first)
    assert first_days(read(frame, time=names[::-1])) == weekly(first)
    last = "{}-W{:02}".format(*number(weekly(first)[4]))
    assert values(read(frame, time=names, where={"-".join(names): {"max": last}})) == list(range(5))


def test_two_columns_in_a_stated_calendar():
    days = weekly(date(2020, 12, 6))
    frame = pd.DataFrame([(day.year, int(day.strftime("%U")), 1) for day in days], columns=["year", "week", "y"])
    assert first_days(read(frame, time=["year", "week"], date_format="%Y-%U")) == days


def test_an_iso_week_beside_the_year_of_its_date():
    frame = pd.DataFrame({"year": [2020, 2021, 2021], "week": [52, 53, 1], "y": 1})
    assert "a week's year may differ" in refusal(frame, time=["year", "week"])


def test_a_limit_that_could_be_a_week_or_a_month():
    frame = series([day.strftime("%G-%V") for day in weekly(date(2020, 1, 6), 52)])
    week, month = followed(frame, "a week or a month", where={"t": {"max": "2020-03"}})
    assert (first_days(week)[-1], first_days(month)[-1]) == (date(2020, 1, 13), date(2020, 3, 30))
    assert values(read(frame, where={"t": {"min": "2020-52"}})) == [50, 51]
