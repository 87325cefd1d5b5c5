import numpy as np
import pandas as pd
import pytest

from hpcabm import InputError
from tests.helpers import read_panel, real_data

COLUMNS = {"block": "town", "unit": "shop", "time": "year", "outputs": ["sales"], "inputs": ["tax"]}
CLEAN = "town,shop,year,tax,sales\n10,a,1990,1,5\n10,a,1992,2,6\n2,Zoë,1994,3,7.5\n2,b,1994,3,8\n"


def read(tmp_path, text, encoding="utf-8", **columns):
    (tmp_path / "shops.csv").write_bytes(text.encode(encoding))
    return read_panel(tmp_path / "shops.csv", **COLUMNS | columns)


def test_blocks_differ_in_length_and_size(tmp_path):
    two, ten = read(tmp_path, CLEAN).blocks
    assert (two.name, two.periods, two.units, ten.name, ten.periods, ten.units) == ("2", 1, 2, "10", 2, 1)
    assert two.initial["sales"].tolist() == [7.5, 8]
    assert ten.inputs["tax"].tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN.replace("town,shop", "TOWN,Shop"), "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", ";"), "utf-8"),
        (CLEAN.replace(",", "\t"), "utf-8"),
        (CLEAN.replace("7.5", '"7,5"'), "utf-8"),
        (CLEAN.replace(",", " , "), "utf-8"),
        ("Sales by shop\n\n" + CLEAN.replace("\n2,b", "\n,,,,\n\n2,b"), "utf-8"),
        (CLEAN.replace("10,a,1992", "10.0,a,1992.0"), "utf-8"),
        ("\n".join([CLEAN.split()[0], *reversed(CLEAN.split()[1:])]), "utf-8"),
    ],
)
def test_other_ways_to_save_the_file_give_the_same_panel(tmp_path, text, encoding):
    assert read(tmp_path, CLEAN).difference(read(tmp_path, text, encoding)) is None


def test_a_frame_gives_the_same_panel_also_with_an_index(tmp_path):
    panel = read(tmp_path, CLEAN)
    frame = pd.read_csv(tmp_path / "shops.csv")
    assert panel.difference(read_panel(frame, **COLUMNS)) is None
    assert panel.difference(read_panel(frame.set_index(["town", "year"]), **COLUMNS)) is None


def test_numbers_keep_their_last_bit(tmp_path):
    values = np.random.default_rng(0).normal(size=200)
    pd.DataFrame({"t": range(200), "y": values}).to_csv(tmp_path / "y.csv", index=False)
    np.testing.assert_array_equal(read_panel(tmp_path / "y.csv", time="t", outputs=["y"]).outputs["y"].ravel(), values)


def test_gaps_and_empty_cells_are_missing_not_zero(tmp_path):
    panel = read(tmp_path, "town,shop,year,tax,sales\n1,a,1,9,1\n1,a,2,9,\n1,a,4,9,4\n1,b,4,9,5\n")
    np.testing.assert_array_equal(panel.outputs["sales"][0], [[1, np.nan], [np.nan] * 2, [np.nan] * 2, [4, 5]])
    assert panel.missing() == {"sales": 5}
    assert (panel.inputs["tax"] == 9).all()


@pytest.mark.parametrize(
    ("times", "periods"),
    [([0, 2, 5], [0, 2, 5]), (np.round(2000 + np.arange(30) / 12, 3), range(30)), ([0.1, 0.2, 0.4], [0, 1, 3])],
)
def test_the_step_of_time_is_found(times, periods):
    panel = read_panel(pd.DataFrame({"t": times, "y": 1.0}), time="t", outputs=["y"])
    assert np.flatnonzero(panel.outputs["y"].ravel() == 1).tolist() == list(periods)


@pytest.mark.parametrize(
    ("old", "new", "columns", "message"),
    [
        ("sales", "sale", {}, "line 1: there is no column 'sales'. Did you mean 'sale'"),
        ("tax,", "sales,", {"inputs": []}, "two columns are called 'sales'"),
        ("1992,2,6", "1992,2,six", {}, "line 3: column 'sales' holds 'six'"),
        ("1992,2,6", "1992,2,inf", {}, "line 3: column 'sales' holds 'inf'"),
        ("7.5", "7,5", {}, "line 4: this row has more cells"),
        ("7.5", "7,5,5", {}, "line 4: this row has more cells"),
        ("7.5", '"7.5', {}, "line 4: a quote is not closed"),
        ("1992", "1990", {}, "lines 2 and 3: duplicate rows for town = 10, shop = a, year = 1990"),
        ("1992", "", {}, "line 3: column 'year' is empty"),
        ("2,b", ",b", {}, "line 5: column 'town' is empty"),
        ("2,b", "2,b", {"unit": None}, "name the `block` and `unit` columns"),
        ("2,b", "2,b", {"strata": ["tax"]}, "lines 2 and 3: the stratum 'tax' changes within block 10"),
        (
            "1992,2",
            "1992,",
            {},
            "line 3: the input 'tax' is empty",
        ),
        ("2,b,1994", "2,b,1995", {}, "the input 'tax' has no value for block 10, unit a, time 1991"),
        ("2,b,1994", "2,b,1994.01", {}, "does not fit even steps"),
        (CLEAN.partition("\n")[2], "", {}, "no rows"),
        (CLEAN, "", {}, "no header"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_line(tmp_path, old, new, columns, message):
    with pytest.raises(InputError, match=f"shops.csv.*{message}"):
        read(tmp_path, CLEAN.replace(old, new), **columns)


def test_the_laboratory_data_match_their_description():
    folder = real_data("prisoners_dilemma")
    columns = {"block": "session", "unit": "subject", "time": "t", "strata": ["delta", "reward"]}
    panel, sessions = (
        read_panel(folder / "choices.csv", outputs=["cooperate"], **columns),
        pd.read_csv(folder / "sessions.csv"),
    )
    assert panel.periods.tolist() == sessions["rounds"].tolist()
    assert panel.units.tolist() == sessions["subjects"].tolist()
    assert np.bincount(panel.strata).tolist() == [3] * 6
    assert np.isfinite(panel.outputs["cooperate"]).sum() == 37_042
