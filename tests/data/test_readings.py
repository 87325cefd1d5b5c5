"""A column is read once, before any filter. What can be read in two ways is asked about, and the advice works."""

import re
import tomllib
from itertools import product

import numpy as np
import pandas as pd
import pytest

from hpcabm import InputError
from hpcabm.data.networks import EdgeList, read_edges
from tests.helpers import read_panel

NAN = np.nan
SAVERS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "a.dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.nc": lambda frame, path: frame.to_xarray().to_netcdf(path),
}


@pytest.fixture(
    params=["DataFrame", *(pytest.param(name, marks=() if "csv" in name else pytest.mark.more) for name in SAVERS)]
)
def saved(request, tmp_path):
    def save(frame):
        if request.param == "DataFrame":
            return frame
        SAVERS[request.param](frame, tmp_path / request.param)
        return tmp_path / request.param

    return save


def series(times, **more):
    return pd.DataFrame({"t": list(times), "y": range(len(times)), **more})


def read(source, **data):
    return read_panel(source, **{"time": "t", "outputs": ["y"]} | data)


def values(source, **data):
    return read(source, **data).outputs["y"].ravel().tolist()


def days(start, periods, freq="D", form="%Y-%m-%d"):
    return list(pd.date_range(start, periods=periods, freq=freq).strftime(form))


def numbered(form, each, years=(2003, 2004, 2005)):
    return [form.format(y=year, p=period) for year in years for period in range(1, each + 1)]


def advice(source, **data):
    """Return the question, and each setting that it offers with the empty periods that it promises."""
    with pytest.raises(InputError) as caught:
        read(source, **data)
    offers = re.findall(r"\n  (.*?)  # .*; ([\d,]+) empty", str(caught.value))
    return str(caught.value), [(tomllib.loads(setting), int(gaps.replace(",", ""))) for setting, gaps in offers]


@pytest.mark.parametrize(
    ("times", "setting"),
    [
        *((numbered(form, 4), {"frequency": "quarterly"}) for form in ("{y}-{p}", "{y}/{p}", "{y}{p:02}", "{p}/{y}")),
        *((numbered(form, 2), {"frequency": "half-yearly"}) for form in ("{y}-{p}", "{y}{p}", "{y}.{p}")),
        (numbered("{y}T{p}", 3), {"frequency": 3}),
        (numbered("{y}.{p}", 6), {"frequency": 6}),
        (numbered("{y}{p:02}", 26), {"frequency": 26}),
        (numbered("{y}-W{p:02}", 52), {"frequency": 52}),
        (["2001-05-12", "2002-06-03", "2003-05-20", "2004-07-01"], {"frequency": "yearly"}),
        (["2001-02-12", "2001-06-03", "2001-07-20", "2001-11-01"], {"frequency": "quarterly"}),
        (days("2001", 14, "WOM-1MON"), {"frequency": "monthly"}),
        (days("2001", 30, "SMS"), {"frequency": 24}),
        (["2024-03-15", "2024-03-22", "2024-03-28", "2024-04-05"], {"frequency": "weekly"}),
        (days("2024-03-14", 4, "B"), {"frequency": "working days"}),
        (days("2001-01-10", 8, "45D"), {"frequency": "daily"}),
        (days("2001-01-10", 8, "36h", "%Y-%m-%d %H:%M"), {"frequency": "seconds"}),
        (days("2020-03-01", 10, form="%d/%m/%Y"), {"date_format": "%d/%m/%Y"}),
        (days("2020-03-01", 10, form="%a %m/%d/%y 9:30"), {"date_format": "%m/%d/%y"}),
        (days("2001", 30, "MS", "%m.%d.%Y"), {"date_format": "%m.%d.%Y"}),
        (days("2020-03-01", 20, form="%y/%m/%d"), {"date_format": "%y/%m/%d"}),
        (days("2003", 15, "YE", "%y-%m-%d"), {"date_format": "%y-%m-%d"}),
        ([str(year % 100) for year in range(1985, 2011)], {"date_format": "%y"}),
        (days("2020-03-02", 8, "7D", "%G-%V"), {"frequency": "weekly"}),
        (days("1998-02-20", 20, form="%y%m%d"), {"date_format": "%y%m%d"}),
        (["45365", "45366", "45369", "45370", "45371", "45372", "45373", "45376"], {"date_format": "spreadsheet"}),
    ],
    ids=lambda x: str(x[0] if isinstance(x, list) else next(iter(x.values()))),
)
def test_two_readings_are_asked_about_and_each_answer_does_what_it_says(tmp_path, times, setting):
    series(times).to_csv(path := tmp_path / "a.csv", index=False)
    question, offers = advice(path)
    line, cell = re.search(r"a.csv, line (\d+): column 't' holds '(.*?)'", question).groups()
    assert times[int(line) - 2] == cell
    assert (setting, 0) in offers
    assert values(path, **setting) == list(range(len(times)))
    for offer, gaps in offers:
        if "frequency" in offer:
            assert read(path, **offer).missing() == {"y": gaps}


