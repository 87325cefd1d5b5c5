"""Periods as statistical offices and R spell them."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.data.following import followed, read, refusal, saved, values

YEARS = ["{y} [YR{y}]", "YR{y}", "X{y}", "X{y}..YR{y}.", "Y{y}", "F{y}", "FY {y}", "{y} (p)", "{y}*", "{y}¹", "{y}e",
         "{y} [note 3]", "{y} 1)", "{y} 1/", "{y}/{n:02}", "{y}-{n:02}", "{y}\N{EN DASH}{n:02}",
         "{y}/20{n:02}", "X{y}.{n:02}"]  # fmt: skip
QUARTERS = ["{y}-Q{p}", "{y} Q{p} (p)", "Q{p} {y}", "Q{p}-{y}*", "{y}Q{p} [YR{y}Q{p}]", "X{y}.Q{p}", "Q{p}.{y}",
            "{y} Quarter {p}", "{p}. quarter {y}", "{y} (Q{p})", "{y} [Q{p}]", "{y} - Q{p}", "y_Q{p}_{y}"]  # fmt: skip
MONTHS = ["{y}M{p:02}", "{y}-M{p:02}", "{y} M{p:02}", "X{y}M{p:02}", "{y}-{p:02} (r)", "X{y}.{p:02}", "{m} {y}",
          "{y} {m}", "{y} ({m})", "{m}.{y}", "{m}-{y} (p)", "X{y}.{p:02}.01"]  # fmt: skip


def wide(names):
    return pd.DataFrame([["A", "x", *range(len(names))]], columns=["b", "Indicator Code", *names])


def spelt(form, each):
    dates = pd.date_range("2009", periods=2 * each + 1, freq=f"{12 // each}MS")
    return [
        form.format(y=x.year, n=x.year % 100 + 1, p=(x.month - 1) * each // 12 + 1, m=x.strftime("%b")) for x in dates
    ]


@pytest.mark.parametrize(
    ("form", "each"), [(form, each) for forms, each in ((YEARS, 1), (QUARTERS, 4), (MONTHS, 12)) for form in forms]
)
def test_a_header_gives_its_periods(form, each):
    names = spelt(form, each)
    panel = read(wide(names).iloc[:, ::-1], wide="time", block="b")
    assert values(panel) == list(range(len(names)))
    np.testing.assert_allclose(panel.times[0], 2009 + np.arange(len(names)) / each)
    if not form.startswith("y_"):
        assert read(pd.DataFrame({"b": "A", "t": names, "y": range(len(names))}), block="b").difference(panel) is None


def test_a_note_on_the_last_period_alone_does_not_lose_it():
    panel = read(wide(["Q3 2019", "Q4 2019", "Q1 2020 (p)"]), wide="time")
    assert values(panel) == [0, 1, 2]
    assert "from Q3 2019 to Q1 2020 (p)" in panel.reading


def test_a_download_of_the_world_bank(tmp_path):
    path = saved(
        tmp_path,
        "Country Name,Series Code,2018 [YR2018],2019 [YR2019]\nAland,SP.POP,1.5,..\nBland,SP.POP,2,3\n,,,\n"
        "Data from database: World Development Indicators,,,\nLast Updated: 01/02/2024,,,\n",
    )
    (panel,) = followed(path, r"'\.\.'", wide="time", block="Country Name")
    assert (panel.names, values(panel)) == (("Aland", "Bland"), [1.5, None, 2, 3])


def test_quarters_in_roman_numbers():
    panel = read(wide(["2019 I", "2019 II", "2019 III", "2019 IV", "2020 I"]), wide="time")
    assert panel.times.tolist() == [[2019, 2019.25, 2019.5, 2019.75, 2020]]


@pytest.mark.parametrize("names", [["Q4-19", "Q1-20"], ["4Q19", "1Q20"], ["Oct-19", "Jan-20"]])
def test_a_year_of_two_digits_is_asked_about(names):
    (panel,) = followed(wide(names), "no number or date", wide="time")
    assert panel.times.tolist() == [[2019.75, 2020]]


def test_a_year_before_the_name_of_its_variable():
    frame = wide(["2019 Births", "2019 Deaths", "2020 Births", "2020 Deaths"])
    assert values(read(frame, wide="time", outputs=["deaths"])) == [1, 3]
    assert list(map(values, followed(frame, "no columns are named", wide="time"))) == [[0, 2], [1, 3]]


def test_the_annual_average_in_month_13():
    frame = pd.DataFrame({"year": [2019, 2019, 2019, 2020], "period": ["M11", "M12", "M13", "M01"], "y": range(4)})
    assert list(map(values, followed(frame, "row 2: .*'2019-M13'", time=["year", "period"]))) == [[0, 1, 3]]


def test_a_limit_spelt_like_the_header():
    frame = wide(spelt("{y}M{p:02}", 12))
    assert values(read(frame, wide="time", where={"t": {"min": "2009M11", "max": "2010-M02"}})) == [10, 11, 12, 13]
    assert "cannot be held against" in refusal(frame, wide="time", where={"t": {"min": "2009-W09"}})


def test_faostats_columns_of_flags_are_no_periods():
    assert values(read(wide(["Y2018", "Y2018F", "Y2018N", "Y2019", "Y2019F"]), wide="time")) == [0, 3]


def test_numbered_columns_are_periods_only_where_there_are_no_dates():
    assert values(read(wide(["X", "X1", "X2"]), wide="time")) == [1, 2]
    assert values(read(wide(["X1", "X2", "X2018", "X2019"]), wide="time")) == [2, 3]


def test_a_year_that_stands_twice():
    assert "name a second 'X2019'" in refusal(wide(["X2019", "X2019.1", "X2020", "X2020.1"]), wide="time")
    assert values(followed(wide(["2019", "2020", "2020 (p)"]), "same period", wide="time")[0]) == [0, 1]


def test_years_beside_their_quarters():
    panels = followed(wide(["2018", "2019", "2019 Q1", "2019 Q2", "2019 Q3"]), "'2019 Q1'", wide="time")
    assert list(map(values, panels)) == [[0, 1], [2, 3, 4]]


def test_a_change_over_the_years_is_no_period():
    assert values(followed(wide(["2018", "2019", "2017-2019"]), "'2017-2019'", wide="time")[0]) == [0, 1]


@pytest.mark.parametrize("columns", [["year", "month"], ["year", "name"], ["year", "month", "day"]])
def test_a_date_in_several_columns(columns):
    days = pd.date_range("2019-11", periods=4, freq="MS")
    frame = pd.DataFrame({"year": days.year, "month": days.month, "name": days.month_name(), "day": 1, "y": range(4)})
    assert read(frame, time=columns).difference(read(frame.assign(t=days))) is None


@pytest.mark.more
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_header_that_went_through_r(tmp_path):
    headers = [["1/22/20", "1/23/20", "1/25/20"], ["2020-01-22", "2020-01-23"]]
    headers += [spelt(form, 1) for form in ("{y}", "{y} [YR{y}]", "{y}/{n}", "{y} (p)", "{y}*")]
    headers += [spelt(form, 4) for form in ("{y}-Q{p}", "Q{p} {y}", "{y} Q{p} (p)")] + [spelt("{m} {y}", 12)]
    for index, names in enumerate(headers):
        wide(names).to_csv(tmp_path / f"{index}.csv", index=False)
    script = 'for (file in list.files()) write.csv(read.csv(file), paste0("r", file))'
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for index in range(len(headers)):
        before, after = (read(tmp_path / f"{start}{index}.csv", wide="time", block="b") for start in ("", "r"))
        assert before.difference(after) is None
