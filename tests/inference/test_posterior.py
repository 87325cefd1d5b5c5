"""The learned posterior, on models whose posterior is known in closed form."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hpcabm
from hpcabm.report.status import read_status
from hpcabm.store.store import Store
from tests.helpers import COLUMNS, assert_same_numbers, firms, line, run

SERIES = np.random.default_rng(0).normal(1, 1, 6)


def normal(params, block, rng):
    if params["mu"] > params.get("limit", np.inf):
        raise OverflowError
    return {"y": rng.normal(params["mu"], 1, block.periods)}


def squared(params, block, rng):
    return {"y": rng.normal(params["mu"] ** 2, 0.1, block.periods)}


def job(runs, series=SERIES, study=None, **tables):
    defaults = {
        "model": normal,
        "parameters": {"mu": {"prior": "normal(0, 2)"}, "idle": {"prior": "gamma(2, 1)"}},
        "data": {"path": pd.DataFrame({"y": series}).reset_index(), "time": "index", "outputs": ["y"]},
        "study": {"kind": "estimate", "max_runs": runs, **(study or {})},
    }
    return hpcabm.Job(**defaults | tables)


def ends(result, name):
    return result.tables["estimates"].sel(parameter=name)[["lower", "estimate", "upper"]].to_dataarray().values


def assert_near(found, exact, widest=1.3):
    """The centre is within a third of a standard deviation, and the interval is about as wide as it should be."""
    assert abs(found[1] - exact.median()) < exact.std() / 3
    assert 0.9 < (found[2] - found[0]) / np.ptp(exact.interval(0.95)) < widest


@pytest.fixture(scope="module")
def conjugate(tmp_path_factory):
    return run(job(2000), tmp_path_factory.mktemp("posterior") / "out.zarr")


def test_a_prior_selects_it_and_it_is_the_conjugate_one(conjugate):
    assert conjugate.model_runs == 2000
    assert_near(ends(conjugate, "mu"), stats.norm(SERIES.sum() / 6.25, 6.25**-0.5))
    assert_near(ends(conjugate, "idle"), stats.gamma(2))
    assert "because the job has priors" in " ".join(repr(conjugate).split())


def test_it_checks_itself_and_names_what_the_data_left_alone(conjugate):
    np.testing.assert_allclose(conjugate.tables["calibration"]["coverage"], 0.95, atol=0.03)
    assert conjugate.tables["validity"]["p_value"] > 0.05
    assert conjugate.tables["identification"]["identified"].values.tolist() == [True, False]
    assert [warning.partition(" as the prior")[0] for warning in conjugate.warnings] == ["The data left idle"]


def test_its_draws_give_its_intervals_and_the_page_draws(conjugate, tmp_path):
    conjugate.to_csv(tmp_path)
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert draws.shape == (10_000, 2)
    np.testing.assert_allclose(draws["mu"].quantile([0.025, 0.5, 0.975]), ends(conjugate, "mu"), atol=0.005)
    np.testing.assert_allclose(draws["mu"].quantile([0.025, 0.975]), ends(conjugate, "mu")[[0, 2]], rtol=1e-12)
    conjugate.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ("Posterior and prior", "after each round", "95% probability", "[0, inf]"))


@pytest.mark.more
def test_workers_a_raised_budget_and_damage_change_no_number(tmp_path, out, client):
    run(job(520), tmp_path / "twin")
    assert run(job(230), out, client=client).model_runs == 230
    kept = (out / "scenario_0/round_1/runs/c.0.0.0.0.0").stat().st_mtime_ns
    assert run(job(520), out, client=client).model_runs == 520
    assert (out / "scenario_0/round_1/runs/c.0.0.0.0.0").stat().st_mtime_ns == kept
    assert_same_numbers(out, tmp_path / "twin")
    for chunk in ("round_2/features/c.0.0.0", "learned_1/networks/c.0.0.0", "posterior/draws/c.0.0.0"):
        (out / "scenario_0" / chunk).unlink()
    run(job(520), out)
    assert_same_numbers(out, tmp_path / "twin")
    with pytest.raises(hpcabm.InputError, match="max_runs = 520"):
        run(job(400), out)


def test_an_unfinished_store_shows_the_estimate_of_its_latest_round(conjugate, out):
    shutil.copytree(conjugate.path, out)
    for stage in ("posterior", "learned_4"):
        shutil.rmtree(out / "scenario_0" / stage)
    store = Store(out)
    store.redescribe(store.describe() | {"complete": False})
    result = hpcabm.open(out)
    assert "provisional" in result.warnings[0]
    assert ends(result, "mu")[1] == pytest.approx(
        np.median(result.tree["scenario_0/learned_3"]["draws"][0, :, 0]), abs=0.01
    )
    assert [row["parameter"] for row in read_status(store)["provisional"][0]["estimates"]] == ["mu", "idle"]


def test_data_unlike_any_run_get_no_interval(out):
    result = run(job(500, 40 * SERIES), out)
    assert np.isnan(ends(result, "mu")[[0, 2]]).all()
    assert any("unlike any run" in warning for warning in result.warnings)


@pytest.mark.verify
def test_separate_modes_are_kept_and_named(out):
    result = run(job(3500, 1 + SERIES / 20, model=squared, parameters={"mu": (-2, 2)}), out)
    draws = result.tree["scenario_0/posterior"]["draws"].values.reshape(-1)
    assert np.mean(abs(abs(draws) - 1.03) < 0.1) > 0.95
    assert 0.35 < np.mean(draws > 0) < 0.65
    assert abs(ends(result, "mu")[1]) == pytest.approx(1.03, abs=0.05)
    assert any("separate modes" in warning for warning in result.warnings)


def test_runs_that_fail_just_beyond_the_estimate_cut_the_posterior_there(out):
    """With 1,000 runs the networks blur the edge, and the median is then too low by 0.4 standard deviations."""
    result = run(job(2000, study={"on_failure": "skip"}, parameters={"mu": (-4, 4), "limit": 1.2}), out)
    assert result.failures and result.model_runs == 2000
    exact = stats.truncnorm(-np.inf, (1.2 - SERIES.mean()) * 6**0.5, SERIES.mean(), 6**-0.5)
    assert_near(ends(result, "mu"), exact, widest=1.5)


def test_it_stops_if_every_run_of_the_first_round_fails(out):
    with pytest.raises(hpcabm.StudyError, match="failed"):
        run(job(1000, study={"on_failure": "skip"}, parameters={"mu": (-4, 4), "limit": -9}), out)


@pytest.mark.more
def test_integer_and_log_parameters_reach_the_model_as_such(out):
    def counts(params, block, rng):
        assert type(params["n"]) is int
        return {"y": params["n"] + params["scale"] * rng.normal(size=block.periods)}

    parameters = {"n": {"range": [1, 30], "integer": True}, "scale": {"range": [0.01, 100], "log": True}}
    result = run(job(1000, 7 + (SERIES - 1) / 4, model=counts, parameters=parameters), out)
    assert ends(result, "n")[1] == 7
    assert ends(result, "scale")[0] < SERIES.std() / 4 < ends(result, "scale")[2] < 2


def test_a_range_that_ends_at_zero_forces_significance(out):
    result = run(job(200, SERIES - SERIES.mean(), parameters={"mu": (0, 8)}), out)
    assert result.tables["estimates"]["verdict"].item() == "significant only because the range excludes 0"


def test_a_users_summary_selects_it(out):
    summary = {"summary": lambda outputs: {"first": outputs["y"][0, 0, 0], "none": np.nan}}
    result = run(job(1000, parameters={"mu": (-8, 8)}, estimator=summary), out)
    assert_near(ends(result, "mu"), stats.norm(SERIES[0], 1))


def test_targets_add_their_error_to_that_of_a_run(out):
    targets = {"mean": {"output": "y", "value": 0.7, "std_error": 0.2}}
    study = {"kind": "estimate", "max_runs": 1000}
    tables = {"model": normal, "parameters": {"mu": (-4, 4)}, "design": {"periods": 100}, "targets": targets}
    assert_near(ends(run(hpcabm.Job(**tables, study=study), out), "mu"), stats.norm(0.7, np.hypot(0.2, 0.1)))


def shocked(params, block, rng):
    return {"y": line(params, block, rng)["y"] + rng.normal(0, 0.5)}


def firms_job(frame, runs):
    """The firms have units, inputs, gaps and unequal lengths, and lasting shocks that are twice the model's."""
    frame.loc[::17, "y"] = np.nan
    study = {"kind": "estimate", "max_runs": runs, "replicates": 100}
    return hpcabm.Job(model=shocked, parameters={"a": (-5, 5), "b": 2}, data={"path": frame, **COLUMNS}, study=study)


