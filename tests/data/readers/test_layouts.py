"""Headers of several rows, stacked tables, and the notes around a table. The figures are made up."""

import csv
import io
import re
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hpcabm import InputError
from hpcabm.data.readers import body
from tests.helpers import read_panel

NAN = np.nan


@pytest.fixture(params=["text", "workbook"])
def read(request, tmp_path):
    """Reads some text as it stands, and as a spreadsheet would save it."""

    def read(text, separator=",", **data):
        path = tmp_path / "a"
        path.write_text(text)
        if request.param == "workbook":
            book = openpyxl.Workbook()
            for row in csv.reader(io.StringIO(text), delimiter=separator):
                book.active.append([float(cell) if re.fullmatch(r"\d+\.\d+", cell) else cell or None for cell in row])
            book.save(path := tmp_path / "a.xlsx")
        return read_panel(path, **data)

    return read


def values(panel):
    return next(iter(panel.outputs.values())).ravel().tolist()


def advice(error):
    """Return each group of keys that a message says to add."""
    return [tomllib.loads(keys.replace(" and ", "\n")) for keys in re.findall(r"[Aa]dd (.*?[\"}])\.", str(error.value))]


PRICES = pd.DataFrame(
    np.arange(12).reshape(3, 4) + 0.5,
    pd.date_range("2021-03-01", periods=3, name="Date"),
    pd.MultiIndex.from_product([["Close", "Volume"], ["AAA", "BBB"]], names=["Price", "Ticker"]),
)
BY_TICKER = PRICES.swaplevel(axis=1).sort_index(axis=1)
BOTH = {"time": "Date", "outputs": ["Close", "Volume"]}
STACKED = read_panel(PRICES.stack("Ticker", future_stack=True), **BOTH, block="Ticker")


@pytest.fixture(params=["a.csv", "a.xlsx", "a.parquet", "frame"])
def save(request, tmp_path):
    def save(frame):
        path = tmp_path / request.param
        if request.param == "frame":
            return frame
        {".csv": frame.to_csv, ".xlsx": frame.to_excel, ".parquet": frame.to_parquet}[path.suffix](path)
        return path

    return save


@pytest.mark.parametrize("frame", [PRICES.iloc[:, ::2], BY_TICKER.iloc[:, :2]], ids=["by price", "by ticker"])
def test_one_ticker(save, frame):
    panel = read_panel(save(frame), **BOTH)
    assert (values(panel), panel.outputs["Volume"].sum()) == ([0.5, 4.5, 8.5], 19.5)


@pytest.mark.parametrize("frame", [PRICES, BY_TICKER], ids=["by price", "by ticker"])
def test_a_row_of_the_header_can_be_the_block(save, frame):
    assert STACKED.difference(read_panel(save(frame), **BOTH, block="Ticker")) is None
    assert values(read_panel(save(frame), **BOTH, where={"Ticker": "BBB"})) == [1.5, 5.5, 9.5]


def test_the_rows_of_a_header_are_joined_for_a_wide_table(save):
    assert STACKED.difference(read_panel(save(PRICES), **BOTH, wide="block")) is None


@pytest.mark.parametrize("frame", [PRICES, BY_TICKER, BY_TICKER.rename_axis(columns=[None, None])])
def test_several_tickers_are_not_guessed_between(save, frame):
    data = {"time": "Date", "outputs": ["Close"]}
    with pytest.raises(InputError, match="header has several rows") as error:
        read_panel(save(frame), **data)
    one, every = advice(error)
    assert values(read_panel(save(frame), **data, **one)) == [0.5, 4.5, 8.5]
    assert values(read_panel(save(frame), **data, **every)) == [0.5, 4.5, 8.5, 1.5, 5.5, 9.5]


@pytest.mark.parametrize(
    "header",
    [
        ",y,y,z,z\nyear,2019,2020,2019,2020\ntown,,,,",
        "town,y,,z,\n,2019,2020,2019,2020",
        ",y,,z,\ntown,2019,2020,2019,2020",
        "Harvests,,,,\n,y,y,z,z\ntown,2019,2020,2019,2020",
    ],
)
def test_years_below_variables(read, header):
    panel = read(f"{header}\nAix,1,2,3,4\nPau,5,6,7,8\n", block="town", wide="time", outputs=["z", "y"])
    assert (values(panel), panel.times[0].tolist()) == ([3, 4, 7, 8], [2019, 2020])


