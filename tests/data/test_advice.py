"""Where an error about data advises a key, following it works. Flags, labels and weeks have their own tests."""

import re
import tomllib

import pandas as pd
import pytest

from hpcabm import InputError
from hpcabm.data.made_elsewhere import read_runs
from hpcabm.data.networks import Generated, generate
from hpcabm.data.settings import TableSettings
from hpcabm.data.transforms import transformed
from tests.data.following import followed, offers, read, refusal, saved, values

WIDE = {"wide": "time"}
SHARE = {"computed": {"y": "a / n"}}


def inline(message):
    """Return the settings that a message spells out within its sentences."""
    found = re.findall(r'(\w+) = ("[^"]*"|\d+|true)(?: or ("[^"]*"|\d+))?', message)
    return [tomllib.loads(f"{key} = {value}") for key, *each in found for value in each if value]


@pytest.mark.parametrize(
    ("text", "data", "cause", "results"),
    [
        ("t,y\n1,1\n2,2\nTotal,3", {}, "'Total'", [[1, 2]]),
        ("t,y\nTotal,3\n2001Q1,1\n2001Q2,2\n,4", {}, "'Total'", [[1, 2]]),
        ("t,y\n1,1\n2,2\n,3", {}, "is empty", [[1, 2]]),
        ("t,y\nDec-19,1\nJan-20,2", {}, "'Dec-19'", [[1, 2]]),
        ("t,y\n2019年12月,1\n2020年1月,2", {}, "no number or date", [[1, 2]]),
        ("t,y\n24.12.2001,1\n25.12.2001,2", {"date_format": "%Y-%j"}, "in the format", [[1, 2]]),
        ("t,y\n2024-03-15,1\n2024-03-16,2", {"frequency": "working days"}, "at frequency", [[1, 2]]),
        ("t,y\n101,1\n102,2\n170,3", {}, "nearly all periods", [[1, 2, *[None] * 67, 3]]),
        ("t,y\n2001-01,1\n2001-02,2\n2006-10,3", {}, "nearly all periods", [[1, 2, *[None] * 67, 3]]),
        ('t,y\n1,"1,234"\n2,2', {}, "decimals or thousands", [[1.234, 2], [1234, 2]]),
        ("t;x;y\n1;1.5;2\n2;1;2,5", {"outputs": ["y", "x"]}, "taken to be", None),
        ("t,a,n\n1,1,2\n2,1,0\n3,3,4\n4,1,1", SHARE, "undefined", [[0.5, None, 0.75, 1]]),
        ("t,a,N\n1,1,2\n2,1,0", SHARE | {"columns": {"n": "N"}}, "undefined", [[0.5]]),
        ("a_1,a_2,n_1,n_2\n1,1,2,0", SHARE | WIDE, "undefined", [[0.5]]),
        ("id,pop2019,pop2020\nA,1,2", WIDE, "no columns are named", [[1, 2]]),
        ("r.1.pay,r.2.pay\n1,2", WIDE, "no columns are named", [[1, 2]]),
        ("before,after\n1,2", WIDE, "no columns are named", [[1, 2]]),
        ("b,t,y\nA,1,1\n,1,2", {"block": "b"}, "is empty", [[1]]),
        ("b,t,y\n1,1,1\nNA,1,2", {"block": "b"}, "is missing", [[1]]),
    ],
)
def test_each_line_of_an_error_mends_it(tmp_path, text, data, cause, results):
    path = saved(tmp_path, text)
    if results is None:  # No setting can read this file.
        message = refusal(path, **data)
        assert cause in message and not offers(message) and "`decimal`" not in message
    else:
        assert list(map(values, followed(path, cause, **data))) == results


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("t;y\n1;1.234\n2;2", {}),
        ("t,y\n12/31/64,1\n12/31/65,2", {}),
    ],
)
def test_each_setting_within_an_error_mends_it(tmp_path, text, data):
    path = saved(tmp_path, text)
    settings = inline(refusal(path, **data))
    assert len(settings) == 2
    assert all(values(read(path, **data | setting))[-1] == 2 for setting in settings)


@pytest.mark.parametrize(
    ("times", "limit"), [([20200101, 20200102, 20200103], "2020-01-02"), ([43831, 43832, 43833], "2020-01-02")]
)
def test_numbers_that_stand_for_dates_can_be_held_against_one(times, limit):
    frame = pd.DataFrame({"t": times, "y": [1, 2, 3]})
    assert list(map(values, followed(frame, "cannot be held against", where={"t": {"min": limit}}))) == [[2, 3]]


def test_the_keys_that_an_error_names_mend_it(tmp_path):
    path = saved(tmp_path, "b,u,t,y\nA,a,1,0\nA,b,1,2\nB,a,1,3")
    assert "`block` and `unit`" in (message := refusal(path)) and "`where`" in message
    assert values(read(path, where={"b": "B"})) == [3]
    assert "Remove `wide`" in refusal(path, block="b", unit="u", wide="time")
    assert "Remove `sheet`" in refusal(path, sheet="Data")
    assert "Remove it" in refusal(path, date_format="%Q")
    panel = read(path, block="b", unit="u")
    with pytest.raises(InputError) as caught:
        transformed(panel, {"y": "log"})
    for name in re.findall(r'"(\w+)"', str(caught.value)):
        assert values(transformed(panel, {"y": name}))[0] == 0


def test_the_advice_for_a_generated_network():
    panel = read(pd.DataFrame({"b": list("AAABBBB"), "u": range(7), "t": 1, "y": 1}), block="b", unit="u")
    settings = {"generator": "erdos_renyi", "degree": 1}
    with pytest.raises(InputError) as caught:
        generate(Generated(**settings), panel, "network")
    (line,) = inline(str(caught.value))
    assert [network.nodes for network in generate(Generated(**settings | line), panel, "network")] == [3, 4]


def test_a_table_of_runs_is_advised_only_keys_that_it_has(tmp_path):
    table = {"path": saved(tmp_path, "p,s,r\n1,2,..\n2,3,4").name, "parameters": ["p"]}
    with pytest.raises(InputError) as caught:
        read_runs(TableSettings(**table), tmp_path)
    assert re.findall(r"`(\w+)`|recode", str(caught.value)) == ["missing", "ignore"]
    assert list(read_runs(TableSettings(**table, missing=[".."]), tmp_path).outputs) == ["s", "r"]
    assert list(read_runs(TableSettings(**table, ignore=["r"]), tmp_path).outputs) == ["s"]
