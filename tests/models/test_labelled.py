"""Functions that return a DataFrame or a Dataset, and classes that fit no form."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hpcabm
from hpcabm.data.panel import Block
from hpcabm.models.forms import Model
from hpcabm.models.labelled import Labels, Layout
from tests.helpers import read_panel
from tests.models import by_hand
from tests.models.by_hand import simulate

CELLS = 10.0 * np.arange(3)[:, None] + np.arange(3)
"""Square, so that only labels can tell periods from units."""


def long(times=range(3), units=range(3), names=("time", "unit")):
    rows = [(time, unit, CELLS[t, u]) for t, time in enumerate(times) for u, unit in enumerate(units)]
    return pd.DataFrame(rows, columns=[*names, "y"]).sample(frac=1, random_state=1)


def laid_out(result, times=None, units="abc", burn_in=0):
    labels = Labels()
    if times is not None:
        data = read_panel(long(times, units, ("wave", "firm")).sort_index(), time="wave", unit="firm", outputs=["y"])
        labels = Labels(data, "wave", "firm")
    arrays = Layout(Block(3 + burn_in, 3), labels, True, burn_in).arrays(result, ["y"])
    return np.ma.filled(arrays["y"], np.nan)


@pytest.mark.parametrize(
    "result",
    [
        long(),
        long(range(1, 4), range(1, 4), ("Step", "AgentID")).set_index(["AgentID", "Step"]),
        long(pd.period_range("2020-01", periods=3, freq="M")).assign(note="text").convert_dtypes(),
        xr.Dataset({"y": (("firm", "time"), CELLS.T), "other": ("x", [1])}),
        xr.Dataset({"y": (("t", "unit"), CELLS[::-1, [1, 2, 0]])}, {"t": [3, 2, 1], "unit": [1, 2, 0]}),
    ],
)
def test_labels_decide_and_not_the_order(result):
    assert_array_equal(laid_out(result), CELLS)


MONTHS = pd.date_range("2020-01-01", periods=3, freq="MS")
DAYS = pd.date_range("2020-12-30", periods=3)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (range(2001, 2004), range(2001, 2004)),
        (range(3), range(2001, 2004)),
        (DAYS, DAYS),
        (MONTHS, MONTHS),
        (MONTHS + pd.offsets.MonthEnd(), MONTHS),
    ],
)
def test_the_datas_own_labels(ours, theirs):
    assert_array_equal(laid_out(long(ours, "cab", ("wave", "firm")), theirs), CELLS[:, [1, 2, 0]])


def test_a_burn_in_comes_before_the_datas_times():
    frame = pd.DataFrame({"year": range(1999, 2004), "y": range(5)})
    assert_array_equal(laid_out(frame, range(2001, 2004), burn_in=2), range(5))


@pytest.mark.parametrize(
    ("result", "data", "message"),
    [
        (pd.DataFrame({"y": range(4)}), {}, "4 periods for the 3"),
        (pd.DataFrame({"y": [np.nan, 1, 2]}).dropna(), {}, "numbered 1, 2"),
        (pd.DataFrame({"y": [3, 1, 2]}).sort_values("y"), {}, "numbered 1, 2, 0"),
        (long([0, 2]), {}, "gaps"),
        (long([0, 1, 3]), {}, "gaps"),
        (long([2, 3]), {}, "first may be lacking"),
        (long([0, 1, 1]), {}, "several rows"),
        (long(["1", "2", "10"]), {}, "number or a date"),
        (long(names=("time", "firm")), {}, "column 'unit'"),
        (long(names=("when", "unit")), {}, "column 'time'"),
        (long(names=("a", "b")).set_index(["a", "b"]), {}, "Name them"),
        (long(names=("day", "unit")).assign(week=1), {}, "could be its period"),
        (long(units=[1, 2]), {}, "several ways"),
        (long(units="xyz"), {"times": range(3)}, "are not the 3"),
        (long(range(2000, 2003)), {"times": range(2001, 2004)}, "begin at 2000"),
        (long(DAYS + pd.Timedelta(days=1)), {"times": DAYS}, "not those of the data"),
        (long(DAYS - pd.Timedelta(days=1)), {"times": DAYS}, "not those of the data"),
        (long(MONTHS + pd.offsets.MonthBegin()), {"times": MONTHS}, "not those of the data"),
        (xr.Dataset({"y": (("a", "b"), CELLS)}), {}, "one named 'time'"),
        (xr.Dataset({"y": ("time", [1, 2, 3])}, {"time": [0, 1, 1]}), {}, "twice"),
    ],
)
def test_what_could_be_misaligned_is_refused(result, data, message):
    with pytest.raises(hpcabm.InputError, match=message):
        laid_out(result, **data)


def test_a_study_gets_the_same_from_a_dict_a_frame_and_a_dataset(tmp_path):
    def as_dict(params, block, rng):
        return {"y": rng.normal(size=(2, block.units))}

    def as_dataset(params, block, rng):
        return xr.Dataset({"y": (("unit", "time"), as_dict(params, block, rng)["y"].T)})

    def as_frame(params, block, rng):
        return as_dataset(params, block, rng).to_dataframe()

    first, *others = (
        simulate({"name": model, "after_stop": "hold"}, tmp_path / model.__name__, periods=3, units=2)
        for model in (as_dict, as_dataset, as_frame)
    )
    assert_array_equal(others, [first, first])


def test_a_unit_without_a_row_is_missing():
    expected = CELLS.copy()
    expected[1, 2] = np.nan
    assert_array_equal(laid_out(long().query("y != 12")), expected)


@pytest.mark.parametrize(
    ("has", "lacks"),
    [
        (["step"], r"observe\(name\), which a stepped class"),
        (["observe"], r"step\(\), which a stepped class"),
        (["run"], r"step\(\) and observe\(name\),"),
        (["step", "eval"], r"set_simulator_for_new_simulation\(seed\), which a MultiVeStA"),
        (["setSimulatorForNewSimulation", "one_step"], r"eval\(name\),"),
        (["setSimulatorForNewSimulation", "eval"], r"one_step\(\),"),
        (["lanes"], r"simulate_batch\(params, seeds\), which a batch kernel"),
    ],
)
def test_a_class_is_told_which_method_it_lacks(has, lacks):
    with pytest.raises(hpcabm.InputError, match=f"it lacks {lacks}"):
        Model(type("Odd", (), dict.fromkeys(has, lambda self: None)), "it")


def test_a_frame_filled_row_by_row_against_data_with_a_year_and_a_week(out):
    def model(params, block, rng):
        return pd.DataFrame({"week": [3, 1, 2], "y": [30, 10, 20]}, dtype=object)

    frame = pd.DataFrame({"year": 2020, "week": [1, 2, 3], "y": [1.0, 2, 3]})
    data = {"path": frame, "time": ["year", "week"], "outputs": ["y"]}
    assert by_hand.simulate({"name": model, "deterministic": True}, out, data=data)[0, 0, :, 0].tolist() == [10, 20, 30]