ONS = """\
"Title","Output: chained volume"
"CDID","ABCD"
"Source dataset ID","QNA"
"PreUnit","£"
"Unit","m"
"Release date","12-05-2023"
"Next release","30 June 2023"
"Important notes",""
"2019","1.5"
"2020","2.5"
"""
DESTATIS = """\
Tabelle: 61111-0001
Verbraucherpreisindex: Deutschland, Jahre;;
Deutschland;;
;Index;Veränderung zum Vorjahr
;2020=100;in (%)
2019;1,5;.
2020;2,5;0,5
__________
"Dezember 2020: Wegen der Pandemie
sind einige Werte geschätzt."
© Statistisches Bundesamt (Destatis), 2024
Stand: 15.09.2024 / 23:31:47
"""
WORLD_BANK = """\
"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","2019","2020",
"Aruba","ABW","1.5","2.5",
"""
DATABANK = """\
Country Name,Series Code,2019,2020
"Korea, Rep.",SP.POP,1.5,2.5
,,,
,,,
Data from database: World Development Indicators,,,
Last Updated: 06/28/2024,,,
"""
EUROSTAT = """\
Data extracted on 01/02/2024 10:00:00 from [ESTAT],,,,
Dataset: ,Unemployment [une_rt_a],,,
,,,,
Time frequency,,Annual,,
,,,,
TIME,2019,,2020,
GEO (Labels),,,,
Belgium,1.5,,2.5,p
,,,,
Special value,,,,
:,not available,,,
Available flags:,,,,
p,provisional,,,
"""
OECD = """\
Dataset: Labour force,,,
,,,
Time period,,2019,2020
Reference area,,,
Austria,,1.5,2.5
© Terms & conditions,,,Labour force
"""
FRED = (
    "Title:  A rate\nNotes:  As follows.\n"
    + "        More about the VALUE.\n" * 60
    + "\nDATE,VALUE\n2019,1.5\n2020,2.5"
)
QUALTRICS = 'wave,id,y\nWave,Your name,How many of 10?\n"{""ImportId"":""a""}",b,c\n2019,Ann,1.5\n2020,Ann,2.5\n'
ACROSS = {"wide": "time", "outputs": ["y"]}
LONG = {"time": "t", "outputs": ["y"]}


