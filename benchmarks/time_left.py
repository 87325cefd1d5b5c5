"""The time left that a driver gives against the time that it then takes, and the likely runs against those made.

The model sleeps, so that the figures depend little on the machine. Name some studies to run only those.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hpcabm
from hpcabm.store.store import Store

MODEL = """
import time

class Model:
    outputs = ("y",)

    def __init__(self, params, rng):
        self.params, self.rng, self.y = params, rng, 0.0
        time.sleep(params["sleep"] * rng.gamma(4, 1 / 4))

    def step(self):
        self.y = self.params["level"] + 0.5 * (self.y - self.params["level"]) + self.rng.normal()

    def observe(self, name):
        return self.y
"""
DESIGN = "design = { blocks = 1, periods = 6 }\n"
DATA = 'data = { path = "data.csv", block = "town", time = "week", outputs = ["y"] }\n'
SEARCH = (
    'moments = ["mean"], weights = "identity", runs = 2, search = { method = "swarm", population = 5, generations = 4 }'
)
STUDIES = {  # The level, the mean sleep of a block's run, further tables, and the study.
    "scenarios": (1, 0, DESIGN + 'vary."parameters.sleep" = [0.002, 0.004, 0.2]', 'kind = "simulate", runs = 200'),
    "long_runs": (1, 4, DESIGN, 'kind = "simulate", runs = 16'),
    "direct": ([0, 2], 0.01, DATA + f"estimator = {{ {SEARCH} }}", 'kind = "estimate", replicates = 30'),
    "sensitivity": ([0, 2], 0.02, DESIGN, 'kind = "sensitivity", max_runs = 2000'),
    "transient": (1, 0.02, DESIGN, 'kind = "transient", delta = 0.1'),
    "emulator": ([0, 2], 0.002, DATA + 'estimator.method = "moments"', 'kind = "estimate", replicates = 100'),
    "posterior": ([0, 2], 0.005, DATA + 'estimator.method = "posterior"', 'kind = "estimate", max_runs = 2000'),
}


def write_job(name: str, folder: Path) -> Path:
    level, sleep, tables, study = STUDIES[name]
    rng = np.random.default_rng(0)
    rows = [f"{town},{week},{1 + rng.normal():.3f}" for town in range(4) for week in range(6)]
    (folder / "data.csv").write_text("\n".join(["town,week,y", *rows]))
    (folder / "model.py").write_text(MODEL)
    parameters = f"parameters = {{ level = {level}, sleep = {sleep} }}"
    (folder / "job.toml").write_text(f'model.name = "model.py:Model"\n{parameters}\n{tables}\nstudy = {{ {study} }}\n')
    return folder / "job.toml"


def measure(name: str, folder: Path) -> str:
    """Return a row of the table. The last three seconds are left out, since a ratio says little there."""
    job, store = write_job(name, folder), Store(folder / "out.zarr")
    foretold = re.search(r"for ([\d,]+) runs", str(hpcabm.check(job)))
    command = [sys.executable, "-m", "hpcabm", "run", str(job), "--out", str(store), "--workers", "2", "--quiet"]
    notes = {}
    with subprocess.Popen([*command, "--no-dashboard"]) as driver:
        while driver.poll() is None:
            if (note := store.note("status")).get("state") == "running":
                ended = time.time()
                notes[note.get("time")] = note
            time.sleep(0.05)
    notes.pop(None, None)
    times = np.array(list(notes))
    said = np.array([note["progress"]["likely_seconds_left"] for note in notes.values()], float)
    shares = np.array([note["progress"]["share"] or 0 for note in notes.values()])
    assert (np.diff(shares) >= 0).all()
    ratios = (said / (ended - times))[np.isfinite(said) & (ended - times > 3)]
    spread = f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})" if len(ratios) else "none given"
    runs = f"{hpcabm.open(store.path).model_runs:,.0f}" + (f", foretold {foretold[1]}" if foretold else "")
    halfway = np.interp((times[0] + ended) / 2, times, shares)
    return f"| {name} | {ended - times[0]:.0f} | {len(ratios)} of {len(times)} | {spread} | {halfway:.0%} | {runs} |"


if __name__ == "__main__":
    print("| Study | Seconds | Notes with a time | Time given / time taken | Done at half time | Runs |")
    for study in sys.argv[1:] or STUDIES:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(study, Path(scratch)), flush=True)
