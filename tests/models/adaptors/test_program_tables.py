"""Tables as simulators write them."""

import json

import numpy as np
import pandas as pd
import pytest

from hpcabm import Block, InputError, StudyError
from hpcabm.models.adaptors.program_outputs import read_outputs
from hpcabm.models.settings import ModelSettings
from tests.models.by_hand import simulate

NETLOGO = """\
"BehaviorSpace results (NetLogo 6.4.0)"
"Sheep.nlogo"
"experiment"
"01/15/2026 12:34:56:789 -0500"
"min-pxcor","max-pxcor","min-pycor","max-pycor"
"-17","17","-17","17"
"[run number]","gain","[step]","count sheep with [energy > 1]"
"1","0.5","0","100"
"1","0.5","1","5"
"1","0.5","2","6"
"1","0.5","3","7.0E0"
"""
EMOD = {"Header": {"Timesteps": 3}, "Channels": {"New Infections": {"Units": "", "Data": [5, 6, 7]}}}


def read(folder, files, tables, outputs=("y",), units=1, **model):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    settings = ModelSettings.read({"command": ["x"], "tables": tables, **model})
    found = read_outputs(folder, Block(3, units), outputs, settings)
    return {name: np.ma.filled(values, -1).tolist() for name, values in found.items()}


@pytest.mark.parametrize(
    ("name", "text", "entry", "column"),
    [
        ("t.csv", NETLOGO, {}, "count sheep with [energy > 1]"),
        ("out.2026.Jan.15.txt", '"tick","y"\n1.0,5\n2.0,6\n3.0,7\n', {"path": "out.*.txt"}, "y"),
        (
            "o/1/csv/S.csv",
            "run,time,y\nr,2019.0,5\nr,2020.0,6\nr,2021.0,7\n",
            {"path": "o/**/S.csv", "first": 2019},
            "y",
        ),
        ("InsetChart.json", json.dumps(EMOD), {}, "Channels.New Infections.Data"),
        ("t.json", json.dumps([{"step": t, "y": t + 4} for t in (3, 2, 1, 0)]), {}, "y"),
        ("t.dat", "# A log\n0  5\n1  6\n2  7\n", {"header": ["t", "y"], "time": "t", "first": 0}, "y"),
        (
            "t.csv",
            "t;y;\n0,1;5,0;\n0,15;9;\n0,2;6;\n0,30000000000000004;7;\n",
            {"time": "t", "every": 0.1, "decimal": ","},
            "y",
        ),
        ("t.csv", "y\n" + "".join(f"{y}\n" for y in (0, 5, 0, 6, 0, 7)), {"every": 2}, "y"),
        (
            "t.csv",
            "time,kind,n\n" + "".join(f"{t},S,0\n{t},I,{t + 4}\n" for t in (1, 2, 3)),
            {"where": {"kind": "I"}},
            "n",
        ),
        ("run_17.csv", "step\n5\n6\n7\n", {"path": "run_{seed}.csv"}, "step"),
    ],
    ids=["NetLogo", "Repast", "JAS-mine", "EMOD", "records", "bare", "German", "sampled", "long", "named"],
)
def test_a_table(tmp_path, name, text, entry, column):
    assert read(tmp_path, {name: text}, [{"path": name} | entry], observe={"y": column}) == {"y": [5, 6, 7]}


def test_a_unit_is_the_same_in_every_table_and_a_run_as_long_as_the_longest(tmp_path):
    files = {"a.csv": "time,id,y\n1,x,1\n1,z,2\n3,z,3\n", "b.csv": "time,id,z\n1,z,20\n1,x,10\n"}
    found = read(tmp_path, files, [{"path": name, "unit": "id"} for name in files], ("y", "z"), units=2)
    assert found == {"y": [[1, 2], [-1, -1], [-1, 3]], "z": [[10, 20], [-1, -1], [-1, -1]]}


def test_unnamed_outputs_are_the_numbers_that_one_table_alone_has(tmp_path):
    files = {"a.csv": "run,time,y,note\n1,1,5,x\n", "b.csv": "run,time,z\n1,1,6\n"}
    assert read(tmp_path, files, list(files), ()) == {"y": [5], "z": [6]}


GOOD = "time,y\n1,5\n2,6\n3,7\n"


