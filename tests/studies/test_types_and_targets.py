import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hpcabm
from hpcabm.data.panel import Panel
from hpcabm.stats.targets import Targets, read_targets
from tests.helpers import run, tree
from tests.studies.test_default_estimator import Gauss, draws, rows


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
