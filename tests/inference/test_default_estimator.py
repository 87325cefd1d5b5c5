"""The default estimator, on models whose answers are known in closed form."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import ndtri

import hpcabm
from hpcabm.engine import packing
from tests.helpers import assert_same_numbers, run, tree

DIRECT = {"search": {"method": "cmaes", "population": 8, "generations": 20}, "runs": 256}
PERIODS = 3


class Gauss:
    """Independent normal cells, with the mean `mu` and the standard deviation `sigma`."""

    lanes = 16
    most_runs = 256
    outputs = ("y",)

    def __init__(self, blocks):
        self.sizes = [block.periods * block.units for block in blocks]
        self.steps = np.concatenate([np.arange(1, size + 1, dtype=np.uint64) for size in self.sizes])[:, None]

    def mean(self, params):
        return params["mu"]

    def simulate_batch(self, params, seeds):
        x = np.repeat(seeds, self.sizes, axis=0) + self.steps * np.uint64(0x9E3779B97F4A7C15)
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            x = (x ^ (x >> np.uint64(29))) * np.uint64(factor)
        noise = ndtri((x >> np.uint64(11)) / 2.0**53 + 2.0**-54)
        return {"y": self.mean(params) + params["sigma"] * noise + params.get("trend", 0) * self.steps}


class Product(Gauss):
    def mean(self, params):
        return np.sqrt(params["mu"] * params["k"])


class Stairs(Gauss):
    def mean(self, params):
        return params["mu"] / 4 + np.floor(params["mu"] * 8) % 2


class Failing(Gauss):
    def mean(self, params):
        return np.nan if params["mu"] > params["limit"] else params["mu"]


def frame(blocks=24, periods=PERIODS, seed=0):
    values = np.random.default_rng(seed).normal(1, 0.5, blocks * periods)
    return pd.DataFrame({"b": np.repeat(range(blocks), periods), "t": np.tile(range(periods), blocks), "y": values})


def job(data=None, study=None, model=Gauss, estimator=None, **parameters):
    return hpcabm.Job(
        model=model,
        parameters={"mu": (-5, 5), "sigma": (0.05, 3)} | parameters,
        data={"path": frame() if data is None else data, "block": "b", "time": "t", "outputs": ["y"]},
        estimator=estimator or {},
        study={"kind": "estimate", "keep": "none"} | (study or {}),
    )


def rows(result, table="estimates"):
    return {row["parameter"]: row for row in result.to_dict()["tables"][table]}


def draws(result, stage="bootstrap"):
    return result.tree[f"scenario_0/{stage}"]["estimate"].values


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    return run(job(), tmp_path_factory.mktemp("default") / "out.zarr")


def test_the_replicates_are_those_of_the_exact_moments(default):
    y, stored = frame()["y"].to_numpy().reshape(-1, PERIODS), default.tree["scenario_0"]
    blocks = np.column_stack([y - y.mean(), (y - y.mean(axis=0)) ** 2, np.diff(y) ** 2, (y[:, 2] - y[:, 0]) ** 2])
    root = stored["estimate"]["root"].values[0]

    def gaps(point, target):
        mu, sigma = point[0] - y.mean(), point[1]
        return (np.repeat([mu, sigma**2 * (1 - 1 / len(y)), 2 * sigma**2], 3) - target) @ root

    targets = stored["bootstrap"]["block_count"].values @ blocks / len(y)
    exact = np.array([least_squares(gaps, [1, 0.5], args=(target,)).x for target in targets])
    assert (np.sqrt(np.mean((draws(default) - exact) ** 2, axis=0)) < 0.25 * exact.std(axis=0)).all()  # The tolerance.
    np.testing.assert_allclose(default.tables["estimates"]["std_error"], exact.std(axis=0), rtol=0.1)


def test_the_estimates_are_near_those_of_maximum_likelihood(default):
    y, found = frame()["y"].to_numpy().reshape(-1, PERIODS), rows(default)
    assert found["mu"]["estimate"] == pytest.approx(y.mean(), abs=0.3 * found["mu"]["std_error"])
    assert found["sigma"]["estimate"] == pytest.approx(y.std(), abs=0.5 * found["sigma"]["std_error"])
    assert not default.warnings
    assert default.model_runs < 10_000
    assert [row["identified"] for row in rows(default, "identification").values()] == [True, True]
    assert rows(default, "identification")["mu"]["driven_by"].startswith("level")


def test_the_emulators_error_is_the_noise_and_widens_the_interval(default):
    error = default.tree["scenario_0/emulator"]["error"].values[0] * [10, 2.95]
    found = rows(default)
    np.testing.assert_allclose([row["noise_share"] for row in found.values()], error**2 / draws(default).var(0, ddof=1))
    assert (np.abs(draws(default, "refit") - draws(default, "estimate")) < 4 * error).all()
    assert draws(default, "refit").std(axis=0).all()
    low, high = np.sort(draws(default)[:, 0])[[5, 194]]
    assert 1.04 < (found["mu"]["upper"] - found["mu"]["lower"]) / (high - low) < 1.25


@pytest.mark.verify
def test_a_direct_search_finds_the_same(default, out, client):
    direct = run(job(study={"replicates": 6, "refits": 0}, estimator=DIRECT), out, client=client)
    for stage in ("estimate", "bootstrap"):
        assert (np.abs(draws(direct, stage) - draws(default, stage)[: len(draws(direct, stage))]) < 0.03).all()
    ours, theirs = (result.tree["scenario_0/diagnosis"] for result in (default, direct))
    assert theirs["p_value"].values == pytest.approx(ours["p_value"].values, abs=0.2)
    for diagnosis in (ours, theirs):  # Fisher's information, for shares of the ranges.
        expected = np.array([1, 2]) * len(frame()) / frame()["y"].var(ddof=0) * np.array([10, 2.95]) ** 2
        np.testing.assert_allclose(np.diag(diagnosis["information"].values[0]), expected, rtol=0.25)


def test_named_moments_under_shared_simulation_have_their_closed_form(out):
    estimator = {"moments": ["mean", "variance"], "over": "blocks", "weights": "identity"}
    result = run(job(study={"replicates": 20, "diagnose": False}, estimator=estimator), out)
    y, counts = frame()["y"].to_numpy().reshape(-1, PERIODS), result.tree["scenario_0/bootstrap"]["block_count"].values
    for weights, found in zip(counts / len(y), draws(result), strict=True):
        variance = np.mean(weights @ (y - weights @ y) ** 2) / (1 - weights @ weights)
        np.testing.assert_allclose(found, [np.mean(weights @ y), np.sqrt(variance)], atol=0.012)


@pytest.mark.parametrize("estimator", [{}, pytest.param(DIRECT, marks=pytest.mark.verify)], ids=["shared", "direct"])
def test_one_series_gets_a_parametric_bootstrap_and_says_so(out, client, estimator):
    data, replicates = frame(1, 100), 60 if estimator else 200
    result = run(job(data, {"replicates": replicates}, estimator=estimator), out, client=client)
    assert f"parametric bootstrap: {replicates} data sets simulated at the estimate" in " ".join(str(result).split())
    errors = rows(result)["sigma"]["estimate"] / np.sqrt([100, 200])
    np.testing.assert_allclose(draws(result).std(axis=0), errors, rtol=3 / np.sqrt(2 * replicates) + 0.1)


@pytest.mark.parametrize("estimator", [{}, pytest.param(DIRECT, marks=pytest.mark.verify)], ids=["shared", "direct"])
def test_a_product_of_two_parameters_is_flagged(out, estimator):
    study = {"replicates": 2 if estimator else 40, "refits": 0}
    result = run(job(study=study, model=Product, estimator=estimator, mu=(0.3, 3), k=(0.3, 3)), out)
    assert {name: row["identified"] for name, row in rows(result, "identification").items()} == {
        "mu": False,
        "sigma": True,
        "k": False,
    }
    assert any("cannot tell mu and k apart" in warning for warning in result.warnings)
    assert rows(result)["k"]["significant"] is None
    assert not any("Shared simulation failed" in warning for warning in result.warnings)


@pytest.mark.verify
def test_integer_log_and_unused_parameters(out):
    ranges = {"mu": {"range": (-9, 9), "integer": True}, "sigma": {"range": (0.001, 100), "log": True}, "idle": (0, 1)}
    result = run(job(study={"replicates": 40}, **ranges), out)
    assert set(draws(result)[:, 0]) == {1}
    assert result.tree["scenario_0/emulator"].attrs["used"]
    assert rows(result)["sigma"]["estimate"] == pytest.approx(frame()["y"].std(ddof=0), abs=0.025)
    assert any("do not pin down idle" in warning for warning in result.warnings)


@pytest.mark.verify
def test_a_model_without_noise_is_fitted_exactly(out):
    data = frame().assign(y=lambda data: 0.7 + 0.2 * (data["t"] + 1))
    result = run(job(data, {"replicates": 20}, sigma=0, trend=(-1, 1)), out)
    np.testing.assert_allclose(draws(result, "estimate")[0], [0.7, 0.2], atol=1e-5)
    assert result.tree["scenario_0/emulator"].attrs["used"]


class Rare(Gauss):
    def simulate_batch(self, params, seeds):
        return {"y": super().simulate_batch({"mu": 0, "sigma": 1}, seeds)["y"] < ndtri(params["mu"])}


@pytest.mark.verify
def test_a_rare_event_gets_a_bounded_interval_and_a_warning(out):
    result = run(job(frame().assign(y=np.isin(np.arange(72), [3, 40]) * 1.0), model=Rare, mu=(0, 1), sigma=1), out)
    assert 0.06 < rows(result)["mu"]["upper"] < 0.16  # Clopper and Pearson's is 0.097.
    assert any("So few blocks or events" in warning for warning in result.warnings)


@pytest.mark.verify
def test_an_estimate_on_a_bound_is_still_identified(out):
    result = run(job(study={"replicates": 40}, mu=(1.15, 5)), out)
    assert rows(result)["mu"]["estimate"] == 1.15
    assert all(row["identified"] for row in rows(result, "identification").values())


@pytest.mark.verify
def test_as_many_moments_as_parameters_leave_nothing_to_test(out):
    result = run(job(frame(40, 1), {"replicates": 0}), out)
    assert result.to_dict()["tables"]["validity"][0]["p_value"] is None


SMALL = {"population": 4, "generations": 2, "refinements": 2, "fallback": "cmaes"}


@pytest.mark.parametrize(
    ("model", "parameters", "cause"),
    [
        pytest.param(Stairs, {"sigma": 0.5}, "the moments may jump", marks=pytest.mark.verify),
        pytest.param(Stairs, {"sigma": 0.5, "mu": (-1e5, 1e5)}, "the moments may jump", marks=pytest.mark.verify),
        pytest.param(Failing, {"limit": 0.9, "sigma": 0.5}, "too many runs fail", marks=pytest.mark.verify),
        (Gauss, {f"p{i}": (0, 1) for i in range(11)}, "13 parameters are too many"),
    ],
)
def test_an_emulator_that_fails_says_so_and_a_direct_search_takes_over(out, capfd, model, parameters, cause):
    study = {"replicates": 2, "on_failure": "skip"}
    result = run(job(None, study, model, {"search": SMALL}, **parameters), out, progress=True)
    assert cause in capfd.readouterr().err
    assert result.complete
    assert any("made by direct search" in warning and cause in warning for warning in result.warnings)
    assert np.isfinite(result.tree["scenario_0/weights"]["candidate_loss"]).any()


@pytest.mark.verify
@pytest.mark.parametrize(("limit", "mu"), [(3, (-5, 5)), (1.8, (0.3, 12))])
def test_runs_that_fail_far_from_the_fits_do_no_harm(default, out, limit, mu):
    result = run(job(study={"on_failure": "skip"}, model=Failing, limit=limit, mu=mu), out)
    assert result.failures
    assert result.tree["scenario_0/emulator"].attrs["used"]
    np.testing.assert_allclose(draws(result, "estimate"), draws(default, "estimate"), atol=0.02)


@pytest.mark.verify
@pytest.mark.parametrize("bootstrap", ["blocks", "parametric"])
def test_more_replicates_workers_cuts_and_damage_change_no_number(tmp_path, out, client, monkeypatch, bootstrap):
    study = {"replicates": 320, "bootstrap": bootstrap, "keep": "all"}
    run(job(study=study), tmp_path / "twin")
    with monkeypatch.context() as patch:
        patch.setattr(packing.Cost, "work_for", lambda self, seconds: 27.0)
        run(job(study=study | {"replicates": 30}), out, client=client)
    run(job(study=study), out, client=client)
    assert_same_numbers(out, tmp_path / "twin")
    for chunk in (
        "refine_1/runs/c.1.0.0.0.0",
        "check_1/mean/c.0.0.0.0",
        "polynomials/residuals/c.0.0.0.0",
        "bootstrap/loss/c.0",
    ):
        (out / "scenario_0" / chunk).write_bytes(b"torn")
    assert not hpcabm.open(out).complete
    run(job(study=study), out)
    assert_same_numbers(out, tmp_path / "twin")


def monte_carlo(truth, datasets, **study):
    return hpcabm.Job(
        model=Gauss,
        parameters={"mu": (-5, 5), "sigma": (0.05, 3), "trend": 0.0},
        design={"blocks": 24, "periods": PERIODS},
        study={"kind": "monte_carlo", "truth": {"mu": 1, "sigma": 0.5} | truth, "datasets": datasets, "keep": "none"}
        | study,
    )


@pytest.mark.verify
def test_intervals_cover_and_the_test_of_fit_holds_its_level(out, client):
    result = run(monte_carlo({}, 200, coverage=True, replicates=100, alpha=0.2), out, client=client)
    low, high = np.array(stats.binom(200, 0.8).interval(0.999)) / 200
    for row, error in zip(rows(result, "bias").values(), 0.5 / np.sqrt([72, 144]), strict=True):
        assert low <= row["coverage"] <= high
        assert row["rmse"] == pytest.approx(error, abs=3 * row["rmse_error"])
    assert low <= 1 - result.tables["validity"]["rejection_rate"].item() <= high


@pytest.mark.more
def test_the_test_of_fit_rejects_data_with_a_trend_that_the_model_lacks(out):
    result = run(monte_carlo({"trend": 1.0}, 20, replicates=0, refits=0), out)
    assert result.tables["validity"]["rejection_rate"].item() > 0.8
    assert "simulated with trend = 1" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("given", "resolved"),
    [
        ({}, ("auto", "covariance", "surrogate")),
        ({"moments": ["mean"]}, (["mean"], "variance", "surrogate")),
        ({"moments": ["skewness"]}, (["skewness"], "variance", "cmaes")),
        ({"loss": "absolute"}, ("auto", "variance", "cmaes")),
        ({"search": "grid", "weights": "identity"}, ("auto", "identity", "grid")),
    ],
)
def test_defaults_follow_from_the_choices_that_are_made(given, resolved):
    settings = job(estimator=given)._parsed.scenarios[0][1].estimator
    assert (settings.moments, settings.weights, settings.search["method"]) == resolved


@pytest.mark.parametrize(
    ("estimator", "study", "message"),
    [
        ({"search": "surrogate", "lasso": 1}, {}, "cannot serve a `lasso`"),
        ({"over": "blocks"}, {}, "automatic moments take no `over`"),
        ({"moments": "mean"}, {}, '"auto", or a list'),
        ({"weights": "covariance", "loss": "absolute"}, {}, "needs the squared loss"),
        ({"moments": ["mean"]}, {"interval": "calibrated"}, 'takes moments = "auto"'),
    ],
)
def test_choices_that_do_not_go_together_are_refused(out, estimator, study, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(job(study=study, estimator=estimator), out)


def test_the_store_records_what_was_chosen_and_the_figures_draw(default):
    resolved = json.loads((default.path / "zarr.json").read_text())["attributes"]["scenarios"][0]["job"]["study"]
    assert (resolved["bootstrap"], resolved["interval"], resolved["diagnose"]) == ("blocks", "calibrated", True)
    assert list(default.figures) == ["estimates", "pairs", "gaps", "surface"]
    assert tree(default.path)["scenario_0/estimate"]["term"].values[0] == "y: level, period 1"


@pytest.mark.verify
def test_working_through_runs_in_stretches_changes_only_the_last_digits(tmp_path, monkeypatch):
    """Many blocks make the sums too large to hold. Here small limits have the same effect."""
    frame = pd.DataFrame({"firm": np.repeat(range(12), 3), "year": np.tile(range(3), 12)})
    frame["y"] = np.random.default_rng(0).normal(size=36)
    job = hpcabm.Job(
        model=lambda params, block, rng: {"y": params["level"] + rng.normal(size=block.periods)},
        parameters={"level": (-2, 3)},
        data={"path": frame, "block": "firm", "time": "year", "outputs": ["y"]},
        study={"kind": "estimate", "replicates": 40},
    )
    whole = run(job, tmp_path / "whole.zarr").tables["estimates"]
    for module in ("emulator.design_runs", "emulator.smoothing", "weighting_matrix"):
        monkeypatch.setattr(f"hpcabm.stats.{module}.STRETCH_VALUES", 5000)
    monkeypatch.setattr("hpcabm.inference.moments.emulated.rounds.HELD_VALUES", 0)
    stretched = run(job, tmp_path / "stretched.zarr").tables["estimates"]
    for column in ("estimate", "lower", "upper", "noise_share"):
        assert stretched[column].item() == pytest.approx(whole[column].item(), rel=1e-5)
