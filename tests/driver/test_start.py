"""Local workers start while a new study is planned, and leave nothing behind however that ends."""

import multiprocessing
import os
import signal
import subprocess

import psutil
import pytest

import hpcabm
from tests.helpers import command, is_gone, line_job, run, wait_for

pytestmark = pytest.mark.more

JOB = """
[model]
name = "model.py:simulate"
[design]
periods = 2
[study]
kind = "simulate"
runs = 2
outputs = ["y"]
"""


def job_whose_file_does(folder, code):
    (folder / "model.py").write_text(f"{code}\ndef simulate(params, block, rng):\n    return dict(y=rng.random(2))\n")
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


def workers_of(process):
    return [child for child in process.children() if "--multiprocessing-fork" in child.cmdline()]


def test_a_model_that_cannot_load_leaves_no_worker_store_or_variable(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    for name in ("OPENBLAS_NUM_THREADS", "PYTHONHASHSEED"):
        monkeypatch.delenv(name, raising=False)
    others = set(multiprocessing.active_children())
    with pytest.raises(hpcabm.InputError, match="no_such_package"):
        run(job_whose_file_does(tmp_path, "import no_such_package"), tmp_path / "out", workers=2)
    assert set(multiprocessing.active_children()) <= others
    assert not (tmp_path / "out").exists()
    assert os.environ["OMP_NUM_THREADS"] == "7"
    assert not {"OPENBLAS_NUM_THREADS", "PYTHONHASHSEED"} & os.environ.keys()


def test_a_signal_while_the_model_loads_ends_the_workers(tmp_path):
    loading, scratch = tmp_path / "loading", tmp_path / "scratch"
    scratch.mkdir()
    job = job_whose_file_does(tmp_path, f"import time\nopen({str(loading)!r}, 'w').close()\ntime.sleep(600)")
    words = command("run", job, "--out", tmp_path / "out", "--workers", 2)
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(scratch)}
    ) as driver:
        try:
            wait_for(loading.exists)
            workers = workers_of(psutil.Process(driver.pid))
            driver.send_signal(signal.SIGTERM)
            said = driver.communicate(timeout=120)[1]
        finally:
            driver.kill()
    assert (driver.returncode, said.strip()) == (1, "Interrupted. To go on, repeat the command.")
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)
    assert not list(scratch.glob("hpcabm-*/*"))


@pytest.mark.parametrize("error", [hpcabm.InputError, KeyboardInterrupt])
def test_a_study_that_ends_before_they_have_joined_leaves_none(out, monkeypatch, error):
    others, started = set(multiprocessing.active_children()), []

    def refuse(*_):
        started.extend(psutil.Process(child.pid) for child in set(multiprocessing.active_children()) - others)
        raise error("No plan can be made.")

    with monkeypatch.context() as patch, pytest.raises(error, match="No plan"):
        patch.setattr("hpcabm.api.Plan.of_job", refuse)
        hpcabm.run(line_job(), out, workers=2, progress=False)
    assert len(started) == 2
    wait_for(lambda: all(is_gone(worker.pid) for worker in started), 10)
    assert hpcabm.run(line_job(), out, workers=2, progress=False).complete
