"""Every example job runs, and so does the estimate on laboratory data."""

import json

import numpy as np
import pandas as pd
import pytest

import hpcabm
from tests.helpers import ROOT, cli, real_data, run

pytestmark = pytest.mark.verify


@pytest.mark.parametrize(
    "job", [*sorted((ROOT / "jobs").glob("*.toml")), ROOT / "jobs/tutorial/job.toml"], ids=lambda path: path.name
)
def test_an_example_runs(job, out):
    assert hpcabm.run(job, out, progress=False).complete
    assert any(json.loads(cli("report", out, "--json").stdout)["tables"].values())


def test_the_example_panel_is_what_its_job_simulates(tmp_path, out):
    run(ROOT / "jobs/simulate.toml", out).to_csv(tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "panel.csv"), pd.read_csv(ROOT / "jobs/panel.csv"))


def test_the_laboratory_data_are_fitted_to_their_own_shares(out, client):
    choices = real_data("prisoners_dilemma/choices.csv")
    columns = {"block": "session", "unit": "subject", "time": "t", "strata": ["delta", "reward"]}
    job = hpcabm.Job(
        model={
            "name": "prisoners_dilemma",
            "options": {"temptation": 50, "punishment": 25, "sucker": 12, "rematch": "supergame"},
        },
        parameters={"Z": (1, 200), "R": (0.01, 0.5)},
        data={"path": choices, "outputs": ["cooperate"], "inputs": ["reward", "supergame"], **columns},
        estimator={"moments": ["mean"], "weights": "identity", "search": "grid"},
        study={"kind": "estimate", "replicates": 10},
    )
    stored = run(job, out, client=client).tree["scenario_0"]
    shares = pd.read_csv(choices).groupby("t")["cooperate"].mean().to_numpy()
    simulated = stored["best"]["runs"].mean(["run", "output", "block", "unit"]).values
    assert stored["estimate"]["loss"].values[0] == pytest.approx(np.mean((simulated - shares) ** 2))
