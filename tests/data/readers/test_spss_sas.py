"""The files of SPSS and SAS, as R's haven and ReadStat write them. samples/make.R shows what they hold."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from hpcabm import InputError
from hpcabm.base import limits
from hpcabm.data import long
from hpcabm.data.settings import DataSettings
from tests.helpers import read_panel

SAMPLES = Path(__file__).parent / "samples"
SURVEY = {"block": "town", "time": "month", "outputs": ["answer"]}
NAMES = ["survey.sav", "survey.zsav", "survey.sas7bdat", "survey.xpt", "survey.rds"]


@pytest.mark.parametrize("name", NAMES)
def test_text_dates_and_declared_gaps(tmp_path, name):
    panel = read_panel(Path(shutil.copy(SAMPLES / name, tmp_path / "download")), **SURVEY)
    assert panel.names == ("Bern", "Zürich")
    np.testing.assert_allclose(panel.times[0], 2001 + np.array([10, 11, 12]) / 12)
    np.testing.assert_array_equal(panel.outputs["answer"][..., 0], [[1, 2, np.nan], [np.nan, 2, 1]])


@pytest.mark.parametrize("name", NAMES)
def test_value_labels_pick_rows_and_name_treatments(name):
    assert read_panel(SAMPLES / name, **SURVEY, where={"arm": "Treated"}).names == ("Zürich",)
    data = DataSettings.read({"path": name, **SURVEY, "strata": ["arm"]})
    assert long.read_panel(SAMPLES / name, data, by=["arm"]).treatments == {"arm": ("control", "treated")}


@pytest.mark.parametrize("name", ["survey.sav", "survey.rds"])
def test_labels_of_strings_and_recoding_by_label(name):
    panel = read_panel(SAMPLES / name, **SURVEY, where={"sex": "female"}, recode={"answer": {"no": 0}})
    np.testing.assert_array_equal(panel.outputs["answer"].ravel(), [1, 0, np.nan])


def test_a_portable_file(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"T": [1, 2, 3], "Y": [0.5, None, 2]}), tmp_path / "a.por")
    panel = read_panel(tmp_path / "a.por", time="t", outputs=["y"])
    np.testing.assert_array_equal(panel.outputs["y"].ravel(), [0.5, np.nan, 2])


@pytest.mark.parametrize(
    ("write", "shown", "origin", "per_day"),
    [
        (pyreadstat.write_sav, "QYR8", "1582-10-14", 86_400),
        (pyreadstat.write_sav, "MOYR8", "1582-10-14", 86_400),
        (pyreadstat.write_xport, "YYQ6.", "1960-01-01", 1),
        (pyreadstat.write_xport, "MONYY7.", "1960-01-01", 1),
    ],
)
def test_dates_that_are_shown_as_quarters_or_months(tmp_path, write, shown, origin, per_day):
    days = (np.array(["2001-01-01", "2001-04-01", "2001-07-01"], "datetime64[D]") - np.datetime64(origin)).astype(float)
    write(pd.DataFrame({"t": days * per_day, "y": 1.0}), tmp_path / "a", variable_format={"t": shown})
    assert read_panel(tmp_path / "a", time="t", outputs=["y"]).times.tolist() == [[2001, 2001.25, 2001.5]]


@pytest.mark.parametrize("name", ["survey.sav", "survey.sas7bdat", "survey.xpt", "survey.rds"])
def test_a_file_that_is_cut_short_or_too_long(tmp_path, monkeypatch, name):
    (tmp_path / name).write_bytes((SAMPLES / name).read_bytes()[:-50])
    with pytest.raises(InputError, match=f"{name}.* cannot be read"):
        read_panel(tmp_path / name, **SURVEY)
    monkeypatch.setitem(limits.LIMITS, "rows", 5)
    with pytest.raises(InputError, match="rows, and the limit is 5"):
        read_panel(SAMPLES / name, **SURVEY)


def test_a_packed_file_and_a_catalogue_are_named(tmp_path):
    (tmp_path / "a.sav.gz").write_bytes(gzip.compress((SAMPLES / "survey.sav").read_bytes()))
    with pytest.raises(InputError, match=r"is an SPSS file that has been packed\. Unpack it"):
        read_panel(tmp_path / "a.sav.gz", **SURVEY)
    with pytest.raises(InputError, match=r"is a SAS catalogue.*Name the \.sas7bdat"):
        read_panel(SAMPLES / "formats.sas7bcat", **SURVEY)
