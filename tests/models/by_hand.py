"""Runs through a whole study, with the seeds that it takes to repeat them by hand."""

import json

import numpy as np

import hpcabm
from hpcabm.base.streams import run_seeds, stream
from hpcabm.models.forms import Model
from hpcabm.models.settings import ModelSettings
from tests.helpers import run

SEEDS = [int(seed) >> 33 for seed in run_seeds(stream(0, "simulate"), np.zeros(1), 0, 2)[0]]


def simulate(model, out, outputs=(), *, periods=4, units=None, **tables):
    """Return the two runs of the first block, as (run, output, time, unit)."""
    design = {"periods": periods} | ({"units": units} if units else {})
    blocks = {} if "data" in tables else {"design": design}
    job = hpcabm.Job(model=model, study={"kind": "simulate", "runs": 2, "outputs": list(outputs)}, **blocks, **tables)
    return run(job, out).tree["scenario_0/simulate"]["runs"].values[:, :, 0]


def packages(store):
    return json.loads((store / "zarr.json").read_text())["attributes"]["packages"]


def one_run(target, params, outputs, periods=4, seed=7, **settings):
    """Return one run's outputs without a store, with NaN where they are missing."""
    model = Model(target, "it", ModelSettings.read({"name": target, **settings}), tuple(params))
    block = hpcabm.Block(periods, 1)
    model.declared("check")(params, block)
    paths = model.simulate(params, block, seed, outputs)
    filled = {name: np.ma.stack([np.ma.array(row, float) for row in path]) for name, path in paths.items()}
    return {name: path.filled(np.nan) for name, path in filled.items()}