@pytest.mark.parametrize(
    ("files", "tables", "message", "mend"),
    [
        ({"a": "time,y\n0,5\n1,6\n2,7\n"}, ["a"], "first = 0", {"tables": [{"path": "a", "first": 0}]}),
        ({"a": "time,y\n2020,5\n2021,6\n2022,7\n"}, ["a"], "first = 2020", {"tables": [{"path": "a", "first": 2020}]}),
        ({"a": "day,y\n0,4\n1,5\n2,6\n3,7\n"}, ["a"], "4 rows.*time = ", {"tables": [{"path": "a", "time": "day"}]}),
        ({"a": "time;y\n1;5,000\n2;6\n3;7\n"}, ["a"], 'decimal = ","', {"tables": [{"path": "a", "decimal": ","}]}),
        ({"a": GOOD, "b": "time,y\n1,0\n"}, ["a", "b"], '"y" = "a:y"', {"observe": {"y": "a:y"}}),
        ({"a": GOOD}, ["a", "a"], "a `name`", {"tables": [{"path": "a", "name": "n"}, "a"], "observe": {"y": "n:y"}}),
        (
            {"a": GOOD.replace("y", "yy"), "b": "z\n1"},
            ["a", "b"],
            "no column 'y'.*'yy'.*`observe`",
            {"observe": {"y": "yy"}},
        ),
        ({"out/a": GOOD}, ["a"], "there is no a.*holds out/a", {"tables": ["out/a"]}),
        ({"a1": GOOD, "a2": GOOD}, ["a*"], "matches a1, a2", {"tables": ["a*1"]}),
        ({"a": "y\n7\n", "b": "time,z\n3,1\n"}, ["a", "b"], "fewer periods than another", None),
        ({"a": "time,y\n1,5\n1,6\n"}, ["a"], "several rows for one time", None),
        ({"a": "time,y\n1,5\n,6\n"}, ["a"], "line 3: `time` must count", None),
        ({"a": "time,y\n1,[1 2]\n"}, ["a"], r"holds '\[1 2\]', not a number\.$", None),
    ],
)
def test_a_doubtful_table_is_refused_with_advice_that_works(tmp_path, files, tables, message, mend):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files, tables)
    if mend:
        assert read(tmp_path, files, **({"tables": tables} | mend)) == {"y": [5, 6, 7]}


def test_units_with_the_datas_labels_are_matched_by_them(tmp_path):
    def study(sites):
        text = "time,unit,y\n" + "".join(f"{t},{site},{t * y}\n" for t in (1, 2) for site, y in sites.items())
        frame = pd.DataFrame({"t": [1, 1, 1, 2, 2, 2], "site": ["a", "b", "c"] * 2, "y": 0.0})
        model = {"command": ["printf", "%.0s%s", "{seed}", text], "deterministic": True}
        data = {"path": frame, "time": "t", "unit": "site", "outputs": ["y"]}
        return simulate(model, tmp_path / "".join(sites), data=data)[0, 0].tolist()

    assert study({"b": 20, "c": 30, "a": 10}) == [[10, 20, 30], [20, 40, 60]]
    assert study({"z": 10, "x": 20, "y": 30}) == [[10, 20, 30], [20, 40, 60]]
    with pytest.raises(StudyError, match="have its unit 'b', but not 'A'"):
        study({"b": 20, "c": 30, "A": 10})


def test_rows_of_units_without_times_are_not_shifted(tmp_path):
    entry = {"path": "t.csv", "unit": "id"}
    with_start = {"t.csv": "day,id,y\n" + "".join(f"{day},{id_},{day}\n" for day in range(4) for id_ in "ab")}
    with pytest.raises(InputError, match="4 rows a unit for 3 periods"):
        read(tmp_path, with_start, [entry], units=2)
    for advice in ({"time": "day"}, {"first": 2}):
        assert read(tmp_path, with_start, [entry | advice], units=2) == {"y": [[1, 1], [2, 2], [3, 3]]}
    with pytest.raises(InputError, match="1 to 3 rows a unit"):
        read(tmp_path, {"t.csv": "day,id,y\n1,a,1\n2,a,2\n3,a,3\n3,b,3\n"}, [entry], units=2)
