"""Blocks named by several columns, and what must not pass for a block."""

import pandas as pd
import pytest

from tests.data.following import followed, read, refusal, saved, values

JHU = """Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20
,Aland,1.5,2.5,0,1,3
North,Bland,3.5,4.5,1,2,4
,Bland,5.5,6.5,0,0,2
"""
PLACES = ["Country/Region", "Province/State"]


def panel_of(labels, *more):
    return pd.DataFrame([*((label, t, t) for label in labels for t in (1, 2, 3)), *more], columns=["b", "t", "y"])


@pytest.mark.parametrize("form", ["text", "frame", "long"])
def test_a_province_may_be_empty(tmp_path, form):
    source, data = saved(tmp_path, JHU), {"wide": "time"}
    if form != "text":
        source = pd.read_csv(source)
    if form == "long":
        source, data = source.melt([*PLACES, "Lat", "Long"], var_name="t", value_name="y"), {}
    panel = read(source, block=PLACES, **data)
    assert panel.names == ("Aland", "Bland", "Bland/North")
    assert values(panel) == [0, 1, 3, 0, 0, 2, 1, 2, 4]


def test_a_column_that_is_empty_in_all_wanted_rows(tmp_path):
    assert read(saved(tmp_path, JHU), block=PLACES, wide="time", where={PLACES[0]: "Aland"}).names == ("Aland",)


def test_some_column_must_name_every_row(tmp_path):
    (panel,) = followed(saved(tmp_path, JHU + ",,0,0,1,3,9"), "line 5: .* is empty", block=PLACES, wide="time")
    assert len(panel.names) == 3


@pytest.mark.parametrize("lost", [[1], [1, 2]], ids=["slip", "merged cells"])
def test_an_empty_cell_that_cuts_a_block_in_two_is_asked_about(lost):
    frame = panel_of(["North", "South"]).assign(land="Bland")
    frame.loc[lost, "b"] = ""
    (panel,) = followed(frame, "row 1: column 'b' is empty, .* 'North' has no row", block=["land", "b"])
    assert panel.names == ("Bland", "Bland/North", "Bland/South")


def test_an_empty_cell_among_numbers_is_asked_about():
    panels = followed(panel_of(["1", "2", ""]).assign(s="a"), "row 6: column 'b' is missing", block=["s", "b"])
    assert [panel.names for panel in panels] == [("a/1", "a/2"), ("a", "a/1", "a/2")]


@pytest.mark.parametrize("labels", [["1", "2", "3"], ["S01", "S02", "S03"], ["Oslo", "Bergen", "Bodø"]])
@pytest.mark.parametrize(
    "stray",
    ["Total", "Grand Total", "Insgesamt", "#REF!", "#NAME?", "#¡VALOR!", "Source: the census", "* in part", "oops"],
)
def test_a_stray_row_is_left_out_or_accepted(labels, stray):
    frame = panel_of(labels, (stray, 2, 9))
    without, accepted = followed(frame, "row 9: column 'b' .* one more block", block="b")
    assert without.difference(read(panel_of(labels), block="b")) is None
    assert set(accepted.names) == {*labels, stray}


@pytest.mark.parametrize("stray", ["Total", "Oslo Total", "#N/A", "#REF!", "Oslo*", "Oslo (1)"])
@pytest.mark.parametrize("role", ["block", "unit"])
def test_a_stray_with_all_its_rows(role, stray):
    without, accepted = followed(panel_of(["Oslo", "Bergen", stray]), f"one more {role}", **{role: "b"})
    assert (len(values(without)), len(values(accepted))) == (6, 9)


def test_a_total_in_a_wide_table(tmp_path):
    rows, _ = followed(
        saved(tmp_path, "b,2019,2020\nA,1,2\nB,3,4\nTotal,4,6\nSource: us,,"), "line 4", block="b", wide="time"
    )
    columns, _ = followed(saved(tmp_path, "t,A,B,Total\n2019,1,3,4\n2020,2,4,6"), "line 1", wide="block")
    assert rows.difference(columns) is None


@pytest.mark.parametrize("codes", [[f"site{n}" for n in range(8, 13)], ["AUT", "BEL", "CHL", "DEU", "ESP"]])
def test_a_remark_among_codes(codes):
    frame = pd.DataFrame({"b": [*codes, "unknown"], "2019": 1, "2020": 2})
    without, _ = followed(frame, "row 5: .* a remark among codes", block="b", wide="time")
    assert set(without.names) == set(codes)


def test_an_error_is_no_stratum():
    frame = panel_of("ABC").assign(arm=["x"] * 6 + ["#REF!"] * 3)
    assert [panel.names for panel in followed(frame, "error", block="b", strata="arm")] == [("A", "B"), ("A", "B", "C")]


def test_the_advice_keeps_the_jobs_own_conditions():
    where = {"b": {"not": "A"}, "t": {"min": 2}}
    assert values(followed(panel_of(["A", "B", "Total"]), "total", block="b", where=where)[0]) == [2, 3]


@pytest.mark.parametrize(
    ("frame", "data"),
    [
        (panel_of(["Total"]), {}),
        (panel_of(["Shell", "Total", "BP"]), {"where": {"b": ["total", "BP"]}}),
        (panel_of(["1", "2", "3", "3b"]), {}),
        (panel_of(["Totalán", "Allen", "#1", "Congo (Kinshasa)", "Congo", "Korea, South", "Taiwan*"]), {}),
        (panel_of(["S1", "S2"], ("S3", 1, 1)), {}),
        (panel_of(["Oslo", "Bergen"], ("Bodø", 1, 1), ("Moss", 1, 1), ("Moss", 2, 1)), {}),
    ],
)
def test_ordinary_labels_raise_no_question(frame, data):
    assert frame["b"].iloc[-1] in read(frame, block="b", **data).names


def test_a_total_without_a_time(tmp_path):
    path = saved(tmp_path, "b,t,y\nA,1,1\nA,2,2\nTotal,,3\nA,3,3")
    assert "line 4" in refusal(path, block="b")
    assert [panel.names for panel in followed(path, "totals, notes", block="b")] == [("A",)]


def test_an_id_with_letters_among_numbers_is_a_block_if_it_has_a_blocks_rows(tmp_path):
    rows = "b,t,y\n" + "".join(f"{b},{t},1\n" for b in (10, 20, 30) for t in (1, 2, 3))
    assert read(saved(tmp_path, rows + "A4,1,1\nA4,2,1\nA4,3,1\n"), block="b").names == ("10", "20", "30", "A4")
    assert "'l0', which is a word among numbers" in refusal(saved(tmp_path, rows + "l0,4,1\n"), block="b")