@pytest.mark.parametrize(
    ("times", "months"),
    [
        *(
            (days("2020-01-01", periods, f"{months}M{end}", form), months)
            for months, end, periods, form in product((1, 3, 6, 12), "SE", (3, 14), ("%Y-%m-%d", "%d.%m.%Y"))
        ),
        (days("2001", 14, "BME"), 1),
        ([f"{year}-{(year + 1) % 100:02}" for year in range(2005, 2025)], 12),
        (days("2001", 5, "YE", "%Y%m%d"), 12),
        (numbered("{y}T{p}", 4), 3),
        (numbered("{p}Q{y}", 4), 3),
        (numbered("{y}-S{p}", 2), 6),
        (numbered("{y}h{p}", 2), 6),
        (numbered("{p:02}.{y}", 12), 1),
        ([float(text) for text in numbered("{y}.{p:02}", 12)], 1),
    ],
    ids=lambda x: str(x[1]) if isinstance(x, list) else None,
)
def test_years_and_their_parts_need_no_question(times, months):
    panel = read(series(times)[::-1])
    assert panel.outputs["y"].ravel().tolist() == list(range(len(times)))
    np.testing.assert_allclose(np.diff(panel.times[0]), months / 12)


@pytest.mark.parametrize(
    "times", [[2001.5, 2006.5, 2011.5], [2001.8, 2001.9, 2002.0, 2002.1], range(200001, 200060), range(15990, 16030)]
)
def test_numbers_that_only_look_like_dates_stay_numbers(times):
    assert read(series(times)).times.tolist() == [list(times)]


def test_a_field_season_keeps_its_winters():
    times = [f"{year}-{month:02}" for year in (2001, 2002) for month in range(5, 10)]
    np.testing.assert_array_equal(values(series(times)), [*range(5), *[NAN] * 7, *range(5, 10)])


@pytest.mark.parametrize(
    ("form", "data"), [("%m/%d/%y", {}), ("%d-%b-%y", {}), ("%m/%d/%y", {"date_format": "%m/%d/%y"})]
)
def test_the_century_is_asked_for(form, data):
    frame = series(days("1964", 20, "YE", form))
    with pytest.raises(InputError, match=r"row 4: column 't' holds '.*68'.*first_year = 1964"):
        read(frame, **data, where={"t": {"min": "1975"}})
    assert values(frame, **data, first_year=1964) == list(range(20))
    assert values(frame, **data, first_year=1964, where={"t": {"max": 1980}}) == list(range(17))


def test_years_since_1969_need_no_century_unless_a_filter_looks_earlier():
    assert read(series(days("1995", 10, "YE", "%m/%d/%y"))).times[0].astype(int).tolist() == list(range(1995, 2005))
    frame = series(days("1900", 21, "YE", "%m/%d/%y"))
    with pytest.raises(InputError, match="first_year = 1900"):
        read(frame, where={"t": {"min": "1918"}})
    assert values(frame, where={"t": {"min": "1918"}}, first_year=1900) == [18, 19, 20]


@pytest.mark.parametrize(
    ("times", "where", "rows"),
    [
        (days("2020-02-20", 20, form="%d/%m/%Y"), {"t": {"min": "2020-03-01", "max": "2020-03-10"}}, range(10, 20)),
        (days("2020-02-20", 20, form="%m/%d/%y"), {"y": {"min": 10}}, range(10, 20)),
        (days("2024-03-04", 20, "B"), {"t": {"min": "2024-03-07", "max": "2024-03-12"}}, range(3, 7)),
        (numbered("{y}-{p}", 12), {"y": {"max": 3}}, range(4)),
        (numbered("{y}.{p}", 12), {"t": {"min": "2003-09", "max": "2003"}}, range(8, 12)),
        (numbered("{y}.{p}", 4), {"t": {"min": "2004Q2", "max": "2004Q4"}}, range(5, 8)),
        (days("2020-01-06", 60, "7D", "%G%V"), {"t": {"max": 202010}}, range(9)),
        (
            pd.date_range("2020-03-28", periods=72, freq="h", tz="Europe/Berlin").astype(str),
            {"t": {"min": "2020-03-29", "max": "2020-03-29"}},
            range(24, 47),
        ),
    ],
)
def test_a_filter_only_cuts_what_the_whole_column_says(times, where, rows):
    whole, part = read(series(times)), read(series(times), where=where)
    assert part.outputs["y"].ravel().tolist() == list(rows)
    assert part.times[0].tolist() == whole.times[0, rows].tolist()


