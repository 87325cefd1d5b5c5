"""Estimates on data and models that are not tidy: each is right, or withheld with its reason."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hpcabm
from tests.helpers import run
from tests.inference.test_default_estimator import Gauss, Stairs, draws, frame, job, rows

COLUMNS = {"block": "b", "time": "t", "outputs": ["y"]}
ANYWAY = {"search": {"refinements": 1, "fallback": "none"}}


def with_spread(spread):
    data = frame(30, 4)
    return data.assign(y=1 + spread * (data["y"] - 1) / 0.5)


@pytest.mark.parametrize("spread", [1.25, *(pytest.param(s, marks=pytest.mark.more) for s in (0.5, 0.8, 2))])
def test_the_standard_error_of_a_mean_is_that_of_the_resamples_means_whatever_the_spread(out, spread):
    data = with_spread(spread)
    result = run(job(data, sigma=1), out)
    means = result.tree["scenario_0/bootstrap"]["block_count"].values @ data.groupby("b")["y"].mean() / 30
    found = rows(result)["mu"]
    assert found["std_error"] == pytest.approx(means.std(ddof=1), rel=0.05)
    assert found["estimate"] == pytest.approx(data["y"].mean(), abs=0.25 * found["std_error"])


@pytest.mark.verify
def test_so_it_is_under_a_direct_search(out, client):
    data, estimator = with_spread(1.25), {"search": "grid", "runs": 256}
    result = run(job(data, {"replicates": 40, "refits": 0}, estimator=estimator, sigma=1), out, client=client)
    means = result.tree["scenario_0/bootstrap"]["block_count"].values @ data.groupby("b")["y"].mean() / 30
    assert rows(result)["mu"]["std_error"] == pytest.approx(means.std(ddof=1), rel=0.1)


@pytest.fixture(scope="module")
def rejected(tmp_path_factory):
    return run(
        job(with_spread(2), {"replicates": 40, "alpha": 0.001}, sigma=1),
        tmp_path_factory.mktemp("rejected") / "out.zarr",
    )


def test_a_rejected_model_gets_no_verdict_of_significance(rejected, tmp_path):
    found = rows(rejected)["mu"]
    assert found["estimate"] > 3 * found["std_error"]
    assert (found["significant"], found["verdict"]) == (None, "no verdict: model rejected")
    page = rejected.to_html(tmp_path / "page.html").read_text()
    assert "Model rejected" in page
    assert "differs significantly" not in page


def test_latex_tables_carry_the_warnings(rejected, tmp_path):
    for file in set(rejected.to_latex(tmp_path)) - {tmp_path / "methods.tex"}:
        notes = file.read_text().partition(r"\end{tabular}")[2]
        assert "The test of fit rejects the model (p = 0.005)" in notes


def test_a_failed_emulator_gives_no_verdict_and_the_figure_shows_real_runs(out):
    data = frame().assign(y=lambda data: data["y"] - 0.3)
    estimator = {"moments": ["mean"], "weights": "identity"} | ANYWAY
    study = {"replicates": 40, "diagnose": False}
    result = run(job(data, study, Stairs, estimator, sigma=0.5), out)
    found = rows(result)["mu"]
    assert (found["significant"], found["verdict"]) == (None, "no verdict: emulator failed its check")
    expected = Stairs.mean(None, {"mu": found["estimate"]})
    _, line = result.figures["fit"].axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), expected, atol=0.03)
    assert abs(result.tree["scenario_0/estimate"]["model_summary"].values - expected).min() > 0.1


class Walk(Gauss):
    """Starts from the data's first period."""

    dtype = np.float64

    def __init__(self, blocks):
        super().__init__(blocks)
        self.starts = np.array([block.initial["y"][0] for block in blocks])

    def simulate_batch(self, params, seeds):
        steps = super().simulate_batch(params, seeds)["y"].reshape(len(seeds), -1, seeds.shape[1])
        steps[:, 0] = self.starts[:, None]
        return {"y": steps.cumsum(axis=1).reshape(-1, seeds.shape[1]).astype(self.dtype)}


class SingleWalk(Walk):
    dtype = np.float32


def walks(blocks=24, periods=4):
    data = frame(blocks, periods)
    return data.assign(y=500 + data.groupby("b")["y"].cumsum())