@pytest.mark.parametrize(
    ("text", "data"),
    [
        (ONS, {"time": "Title", "outputs": ["ABCD"]}),
        (ONS, {"time": "CDID", "outputs": ["Output: chained volume"]}),
        (ONS, {"time": "column 1", "outputs": ["ABCD"]}),
        (DESTATIS, {"time": "column 1", "outputs": ["Index"], "separator": ";"}),
        ("Tabelle: 1;;\n;2019;2020\nBayern;1,5;2,5\n______\n", {**ACROSS, "block": "column 1", "separator": ";"}),
        ("Land;2019;2020\n;in t;in t\nBayern;1,5;2,5\n", {**ACROSS, "block": "Land", "separator": ";"}),
        ('{"seed": 1}\nt,y\n2019,1.5\n2020,2.5\n', LONG),
        ("Land;Jahr;\n;2019;2020\nBayern;1,5;2,5\n", {**ACROSS, "block": "Land", "separator": ";"}),
        ('"t\n(year)","y\nin\nkg"\n2019,1.5\n2020,2.5\n', {"time": "t (year)", "outputs": ["y in kg"]}),
        (WORLD_BANK, {**ACROSS, "block": "Country Code"}),
        (DATABANK, {**ACROSS, "block": "Country Name"}),
        (DATABANK, {**ACROSS, "block": "Series Code"}),
        (EUROSTAT, {**ACROSS, "block": "GEO (Labels)"}),
        (EUROSTAT, {**ACROSS, "block": "TIME", "time": "year"}),
        (OECD, {**ACROSS, "block": "Reference area"}),
        (FRED, {"time": "DATE", "outputs": ["VALUE"]}),
        (QUALTRICS, {"time": "wave", "unit": "id", "outputs": ["y"]}),
        ("t,y\nyear,kg\n2019,1.5\n2020,2.5\nSource: own counts, 2021\n", LONG),
        ("t,y\n2019,1.5\n2020,2.5\n\nEnd\n* provisional\n", LONG),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_download_with_its_preamble_and_notes(read, text, data):
    panel = read(text, **data)
    assert (values(panel), panel.times.tolist()) == ([1.5, 2.5], [[2019, 2020]])


@pytest.mark.parametrize(("text", "output", "separator"), [(ONS, "ABCD", ","), (DESTATIS, "Index", ";")])
def test_the_error_tells_how_to_name_a_column_of_times_that_has_no_name(read, text, output, separator):
    with pytest.raises(InputError, match=r"no column 'year'.*call it .column 1."):
        read(text, separator, time="year", outputs=[output])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,y\nbefore,5\n1,6\n2,7\n", "2: column 't' holds 'before'"),
        ("t,y\nbefore,1 234\n1,6\n2,7\n", "2: column 't' holds 'before'"),
        ("t,y\n1,6\n\nSecond run,Oslo\n2,7\n3,8\n", "4: column 't' holds 'Second run'"),
        ("t,y\n1,6\n\nt,y (kg)\n2,7\n", "4: this table is like the others, but has no column 'y'"),
        ("t,y\n1,6\n\nyear,y\n2,7\n", "4: this table is like the others, but has no column 't'"),
        ("t,y\n,5\n1,6\n2,7\n", "2: column 't' is empty"),
        ("t,y\nbefore,C\n1,D\n2,C\n", "2: column 't' holds 'before'"),
        ("t,y\n1,6\nThe scales were changed\n2,7\n", "3: column 't' holds 'The scales"),
        ("t,y\n1,6\n2,7\n\nSum of all years,13\n", "5: column 't' holds 'Sum"),
    ],
)
def test_a_row_that_may_be_an_observation_is_never_dropped(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, **LONG)


@pytest.mark.parametrize(("frequency", "kept"), [("yearly", [1.5, 2.5]), ("quarterly", [3, 4]), ("monthly", [5, 6])])
def test_years_quarters_and_months_in_one_column(read, frequency, kept):
    text = ONS + "2019 Q4,3\n2020 Q1,4\n2019 DEC,5\n2020 JAN,6\n"
    data = {"time": "column 1", "outputs": ["ABCD"], "where": {"frequency": frequency}}
    assert values(read(text, **data)) == kept
    with pytest.raises(InputError, match="'2020 Q5' is no year, quarter or month"):
        read(text + "2020 Q5,7\n", **data)


def test_a_files_own_column_of_frequencies(read):
    text = "t,Frequency,y\n2019,A,5\n2020,A,6\n2020 Q1,Q,7\n"
    assert values(read(text, **LONG, where={"frequency": "A"})) == [5, 6]


def test_labels_that_begin_like_notes(read):
    panel = read("b,t,y\nStand: A,2020,5\nStand: B,2020,6\n# 3,2020,7\n", block="b", **LONG)
    assert sorted(values(panel)) == [5, 6, 7]


@pytest.mark.parametrize("preamble", ["Site,Oslo", "Site,a,b\n-16,16,0", "Site,Oslo,Norway\n"])
def test_a_preamble_names_no_column(read, preamble):
    with pytest.raises(InputError, match="there is no column 'Site'"):
        read(f"{preamble}\nid,t,y\n1,1,5\n2,1,6\n", block="Site", **LONG)


def test_commas_in_a_title_hide_no_decimal_comma(tmp_path):
    (tmp_path / "a.csv").write_text("Sales, by year, in tonnes\nt,y\n1,7,5\n2,8,5\n")
    with pytest.raises(InputError, match="line 3: this row has more cells"):
        read_panel(tmp_path / "a.csv", **LONG)


def test_a_column_is_not_named_twice(read):
    with pytest.raises(InputError, match="names column 'b' by its position too"):
        read("b,y\n1,5\n", block="b", time="column 1", outputs=["y"])