def test_every_format_reads_its_dates_before_the_filter(saved):
    source = saved(series(days("2020-02-20", 20, form="%d/%m/%Y")))
    assert values(source, where={"t": {"min": "2020-03-01", "max": "2020-03-10"}}) == list(range(10, 20))


def test_a_filter_on_other_dates_than_the_time():
    frame = series(range(20), day=days("2020-02-20", 20, form="%d/%m/%Y"))
    where = {"day": {"min": "2020-03-01", "max": "2020-03-10"}}
    assert values(frame, where=where) == list(range(10, 20))
    _, offers = advice(frame[10:], where=where)
    assert values(frame[10:], where=where, **offers[0][0]) == list(range(10, 20))


@pytest.mark.parametrize("other", [days("2001", 99), ["2001", "2002"], ["2001M13", "Total", ""], ["2001Q1", "2001Q2"]])
@pytest.mark.parametrize("own", [days("2001", 14, "MS"), numbered("{y}M{p:02}", 12)])
def test_a_filter_picks_one_series_from_several_of_other_frequencies(own, other):
    frame = pd.concat([series(other, name="other"), series(own, name="own")])
    assert values(frame, where={"name": "own"}) == list(range(len(own)))


@pytest.mark.parametrize(("form", "limit"), [("{y}{p:02}", 2004), ("{y}.{p}", 2003.9)])
def test_a_number_is_no_limit_for_dates_that_it_would_cut_wrongly(form, limit):
    frame = series(numbered(form, 12))
    with pytest.raises(InputError, match="give a date in quotes"):
        read(frame, where={"t": {"min": limit}})
    assert values(frame, where={"t": {"min": "2004"}}) == list(range(12, 36))


def test_a_wide_tables_header_is_read_whole(tmp_path):
    path, header = tmp_path / "a.csv", days("2020-02-27", 6, form="%d/%m/%Y")
    path.write_text(f"b,{','.join(header)}\nearly,1,2,3,4,5,6\nlate,,,,7,8,9\n")
    late = read(path, wide="time", block="b", where={"b": "late"})
    assert (late.outputs["y"].ravel().tolist(), np.diff(late.times[0]).tolist()) == ([7, 8, 9], [1, 1])
    path.write_text(f"Sales\n{','.join(numbered('y_{y}_{p}', 4))}\n{','.join(map(str, range(12)))}\n")
    question, offers = advice(path, wide="time")
    assert "a.csv, line 2: column 't' holds '2003_2'" in question
    assert values(path, wide="time", **offers[0][0]) == list(range(12))


def test_a_stated_frequency_refuses_what_does_not_keep_to_it():
    with pytest.raises(InputError, match=r"row 2: .* '2024-03-16', which is no .* at frequency = \"working days\""):
        read(series(["2024-03-14", "2024-03-15", "2024-03-16"]), frequency="working days")
    with pytest.raises(InputError, match="duplicate rows"):
        read(series(days("2024", 3)), frequency="monthly")


@pytest.mark.parametrize("word", ["NA", "null", "None", "Nan", "N/A"])
def test_a_label_that_looks_like_a_gap_is_a_label(saved, word):
    source = saved(series([1, 1, 1, 1], iso=["BW", word, "ZA", ""], u=word))
    filled = read(source, block="iso", unit="u", type="u", strata="iso", where={"iso": {"not": ""}})
    assert (filled.names, filled.types.ravel().tolist()) == (tuple(sorted(["BW", word, "ZA"])), [word] * 3)
    assert values(source, where={"iso": word}) == [1]
    assert values(source, where={"iso": ""}) == [3]
    assert values(source, block="iso", where={"iso": {"not": ["", word]}}) == [0, 2]


@pytest.mark.parametrize(("cell", "named"), [("NA", ""), (None, "NA")])
def test_whether_na_and_an_empty_cell_are_one_is_asked(cell, named):
    frame = series([1, 2, 3], arm=["a", "b", cell])
    with pytest.raises(InputError, match=f'row 2: column \'arm\' holds "{cell or ""}".* write "{cell or ""}" in'):
        read(frame, where={"arm": {"not": named}})
    assert values(frame, where={"arm": {"not": cell or ""}}) == [0, 1]
    assert values(frame, where={"arm": {"not": ["", "NA"]}}) == [0, 1]


