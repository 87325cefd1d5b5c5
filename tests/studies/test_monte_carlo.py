"""The four tests on a model whose estimator is a difference of two means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtri

import hpcabm
from hpcabm.inference.moments.plan import crossing
from hpcabm.studies.monte_carlo.recovery import Recovery
from tests.helpers import as_in_the_papers, assert_same_numbers, firms, line_job, run

BLOCKS = 25
GRID = {"method": "grid", "points": 9, "depth": 5}


class Normal:
    """y = mu + sigma z in each block. The estimate is the data's mean less the runs' mean of sigma z."""

    lanes = 1
    most_runs = 64

    def __init__(self, blocks): ...

    def simulate_batch(self, params, seeds):
        return {"y": params["mu"] + params.get("sigma", 1) * ndtri((seeds >> np.uint64(11)) / 2.0**53 + 2.0**-54)}


def job(study, estimator=None, **tables):
    study = {
        "kind": "monte_carlo",
        "truth": {"mu": 1},
        "replicates": 0,
        "refits": 0,
        "datasets": 0,
        "keep": "none",
    } | study
    defaults = {"model": Normal, "parameters": {"mu": (-2, 4)}, "design": {"blocks": BLOCKS, "periods": 1}}
    estimator = as_in_the_papers(**{"search": GRID, "runs": 4} | (estimator or {}))
    return hpcabm.Job(**defaults | tables, estimator=estimator, study=study)


def assert_near(table, column, expected):
    """Within three of its own Monte Carlo errors, which must be small enough to mean something."""
    assert (abs(table[column] - expected) <= 3 * table[f"{column}_error"]).all(), (table[column].values, expected)
    assert (table[f"{column}_error"] < 0.5 * np.maximum(np.abs(expected), 0.1)).all()


def assert_follows(distribution, values):
    """Each value passes the exact test, at 1% over the nine that are made."""
    low, high = distribution.interval(1 - 0.01 / 9)
    assert ((low < values) & (values < high)).all(), (low, values.values, high)


@pytest.mark.parametrize("fits", [60, pytest.param(2000, marks=pytest.mark.verify)])
@pytest.mark.more
def test_the_decomposition_returns_the_known_variances(out, client, fits):
    runs = np.array([1, 4, 16])
    result = run(
        job(dict.fromkeys(("replicates", "refits", "datasets"), fits), vary={"estimator.runs": runs}),
        out,
        client=client,
    )
    tables = {name: table.sel(parameter="mu") for name, table in result.tables.items() if "parameter" in table}
    data = [result.tree[f"scenario_{i}/datasets"]["runs"].values.reshape(-1, BLOCKS) for i in range(3)]
    np.testing.assert_array_equal(data[0], data[2])  # Every cell sees the same data.
    noise = 1 / (BLOCKS * runs)
    variance = tables["variance"]
    assert_follows(stats.chi2(fits - 1), (fits - 1) * variance["model"] / noise)
    assert not (variance["search"].any() or variance["interaction"].any())
    # A block that is drawn twice counts twice on the model's side too, which nearly doubles a replicate's noise.
    total = data[0][0].var() / BLOCKS + noise * (2 - 1 / BLOCKS)
    assert_follows(stats.chi2(fits - 1), (fits - 1) * variance["total"] / total)
    assert_follows(stats.f(fits - 1, fits - 1), tables["imprecision"]["noise_share"] / (noise / total))
    if fits > 100:
        assert_near(variance, "sampling", data[0][0].var() / BLOCKS)
    assert_near(tables["imprecision"], "refit_width", 2 * 1.96 * np.sqrt(noise))
    assert_near(tables["bias"], "same_data_bias", data[0][0].mean() - 1)
    assert_near(tables["bias"], "bias", 0)
    assert_near(tables["bias"], "rmse", np.sqrt(1 / BLOCKS + noise))
    print(result)


def test_a_deterministic_model_under_grid_search_has_no_noise(out):
    result = run(job({"replicates": 3, "refits": 3, "datasets": 2}, parameters={"mu": (-2, 4), "sigma": 0}), out)
    assert not result.tables["variance"].to_dataarray().any()
    assert result.tables["imprecision"]["refit_width"].item() == result.tables["bias"]["rmse"].item() == 0


def shaky(dimensions, rng):
    """Find the minimum of a parabola exactly, then miss it by a draw of standard deviation 0.03 x the range."""
    left, middle, right = yield [[0.0], [0.25], [1.0]]
    a, b, _ = np.polyfit([0, 0.25, 1], [left, middle, right], 2)
    yield [[-b / (2 * a) + rng.normal(0, 0.03)]]


@pytest.mark.parametrize(
    ("seeds", "refits"),
    [(14, 0), pytest.param(14, 100, marks=pytest.mark.more), pytest.param(100, 0, marks=pytest.mark.verify)],
)
def test_crossing_seeds_tells_the_models_noise_from_the_searchs(out, client, seeds, refits):
    estimator = {"search": {"method": shaky, "budget": 4}, "runs": 2}
    result = run(job({"crossed": seeds, "refits": refits, "truth": {"mu": 2}}, estimator), out, client=client)
    variance = result.tables["variance"].sel(parameter="mu")
    assert_near(variance, "model", 1 / (2 * BLOCKS))
    assert_near(variance, "search", (0.03 * 6) ** 2)
    assert variance["interaction"] < 1e-20
    print(result)


def test_crossed_fits_fill_ever_larger_tables():
    for side in range(1, 6):
        assert sorted(map(crossing, range(side**2))) == [(i, j) for i in range(side) for j in range(side)]


@pytest.mark.parametrize(("datasets", "replicates"), [(12, 10), pytest.param(300, 100, marks=pytest.mark.verify)])
def test_coverage_is_the_share_of_fresh_intervals_that_hold_the_truth(out, client, datasets, replicates):
    study = {"datasets": datasets, "replicates": replicates, "coverage": True, "alpha": 0.2}
    result = run(job(study, {"runs": 64}), out, client=client)
    draws = np.sort(result.tree["scenario_0/coverage"]["estimate"].values.reshape(datasets, replicates))
    covered = (draws[:, replicates // 10] <= 1) & (draws[:, replicates * 9 // 10 - 1] >= 1)
    assert result.tables["bias"]["coverage"].item() == covered.mean()
    means = result.tree["scenario_0/datasets"]["runs"].values.reshape(-1, BLOCKS).mean(axis=1)[1:]
    assert np.corrcoef(means, draws.mean(axis=1))[0, 1] > 0.8
    if datasets > 100:
        assert_near(result.tables["bias"], "coverage", 0.8)


@pytest.mark.more
def test_every_stage_can_be_extended(tmp_path, client):
    swarm = {"search": {"method": "swarm", "population": 3, "generations": 2}}
    large = {"replicates": 3, "refits": 3, "datasets": 3, "coverage": True, "keep": "best"}
    run(job({"replicates": 2, "refits": 2, "datasets": 1, "keep": "best"}, swarm), tmp_path / "grown", client=client)
    run(job(large, swarm), tmp_path / "grown", client=client)
    run(job(large, swarm), tmp_path / "whole")
    assert_same_numbers(tmp_path / "grown", tmp_path / "whole")
    longer = run(job(large | {"replicates": 4}, swarm), tmp_path / "grown").tree["scenario_0"]
    assert (longer["bootstrap"].sizes["fit"], longer["coverage"].sizes["fit"]) == (4, 9)
    with pytest.raises(hpcabm.InputError, match="coverage_replicates = 3"):
        run(job(large | {"replicates": 4, "coverage_replicates": 4}, swarm), tmp_path / "grown")


def test_simulated_data_are_fitted_just_as_real_data_are(tmp_path):
    def model(params, block, rng):
        level = 10 * rng.normal() if block.initial is None else block.initial["y"][0]
        return {"y": level + params["mu"] * np.arange(block.periods)}

    tables = {"model": model, "design": {"blocks": 3, "periods": 4}}
    result = run(job({"datasets": 3, "keep": "best"}, {"runs": 1}, **tables), tmp_path / "start")
    assert result.tables["bias"]["rmse"].item() == 0  # Only if each fit is given its own data set's first period.
    stored = result.tree["scenario_0"]
    np.testing.assert_array_equal(stored["best"]["runs"][0], stored["datasets"]["runs"][0])


def test_a_data_set_that_fails_is_left_out_and_counted(out):
    def model(params, block, rng):
        assert block.initial or rng.random() < 0.6
        return {"y": [params["mu"]]}

    study = {"datasets": 8, "on_failure": "skip", "outputs": "y"}
    result = run(job(study, {"runs": 1}, model=model, design={"periods": 1}), out)
    lost = np.isnan(result.tree["scenario_0/datasets"]["runs"].values.ravel())
    assert 0 < lost[1:].sum() < 8
    np.testing.assert_array_equal(np.isnan(result.tree["scenario_0/fresh"]["estimate"].values.ravel()), lost[1:])
    assert any("No estimate was found" in warning for warning in result.warnings)


@pytest.mark.more
def test_estimate_as_truth_on_the_design_of_the_data_with_its_gaps(tmp_path, out):
    frame = firms(4)
    frame.loc[[2, 3], "y"] = np.nan
    estimator = {"search": {"method": "grid", "points": 4, "depth": 2}, "runs": 2, "lasso": 1}
    estimate = run(line_job(frame, estimator=estimator), tmp_path / "estimate.zarr").tables["estimates"]["estimate"]
    study = {"kind": "monte_carlo", "truth": tmp_path / "estimate.zarr", "refits": 0, "datasets": 4}
    result = run(line_job(frame, study, estimator=estimator), out)
    np.testing.assert_array_equal(result.tables["accuracy"]["truth"], estimate)
    np.testing.assert_allclose(result.tables["bias"]["corrected"], estimate - result.tables["bias"]["bias"])
    assert not any("differs" in warning for warning in result.warnings)
    stored = result.tree["scenario_0"]
    masked = stored["datasets"]["runs"][2].where(result.tree["data"]["outputs"].notnull()).mean(["block", "unit"])
    np.testing.assert_allclose(stored["fresh"]["data_summary"][1, 0, 0], masked[0])
    other = run(line_job(frame, study, estimator=estimator | {"runs": 1}), tmp_path / "other.zarr")
    assert any("differs from that of estimate.zarr in [estimator]" in warning for warning in other.warnings)
    other = run(line_job(firms(4), study, estimator=estimator), tmp_path / "no gaps.zarr")
    assert any("in the blocks" in warning for warning in other.warnings)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"truth": {"mo": 1}}, "'mo' has no range"),
        ({"truth": {}}, "true value of 'mu' is missing"),
        ({"truth": {"mu": 9}}, r"outside \[-2, 4\]"),
        ({"truth": "nowhere.zarr"}, "study.truth: .*no such store"),
        ({"truth": [1]}, "a value for each range"),
        ({"coverage": True}, "needs intervals"),
        ({"crossed": 1}, "2 or more"),
    ],
)
def test_bad_settings(out, study, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(job(study), out)


def test_outputs_that_are_not_fitted_stay_in_the_first_period(out):
    def model(params, block, rng):
        return {"y": np.full(block.periods, params["mu"] + block.initial["z"][0])}

    frame = pd.DataFrame({"t": [1, 2], "y": 0, "z": 7})
    data = {"path": frame, "time": "t", "outputs": ["y", "z"]}
    result = run(job({"outputs": "y"}, {"runs": 1}, model=model, design=None, data=data), out)
    assert result.tables["accuracy"]["estimate"].item() == 1


@pytest.mark.parametrize(
    ("study", "estimator", "words"),
    [
        ({"truth": {"mu": 1, "unused": 0}}, {"search": GRID | {"depth": 2}}, "lie on a bound in 5 of 5"),
        ({"truth": {"mu": 1, "unused": 1}}, {"search": GRID | {"points": 3, "depth": 1}}, "finest step, 3, is larger"),
    ],
)
def test_an_estimate_that_is_right_by_accident_earns_no_praise(tmp_path, out, study, estimator, words):
    result = run(job(study | {"datasets": 5}, estimator, parameters={"mu": (-2, 4), "unused": (0, 1)}), out)
    page = result.to_html(tmp_path / "report.html").read_text()
    assert words in page.partition("Not judged")[2].partition("Warnings")[0]


@pytest.mark.parametrize(("hits", "called_out"), [(86, True), (89, False)])
def test_poor_coverage_is_called_out_by_the_exact_test(hits, called_out):
    assert (stats.binomtest(hits, 100, 0.95, "less").pvalue < 0.01) == called_out
    row = {"parameter": "mu", "truth": 1, "bias": 0, "bias_error": 0.01, "rmse": 0.1, "coverage": hits / 100}
    verdict = Recovery(
        job({})._parsed.scenarios[0][1].space["mu"], 0.05, row, np.linspace(0.8, 1.2, 100), np.arange(100) < hits
    ).verdict()
    assert verdict.headline == "Recovered well" + "; intervals miss too often" * called_out
