"""Predictions, scores and effects, against closed forms."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hpcabm
from tests import kinds
from tests.helpers import ROOT, assert_same_numbers, edit, run
from tests.trial_model import COLUMNS, PARAMETERS, clinics

MODEL = f"{ROOT}/tests/trial_model.py:Trial"
TOTAL = {"total": f"{ROOT}/tests/trial_model.py:total"}
DESIGN = {"periods": 3, "treatments": {"arm": "high"}}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    job = hpcabm.Job(model=MODEL, parameters=PARAMETERS, data={"path": clinics(24), **COLUMNS}, study="estimate")
    return run(job, tmp_path_factory.mktemp("source") / "estimate.zarr")


def job(source, study=None, **tables):
    study = {"kind": "predict", "parameters_from": source.path, "draws": 200} | (study or {})
    return hpcabm.Job(**{"model": MODEL, "study": study} | ({} if "data" in tables else {"design": DESIGN}) | tables)


@pytest.mark.more
def test_an_effect_is_that_of_each_draw_and_the_store_outlives_its_source(source, tmp_path, out):
    copy = hpcabm.open(shutil.copytree(source.path, tmp_path / "copy.zarr"))
    result = run(job(copy, {"measures": TOTAL}, vary={"parameters.dose": [1, 3]}), out)
    draws = source.draws().squeeze("chain")
    gain, base = draws["gain[high]"].values, draws["base"].values
    *timed, total = result.to_dict()["tables"]["effects"]
    assert [row["effect"] for row in timed] == pytest.approx(2 * gain.mean() * np.arange(3), abs=0.01)
    assert (total["output"], total["time"], total["noise_share"]) == ("total", None, pytest.approx(0, abs=1e-9))
    assert [total["lower"], total["upper"]] == pytest.approx(np.quantile(6 * gain, [0.025, 0.975]), abs=0.15)
    per_cent = np.quantile(100 * 6 * gain / (3 * base + 3 * gain), [0.025, 0.975])
    assert [total["percent_lower"], total["percent_upper"]] == pytest.approx(per_cent, abs=3)
    band = result.tables["predictions"].sel({"parameters.dose": 1, "output": "y", "time": 3})
    assert band["upper"] - band["lower"] == pytest.approx(3.92 * np.sqrt(1 + np.var(base + 2 * gain)), rel=0.1)
    assert result.model_runs == 2 * 4 * 200
    assert set(result.figures) == {"predictions", "effects"}
    shutil.rmtree(copy.path)
    shutil.rmtree(out / "scenario_1/runs_1/mark")
    assert hpcabm.resume(out, workers=0, progress=False).to_dict() == result.to_dict()


def test_a_policy_is_arithmetic_on_the_draws(source, out):
    design = {"periods": 3, "treatments": {"arm": ["low", "high"]}}
    policies = {"study.policy": [{}, {"gain": "gain / 2"}, {"gain": "0", "dose": "base"}]}
    effects = run(job(source, {"draws": 40}, design=design, vary=policies), out).to_dict()["tables"]["effects"]
    gain = source.draws()[["gain[low]", "gain[high]"]].to_dataarray().mean().item()
    assert [row["effect"] for row in effects if row["time"] == 2] == pytest.approx([-gain / 2, -gain], abs=0.01)


def noisy(params, block, rng):
    own = np.random.default_rng(rng.integers(2**62) + params["dose"])  # The policy changes every random number.
    return {"y": params["base"] * params["dose"] + own.normal(size=block.periods)}


@pytest.mark.more
def test_runs_are_added_until_noise_is_a_small_share_whatever_the_workers_or_an_earlier_budget(
    source, tmp_path, client
):
    def predicted(max_runs, name, **options):
        study = {"same_model": True, "max_runs": max_runs}
        return run(job(source, study, model=noisy, vary={"parameters.dose": [1, 2]}), tmp_path / name, **options)

    assert "Simulation noise is over 10%" in " ".join(predicted(1000, "raised").warnings)
    result = predicted(40_000, "raised")
    assert 2000 < result.model_runs < 80_000
    assert result.tables["effects"]["noise_share"].mean() <= 0.11
    assert not result.warnings
    base = source.tables["estimates"].sel(parameter="base")
    assert result.tables["effects"]["upper"].values == pytest.approx(base["upper"].item(), abs=0.1)
    predicted(40_000, "fresh", client=client)
    assert_same_numbers(tmp_path / "raised", tmp_path / "fresh")


@pytest.mark.verify
def test_a_large_effect_gets_runs_until_its_spread_over_the_draws_shows(source, out):
    """After four runs the noise is under 1% of the effect, but hides a spread that no plane follows."""
    base = source.draws()["base"].values.ravel()
    centre, scale = float(base.mean()), float(base.std())

    def bent(params, block, rng):
        own = np.random.default_rng(rng.integers(2**62) + params["dose"])
        return {"y": [params["dose"] * (100 + ((params["base"] - centre) / scale) ** 2) + 15 * own.normal()]}

    study = {"same_model": True, "max_runs": 20_000}
    tables = {"model": bent, "design": DESIGN | {"periods": 1}, "vary": {"parameters.dose": [0, 1]}}
    result = run(job(source, study, **tables), out)
    (effect,) = result.to_dict()["tables"]["effects"]
    drawn = np.array(result.tree.attrs["scenarios"][0]["job"]["study"]["source"]["draws"]["base"])
    exact = np.quantile(100 + ((drawn - centre) / scale) ** 2, [0.025, 0.975])
    assert effect["upper"] - effect["lower"] == pytest.approx(np.ptp(exact), rel=0.3)


def test_a_count_cannot_fall_by_more_than_all_of_it(source, out):
    def culled(params, block, rng):
        return {"y": rng.poisson(np.exp(3 * params["base"] - 3) * (params["dose"] == 1), block.periods)}

    result = run(
        job(source, {"same_model": True, "max_runs": 800}, model=culled, vary={"parameters.dose": [1, 2]}), out
    )
    assert result.tables["effects"]["percent_lower"].min() == pytest.approx(-100)


def test_other_blocks_are_scored_and_the_fitted_ones_are_said_to_flatter(source, tmp_path):
    fresh = run(job(source, data={"path": clinics(100, seed=5), **COLUMNS}), tmp_path / "fresh")
    (row,) = fresh.to_dict()["tables"]["scores"]
    assert row == {
        "output": "y",
        "coverage": pytest.approx(0.95, abs=0.04),
        "crps": pytest.approx(0.57, abs=0.06),
        "values": 300,
    }
    assert not fresh.warnings
    same = run(job(source, {"draws": 20}, data={"path": clinics(24), **COLUMNS}), tmp_path / "same")
    assert "flatter" in same.warnings[0]


def autoregression(params, block, rng):
    y = [0.0]
    for shock in rng.normal(size=block.periods):
        y.append(params["level"] + 0.8 * (y[-1] - params["level"]) + shock)
    return {"y": y[1:]}


@pytest.mark.more
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.verify) for seed in range(1, 6))])
def test_a_forecast_goes_on_from_the_periods_that_were_fitted(tmp_path, out, seed):
    y = autoregression({"level": 3}, hpcabm.Block(65, 1), np.random.default_rng(seed))["y"]
    data = {"path": pd.DataFrame({"t": range(1, 66), "y": y}), "time": "t", "outputs": ["y"]}
    early = data | {"where": {"t": {"max": 60}}}
    study = {"kind": "estimate", "max_runs": 500}
    source = run(
        hpcabm.Job(model=autoregression, parameters={"level": (-5, 10)}, data=early, study=study), tmp_path / "s"
    )
    result = run(job(source, {"draws": 500}, model=autoregression, data=data), out)
    level = source.draws()["level"].values
    for steps in (1, 5):
        memory = 0.8**steps
        mean = memory * y[59] + (1 - memory) * level.mean()
        deviation = np.sqrt((1 - memory**2) / 0.36 + (1 - memory) ** 2 * level.var())
        found = result.tables["predictions"].sel(output="y", time=60 + steps)[["lower", "mean", "upper"]].to_dataarray()
        gaps = (found.values - mean) / deviation - [-1.96, 0, 1.96]
        print(f"seed {seed}, {steps} on: {gaps.round(3)}")
        assert np.abs(gaps).max() < 0.15
    assert result.tables["scores"]["values"].item() == 5


def test_a_source_that_cannot_serve_is_refused_with_the_cause(source, tmp_path, out):
    def refused(message, store=source, **tables):
        with pytest.raises(hpcabm.InputError, match=message):
            run(job(store, **tables), out)
        assert not out.exists()

    refused("another model, .*Trial, and not of .*trial", model=MODEL.replace(":Trial", ":trial"))
    edited = shutil.copy(ROOT / "tests/trial_model.py", tmp_path)
    edit(tmp_path / "trial_model.py", "means + noise", "means - noise")
    refused("another model: the source of .* has changed", model=f"{edited}:Trial")
    unfinished = shutil.copytree(source.path, tmp_path / "unfinished.zarr")
    edit(unfinished / "zarr.json", '"complete": true', '"complete": false')
    refused("is unfinished.*hpcabm resume", hpcabm.open(unfinished))
    refused("holds a simulate study", run(kinds.write_job("simulate", tmp_path / "other"), tmp_path / "other.zarr"))
    refused("no such store", study={"parameters_from": tmp_path / "none"})
    refused("has no draws of this", parameters={"dose": [0, 1]})
    refused("no value for arm = 'none'", design={"periods": 3, "treatments": {"arm": "none"}})
    refused("policy.gain: there is no parameter 'gian'", study={"policy": {"gain": "gian"}})
    refused("policy.base: this is undefined at some draws", study={"policy": {"base": "log(base - 2)"}})
    refused("needs the periods that were seen", study={"seen": 1})
    refused("same draws and random numbers", vary={"seed": [1, 2]})


@pytest.mark.verify
def test_a_store_notices_that_its_source_is_another_estimate_now(tmp_path, out):
    def estimated(replicates):
        tables = {"model": MODEL, "parameters": PARAMETERS, "data": {"path": clinics(24), **COLUMNS}}
        return run(hpcabm.Job(**tables, study={"kind": "estimate", "replicates": replicates}), tmp_path / "source")

    run(job(estimated(50), {"draws": 20}), out)
    with pytest.raises(hpcabm.InputError, match="no longer the one that this store took its draws from"):
        run(job(estimated(100), {"draws": 20}), out)


def counts(params, block, rng):
    assert type(params["wards"]) is int
    return {"y": rng.poisson(params["rate"] * params["wards"], block.periods)}


def peak(run):
    return np.nanmax(run["y"])


@pytest.mark.more
def test_measures_of_a_forecast_know_the_past_and_what_was_seen_can_change(tmp_path, out):
    y = [5, 4, 7, 12, 5, 3, 6, 5]
    data = {"path": pd.DataFrame({"t": range(2001, 2009), "y": y}), "time": "t", "outputs": ["y"]}
    tables = {"model": counts, "parameters": {"rate": (1, 12), "wards": 1}, "data": data}
    source = run(hpcabm.Job(**tables, study={"kind": "estimate", "max_runs": 300}), tmp_path / "source")

    def predicted(data, store=out, **study):
        study |= {"measures": {"peak": peak}, "draws": 100, "max_runs": 1200}
        return run(job(source, study, model=counts, data=data, vary={"study.policy.wards": ["wards", 1]}), store)

    tables = predicted(data | {"ahead": 1}).to_dict()["tables"]
    row = tables["predictions"][9]
    assert (row["output"], row["lower"]) == ("peak", 12)
    assert row["upper"] <= 13  # A Poisson count of about 6 exceeds that in under 1% of runs.
    assert tables["effects"][9]["upper"] == 0
    assert predicted(data | {"ahead": 1}, seen=0).to_dict()["tables"]["predictions"][9]["lower"] < 9
    assert "flatter" in " ".join(predicted(data | {"where": {"t": {"min": 2003}}}, tmp_path / "later").warnings)


def test_a_period_is_also_named_by_the_datas_own_time(source, out):
    result = run(
        job(source, {"draws": 40}, data={"path": clinics(24), **COLUMNS}, vary={"parameters.dose": [1, 3]}), out
    )
    times = sorted(set(clinics(24)[COLUMNS["time"]]))
    text = " ".join(str(result).split())
    assert f"in period {len(times)} (time {times[-1]} in the data)" in text
    assert f"begins with period 1 (time {times[0]} in the data)" in text


def test_a_model_that_starts_from_the_data_is_told_that_a_design_has_none(source, out):
    def from_data(params, block, rng):
        return {"y": block.initial["y"] + rng.normal(size=(block.periods, block.units))}

    with pytest.raises(hpcabm.StudyError, match=r"give the job a \[data\] table in place of \[design\]"):
        run(job(source, {"same_model": True}, model=from_data), out)
