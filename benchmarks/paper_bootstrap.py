"""The whole command on one bootstrap of the papers' size, beside NumPy on the same two cores.

Give a job file of that size as the argument, or none to simulate its data first.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import hpcabm
from benchmarks.common import PERIODS, best_times, verdict
from benchmarks.dilemma_baselines import with_numpy, with_tuned_numpy
from benchmarks.dilemma_kernel import RUNS, write_economies

NOMINAL = 101 * 500 * RUNS
JOB = """
seed = 1
model.name = "prisoners_dilemma"
parameters = { Z = [1, 50], R = [0.01, 0.5] }
data = { path = "panel.csv", block = "block", unit = "unit", time = "time", outputs = ["cooperate"] }
study = { kind = "estimate", replicates = 100 }

[estimator]
moments = ["mean"]
weights = "identity"
search = { method = "swarm", population = 20, generations = 25 }
runs = 150
"""


def watch(command: list[str]) -> tuple[float, float]:
    """Return a command's seconds, and the most megabytes that any one of its processes held."""
    started, driver, peaks = time.monotonic(), psutil.Popen(command), Counter()
    while driver.poll() is None:
        with suppress(psutil.Error):
            for process in [driver, *driver.children(recursive=True)]:
                peaks[process.pid] = max(peaks[process.pid], process.memory_info().rss)
        with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
            driver.wait(0.2)
    assert driver.returncode == 0
    return time.monotonic() - started, max(peaks.values()) / 1e6


def main() -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_economies(folder)
        (folder / "job.toml").write_text(JOB)
        job, store = sys.argv[1] if sys.argv[1:] else str(folder / "job.toml"), folder / "out.zarr"
        seconds, megabytes = watch(
            [sys.executable, "-m", "hpcabm", "run", job, "--out", str(store), "--workers", "2", "--quiet"]
        )
        made, files = hpcabm.open(store).model_runs, sum(path.is_file() for path in store.rglob("*"))
    periods, rng = np.array(PERIODS), np.random.default_rng(1)
    each = best_times(
        {f.__name__: lambda f=f: f(25.0, 0.1, periods, RUNS, rng) for f in (with_numpy, with_tuned_numpy)}
    )
    # The baseline is credited with perfect use of both cores, no start-up, no search and no storage.
    plain, tuned = (each[name] / RUNS / 2 / seconds for name in ("with_numpy", "with_tuned_numpy"))
    print(f"{seconds:.1f} s; {made:,.0f} runs made, of a nominal {NOMINAL:,}; {tuned * NOMINAL:.1f} times tuned NumPy")
    return all(
        [
            verdict("times NumPy, for the nominal runs", plain * NOMINAL, least=15),
            verdict("times NumPy, for only the runs made", plain * made, least=15),
            verdict("MB in the largest process", megabytes, most=500),
            verdict("files in the store", files, most=2000),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
