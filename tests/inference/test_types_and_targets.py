import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hpcabm
from hpcabm.data.panel import Panel
from hpcabm.summaries.targets import Targets, read_targets
from tests.helpers import run, tree
from tests.inference.test_default_estimator import Gauss, draws, rows


class Market(Gauss):
    """Buyers bid `mu` plus `gap`, and sellers `mu` less it. Only moments by type can tell the gap's sign."""

    def __init__(self, blocks):
        super().__init__(blocks)
        self.signs = np.concatenate([np.tile(np.where(np.array(b.types) == "buyer", 1, -1), b.periods) for b in blocks])

    def mean(self, params):
        return params["mu"] + params["gap"] * self.signs[:, None]


GRID = {"moments": ["mean"], "weights": "identity", "search": {"method": "grid", "depth": 7}, "runs": 1}


@pytest.mark.parametrize("estimator", [GRID, pytest.param({}, marks=pytest.mark.verify)], ids=["named", "auto"])
def test_moments_by_type(out, estimator):
    frame = pd.MultiIndex.from_product([range(10), range(3), range(3)], names=["b", "t", "u"]).to_frame(index=False)
    frame["role"] = np.where(frame["u"] == frame["b"] % 3, "buyer", "seller")
    frame["y"] = np.random.default_rng(0).normal(np.where(frame["role"] == "buyer", 0.3, 1.7), 0.3)
    data = {"path": frame, "block": "b", "time": "t", "unit": "u", "type": "role", "outputs": ["y"]}
    parameters = {"mu": (-3, 3), "gap": (-2, 2), "sigma": 0 if estimator else 0.3}
    study = {"kind": "estimate", "replicates": 0}
    result = run(hpcabm.Job(model=Market, parameters=parameters, data=data, estimator=estimator, study=study), out)
    buyer, seller = frame.groupby("role")["y"].mean()
    np.testing.assert_allclose(
        draws(result, "estimate")[0], [(buyer + seller) / 2, (buyer - seller) / 2], atol=0.002 if estimator else 0.03
    )
    assert tree(out)["data"]["unit_type"].values[1].tolist() == ["seller", "buyer", "seller"]
    if estimator:
        assert [ax.get_title() for ax in result.figures["fit"].axes] == ["y (buyer): mean", "y (seller): mean"]


TARGETS = {
    "early": {"output": "y", "periods": [1, 5], "value": 1.0, "std_error": 0.1},
    "late": {"output": "y", "periods": [6, 10], "value": 1.5, "std_error": 0.2},
    "spread": {"output": "y", "moment": "variance", "value": 0.99, "std_error": 0.1},
}
DIRECT = {"search": {"method": "cmaes", "population": 8, "generations": 25}, "runs": 64}


def targets_job(targets=TARGETS, estimator=None, **study):
    return hpcabm.Job(
        model=Gauss,
        parameters={"mu": (-5, 5), "sigma": (0.1, 3)},
        design={"periods": 10, "units": 10},
        targets=targets,
        estimator=estimator or {},
        study={"kind": "estimate", "keep": "none"} | study,
    )


@pytest.mark.verify
@pytest.mark.parametrize(("estimator", "replicates"), [({}, 400), (DIRECT, 12)], ids=["shared", "direct"])
def test_targets_give_the_weighted_mean_its_error_and_the_chi_squared_test(out, client, estimator, replicates):
    result = run(targets_job(estimator=estimator, replicates=replicates, refits=0), out, client=client)
    np.testing.assert_allclose(draws(result, "estimate")[0], [1.1, 1], atol=0.025)
    errors = [row["std_error"] for row in rows(result).values()]
    np.testing.assert_allclose(errors, [(100 + 25) ** -0.5, 0.05 / 0.99], rtol=3 / np.sqrt(2 * replicates))
    validity = result.to_dict()["tables"]["validity"][0]
    assert validity["statistic"] == pytest.approx(0.5**2 / (0.1**2 + 0.2**2), rel=0.1)
    assert validity["p_value"] < 0.07  # It is 0.025 under chi-squared with one degree of freedom.
    assert "draws of the targets" in " ".join(str(result).split())
    assert "gaps" in result.figures


@pytest.mark.more
def test_targets_can_be_those_of_your_own_summary_and_survive_the_store(out):
    def summary(outputs):
        return {"range": np.ptp(outputs["y"]), "median": np.median(outputs["y"]), "unused": 0}

    targets = {"median": {"value": -2, "std_error": 0.1}, "range": {"value": 2.5, "std_error": 0.2}}
    result = run(targets_job(targets, {"summary": summary}, replicates=0), out)
    np.testing.assert_allclose(
        draws(result, "estimate")[0], [-2, 2.5 / 5.015], atol=0.01
    )  # Tippett's mean range of 100.
    assert hpcabm.open(out).tree["scenario_0/estimate"]["term"].values.tolist() == ["median", "range"]


def test_each_named_moment_of_a_target():
    x, y = np.random.default_rng(0).gamma(2, size=(2, 1, 50, 1))
    names = {"std": {}, "skewness": {}, "kurtosis": {}, "autocorrelation": {"lag": 2}, "correlation": {"other": "y"}}
    table = {name: {"output": "x", "moment": name, "value": 0, "std_error": 1, **more} for name, more in names.items()}
    found = Targets(read_targets(table), Panel.from_design([50], [1]), None)({"x": x, "y": y})
    x, y = x.ravel() - x.mean(), y.ravel()
    expected = [x.std(), stats.skew(x), stats.kurtosis(x) + 3, x[2:] @ x[:-2] / 48 / x.var(), np.corrcoef(x, y)[0, 1]]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"std_error": 0}, "a number above 0"),
        ({"periods": [5, 11]}, "from 1 to 10"),
        ({"output": "Y"}, "Did you mean 'y'"),
        ({"type": "buyer"}, "no type 'buyer'"),
        ({"moment": "correlation"}, "needs an `other`"),
    ],
)
def test_a_bad_target_is_refused(out, change, message):
    with pytest.raises(hpcabm.InputError, match=message):
        run(targets_job({"one": TARGETS["early"] | change}), out)


