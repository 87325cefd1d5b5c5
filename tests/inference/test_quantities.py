"""Parameters by treatment, derived quantities, contrasts and tests, against least squares."""

import re

import numpy as np
import pandas as pd
import pytest

import hpcabm
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.modes import about_modes
from tests.helpers import run
from tests.trial_model import COLUMNS, PARAMETERS, Trial, clinics, least_squares, trial

DATA = clinics(24)
DIRECT = {"moments": ["mean"], "weights": "identity", "runs": 16, "search": {"method": "cmaes", "generations": 12}}
METHODS = {
    "emulator": {},
    "direct": {"estimator": DIRECT, "study": {"kind": "estimate", "replicates": 60, "refits": 0}},
    "posterior": {"estimator": {"method": "posterior"}, "study": {"kind": "estimate", "max_runs": 3500}},
    "regression": {"study": {"kind": "regression", "train": 1000, "test": 200}},
}


def job(data=DATA, study=None, **tables):
    defaults = {"model": Trial, "parameters": PARAMETERS, "data": {"path": data, **COLUMNS}}
    derived = {"share": "gain / base", "ratio": "share[high] / share[low]", "twice": "2 * base * dose"}
    study = {"kind": "estimate", "against": {"twice": 2, "gain": 0.75}} | (study or {})
    return hpcabm.Job(**defaults | {"derived": derived, "study": study} | tables)


SLOW = {"posterior": pytest.mark.more, "regression": pytest.mark.more, "direct": pytest.mark.verify}


@pytest.mark.parametrize("method", [pytest.param(method, marks=SLOW.get(method, ())) for method in METHODS])
def test_every_method_gives_treatments_contrasts_and_derived_quantities(tmp_path, out, method):
    result = run(job(**METHODS[method]), out)
    (base, low, high), covariance = least_squares(DATA)
    estimates = result.tables["estimates"]
    found = estimates["estimate"].to_series()
    assert list(found.index) == ["base", "gain[high]", "gain[low]", "share[high]", "share[low]", "ratio", "twice"]
    assert found.iloc[:3].tolist() == pytest.approx([base, high, low], abs=0.13)
    assert found["ratio"] == pytest.approx(found["gain[high]"] / found["gain[low]"])
    assert estimates["upper"].sel(parameter="twice") == pytest.approx(2 * estimates["upper"][0].item(), rel=0.003)
    contrast, _ = result.to_dict()["tables"]["contrasts"]
    assert (contrast["parameter"], contrast["a"], contrast["b"]) == ("gain", "high", "low")
    assert contrast["difference"] == pytest.approx(found["gain[high]"] - found["gain[low]"])
    error = np.sqrt([0, -1, 1] @ covariance @ [0, -1, 1])
    assert contrast["upper"] - contrast["lower"] == pytest.approx(2 * 1.96 * error, rel=0.4)
    assert (contrast["p_value"] <= 0.05) == (contrast["lower"] > 0)
    tests = result.tables["tests"]
    assert tests["parameter"].values.tolist() == ["twice", "gain[high]", "gain[low]"]
    assert tests["verdict"].values[0] == "is above 2"  # By five standard errors of least squares.
    width = (estimates["upper"] - estimates["lower"]).sel(parameter="twice")
    assert width == pytest.approx(2 * 1.96 * 2 * np.sqrt(covariance[0, 0]), rel=0.4)
    result.to_csv(tmp_path)
    draws = pd.read_csv(tmp_path / "draws.csv")
    np.testing.assert_allclose(draws["ratio"], draws["gain[high]"] / draws["gain[low]"])
    np.testing.assert_allclose(draws.quantile(0.025)[3:], estimates["lower"][3:])
    assert [ax.get_title() for ax in result.figures["paths"].axes] == ["y (high)", "y (low)"]
    fitted = result._contents.study.fitted_runs(result._contents.views[0])
    own_base, own_high, _ = fitted.parameters.mean(axis=0)
    last = result.fitted_runs()["y"].isel(block=slice(1, None, 2), time=2)
    assert last.mean() == pytest.approx(own_base + 2 * own_high, abs=0.25)
    assert (own_base, own_high) == pytest.approx((base, high), abs=0.25)
    assert set(result.figures) >= {"paths", "distributions", "pairs"}


