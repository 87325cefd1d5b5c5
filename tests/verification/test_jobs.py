"""Every example job runs, and so does the estimate on laboratory data."""

import json
import runpy
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import hpcabm
from tests.helpers import ROOT, cli, real_data, run

pytestmark = pytest.mark.verify


@pytest.mark.parametrize("job", sorted((ROOT / "jobs").glob("*.toml")), ids=lambda path: path.name)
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


def test_pairs_need_fewer_runs_for_a_difference_as_precise(tmp_path):
    tables = tomllib.loads((ROOT / "jobs/forgetting.toml").read_text()) | {"vary": {"parameters.R": [0.1, 0.2]}}
    apart = run(hpcabm.Job(**tables), tmp_path / "apart")
    width = (apart.tables["comparisons"]["upper"] - apart.tables["comparisons"]["lower"]).max().item()
    paired = run(
        hpcabm.Job(**tables | {"study": tables["study"] | {"paired": True, "delta": width}}), tmp_path / "pairs"
    )
    print(f"A width of {width:.4f} takes {apart.model_runs:,} runs, or {paired.model_runs:,} in pairs.")
    assert paired.model_runs < apart.model_runs / 2


@pytest.fixture
def simulators(tmp_path):
    """Checks and runs a job of those for AgentPy and Starsim, and returns its tables."""
    folder = shutil.copytree(ROOT / "jobs/simulators", tmp_path / "simulators")

    def tables(name):
        assert cli("check", folder / f"{name}.toml").returncode == 0
        return hpcabm.run(folder / f"{name}.toml", folder / f"{name}.zarr", progress=False).to_dict()["tables"]

    return tables


def starsim_by_hand(policy):
    import starsim as ss

    make_sim = runpy.run_path(ROOT / "jobs/simulators/town.py")["make_sim"]
    totals = []
    for seed in range(30):
        sim = make_sim(beta=0.04)
        sim.pars.update(rand_seed=seed, verbose=0)
        if policy == "vaccine":
            sim.pars.interventions = ss.campaign_vx(years=2024.17, prob=0.5, product=ss.simple_vx(efficacy=0.9))
        elif policy == "distancing":
            sim.pars.interventions.pars.reduction = 0.6
        totals.append(sim.run().results.sir.cum_infections[-1])
    return np.mean(totals)


@pytest.mark.parametrize(("job", "policy"), [("starsim", "vaccine"), ("town", "distancing")])
def test_a_starsim_epidemic_from_its_check_to_a_policy(simulators, job, policy):
    (estimate,) = simulators(job)["estimates"]
    assert 0.03 < estimate["lower"] < 0.04 < estimate["upper"] < 0.05
    *_, last = (row for row in simulators(f"{job}-{policy}")["effects"] if row["output"] == "cum_infections")
    assert last["effect"] == pytest.approx(starsim_by_hand(policy) - starsim_by_hand(None), rel=0.15)


def test_an_agentpy_rumour_from_its_check_to_a_policy(simulators):
    (estimate,) = simulators("agentpy")["estimates"]
    assert 0.25 < estimate["lower"] < 0.4 < estimate["upper"] < 0.55
    rumour = runpy.run_path(ROOT / "jobs/simulators/rumour.py")["Rumour"]

    def by_hand(scepticism):
        parameters = {"persuasion": 0.4, "scepticism": scepticism, "population": 200}
        runs = [rumour(parameters).run(15, seed, display=False) for seed in range(100)]
        return np.mean([own.variables.Rumour["informed"].iloc[-1] for own in runs])

    *_, last = simulators("agentpy-scepticism")["effects"]
    assert last["effect"] == pytest.approx(by_hand(0.5) - by_hand(0), rel=0.15)
