import subprocess
import sys

import pytest

from hpcabm.models import BUILT_IN
from tests.helpers import ROOT

SETTINGS = {
    "prisoners_dilemma": {"parameters": {"Z": 9, "R": 0.2}, "design": {"periods": 9, "units": 4}},
    "cascade": {
        "parameters": {"p": 0.1, "q": 0.1},
        "design": {"periods": 9, "network": {"generator": "erdos_renyi", "nodes": 20, "degree": 3}},
    },
    "kelly_market": {"parameters": {"pi_star": 0.5}},
    "blowfly": {"parameters": {"delta": 0.2, "P": 6, "N0": 400, "tau": 14, "v_p": 0.1, "v_d": 0.1}},
    "woodhoopoe": {"parameters": {"scout_prob": 0.1, "survival_prob": 0.98}},
    "rbc": {"parameters": {"sigma": 0.02}},
    "straight_line": {"parameters": {"theta": 1}},
    "broken_line": {"parameters": {"theta": 1}},
}
SCRIPT = f"""
import pathlib, sys, hpcabm
from numba.core import event
from tests.kinds import JOBS, write_job

folder = pathlib.Path(sys.argv[1])
jobs = [write_job(kind, folder / kind) for kind in JOBS]
for name in {list(BUILT_IN)}:
    jobs.append(hpcabm.Job(model=name, study="simulate", **{{"design": {{"periods": 9}}}} | {SETTINGS}.get(name, {{}})))
with event.install_recorder("numba:compile") as compiled:
    for number, job in enumerate(jobs):
        hpcabm.run(job, folder / f"{{number}}.zarr", workers=0, progress=False)
    print(sorted({{own.data["dispatcher"].py_func.__qualname__ for _, own in compiled.buffer}}))
    __import__("numba").njit(lambda: 0)()
    assert compiled.buffer, "a compilation must be noticed"
"""


@pytest.mark.verify
def test_a_second_run_of_every_study_and_model_compiles_nothing(tmp_path):
    for name in ("first", "second"):
        done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path / name], cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert done.stdout == "[]\n"