def test_each_block_gets_its_own_treatments_value_in_a_design(out):
    def seen(params, block, rng):
        assert set(params) == {"gain"}
        return {"y": params["gain"] + rng.normal(0, 1e-3, block.periods)}

    design = {"periods": 1, "treatments": {"arm": ["b", "a", "a", "b", "c"]}}
    study = {"kind": "monte_carlo", "truth": {"gain[a]": 1, "gain[b]": 2, "gain[c]": 3}, "datasets": 0, "refits": 0}
    parameters = {"gain": {"range": [0, 4], "by": "arm"}}
    estimator = {
        "moments": ["mean"],
        "weights": "identity",
        "runs": 1,
        "search": {"method": "grid", "depth": 1, "points": 5},
    }
    job = hpcabm.Job(
        model=seen, parameters=parameters, design=design, estimator=estimator, study=study | {"replicates": 0}
    )
    result = run(job, out)
    assert result.tree["scenario_0/datasets"]["runs"].values.ravel().round(1).tolist() == [2, 1, 1, 2, 3]
    assert result.tables["accuracy"]["estimate"].values.tolist() == [2, 1, 3]


@pytest.mark.verify
def test_quantities_and_tests_can_be_added_to_a_finished_store(out):
    first = run(job(derived={}, study={"against": {}}), out)
    later = run(job(derived={"root": "sqrt(gain[low] - 0.5)"}, study={"against": {"base": 0}}), out)
    assert (later.complete, later.model_runs) == (True, first.model_runs)
    assert np.isnan(later.tables["estimates"]["lower"].sel(parameter="root"))
    assert any("undefined in" in warning for warning in later.warnings)
    assert "It is above 0 (p ≤ 0.01)" in " ".join(repr(later).split())


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"derived": {"R": "bas / 2"}}, "derived.R: there is no parameter 'bas'. Did you mean 'base'"),
        ({"derived": {"R": "system(base)"}}, "derived.R: system cannot be called"),
        ({"derived": {"R": "gain[none]"}}, r"no parameter 'gain\[none\]'"),
        ({"derived": {"base": "1"}}, "has this name too"),
        ({"study": {"against": {"R0": 1}}}, "'R0' is neither estimated nor derived"),
        ({"data": DATA.assign(arm=DATA["t"])}, "'arm' changes within block 0"),
        ({"data": DATA.drop(columns="arm")}, "no column 'arm'"),
        ({"data": DATA.assign(arm=np.where(DATA["clinic"] == 2, "Low", DATA["arm"]))}, "differ only in their letter"),
    ],
)
def test_refusals(out, tables, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(job(model=trial, **tables), out)
    assert not out.exists()


def test_a_second_mode_is_named_in_few_replicates_and_none_is_seen_in_one():
    rng = np.random.default_rng(0)
    sample = np.column_stack([rng.normal(size=200), np.where(np.arange(200) < 60, -2, 2) + rng.normal(0, 0.01, 200)])
    (warning,) = about_modes(Estimate(["a", "b"], sample[-1], sample))
    first, second = re.search(
        r"70% of them lie near b = (\S+), and a second mode of 30% near b = (\S+)\. ", warning
    ).groups()
    assert (float(first), float(second)) == pytest.approx((2, -2), abs=0.01)
    alarms = [bool(about_modes(Estimate(["a"], np.ones(1), rng.gamma(3, size=(200, 1))))) for _ in range(300)]
    assert np.mean(alarms) < 0.01


@pytest.mark.more
def test_draws_of_a_regression_on_few_runs_stay_clear_of_far_bounds(out):
    def level(params, block, rng):
        return {"y": rng.normal(params["level"], 1, block.periods)}

    data = {"path": pd.DataFrame({"t": range(3), "y": [19.5, 20.8, 19.7]})}
    data |= {"time": "t", "outputs": ["y"]}
    study = {"kind": "regression", "train": 300, "test": 100}
    result = run(hpcabm.Job(model=level, parameters={"level": (0, 40)}, data=data, study=study), out)
    assert np.abs(result.draws()["level"] - 20).max() < 5
