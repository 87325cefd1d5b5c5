import numpy as np
import pandas as pd
import pytest

import hpcabm
from hpcabm.summaries.statistics import Statistics
from tests.helpers import TRIALS, assert_same_numbers, calls, cli, edit, read_panel, run, tree, write_job


def lines(model="straight_line", seed=1, parameters=None, **study):
    study = {"kind": "regression", "statistics": "raw", "train": 1000, "test": 1000} | study
    return hpcabm.Job(
        seed=seed, model=model, parameters=parameters or {"theta": (0, 2)}, design={"periods": 10}, study=study
    )


def rows(result, table):
    return result.to_dict()["tables"][table]


@pytest.mark.parametrize(
    ("model", "rmse", "abc", "useless"),
    [("straight_line", (0.054, 0.066), (0.087, 0.009), 1), ("broken_line", (0.057, 0.069), (0.111, 0.014), 5)],
)
def test_the_lines_are_calibrated_as_in_the_reference(model, rmse, abc, useless, out):
    observed = {f"y: period {t + 1}": 1.2 * t * (t >= useless) for t in range(10)}
    result = run(lines(model, compare="abc", l1_ratio=1, rule="one_se", folds=10, observed=observed), out)
    (row,), (estimate,) = rows(result, "predictivity"), rows(result, "estimates")
    assert rmse[0] <= row["rmse"] <= rmse[1]
    assert row["coverage"] == pytest.approx(0.95, abs=0.03)
    assert result.tables["comparison"]["rmse"].sel({"method": "abc"}).item() == pytest.approx(abc[0], abs=abc[1])
    coefficients = result.tree["scenario_0/elastic_net"]["coefficient"].values.ravel()
    assert not coefficients[:useless].any() and coefficients[5:].all()
    exact = 1 / np.sqrt(np.sum(np.arange(useless, 10) ** 2))  # The posterior's standard deviation.
    assert estimate["estimate"] == pytest.approx(1.2, abs=exact / 2)
    assert estimate["upper"] - estimate["lower"] == pytest.approx(2 * 1.96 * exact, rel=0.2)
    assert not result.warnings
    assert set(result.figures) == {"pairs", "recovery", "informative", "rivals", "extent"}


def small_job(folder, study="", **options):
    job = write_job(folder, **options)
    text = job.read_text().partition("[estimator]")[0]
    job.write_text(f'{text}[study]\nkind = "regression"\ntrain = 130\ntest = 30\n{study}')
    return job


@pytest.mark.more
def test_workers_packing_and_extension_change_no_number_and_repeat_no_run(tmp_path, client, monkeypatch):
    log = tmp_path / "calls"
    job = small_job(tmp_path, 'sampling = "sobol"\ndegree = 1\ncompare = ["abc"]', model=f'options.log = "{log}"')
    assert run(job, tmp_path / "grown.zarr").model_runs == 160
    edit(job, "train = 130", "train = 220")
    edit(job, '["abc"]', '["forest", "least_squares"]\nrule = "one_se"\nestimate = "b"')
    grown = run(job, tmp_path / "grown.zarr")
    assert len(calls(log)) - TRIALS - 1 == 5 * 250 == 5 * grown.model_runs
    monkeypatch.setenv("HPCABM_PACKING", "spread")
    run(job, tmp_path / "direct.zarr", client=client)
    assert_same_numbers(tmp_path / "grown.zarr", tmp_path / "direct.zarr")
    (estimate,) = rows(grown, "estimates")
    assert estimate["lower"] < 2 < estimate["upper"] < estimate["lower"] + 1.5
    points = tree(tmp_path / "direct.zarr")["scenario_0/train"]["parameters"].values.reshape(-1, 2)[:128]
    assert np.histogram(points[:, 0], 128, (-5, 5))[0].tolist() == [1] * 128


def test_an_own_function_sees_the_kept_runs_and_may_not_change_unnoticed(tmp_path, out):
    (tmp_path / "own.py").write_text("import numpy as np\ndef top(run):\n    return {'top': np.nanmax(run['y'])}\n")
    job = small_job(tmp_path, 'statistics = ["y ~ x", "own.py:top"]')
    result = run(job, out)
    train, data = result.tree["scenario_0/train"], pd.read_csv(tmp_path / "data.csv")
    tops = train["statistics"].sel(statistic="top").values.ravel()[:130]
    np.testing.assert_array_equal(tops, train["runs"].max(["output", "block", "time", "unit"]))
    assert result.tables["statistics"]["observed"].sel(statistic="top") == pytest.approx(data["y"].max())
    edit(tmp_path / "own.py", "nanmax", "nanmin")
    with pytest.raises(hpcabm.InputError, match="nanmin"):
        hpcabm.resume(out, workers=0)


def curved(params, block, rng):
    if params["nuisance"] > params.get("limit", 9):
        raise ValueError("too much")
    return {"y": np.log(params["rate"]) + params["nuisance"] * np.arange(10) + rng.normal(0, 0.1, 10)}