@pytest.mark.verify
def test_with_enough_blocks_intervals_are_as_wide_as_the_blocks_differ(out):
    frame = firms(30)
    result = run(firms_job(frame, 516), out)
    assert result.model_runs == 516
    assert result.tree["scenario_0/posterior"]["block_widening"].values.item() > 1.2
    means = (frame["y"] - 2 * frame["x"]).groupby(frame["firm"]).mean()
    lower, _, upper = ends(result, "a")
    assert 0.9 < (upper - lower) / (2 * 1.96 * means.sem()) < 1.8
    assert run(firms_job(frame, 600), out).model_runs == 600


@pytest.mark.verify
def test_with_enough_blocks_intervals_hold_though_the_model_is_false(tmp_path):
    found = np.array([ends(run(firms_job(firms(30, seed), 1016), tmp_path / str(seed)), "a") for seed in range(30)])
    given = found[np.isfinite(found).all(axis=1)]
    held = (given[:, 0] <= 1) & (given[:, 2] >= 1)
    print(f"{len(given)} of 30 have an interval, and {held.sum()} of those hold the truth")
    assert len(given) >= 15
    assert held.mean() >= 0.9


@pytest.mark.more
def test_monte_carlo_tests_it_on_one_set_of_runs(out):
    study = {"kind": "monte_carlo", "truth": {"mu": 1}, "datasets": 40, "max_runs": 1000, "outputs": ["y"]}
    result = run(hpcabm.Job(model=normal, parameters={"mu": (-8, 8)}, design={"periods": 6}, study=study), out)
    assert result.model_runs == 1000
    means = result.tree["scenario_0/datasets"]["runs"].values[1:].mean(axis=(1, 2, 3, 4))
    bias = result.tables["bias"].sel(parameter="mu")
    assert bias["rmse"] == pytest.approx(np.sqrt(np.mean((means - 1) ** 2)), rel=0.15)
    assert bias["coverage"] >= 0.9