@pytest.mark.parametrize(("old", "new"), [("\n", ",\n"), ("\nDate", "\n\nDate")])
def test_empty_columns_and_rows_in_a_header(read, old, new):
    assert STACKED.difference(read(PRICES.to_csv().replace(old, new), **BOTH, block="Ticker")) is None


def test_last_periods_without_a_value_are_no_notes(read):
    panel = read("t,y\n1 September 2020,5\n\n2 September 2020,\n3 September 2020\n", **LONG)
    np.testing.assert_array_equal(values(panel), [5, NAN, NAN])


ZTREE = "".join(
    f"240131_0900\t{line}\t\n".replace(" ", "\t")
    for line in (
        "1 globals Period NumPeriods",
        "1 globals 1 1",
        "1 subjects Period Subject Group Score",
        *(f"1 subjects 1 {subject} 1 3" for subject in range(1, 41)),
        "2 subjects Period Subject Group Score Give",
        "2 subjects 1 1 1 5 10",
        "2 subjects 1 2 1 6 20",
        "2 summary Period Give",
        "2 summary 1 15",
        "2 subjects Period Subject Group Give Score",
        "2 subjects 2 1 1 20 7",
        "2 subjects 2 2 1 40 8",
        "2 session Subject FinalProfit",
        "2 session 1 9",
    )
)
SUBJECTS = {"separator": "\t", "block": "Group", "unit": "Subject", "time": "Period"}


def test_ztrees_tables(read):
    assert values(read(ZTREE, **SUBJECTS, outputs=["Give"])) == [10, 20, 20, 40]
    assert values(read(ZTREE, **SUBJECTS, outputs=["Score"], where={"treatment": 2})) == [5, 6, 7, 8]
    two = "Two sessions\n" + ZTREE + ZTREE.replace("_0900", "_1400")
    panel = read(two, **SUBJECTS | {"block": ["session", "Group"]}, outputs=["Give"])
    assert panel.names == ("240131_0900/1", "240131_1400/1")
    with pytest.raises(InputError, match=r"no column 'Giv'. Did you mean 'Give'"):
        read(ZTREE, **SUBJECTS, outputs=["Giv"])


def test_two_of_ztrees_tables_with_the_same_columns(read):
    data = {"separator": "\t", "time": "Period", "outputs": ["Give"]}
    with pytest.raises(InputError, match="tables 'subjects' and 'summary' both") as error:
        read(ZTREE, **data)
    assert advice(error) == [{"sheet": "subjects"}]
    assert values(read(ZTREE, **data, sheet="summary")) == [15]


def test_a_treatment_of_ztree_is_not_merged_with_another(read):
    with pytest.raises(InputError, match="duplicate rows"):
        read(ZTREE, **SUBJECTS, outputs=["Score"])


TABLES = "Spring\nt,y\n1,5\n2,6\nSource: counts\n\nWeather\nt,rain,wind\n1,0,3\n2,1,4\n\nAutumn\ny,t\n7,3\n"


def test_tables_below_one_another(read):
    assert values(read(TABLES, **LONG)) == [5, 6, 7]
    assert values(read(TABLES, time="t", outputs=["wind"])) == [3, 4]
    with pytest.raises(InputError, match=r"(line|row) 14: column 'y' holds 'x'"):
        read(TABLES.replace("7,3", "x,3"), **LONG)
    with pytest.raises(InputError, match="14: this row has more cells"):
        read(TABLES.replace("7,3", "7,3,1"), **LONG)
    with pytest.raises(InputError, match="no one table has all of the columns"):
        read(TABLES, time="t", outputs=["y", "wind"])