@pytest.mark.parametrize(
    "estimator",
    [
        {},
        pytest.param({"moments": ["mean", "variance"]}, marks=pytest.mark.more),
        pytest.param(
            {"summary": lambda outputs: outputs["y"].mean(axis=(0, 2)), "search": "grid", "runs": 16},
            marks=pytest.mark.more,
        ),
    ],
    ids=["auto", "named", "own"],
)
def test_single_precision_is_no_misfit(tmp_path, estimator):
    study = {"replicates": 0, "diagnose": True}
    double, single = (
        run(job(walks(), study, model, estimator, sigma=0.5), tmp_path / model.__name__) for model in (Walk, SingleWalk)
    )
    theirs, ours = (result.to_dict()["tables"]["validity"][0] for result in (double, single))
    assert ours["moments"] == theirs["moments"]
    assert ours["p_value"] == pytest.approx(theirs["p_value"], abs=0.03)
    assert ours["p_value"] > 0.05


@pytest.mark.more
def test_data_that_vary_only_beyond_single_precision_keep_their_moments(out):
    data = frame().assign(y=lambda data: data["y"] + 1e8)
    result = run(job(data, {"replicates": 0}, mu=(1e8 - 5, 1e8 + 5)), out)
    np.testing.assert_allclose(
        draws(result, "estimate")[0] - [1e8, 0], [frame()["y"].mean(), frame()["y"].std()], atol=0.03
    )


def regression(data, model=SingleWalk, **study):
    return hpcabm.Job(
        model=model,
        parameters={"mu": (0, 2), "sigma": 0.5},
        data={"path": data, **COLUMNS},
        study={"kind": "regression", "statistics": ["raw"], "train": 300, "test": 100} | study,
    )


@pytest.mark.parametrize("statistics", ["raw", "moments"])
def test_single_precision_does_not_put_the_data_outside_the_runs(out, statistics):
    result = run(regression(walks(), statistics=statistics), out)
    assert not result.warnings
    assert rows(result)["mu"]["lower"] < 1 < rows(result)["mu"]["upper"]


@pytest.mark.more
def test_nor_in_a_selection(out):
    models = {"slow": {"name": SingleWalk, "parameters": {"mu": (0, 0.5)}}, "fast": SingleWalk}
    study = {"kind": "selection", "statistics": ["raw"], "train": 200, "test": 100}
    tables = {"parameters": {"mu": (0.7, 1.3), "sigma": 0.5}, "data": {"path": walks(), **COLUMNS}}
    assert not run(hpcabm.Job(models=models, study=study, **tables), out).warnings


def test_regression_gives_no_interval_for_data_outside_all_runs(out):
    result = run(regression(walks().assign(y=lambda data: data["y"] + 5 * data["t"])), out)
    assert [rows(result)["mu"][name] for name in ("std_error", "lower", "upper")] == [None] * 3
    assert any("There are no intervals" in warning for warning in result.warnings)


def coins(params, block, rng):
    return {"y": (rng.random((block.periods, block.units)) < params["p"]) * 1.0}


def counted(outputs):
    """pandas puts the most frequent first."""
    return pd.Series(outputs["y"].ravel(), name="y").value_counts(normalize=True)


TOSSES = pd.DataFrame({"b": 0, "t": range(400), "y": (np.arange(400) % 5 == 0) * 1.0})


def tosses(summary, p=(0.15, 0.85)):
    return hpcabm.Job(
        model=coins,
        parameters={"p": p},
        data={"path": TOSSES, **COLUMNS},
        estimator={"summary": summary, "weights": "identity", "search": "grid", "runs": 8},
        study={"kind": "estimate", "replicates": 0},
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda s: s,
        lambda s: s.to_dict(),
        lambda s: s.to_frame(),
        lambda s: s.to_frame().T,
        xr.DataArray,
        lambda s: {"shares": s},
        lambda s: [s, s],
    ],
    ids=["series", "dict", "column", "row", "xarray", "in a dict", "in a list"],
)
def test_a_summary_with_labels_is_compared_by_them(out, form):
    result = run(tosses(lambda outputs: form(counted(outputs))), out)
    assert rows(result)["p"]["estimate"] == pytest.approx(0.2, abs=0.02)
    assert result.tree["scenario_0/estimate"]["candidate_loss"].values[0, 6] > 0.3  # At p = 0.85.


