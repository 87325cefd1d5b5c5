"""Recovery of known parameters, against reference figures and on a real network."""

import pytest

import hpcabm
from benchmarks.common import PERIODS
from tests.helpers import real_data, run

pytestmark = pytest.mark.verify


@pytest.mark.parametrize(("periods", "reference"), [(PERIODS, {"Z": 23, "R": 0.12}), (20, {"Z": 15, "R": 0.044})])
def test_the_rmse_of_the_papers_estimator_is_the_reference_one(out, client, periods, reference):
    job = hpcabm.Job(
        seed=1,
        model="prisoners_dilemma",
        parameters={"Z": (1, 50), "R": (0.01, 0.5)},
        design={"blocks": 50, "units": 4, "periods": periods},
        estimator={"moments": ["mean"], "weights": "identity", "search": "swarm", "runs": 150},
        study={"kind": "monte_carlo", "truth": {"Z": 25, "R": 0.1}, "replicates": 0, "refits": 0, "datasets": 400},
    )
    result = run(job, out, client=client)
    print(result)
    for name, expected in reference.items():
        row = result.tables["bias"].sel(parameter=name)
        # The reference is itself from about as many data sets, so the difference has √2 times our error.
        assert abs(row["rmse"] - expected) < 3 * 2**0.5 * row["rmse_error"]


def test_one_fit_recovers_p_on_the_lastfm_network(out, client):
    job = hpcabm.Job(
        seed=1,
        model="cascade",
        parameters={"p": (0, 0.5), "q": (0, 0.5)},
        design={"blocks": 5, "periods": 50, "network": real_data("lastfm_network/edges.csv")},
        estimator={"moments": ["mean"], "weights": "identity", "search": "cmaes", "runs": 64},
        study={"kind": "monte_carlo", "truth": {"p": 0.03, "q": 0.03}, "replicates": 0, "refits": 0, "datasets": 0},
    )
    result = run(job, out, client=client)
    print(result)
    assert result.tables["accuracy"]["estimate"].sel(parameter="p").item() == pytest.approx(0.03, rel=0.1)