@pytest.mark.parametrize("cells", [["1", "2", "NA", ""], ["2001-01-01", "2001-01-02", "NA", ""], [1, 2, NAN, NAN]])
@pytest.mark.parametrize("named", ["", "NA"])
def test_among_numbers_and_dates_na_is_a_gap(cells, named):
    assert values(series([1, 2, 3, 4], x=cells), where={"x": {"not": named}}) == [0, 1]


def test_recode_tells_na_from_an_empty_cell():
    cells, recode = ["wild", "null", "", "wild"], {"y": {"wild": 1, "null": 0}}
    np.testing.assert_array_equal(values(pd.DataFrame({"t": range(4), "y": cells}), recode=recode), [1, 0, NAN, 1])
    wide = pd.DataFrame([["wild", "null"]], columns=["y_1", "y_2"])
    assert values(wide, wide="time", recode=recode) == [1, 0]


def test_statas_label_na_is_not_its_missing_value(tmp_path):
    series([1, 2, 3], region=[1, 2, NAN]).to_stata(tmp_path / "a.dta", value_labels={"region": {1: "EU", 2: "NA"}})
    assert values(tmp_path / "a.dta", where={"region": "NA"}) == [1]
    assert values(tmp_path / "a.dta", where={"region": {"not": ""}}) == [0, 1]


@pytest.mark.parametrize(
    ("codes", "named"), [(["1.1", "1.10"], "1.1"), (["1", "01"], "1"), ([str(2**60), str(2**60 + 1)], 2**60)]
)
def test_codes_that_are_one_as_floats_are_told_apart(saved, codes, named):
    assert values(saved(series([1, 2], code=codes)), where={"code": named}) == [0]


@pytest.mark.parametrize(
    ("text", "where", "expected"),
    [
        ("t\ty\n1\t1.234\n2\t2,5\n3\t0,5", {"y": {"min": 1}}, [1234, 2.5]),
        ("t;dose;y\n1;0,5;1\n2;0,5;2\n3;1,5;3", {"dose": 0.5}, [1, 2]),
        ("t;arm;y\n1;a;1,234\n2;a;2\n3;b;2,5", {"arm": "a"}, [1.234, 2]),
        ("t;y\n2001.4;1.234\n2002.1;2,5", {}, [1234, 2.5]),
    ],
)
def test_the_decimal_mark_does_not_depend_on_the_filter(tmp_path, text, where, expected):
    (tmp_path / "a.csv").write_text(text)
    assert values(tmp_path / "a.csv", where=where) == expected


def test_a_file_with_both_decimal_marks_is_asked_about(tmp_path):
    (tmp_path / "a.csv").write_text("t;land;y\n1;de;1,234\n2;de;2\n1;at;2,5\n1;uk;2.5")
    with pytest.raises(InputError, match=r"line 2: column 'y' holds '1,234'.*decimal = "):
        read(tmp_path / "a.csv", where={"land": "de"})
    assert values(tmp_path / "a.csv", where={"land": "de"}, decimal=",") == [1.234, 2]


def test_a_name_in_two_encodings_is_one_and_a_near_twin_is_asked_about():
    frame = series([1, 2], b=["Zoë", "Zoe\N{COMBINING DIAERESIS}"])
    assert read(frame, block="b").names == ("Zoë",)
    assert values(frame, where={"b": "zoë"}) == [0, 1]
    for twin in ("Chad.", "\N{FULLWIDTH LATIN CAPITAL LETTER C}had"):
        with pytest.raises(InputError, match="differ only in"):
            read(series([1, 2], b=["Chad", twin]), block="b")


@pytest.mark.parametrize("role", ["block", "unit", "type", "strata"])
def test_among_numbers_na_is_no_label(role):
    frame = series([1, 1, 1], x=["0.5", "1", "NA"], b=list("abc"), u="a")
    with pytest.raises(InputError, match="row 2: column 'x' is missing"):
        read(frame, **{"block": "b", "unit": "u"} | {role: "x"})


def test_na_is_a_node_like_any_other(saved):
    panel = read(series([1, 1, 1], u=["NA", "None", "null"]), unit="u")
    ties = saved(pd.DataFrame({"source": ["NA", "None"], "target": ["null", "null"]}))
    (network,) = read_edges(EdgeList(path=ties), ties, panel, None, named=True)
    assert network.edges.tolist() == [[0, 2], [1, 2], [2, 0], [2, 1]]
