"""PBS's arrays, full ids and allocations, on a stand-in that words its replies as OpenPBS does."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.cluster.tools import Study, profile
from tests.helpers import ROOT, cli, start, wait_for, write_job

pytestmark = pytest.mark.more
ALLOCATION = {"mode": '"allocation"', "nodes": 2, "cores": 1}


@pytest.fixture
def pbs(on_path, tmp_path, monkeypatch):
    """Return a function that gives the live jobs by id."""
    (folder := tmp_path / "pbs").mkdir()
    for name in ("qsub", "qstat", "qdel", "pbsdsh"):
        on_path(name, f'exec {sys.executable} {Path(__file__).with_name("pbs_stand_in.py")} {name} "$@"')
    monkeypatch.setenv("PBS_STAND_IN", str(folder))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:{Path(sys.executable).parent}")
    monkeypatch.chdir(tmp_path)

    def jobs():
        found = {}
        for file in folder.glob("*.json"):
            with suppress(FileNotFoundError):
                found[file.stem] = json.loads(file.read_text())
        return found

    yield jobs
    for job in jobs().values():
        with suppress(ProcessLookupError):
            os.killpg(job["pid"], signal.SIGKILL)


def site(folder, **changes):
    return profile(folder, "local-pbs.toml", arrays="true", **changes)


@pytest.mark.verify
def test_an_array_whose_task_is_killed_for_its_memory(pbs, tmp_path):
    study = Study(tmp_path)
    driver = start("run", study.job, "--out", study.out, "--cluster", site(tmp_path, min_jobs=2))
    study.wait_for_new_workers(2)
    first, second = sorted(pbs())
    assert first.startswith("1000[1].pbs-server") and second.startswith("1000[2].pbs-server")
    wait_for(lambda: {job["id"] for job in study.status()["jobs"]} == {first, second})
    remark = "=>> PBS: job killed: mem 2097152kb exceeded limit 1048576kb"
    with (tmp_path / f"pbs/{first}.json.spool").open("a") as spool:
        print(remark, file=spool)
    subprocess.run(["qdel", first], check=True)
    assert any(f"{first} took more than it asked for: {remark}" in line for line in driver.stderr)
    study.wait_for_new_workers()
    study.release()
    assert driver.wait(200) == 0
    study.assert_ends_like_its_twin(10, pbs)


@pytest.mark.verify
def test_where_no_job_may_submit_jobs_the_allocation_is_advised(pbs, tmp_path):
    path = site(tmp_path)
    assert cli("submit", write_job(tmp_path), "--cluster", path).returncode == 0
    wait_for(lambda: not pbs())
    text = cli("status", "job.zarr").stdout
    assert "failed" in text and 'set mode = "allocation"' in text


@pytest.mark.parametrize("by_hand", [False, pytest.param(True, marks=pytest.mark.verify)])
def test_an_allocation_needs_no_command_of_the_queue(pbs, tmp_path, by_hand):
    study = Study(tmp_path, "assert not task or os.environ['STAND_IN_NODE'] == 'node1'")
    path = site(tmp_path, **ALLOCATION)
    if by_hand:
        names = f"JOB={study.job},PROFILE={path},STORE={study.out}"
        subprocess.run(["qsub", "-v", names, ROOT / "slurm/allocation.qsub"], check=True)
    else:
        assert cli("submit", study.job, "--cluster", path, "--out", study.out).returncode == 0
    study.wait_for_new_workers()
    assert len(pbs()) == 1
    study.assert_ends_like_its_twin(queue=pbs)


@pytest.mark.verify
def test_an_allocation_starts_a_nodes_workers_again(pbs, tmp_path):
    study = Study(tmp_path)
    assert cli("submit", study.job, "--cluster", site(tmp_path, **ALLOCATION), "--out", study.out).returncode == 0
    study.wait_for_new_workers()
    (worker,) = map(psutil.Process, study.processes())
    worker.parent().kill()
    study.wait_for_new_workers()
    study.assert_ends_like_its_twin(queue=pbs)


@pytest.mark.verify
def test_an_allocation_whose_workers_cannot_start_shows_their_log(pbs, tmp_path):
    path = site(tmp_path, worker_interface='"ib9"', **ALLOCATION)
    assert cli("submit", write_job(tmp_path), "--cluster", path).returncode == 0
    wait_for(lambda: not pbs())
    text = cli("status", "job.zarr").stdout
    assert "The workers on node1 did not reach the driver" in text and "has no interface 'ib9'" in text


@pytest.mark.verify
@pytest.mark.parametrize("may_submit", [False, True])
def test_an_allocation_near_its_walltime(pbs, tmp_path, may_submit):
    study, path = Study(tmp_path), site(tmp_path, walltime='"00:01:00"', **ALLOCATION)
    if may_submit:
        (tmp_path / "pbs/flatuid").touch()
    submit = ("submit", study.job, "--cluster", path, "--out", study.out)
    assert cli(*submit).returncode == 0
    (first,) = pbs()
    wait_for(lambda: first not in pbs(), 60)
    study.release()
    if not may_submit:
        assert "Submit the study again" in study.status()["message"]
        assert cli(*submit).returncode == 0
    study.assert_ends_like_its_twin(queue=pbs)
