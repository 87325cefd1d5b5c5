"""How often a study of 200 worker jobs calls the batch system: on the tests' SLURM, where two of them fit."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

from benchmarks.common import HPCABM, ROOT, verdict

JOBS, STEADY_SECONDS = 200, 240
SLURM = ROOT / "tests/cluster/local-slurm.sh"
MODEL = "import time\ndef simulate(params, block, rng):\n    time.sleep(2)\n    return {'y': rng.normal(size=2)}\n"
JOB = 'model.name = "model.py:simulate"\ndesign.periods = 2\nstudy = { kind = "simulate", runs = 20000 }\n'
PROFILE = f"""
scheduler = "slurm"
cores = 1
memory = "16G"
walltime = "01:00:00"
max_jobs = {JOBS}
driver_interface = "lo"
worker_interface = "lo"
keys = "keys"
"""


@contextmanager
def study(folder: Path, more_keys: str) -> Iterator[Path]:
    """Run the study until it has all its jobs. Yield the file in which each call of a command notes its time."""
    (folder / "bin").mkdir(parents=True)
    calls = folder / "calls"
    for name in ("sbatch", "squeue", "scancel", "scontrol", "sinfo"):
        (folder / "bin" / name).write_text(f'#!/bin/sh\ndate +%s.%N >>{calls}\nexec {shutil.which(name)} "$@"\n')
        (folder / "bin" / name).chmod(0o755)
    for name, text in {"model.py": MODEL, "job.toml": JOB, "site.toml": PROFILE + more_keys}.items():
        (folder / name).write_text(text)
    environment = os.environ | {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}
    command = [*HPCABM, "run", "job.toml", "--cluster", "site.toml", "--quiet"]
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as driver:
        try:
            while len(subprocess.check_output(["squeue", "-h", "--array"]).splitlines()) < JOBS:
                if driver.poll() is not None:
                    sys.exit("The study failed.")
                time.sleep(0.5)
            yield calls
        finally:
            driver.terminate()


with tempfile.TemporaryDirectory(prefix="calls-") as name:
    cluster = Path(name, "slurm")
    subprocess.run([SLURM, "start", cluster], check=True)
    os.environ["SLURM_CONF"] = str(cluster / "slurm.conf")
    try:
        with study(Path(name, "arrays"), "") as calls:
            to_submit = len(calls.read_text().split())
            time.sleep(STEADY_SECONDS)
            steady = [float(moment) for moment in calls.read_text().split()[to_submit:]]
        with study(Path(name, "singly"), "arrays = false") as calls:
            baseline = len(calls.read_text().split())
    finally:
        subprocess.run([SLURM, "stop", cluster])

gaps = [later - earlier for earlier, later in pairwise(steady)]
print(f"With arrays = false, {baseline} calls: {baseline / to_submit:.0f} times as many.")
print(f"In {STEADY_SECONDS} s of steady work, {len(steady)} calls.")
met = [
    verdict(f"Calls of any kind until {JOBS} worker jobs are in the queue", to_submit, most=5),
    verdict("Least seconds between two calls of a steady study", min(gaps, default=STEADY_SECONDS), least=60),
]
sys.exit(not all(met))