def overlapping(first, second, std_error=1.0):
    """Two means over 100 and 80 cells, which under the model have a correlation of the root of 0.8."""
    return {
        "all": {"output": "y", "value": first, "std_error": 0.1 * std_error},
        "most": {"output": "y", "periods": [1, 8], "value": second, "std_error": 80**-0.5 * std_error},
    }


def means_job(targets, estimator=None, **study):
    return hpcabm.Job(
        model=Gauss,
        parameters={"mu": (-5, 5), "sigma": 1},
        design={"periods": 10, "units": 10},
        targets=targets,
        estimator=estimator or {},
        study={"kind": "estimate", "keep": "none", "refits": 0} | study,
    )


def validity(result):
    return result.to_dict()["tables"]["validity"][0]


GRID_OF_MEANS = {"search": {"method": "grid", "points": 5, "depth": 8}, "runs": 64}
COVARIANCE = np.array([[0.01, 0.01], [0.01, 0.0125]])


@pytest.mark.parametrize(
    "estimator", [{}, pytest.param(GRID_OF_MEANS, marks=pytest.mark.verify)], ids=["shared", "direct"]
)
def test_targets_go_together_as_in_the_models_runs(out, estimator):
    replicates = 40 if estimator else 400
    result = run(means_job(overlapping(1.0, 1.2), estimator, replicates=replicates), out)
    weights = np.array([100, 80]) / 180
    assert rows(result)["mu"]["std_error"] == pytest.approx(
        np.sqrt(weights @ COVARIANCE @ weights), rel=3 / np.sqrt(2 * replicates)
    )
    # The difference has a standard error of 0.05. Were the targets independent, it would be 0.15, and p = 0.18.
    assert validity(result)["statistic"] == pytest.approx(16, rel=0.3)
    assert validity(result)["p_value"] < 0.02


@pytest.mark.more
def test_targets_may_be_declared_independent(out):
    result = run(means_job(overlapping(1.0, 1.2), independent_targets=True, replicates=400), out)
    assert rows(result)["mu"]["std_error"] == pytest.approx(180**-0.5, rel=0.11)
    assert validity(result)["statistic"] == pytest.approx(0.2**2 / 0.0225, rel=0.1)


@pytest.mark.parametrize(
    "estimator", [{}, pytest.param(GRID_OF_MEANS, marks=pytest.mark.verify)], ids=["shared", "direct"]
)
def test_a_given_covariance_gives_generalised_least_squares(out, estimator):
    covariance, values = np.array([[0.01, -0.008], [-0.008, 0.04]]), np.array([1.0, 1.5])
    labelled = pd.DataFrame(covariance, ["all", "most"], ["all", "most"]).iloc[::-1, ::-1]
    targets = {name: {**entry} for name, entry in overlapping(*values).items()}
    for entry in targets.values():
        del entry["std_error"]
    replicates = 40 if estimator else 400
    result = run(means_job(targets | {"covariance": labelled}, estimator, replicates=replicates), out)
    weights = np.linalg.solve(covariance, [1, 1])
    assert rows(result)["mu"]["estimate"] == pytest.approx(
        weights @ values / weights.sum(), abs=0.04 if estimator else 0.015
    )
    assert rows(result)["mu"]["std_error"] == pytest.approx(weights.sum() ** -0.5, rel=3 / np.sqrt(2 * replicates))
    assert validity(result)["statistic"] == pytest.approx(0.5**2 / (0.05 + 0.016), rel=0.05)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[0.01]], "2 rows of 2 numbers, for all, most in that order"),
        ([[0.04, 0], [0, 0.0125]], "implies 0.2. Check the matrix's order"),
        ([[0.01, 0.002], [0.003, 0.0125]], "given as both"),
        ([[0.01, 0.02], [0.02, 0.0125]], "not positive definite"),
    ],
)
def test_a_bad_covariance_is_refused(covariance, message):
    with pytest.raises(hpcabm.InputError, match=message):
        means_job(overlapping(1, 1) | {"covariance": covariance})


def test_a_series_gives_the_targets_by_their_names():
    table = read_targets({name: {"value": 0, "std_error": 1} for name in ("low", "high")})
    targets = Targets(table, Panel.from_design([5], [1]), lambda outputs: pd.Series({"high": 9.0, "low": 1.0}))
    assert targets({}) == [1, 9]


@pytest.mark.verify
@pytest.mark.parametrize(
    "estimator", [{"search": {"refinements": 1, "fallback": "none"}}, GRID_OF_MEANS], ids=["shared", "direct"]
)
@pytest.mark.parametrize("std_error", [1, 0.01], ids=["correlated", "precise"])
def test_the_test_of_fit_on_targets_holds_its_level(out, estimator, std_error):
    pairs = np.random.default_rng(0).multivariate_normal([1, 1], COVARIANCE * std_error**2, 60)
    rejections = 0
    for seed, pair in enumerate(pairs.tolist()):
        tables = means_job(overlapping(*pair, std_error), estimator, replicates=0)._parsed.tables | {"seed": seed}
        rejections += validity(run(hpcabm.Job(**tables), out / str(seed)))["p_value"] <= 0.2
    print(f"{rejections} of 60 rejected at 20%")
    low, high = stats.binom(60, 0.2).interval(0.999)
    assert low <= rejections <= high
