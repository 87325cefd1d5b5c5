"""How busy 16 workers are on a single fit of a model that sleeps 0.2 s a call."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import hpcabm
from benchmarks.common import verdict

WORKERS, SLEEP = 16, 0.2


def sleeper(params, block, rng):
    started = time.time()
    time.sleep(SLEEP)
    with Path(params["log"]).open("a") as log:
        log.write(f"{started} {time.time()}\n")
    return {"y": params["a"] + params["b"] * np.arange(block.periods) + rng.normal(size=block.periods)}


SEARCH = {
    "moments": ["mean"],
    "weights": "identity",
    "runs": 16,
    "search": {"method": "swarm", "population": 20, "generations": 10},
}


def is_busy(name: str, estimator: dict, least: float) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        job = hpcabm.Job(
            model={"name": sleeper, "options": {"log": f"{folder}/calls"}},
            parameters={"a": (-5, 5), "b": (0, 4)},
            data={"path": pd.DataFrame({"t": range(10), "y": np.arange(10) * 2 + 1}), "time": "t", "outputs": ["y"]},
            estimator=estimator,
            study={"kind": "estimate", "replicates": 0, "max_runs": 5000},
        )
        runs = hpcabm.run(job, f"{folder}/out.zarr", workers=WORKERS, progress=False).model_runs
        # The trial runs come first, while the workers are still starting.
        trials, calls = np.split(np.loadtxt(f"{folder}/calls"), [-runs])
    seconds = calls.max() - calls.min()
    print(
        f"{name}: {len(calls):,} calls in {seconds:.1f} s, {calls.min() - trials.min():.1f} s after the first trial run"
    )
    return verdict(
        "% busy from the study's first run to its last", 100 * len(calls) * SLEEP / WORKERS / seconds, least=least
    )


def main() -> bool:
    return is_busy("A direct search", SEARCH, 85) & is_busy("A posterior", {"method": "posterior"}, 80)


if __name__ == "__main__":
    sys.exit(not main())