@pytest.mark.parametrize(
    ("summary", "message"),
    [
        (counted, r"labels \[0.0, 1.0\] for the data, and \[0.0\] for a run.*reindex"),
        (lambda outputs: pd.Series(outputs["y"].reshape(4, -1).mean(axis=1)).sort_values(), "sort_index.*to_numpy"),
    ],
)
def test_labels_that_come_and_go_or_may_be_positions_are_refused(out, summary, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(tosses(summary, p=(0, 1)), out)


@pytest.mark.parametrize("has_data", [True, False])
def test_the_statistics_of_a_regression_follow_their_labels_too(out, has_data):
    source = {"data": {"path": TOSSES, **COLUMNS}} if has_data else {"design": {"periods": 400}}
    study = {"kind": "regression", "statistics": counted, "outputs": ["y"], "train": 100, "test": 40}
    result = run(hpcabm.Job(model=coins, parameters={"p": (0.1, 0.9)}, study=study, **source), out)
    assert rows(result, "predictivity")["p"]["predictivity"] > 0.95


def test_a_dict_of_statistics_may_come_in_any_order(out):
    study = {"kind": "regression", "statistics": lambda outputs: counted(outputs).to_dict(), "train": 100, "test": 40}
    job = hpcabm.Job(model=coins, parameters={"p": (0.1, 0.9)}, study=study, data={"path": TOSSES, **COLUMNS})
    assert rows(run(job, out))["p"]["estimate"] == pytest.approx(0.2, abs=0.02)


class Exploding(Gauss):
    def mean(self, params):
        return 1e120 if params["mu"] > params["limit"] else params["mu"]


@pytest.mark.more
def test_runs_whose_moments_are_too_large_to_use_are_counted(out):
    result = run(job(study={"replicates": 0}, model=Exploding, limit=3), out)
    first = result.tree["scenario_0/locate_1"]
    assert first["failed_runs"].sum() == Gauss.lanes * (first["values"][:, :, 0] > 3).sum() > 0
    assert any("runs failed and were left out" in text and "beyond 1e+100" in text for text in result.warnings)
    assert rows(result)["mu"]["estimate"] == pytest.approx(frame()["y"].mean(), abs=0.03)


@pytest.mark.more
def test_so_they_are_around_a_direct_search(out):
    estimator = {"search": {"method": "grid", "depth": 2}, "runs": 16}
    result = run(job(None, {"replicates": 0}, Exploding, estimator, limit=3, sigma=0.5), out)
    assert result.tree["scenario_0/weights"]["failed_runs"].sum() == pytest.approx(256 / 5, abs=Gauss.lanes)


def test_no_search_follows_when_no_run_can_be_used(out):
    with pytest.raises(hpcabm.StudyError, match=r"All 1,024 runs across the parameters' ranges failed"):
        run(job(model=Exploding, limit=-9), out)
    assert "weights" not in hpcabm.open(out).tree["scenario_0"]


def test_a_parametric_interval_near_a_bound_is_about_the_exact_one(out):
    data = frame(1, 25)
    mean, error = data["y"].mean(), 0.5 / 5
    tables = {"data": data, "sigma": 0.5, "mu": (-5, mean + 0.02)}
    calibrated = rows(run(job(**tables), out))["mu"]
    assert calibrated["upper"] == calibrated["range_high"]
    exact = stats.truncnorm(-np.inf, 0.02 / error, mean, error).ppf(0.025)
    assert calibrated["lower"] == pytest.approx(exact, abs=0.5 * error)


@pytest.mark.more
def test_a_direct_search_is_calibrated_by_runs_of_its_own(out):
    data, estimator = frame(1, 25), {"search": {"method": "grid", "depth": 6}, "runs": 16}
    result = run(job(data, {"replicates": 2, "diagnose": False}, estimator=estimator, sigma=0.5, mu=(-50, 50)), out)
    quantiles = result.tree["scenario_0/neighbours"]["quantile"][0, :, 0].sel(level=[0.025, 0.975], method="nearest")
    np.testing.assert_allclose(quantiles, stats.norm(data["y"].mean(), 0.1).interval(0.95), atol=0.05)
    assert rows(result)["mu"]["lower"] <= quantiles[0] < quantiles[1] <= rows(result)["mu"]["upper"]
