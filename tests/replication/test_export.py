"""An export gives the same bits once the original files are gone."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcabm
from tests import kinds
from tests.formats.pinned_jobs import JOBS, write_job
from tests.helpers import ROOT, cli, edit, run, tree
from tests.trial_model import clinics

MODEL = """
from pathlib import Path

import networkx as nx
import numpy as np
from helper import noise

SCALE = float((Path(__file__).parent / "scale.txt").read_text())


def simulate(params, block, rng):
    ties = nx.number_of_edges(block.network.to_networkx())
    level = params["base"] + params["gain"] * block.inputs["dose"] + ties + len(block.types[0])
    return {"share": np.exp(SCALE * level + noise(rng, level.shape))}
"""
JOB = """
model.name = "../models/model.py:simulate"
parameters = { base = { prior = "normal(0, 1)" }, gain = { range = [0, 2], by = "dose" } }
derived.twice = "2 * gain"
study = { kind = "estimate", max_runs = 120 }

[data]
path = "../private.csv"
block = ["site", "clinic"]
unit = "name"
type = "role"
time = "date"
outputs = ["share"]
inputs = ["dose"]
computed.share = "cases / 100"
transform.share = "log"
recode.dose = { low = 1, high = 2 }
where.consent = "yes"
network = { path = "../ties.csv", directed = true }
"""


def write_study(folder):
    for name in ("models", "jobs"):
        (folder / name).mkdir(parents=True)
    rng = np.random.default_rng(0)
    rows = [
        (site, clinic, name, role, f"2020-0{month}-01", dose, rng.uniform(1, 99), "yes", "SECRET")
        for site, clinic, dose in [("n", 2, "low"), ("n", 10, "high"), ("s", 1, "low")]
        for name, role in [("007", "nurse"), ("Zoë, Jr.", "doctor")]
        for month in (1, 2, 3)
    ]
    rows[4] = (*rows[4][:-2], "no", "SECRET")
    columns = ["site", "clinic", "name", "role", "date", "dose", "cases", "consent", "address"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "private.csv", index=False)
    (folder / "ties.csv").write_text('source,target\n007,"Zoë, Jr."\n')
    (folder / "models/model.py").write_text(MODEL)
    (folder / "models/helper.py").write_text("def noise(rng, shape):\n    return rng.normal(size=shape)\n")
    (folder / "models/scale.txt").write_text("0.1")
    (folder / "jobs/job.toml").write_text(JOB)
    return folder / "jobs/job.toml"


def wherever_it_ran(group):
    """A failure's traceback names the model's folder, and its row's checksum follows from that."""
    table = group.to_dataset()
    if "failures" not in table:
        return table
    failures = [re.sub(r'(?<=File \\")[^"]*/', "", text) for text in table["failures"].values.tolist()]
    marks = [bool(mark) if text else mark for text, mark in zip(failures, table["mark"].values.tolist(), strict=True)]
    return table.assign(failures=(table["mark"].dims, failures), mark=(table["mark"].dims, marks))


def assert_replicates(store, package):
    one, other = tree(store), tree(package / "job.zarr")
    assert sorted(one.groups) == sorted(other.groups)
    for group in (group for group in one.groups if "scenario" in group):
        xr.testing.assert_equal(wherever_it_ran(one[group]), wherever_it_ran(other[group]))
    expected = json.loads((package / "expected.json").read_text())["tables"]
    assert hpcabm.open(package / "job.zarr").to_dict()["tables"] == expected == hpcabm.open(store).to_dict()["tables"]


