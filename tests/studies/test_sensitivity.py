"""The sensitivity study, on models whose indices are known in closed form."""

import numpy as np
import pytest

import hpcabm
from tests import ishigami
from tests.helpers import run


def job(model, parameters, study=None, periods=1, **tables):
    study = {"kind": "sensitivity"} | (study or {})
    return hpcabm.Job(model=model, parameters=parameters, design={"periods": periods}, study=study, **tables)


def column(result, name, table="indices", **where):
    rows = result.to_dict()["tables"][table]
    return np.array([row[name] for row in rows if all(row[key] == value for key, value in where.items())], float)


@pytest.mark.parametrize(
    ("model", "runs", "within", "noise"),
    [
        pytest.param({"name": ishigami.plain, "deterministic": True}, 20_000, 0.03, 0, marks=pytest.mark.more),
        pytest.param(ishigami.plain, 20_000, 0.03, 0, marks=pytest.mark.verify),
        pytest.param(ishigami.noisy, 40_000, 0.06, 0.5, marks=pytest.mark.verify),
        pytest.param(ishigami.chaotic, 40_000, 0.06, 0.5, marks=pytest.mark.verify),
    ],
)
def test_ishigami(out, model, runs, within, noise):
    result = run(job(model, ishigami.RANGES, {"max_runs": runs}), out)
    print(result.model_runs, column(result, "first").round(3), column(result, "total").round(3))
    assert 0.95 * runs < result.model_runs <= runs
    assert column(result, "first") == pytest.approx(ishigami.FIRST, abs=within)
    assert column(result, "total") == pytest.approx(ishigami.TOTAL, abs=within)
    assert column(result, "share", "noise") == pytest.approx([noise], abs=0.03)


def linear(params, block, rng):
    """The first period is fixed, and the second only noise."""
    assert type(params["n"]) is int
    return {"y": [1, rng.normal(), params["a"] + params["b"] + params["n"] + rng.normal(0, 2)]}


def last(run):
    return run["y"][0, -1, 0]


LINEAR = {"a": {"prior": "normal(5, 1)"}, "b": [0, 12**0.5], "n": {"range": [1, 5], "integer": True}, "idle": [0, 1]}


def test_priors_integers_groups_periods_and_measures(out):
    study = {"groups": {"a and b": ["a", "b"]}, "measures": {"last": last}, "max_runs": 3200}
    result = run(job(linear, LINEAR, study, periods=3), out)
    assert list(result.tables["indices"]["parameter"].values[:3]) == ["a and b", "n", "idle"]
    for name in ("first", "total"):
        assert column(result, name, time=3) == pytest.approx([0.5, 0.5, 0], abs=0.1)
        assert column(result, name, output="last").tolist() == column(result, name, time=3).tolist()
    assert column(result, "total_upper", time=3, parameter="idle") == 0
    assert np.isnan([column(result, "total", time=time) for time in (1, 2)]).all()
    assert column(result, "share", "noise", output="y") == pytest.approx([np.nan, 1, 0.5], abs=0.1, nan_ok=True)
    assert "Hardly moved by idle" in " ".join(repr(result).split())
    assert set(result.figures) >= {"indices", "over_time", "main_effects"}


@pytest.mark.verify
def test_runs_are_added_to_a_precision_whatever_the_workers_and_a_store_goes_on(tmp_path):
    def analysed(store, workers=0, **study):
        return hpcabm.run(job(linear, LINEAR, study, periods=3), tmp_path / store, workers=workers, progress=False)

    short = analysed("one", delta=0.06, max_runs=4000)
    assert "y in period 3 are not yet known to a width of 0.06" in " ".join(short.warnings)
    longer = analysed("one", delta=0.06, max_runs=100_000)
    assert short.model_runs < longer.model_runs < 50_000
    assert np.nanmax(column(longer, "first_upper") - column(longer, "first_lower")) <= 0.06
    assert analysed("two", 2, delta=0.06, max_runs=100_000).to_dict()["tables"] == longer.to_dict()["tables"]
    few = analysed("three", max_runs=240)
    assert (few.model_runs, analysed("three", max_runs=600).model_runs) == (240, 600)


def fragile(params, block, rng):
    if params["a"] > 0.5 and rng.random() < 0.1:
        raise ArithmeticError
    return {"y": [params["a"] + 2 * params["b"] + rng.normal()]}


@pytest.mark.verify
def test_failed_runs_are_counted_and_left_out(out):
    result = run(job(fragile, {"a": [0, 1], "b": [0, 1]}, {"max_runs": 20_480, "on_failure": "skip"}), out)
    path = result.tree["scenario_0/points"]["path"].values
    assert np.isnan(path).sum() == result.tree["scenario_0/points"]["failed_runs"].sum() > 0
    assert column(result, "total") == pytest.approx([0.2, 0.8], abs=0.05)
    assert f"{100 * np.isnan(path).mean():.2g}% of the runs failed" in " ".join(result.warnings)


def four_of_forty(params, block, rng):
    x = np.array(list(params.values()))
    own = np.random.default_rng([rng.integers(2**63), *x.view(np.uint64)])
    return {"y": [5 * x[3] + 10 * x[11] * x[25] + 3 * np.sin(2 * np.pi * x[38]) ** 2 + own.normal(0, 0.2)]}


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.verify] * bool(k)) for k in range(20)])
def test_morris_finds_four_parameters_among_forty(out, seed):
    parameters = {f"x{k}": [0, 1] for k in range(40)}
    result = run(job(four_of_forty, parameters, {"method": "morris", "max_runs": 1000}, seed=seed), out)
    mu_star, sigma = (column(result, name, "screening") for name in ("mu_star", "sigma"))
    assert result.model_runs <= 1000
    assert sorted(np.argsort(mu_star)[-4:]) == [3, 11, 25, 38]
    assert mu_star[3] == pytest.approx(5, abs=0.5)
    assert sigma[3] < sigma[11]


@pytest.mark.parametrize(
    ("parameters", "study", "words"),
    [
        ({"a": 1}, {}, "needs a range or a prior"),
        (LINEAR, {"max_runs": 100}, "4 parameters need at least 240 runs"),
        (LINEAR, {"groups": {"g": ["a", "idel"]}}, "'idel' has no range.*idle"),
        (LINEAR, {"groups": {"g": ["a"], "h": ["a", "b"]}}, "in the group 'g' too"),
        (LINEAR, {"groups": {"n": ["a", "b"]}}, "a parameter has this name too"),
        (LINEAR, {"method": "morris", "delta": 0.1}, "Give a screening max_runs"),
    ],
)
def test_refusals(out, parameters, study, words):
    with pytest.raises(hpcabm.InputError, match=words):
        run(job(linear, parameters, study, periods=3), out)


def conserved(params, block, rng):
    if 0.4 < params["a"] < 0.6:
        raise ArithmeticError
    return {"y": [params["a"] + params["n"]], "one": [0.3 * params["a"] + (1 - params["a"]) + 0.7 * params["a"]]}


@pytest.mark.parametrize("highest", [1, 2])
def test_screening_an_integer_beside_a_conserved_total_where_the_middle_fails(out, highest):
    parameters = {"a": [0, 1], "n": {"range": [0, highest], "integer": True}}
    study = {"method": "morris", "on_failure": "skip"}
    result = run(job({"name": conserved, "deterministic": True}, parameters, study), out)
    assert column(result, "mu_star", "screening", output="y") == pytest.approx([1, highest])
    assert column(result, "sigma", "screening", output="y") == pytest.approx([0, 0], abs=1e-6)
    assert column(result, "mu_star_upper", "screening", output="one").tolist() == [0, 0]