@pytest.mark.verify
def test_fifty_parameters(out):
    def each(params, block, rng):
        return {"y": rng.normal(list(params.values()), 0.5)}

    series = np.random.default_rng(0).normal(0, 1.25**0.5, 50)
    result = run(
        job(10_000, series, model=each, parameters={f"t{k}": {"prior": "normal(0, 1)"} for k in range(50)}), out
    )
    for k, value in enumerate(series):
        assert_near(ends(result, f"t{k}"), stats.norm(0.8 * value, 0.2**0.5))


def test_a_budget_below_what_is_begun_is_refused_and_the_store_is_left_as_it_was(out):
    calls = iter(range(10**6))

    def interrupted(params, block, rng):
        if next(calls) == 400:
            raise KeyboardInterrupt
        return normal(params, block, rng)

    with pytest.raises(KeyboardInterrupt):
        run(job(None, model=interrupted), out)
    before = Store(out).describe()
    with pytest.raises(hpcabm.InputError, match="needs max_runs = 600 or more"):
        run(job(250, model=interrupted), out, accept_model_change=True)
    assert Store(out).describe() == before
    assert run(job(600, model=interrupted), out, accept_model_change=True).model_runs == 600


@pytest.mark.more
def test_more_data_sets_need_a_budget_of_their_own(out):
    def tests(datasets, runs):
        study = {"kind": "monte_carlo", "truth": {"mu": 1}, "datasets": datasets, "max_runs": runs, "outputs": ["y"]}
        return hpcabm.Job(model=normal, parameters={"mu": (-8, 8)}, design={"periods": 6}, study=study)

    run(tests(2, 200), out)
    with pytest.raises(hpcabm.InputError, match="needs max_runs = 203 or more"):
        run(tests(5, 200), out)
    assert hpcabm.open(out).complete
    assert run(tests(5, 203), out).model_runs == 203