@pytest.mark.more
def test_a_study_with_everything_and_nothing_that_it_did_not_use(tmp_path, out):
    cli("run", write_study(tmp_path / "home"), "--out", out, "--workers", 0).check_returncode()
    done = cli("export", out, package := tmp_path / "package")
    assert (done.returncode, done.stderr) == (0, "")
    shutil.rmtree(tmp_path / "home")
    texts = "".join(file.read_text() for file in package.rglob("*") if file.is_file())
    assert "SECRET" not in texts
    assert str(tmp_path) not in texts
    assert {f"{name}=={version(name)}" for name in ("networkx", "numpy")} <= set(texts.split())
    cli("run", "job.toml", "--workers", 0, cwd=package).check_returncode()
    assert_replicates(out, package)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            name, marks=[] if name == "simulate" else pytest.mark.more if name in kinds.JOBS else pytest.mark.verify
        )
        for name in JOBS
    ],
)
def test_every_kind_and_method_from_the_store_alone(tmp_path, out, name):
    run(write_job(name, tmp_path / "home"), out)
    shutil.rmtree(tmp_path / "home")
    package = tmp_path / "package"
    assert hpcabm.export(out, package) == []
    run(package / "job.toml", package / "job.zarr")
    assert_replicates(out, package)


@pytest.mark.verify
def test_scenarios_with_data_of_their_own_and_a_prediction_without_its_source(tmp_path):
    model = shutil.copy(ROOT / "tests/trial_model.py", tmp_path)
    tables = {"model": f"{model}:Trial", "data": {"path": clinics(16), "block": "clinic", "time": "t", "outputs": "y"}}
    parameters = {"base": [0, 5], "gain": [-1, 3], "dose": 1}
    vary = {"data.where": [{"arm": "low"}, {"arm": "high"}]}
    source = run(hpcabm.Job(**tables, parameters=parameters, study="estimate", vary=vary), tmp_path / "source.zarr")
    study = {
        "kind": "predict",
        "parameters_from": source.path,
        "from_scenario": 1,
        "draws": 20,
        "policy": {"dose": "base"},
    }
    run(hpcabm.Job(**tables, study=study, vary={"study.policy.gain": ["gain", "gain / 2"]}), tmp_path / "policy.zarr")
    for name in ("source", "policy"):
        hpcabm.export(tmp_path / f"{name}.zarr", tmp_path / name)
    shutil.move(source.path, tmp_path / "moved.zarr")
    again = run(tmp_path / "source/job.toml", tmp_path / "again.zarr")
    assert again.to_dict()["tables"] == json.loads((tmp_path / "source/expected.json").read_text())["tables"]
    assert again.tables["estimates"]["upper"].values.tolist() == source.tables["estimates"]["upper"].values.tolist()
    run(tmp_path / "policy/job.toml", tmp_path / "policy/job.zarr")
    assert_replicates(tmp_path / "policy.zarr", tmp_path / "policy")


def test_refusals_leave_nothing_behind(tmp_path, out):
    def refused(message, store=out):
        with pytest.raises(hpcabm.InputError, match=message):
            hpcabm.export(store, tmp_path / "package")
        assert not list(tmp_path.glob(".export*"))

    in_python = hpcabm.Job(model=lambda params, block, rng: {"y": [1]}, design={"periods": 1}, study="simulate")
    refused("started from Python objects", run(in_python, tmp_path / "objects.zarr").path)
    file = kinds.write_job("simulate", tmp_path / "home")
    edit(file, 'model.name = "drift.py:Drift"', 'model = { name = "drift.py:Drift", watch = ["data.csv"] }')
    run(file, out)
    edit(tmp_path / "home/data.csv", "town", "city")
    refused("data.csv, which is gone or has changed")
    assert not (tmp_path / "package").exists()
    (tmp_path / "package").mkdir()
    (tmp_path / "package/mine").touch()
    refused("not an empty folder")
    edit(out / "zarr.json", '"complete": true', '"complete": false')
    refused("unfinished")


@pytest.mark.verify
def test_in_a_clean_environment(tmp_path, out):
    cli("run", write_study(tmp_path / "home"), "--out", out).check_returncode()
    hpcabm.export(out, package := tmp_path / "package")
    shutil.rmtree(tmp_path / "home")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    for command in (["pip", "install", "--quiet", "-r", "requirements.txt", ROOT], ["hpcabm", "run", "job.toml"]):
        subprocess.run([tmp_path / "venv/bin" / command[0], *command[1:]], cwd=package, env=environment, check=True)
    assert_replicates(out, package)
