"""Flags, marks of gaps and censored values become numbers only as the job says."""

import pandas as pd
import pytest

from tests.data.following import followed, offers, read, refusal, saved, values

EUROSTAT = "freq,unit,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \nA,PC,AA\t4.5 \t6.0 \t6.5 b\nA,PC,BB\t: c\t5.5 ep\t7.5 \n"


def column(folder, *cells):
    return saved(folder, "t\ty\n" + "".join(f"{t}\t{cell}\n" for t, cell in enumerate(cells)))


def test_a_download_of_eurostat(tmp_path):
    path, data = saved(tmp_path, EUROSTAT), {"wide": "time", "block": "freq,unit,geo\\TIME_PERIOD"}
    (line,) = offers(refusal(path, **data))
    assert line == {"missing": [":"]}
    (panel,) = followed(path, "line 3: column 'y' holds '5.5 ep', a number with a flag", **data | line)
    assert values(panel) == [4.5, 6, 6.5, None, 5.5, 7.5]
    assert "values flagged b, ep kept" in panel.reading
    assert values(read(path, **data | line, flags={"b": "gap", "ep": "keep"})) == [4.5, 6, None, None, 5.5, 7.5]


@pytest.mark.parametrize(
    "cell",
    ["5.5 p", "5.5E", "5.5*", "5.5 **", "5.5¹", "5.5†", "5.5 (p)", "5.5 (1)", "5.5 1)", "5.5[a]", "5.5 [note 2]",
     "5.5 b, p", "5.5%", "$5.5", "*5.5", "p 5.5", "5.5 @C", "5,5 p", "0.55e1 p"],
)  # fmt: skip
def test_a_flag_is_dropped_only_on_request_and_leaves_its_number(tmp_path, cell):
    other = "2,5" if "5,5" in cell else "2.5"
    (panel,) = followed(column(tmp_path, other, cell, "3"), "line 3: .* a number with a flag")
    assert values(panel) == [2.5, 5.5, 3]


def test_a_flag_among_a_workbooks_numbers():
    (panel,) = followed(pd.DataFrame({"t": [1, 2, 3], "y": [1e-7, "-1234.5 p", None]}), "flag")
    assert values(panel) == [1e-7, -1234.5, None]


def test_a_flag_does_not_hide_a_doubt_about_the_decimal_mark(tmp_path):
    path = saved(tmp_path, "t;y\n1;1.234 p\n2;2")
    assert "decimals or thousands" in refusal(path, flags={"p": "keep"})
    assert values(read(path, flags={"p": "keep"}, decimal=",")) == [1234, 2]


def test_a_number_typed_in_full_width_is_no_mark(tmp_path):
    cell = "".join(chr(ord(letter) + 0xFEE0) for letter in "-10.5")
    assert values(read(column(tmp_path, cell, 2))) == [-10.5, 2]


def test_a_new_flag_is_asked_about_and_the_old_ones_stay(tmp_path):
    (panel,) = followed(column(tmp_path, "1 u", "2 p", "3"), "'2 p'", flags={"u": "gap"})
    assert values(panel) == [None, 2, 3]


@pytest.mark.parametrize("cell", ["1.2k", "3 M", "2 bn"])
def test_a_multiple_is_not_offered_as_a_flag(tmp_path, cell):
    message = refusal(column(tmp_path, 1, cell))
    assert "may multiply" in message and not offers(message)


@pytest.mark.parametrize("cell", ["..", "...", "…", ":", ": c", ":z", "x", "[c]", "n.a.", "#DIV/0!", "<LOD", "1.2.3"])
def test_a_mark_of_a_gap(tmp_path, cell):
    (panel,) = followed(column(tmp_path, 1, cell, -99, 3), "line 3", missing=[-99])
    assert values(panel) == [1, None, None, 3]


def test_a_dash_is_a_gap_or_none(tmp_path):
    assert list(map(values, followed(column(tmp_path, 1, "-", 3), "'-'"))) == [[1, None, 3], [1, 0, 3]]


@pytest.mark.parametrize("cell", ["<5", "< 5", "<=5", "≤5", ">5", "5+"])
def test_a_censored_value_is_its_limit_or_a_gap_and_no_flag_makes_it_a_number(tmp_path, cell):
    panels = followed(column(tmp_path, 7, cell, 9), "censored", flags={"<": "keep", "+": "keep"})
    assert list(map(values, panels)) == [[7, 5, 9], [7, None, 9]]


def test_an_interval_has_no_limit_to_stand_in(tmp_path):
    assert list(map(values, followed(column(tmp_path, 7, "1-4", 9), "censored"))) == [[7, None, 9]]


def test_each_label_is_offered_a_number_of_its_own(tmp_path):
    (panel,) = followed(column(tmp_path, "D", "C", "d", 'say "no"'), "Give each label")
    assert values(panel) == [1, 0, 1, 2]


def test_a_mark_is_a_gap_although_an_empty_cell_is_recoded(tmp_path):
    path = column(tmp_path, 1, "", "..", "4 u")
    assert values(read(path, recode={"y": {"": 0}}, missing=[".."], flags={"u": "gap"})) == [1, 0, None, None]


def test_a_limit_in_where_sees_through_flags(tmp_path):
    (panel,) = followed(column(tmp_path, 1, "5 p", 9), "flag", where={"y": {"min": 2}})
    assert values(panel) == [5, 9]
