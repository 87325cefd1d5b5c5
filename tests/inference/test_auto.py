"""How the default chooses its method, and what `max_runs` allows."""

import numpy as np
import pandas as pd
import pytest

import hpcabm
from tests import kinds
from tests.helpers import assert_same_numbers, edit, run
from tests.inference.test_default_estimator import Failing, frame


def dies_out(params, block, rng):
    return {"y": (rng.random() < 0.6) * rng.normal(params["mu"], 0.2, block.periods)}


def job(runs, **tables):
    series = pd.DataFrame({"y": np.random.default_rng(0).normal(3, 0.2, 8)}).reset_index()
    data = {"path": series, "time": "index", "outputs": ["y"]}
    study = {"kind": "estimate", "max_runs": runs}
    return hpcabm.Job(**{"model": dies_out, "parameters": {"mu": (1, 9)}, "data": data, "study": study} | tables)


def said(result):
    return " ".join(repr(result).split())


def test_a_small_budget_goes_to_the_posterior_and_stays_with_it(out):
    assert "because the budget is too small to try simulated moments" in said(run(job(200), out))
    with pytest.raises(hpcabm.InputError, match="needs 100 model runs, and this allows 99"):
        run(job(99), out.with_name("other"))


def level(params, block, rng):
    return {"y": rng.normal(params["mu"], 1, block.periods)}


@pytest.mark.verify
def test_a_tight_budget_gets_a_small_emulator_where_blocks_are_resampled_and_keeps_it(out):
    y = np.random.default_rng(0).normal(3, 1, (30, 2))
    table = pd.DataFrame({"b": np.repeat(range(30), 2), "t": np.tile(range(2), 30), "y": y.ravel()})
    tables = {"model": level, "data": {"path": table, "block": "b", "time": "t", "outputs": ["y"]}}
    result = run(job(1900, **tables), out)
    assert result.model_runs <= 1900
    assert "The method is simulated moments" in said(result)
    found = result.tables["estimates"].sel(parameter="mu")
    assert found["estimate"] == pytest.approx(y.mean(), abs=0.05)
    assert found["std_error"] == pytest.approx(y.mean(axis=1).std() / 30**0.5, rel=0.2)
    assert run(job(20_000, **tables), out).to_dict() == result.to_dict()


@pytest.mark.verify
def test_rough_noise_changes_the_course_within_the_budget(tmp_path, out):
    result = run(job(6000), out)
    assert result.model_runs == 6000
    assert "moments are far from normal" in said(result)
    found = result.tables["estimates"].sel(parameter="mu")
    assert found["upper"] - found["lower"] == pytest.approx(2 * 1.96 * 0.2 / 8**0.5, rel=0.2)
    stored = result.tree["scenario_0"]
    assert stored["learned_1"]["training_runs"].values[0] > 200  # The emulator's runs have joined those of the round.
    run(job(6000), tmp_path / "twin")
    (out / "scenario_0/locate_1/mean/c.0.0.0.0").unlink()
    run(job(6000), out)
    assert_same_numbers(out, tmp_path / "twin")


@pytest.mark.verify
def test_a_model_that_fails_just_beyond_the_estimate_is_estimated_within_the_default_budget(out):
    data = {"path": frame(), "block": "b", "time": "t", "outputs": ["y"]}
    parameters = {"mu": (-5, 5), "sigma": 0.5, "limit": 1.05}
    study = {"kind": "estimate", "on_failure": "skip"}
    result = run(hpcabm.Job(model=Failing, parameters=parameters, data=data, study=study), out)
    assert result.model_runs <= 25_000
    assert "too many runs fail" in said(result)
    assert result.tables["estimates"]["estimate"].item() == pytest.approx(frame()["y"].mean(), abs=0.06)


def test_simulated_moments_by_name_start_no_search_unasked_and_keep_their_runs(out):
    parameters = {"mu": (1, 9)} | {f"idle{k}": (0, 1) for k in range(12)}
    with pytest.raises(hpcabm.StudyError, match=r'too many to emulate.*fallback = "posterior"'):
        run(job(None, parameters=parameters, estimator={"method": "moments"}), out)
    result = run(job(300, parameters=parameters, estimator={"search": {"fallback": "posterior"}}), out)
    assert "because 13 parameters are too many to emulate" in said(result)


@pytest.mark.parametrize("kind", ["simulate", "monte_carlo", "regression", "selection", "similarity"])
def test_a_study_of_known_size_is_refused_beyond_its_budget_and_may_then_have_any(tmp_path, out, kind):
    file = kinds.write_job(kind, tmp_path)
    edit(file, "study = { ", "study = { max_runs = 20, ")
    with pytest.raises(hpcabm.InputError, match=r"max_runs: the study needs [\d,]+ model runs, and this allows 20"):
        run(file, out)
    assert not out.exists()


@pytest.mark.more
@pytest.mark.parametrize("kind", ["transient", "steady_state"])
def test_a_study_that_stops_by_itself_ends_on_its_last_allowed_run(tmp_path, out, kind):
    def with_budget(runs, store):
        file = kinds.write_job(kind, tmp_path)
        edit(file, "delta = 0.", f"max_runs = {runs}, delta = 0.0")
        return run(file, store)

    scenarios, long_run = (2, 0) if kind == "transient" else (1, 1)
    assert with_budget(33, out).model_runs == 33 * scenarios + long_run
    assert with_budget(47, out).model_runs == 47 * scenarios + long_run
    with_budget(47, tmp_path / "twin")
    assert_same_numbers(out, tmp_path / "twin")
