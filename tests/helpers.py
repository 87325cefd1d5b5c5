"""Small jobs, real processes, and ways to compare stores."""

import json
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import hpcabm
from hpcabm.data import long
from hpcabm.data.settings import DataSettings

ROOT = Path(__file__).parent.parent
TRIALS = 3
"""The trial runs with which a study without workers begins."""
STARTED = []
"""The commands that a test has started. Those that a failure leaves running are killed."""
COLUMNS = {"block": "firm", "unit": "worker", "time": "year", "outputs": ["y"], "inputs": ["x"]}

# The options make the model slow, and make it log every call with the Dask task that it ran in.
MODEL = """
import os, sys, time

def simulate(params, block, rng):
    first = rng.normal()
    if "log" in params:
        task = getattr(getattr(sys.modules.get("distributed.worker"), "thread_state", None), "key", "")
        with open(params["log"], "a") as log:
            log.write(f"{params['a']!r},{params['b']!r},{first!r} {os.getpid()} {task}\\n")
    time.sleep(params.get("sleep", 0))
    {extra}
    return {"y": params["a"] + params["b"] * block.inputs["x"] + first + rng.normal(size=block.inputs["x"].shape)}
"""

JOB = """
seed = 3

[model]
name = "model.py:simulate"
{model}

[parameters]
a = [-5, 5]
b = [0, 4]

[data]
path = "data.csv"
block = "firm"
unit = "worker"
time = "year"
outputs = ["y"]
inputs = ["x"]
[estimator]
moments = ["mean", "variance"]
weights = "identity"
search = {{ method = "swarm", population = 4, generations = 3 }}
runs = {runs}
[study]
bootstrap = "blocks"
kind = "estimate"
replicates = {replicates}
{study}
"""


def firms(blocks=5, seed=0):
    """A ragged panel of y = 1 + 2x + a shock to the block + noise."""
    rng, rows = np.random.default_rng(seed), []
    for firm in range(blocks):
        shock = rng.normal()
        for year in range(3 + firm % 3):
            for worker in range(2 + firm % 2):
                x = year + rng.normal()
                rows.append((f"f{firm:03}", worker, 2000 + year, x, 1 + 2 * x + shock + rng.normal()))
    return pd.DataFrame(rows, columns=["firm", "worker", "year", "x", "y"])


def write_job(folder, *, extra="", model="", study="", replicates=3, runs=3):
    """Write a job, its data and its model; `extra` is spliced into the model's body."""
    folder.mkdir(parents=True, exist_ok=True)
    firms().to_csv(folder / "data.csv", index=False)
    (folder / "model.py").write_text(MODEL.replace("{extra}", textwrap.indent(extra, "    ").strip()))
    (folder / "job.toml").write_text(JOB.format(model=model, study=study, replicates=replicates, runs=runs))
    return folder / "job.toml"


def read_panel(source, **data):
    return long.read_panel(source, DataSettings.read({"path": source, **data}))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def line(params, block, rng):
    noise = params.get("noise", 1) * rng.normal(size=(block.periods, block.units))
    return {"y": params["a"] + params["b"] * block.inputs["x"] + noise}


def as_in_the_papers(**estimator):
    """An [estimator] whose unnamed choices are the mean in each period, equal weights and a direct search."""
    return {
        "moments": None if "summary" in estimator else ["mean"],
        "weights": "identity",
        "search": "cmaes",
    } | estimator


def line_job(frame=None, study=None, **tables):
    defaults = {
        "model": line,
        "parameters": {"a": (-5, 5), "b": (0, 4)},
        "data": {"path": firms() if frame is None else frame, **COLUMNS},
        "estimator": {"search": {"method": "grid", "points": 4, "depth": 2}, "runs": 3},
        "study": {"kind": "estimate", "replicates": 0, "bootstrap": "blocks", **(study or {})},
    }
    tables = defaults | tables
    return hpcabm.Job(**tables | {"estimator": as_in_the_papers(**tables["estimator"])})


def run(job, out, **options):
    return hpcabm.run(job, out, **{"workers": None if "client" in options else 0, "progress": False} | options)


def command(*arguments):
    return [sys.executable, "-m", "hpcabm", *map(str, arguments)]


def cli(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=240, **options)


def start(*arguments, **options):
    """Start the command in a process group of its own, as a terminal would."""
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True} | options
    STARTED.append(subprocess.Popen(command(*arguments), **options))
    return STARTED[-1]


def status(store):
    return json.loads(cli("status", store, "--json").stdout)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def calls(log):
    """Read a model's log as (call, process, task), without the trial runs that workers made."""
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [(call, int(pid), task) for call, pid, task in (text.split(" ") for text in lines if "_trial-" not in text)]


def tree(store):
    return xr.open_datatree(store, engine="zarr", consolidated=False)


def assert_same_numbers(one, other):
    """Every array of the two stores is equal bit for bit, and so are their reports."""
    a, b = tree(one), tree(other)
    assert sorted(a.groups) == sorted(b.groups)
    for group in a.groups:
        xr.testing.assert_equal(a[group].to_dataset(), b[group].to_dataset())
    report = hpcabm.open(one).to_dict()
    assert report["complete"]
    assert report == hpcabm.open(other).to_dict()


def snapshot(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file() and "claims" not in file.parts}


def real_data(name):
    if "HPCABM_TEST_DATA" not in os.environ:
        pytest.skip("HPCABM_TEST_DATA does not name the folder of public data sets")
    return Path(os.environ["HPCABM_TEST_DATA"]) / name