def test_log_ranges_nuisances_failures_and_statistics_that_only_a_run_can_name(out):
    parameters = {"rate": {"range": (1e-4, 1), "log": True}, "nuisance": (0, 1), "limit": 0.9}
    study = {"statistics": lambda run: run["y"][0, [1, 2], 0], "observed": {"lambda 1": -4.5, "lambda 2": -4.0}}
    result = run(lines(curved, 1, parameters, outputs="y", estimate="rate", on_failure="skip", **study), out)
    (row,), (estimate,) = rows(result, "predictivity"), rows(result, "estimates")
    assert row["predictivity"] > 0.99 and row["coverage"] == pytest.approx(0.95, abs=0.03)
    assert estimate["estimate"] == pytest.approx(np.exp(-5), rel=0.05)
    drawn = [result.tree[f"scenario_0/{part}"]["parameters"].sel(parameter="nuisance") for part in ("train", "test")]
    assert result.warnings[0].startswith(f"{sum(int((x > 0.9).sum()) for x in drawn)} runs failed")
    with pytest.raises(hpcabm.StudyError, match="too much"):
        run(lines(curved, 1, parameters, outputs="y"), out.with_name("stopped"))


@pytest.mark.parametrize(("last", "words"), [(40.0, "outside all that was simulated"), (1.0, "Taken together")])
def test_data_unlike_any_run_are_flagged(last, words, out):
    observed = {"y: period 9": 15.0, "y: period 10": last}
    assert any(words in text for text in run(lines(observed=observed), out).warnings)


def test_a_kernel_gives_a_run_for_each_draw(out):
    job = hpcabm.Job(
        model="prisoners_dilemma",
        parameters={"Z": 25, "R": (0, 0.5)},
        design={"blocks": 30, "units": 4, "periods": 20},
        study={"kind": "regression", "train": 300, "test": 100},
    )
    result = run(job, out)
    assert result.model_runs == 400 and rows(result, "predictivity")[0]["predictivity"] > 0.8


def test_a_table_made_elsewhere_stands_in_for_a_model(tmp_path, out):
    rng = np.random.default_rng(0)
    theta = np.sort(rng.uniform(0, 2, 1500))
    frame = pd.DataFrame({"run": range(1500), "theta": theta, "noise": rng.normal(size=1500), "idle": rng.random(1500)})
    frame.assign(signal=3 * theta + rng.normal(0, 0.3, 1500)).to_csv(
        tmp_path / "runs.csv", sep=";", decimal=",", index=False
    )
    (tmp_path / "seen.csv").write_text("Signal,noise\n3.0,0.1\n")
    (job := tmp_path / "job.toml").write_text(
        '[table]\npath = "runs.csv"\nparameters = ["theta", "idle"]\nignore = "run"\nobserved = "seen.csv"\n'
        '[study]\nkind = "regression"'
    )
    frame.assign(remark="fine").to_csv(tmp_path / "remarks.csv", index=False)
    with pytest.raises(hpcabm.InputError, match="If 'remark' is no statistic, list it under `ignore`"):
        run(hpcabm.Job(table={"path": tmp_path / "remarks.csv", "parameters": ["theta"]}, study="regression"), out)
    assert "1,500 given runs" in cli("check", job).stdout
    result = run(job, out)
    assert result.model_runs == 0
    assert rows(result, "predictivity")[0]["rmse"] == pytest.approx(0.1, rel=0.15)
    assert rows(result, "estimates")[0]["estimate"] == pytest.approx(1, abs=0.02)
    assert "say little about idle" in result.warnings[0]
    (tmp_path / "seen.csv").write_text("signal,noise\n2.0,0.1\n")
    with pytest.raises(hpcabm.InputError, match="have changed"):
        run(job, out)
    frame.to_csv(tmp_path / "runs.csv", index=False)
    with pytest.raises(hpcabm.InputError, match="its columns differ: signal"):
        run(job, out)
    (tmp_path / "runs.csv").unlink()
    assert hpcabm.resume(out, workers=0, progress=False).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"estimate": "thet"}, "Did you mean 'theta'"),
        ({"observed": {"y: period 11": 1.0}}, "no statistic"),
        ({"compare": ["abcd"]}, "least_squares, abc, forest"),
        ({"statistics": "ar", "lags": 40, "degree": 3}, "predictors, and the limit"),
        ({"statistics": "rw"}, "study.statistics.*'raw'"),
        ({"statistics": [3]}, "names no function"),
        ({"parameters": {"theta": 1}}, "nothing to estimate"),
    ],
)
def test_a_job_that_cannot_work_is_refused_before_any_run(study, words, out):
    with pytest.raises(hpcabm.InputError, match=words):
        run(lines(**study), out)
    assert not out.exists()


def test_two_functions_of_one_name_give_two_statistics():
    functions = [lambda run: run["y"].max(), lambda run: run["y"].min(), "mean", "mean"]
    template = read_panel(pd.DataFrame({"t": [1, 2], "y": [3, 5]}), time="t", outputs=["y"])
    found = Statistics(functions, template, [0], 1)(template.outputs)
    assert found == {"lambda 1": 5, "lambda 1 (entry 2)": 3, "y: mean": 4}