CLEAN = "b,t,y\n" + "".join(f"{block},{time},{time}.5\n" for block in ("Aix", "Pau") for time in (1, 2))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("Pau,1", "\n,,\nPau,1"),
        ("Pau,1", "b,t,y\nPau,1"),
        ("Pau,1", "\ufeffb,t,y\nPau,1"),
        (",", " , "),
        ("Pau", '"Pau, ""sud"""'),
        ("Pau", ' "Pau"'),
        ("Pau", '"Pau\nsud"'),
        (",1.5", ', "1.5"'),
        ("5\n", "5,\n"),
        (",2.5", ""),
        ("Aix,2,2.5", 'Aix,2,"2.5'),
        ("Pau,2,2.5", 'Pau,2,"2.5'),
        ("Pau,2,2.5", "Pau,2,2,5"),
        ("Pau,2,2.5", "Pau,2,x"),
    ],
)
@pytest.mark.parametrize("separator", ", ")
def test_a_large_file_reads_as_a_small_one(tmp_path, monkeypatch, old, new, separator):
    def outcome():
        try:
            panel = read_panel(tmp_path / "a.csv", block="b", **LONG)
        except InputError as error:
            return str(error)
        return panel.names, str(values(panel))

    (tmp_path / "a.csv").write_text(CLEAN.replace(old, new).replace(",", separator))
    small = outcome()
    monkeypatch.setattr(body, "LARGE_BYTES", 0)
    assert outcome() == small


def test_where_may_name_rows_that_are_left_out_anyway(read):
    text = "Price,Close\nTicker,AAA\nDate,\n2021-03-01,10.5\nSource: Yahoo,\n"
    where = {"Price": {"not": ["Ticker", "Date", "Source: Yahoo"]}}
    assert values(read(text, time="Price", outputs=["Close"], where=where)) == [10.5]


def test_the_advice_for_mixed_frequencies_works(read):
    text, data = ONS + "2019 Q4,3\n2020 Q1,4\n", {"time": "column 1", "outputs": ["ABCD"]}
    with pytest.raises(InputError) as error:
        read(text, **data)
    offers = [tomllib.loads(line) for line in str(error.value).splitlines()[1:]]
    assert [values(read(text, **data, **offer)) for offer in offers] == [[1.5, 2.5], [3, 4]]


@pytest.mark.parametrize(("cell", "number"), [("-", 0), ("≥5", 5), ("C", 1), ("refused", 9)])
def test_values_without_a_figure_are_no_notes_below_an_empty_row(read, cell, number):
    text = f"b,2019,2020\nAlbania,1,{cell}\nIsle of Man,,\nMalta,{cell},{cell}\n"
    panel = read(text, block="b", wide="time", **LONG, recode={"y": {cell: number}})
    assert (panel.names, values(panel)) == (("Albania", "Malta"), [1, number, number, number])


def test_an_observation_that_starts_with_the_word_note(read):
    assert values(read("remark,t,y\n,1,5\nNote:,2,6\n\nLast update:,24.12.2020\n", **LONG)) == [5, 6]


@pytest.mark.parametrize("block", ["B", "Bergen"])
def test_an_observation_of_words_below_a_blank_row_is_no_header(read, block):
    text = f"b,t,y,z\nA,Jan 2020,1,7\nA,Feb 2020,2,7\n\n{block},Jan 2020,n.a.,\n{block},Feb 2020,4,\n"
    np.testing.assert_array_equal(values(read(text, block="b", **LONG, missing=["n.a."])), [1, 2, NAN, 4])


def test_a_remark_does_not_take_the_rows_below_it_out(read):
    text = "b,t,y,z\nA,1,5,\nA,2,6,\n\nNext group,treated,late\nC,1,7,\nC,2,8,\n"
    with pytest.raises(InputError, match="5: column 't' holds 'treated'"):
        read(text, block="b", **LONG)
    assert values(read(text, block="b", **LONG, where={"t": {"not": "treated"}})) == [5, 6, 7, 8]


def test_a_table_that_goes_on_below_another(read):
    above, below = "b,t,y\nA,1,5\n\nname,value\nseed,3\n\n", "C,1,6\n"
    with pytest.raises(InputError, match=r"7: this row is too wide.*Repeat that table's header"):
        read(above + below, block="b", **LONG)
    assert values(read(above + "b,t,y\n" + below, block="b", **LONG)) == [5, 6]


@pytest.mark.parametrize("rows", ["before,yes\n1,NA\n2,no\n", "before,yes\n1,\n2,no\n", "before,4 (e)\n1,5\n"])
def test_a_first_observation_is_no_row_of_units(read, rows):
    with pytest.raises(InputError, match="2: column 't' holds 'before'"):
        read("t,y\n" + rows, **LONG)
