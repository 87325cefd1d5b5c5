"""A run has Python's global generator to itself, whatever Dask does in other threads."""

import random
import time

import numpy as np
import pytest
from distributed import Client

import hpcabm
from tests.helpers import run


def job(seconds):
    def patient(params, block, rng):
        """It waits out some of its worker's heartbeats."""
        first = random.random()
        time.sleep(params["seconds"])
        return {"y": np.array([first, random.random()])}

    study = {"kind": "simulate", "runs": 2, "outputs": ["y"]}
    return hpcabm.Job(model=patient, parameters={"seconds": seconds}, design={"periods": 2}, study=study)


@pytest.mark.parametrize("workers", [pytest.param("ours", marks=pytest.mark.more), "the user's"])
def test_a_slow_run_draws_what_a_quick_one_does(tmp_path, client, workers):
    options = {"ours": {"workers": 2}, "the user's": {"client": client}}[workers]
    quick = run(job(0), tmp_path / "quick").tree["scenario_0/simulate"]["runs"]
    slow = run(job(1.2), tmp_path / "slow", **options).tree["scenario_0/simulate"]["runs"]
    np.testing.assert_array_equal(slow, quick)


def test_runs_in_the_users_process_are_not_disturbed_by_a_client_there(tmp_path, client):
    def beside_traffic(params, block, rng):
        before = random.getstate()
        Client.current().set_metadata("a long message", list(range(100)))
        return {"y": [before == random.getstate(), rng.random()]}

    study = {"kind": "simulate", "runs": 2, "outputs": ["y"]}
    with client.as_current():
        result = run(hpcabm.Job(model=beside_traffic, design={"periods": 2}, study=study), tmp_path / "out")
    assert result.tree["scenario_0/simulate"]["runs"].isel(time=0).all()
