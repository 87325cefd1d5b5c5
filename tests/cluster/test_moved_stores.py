"""Copies and moves of a store that has jobs, on the real SLURM."""

import json
import shutil
import subprocess

import pytest

from hpcabm.cluster.site import Site
from hpcabm.driver.cancel import cancel
from hpcabm.report.status import read_status
from hpcabm.store.store import Store
from tests import mounts
from tests.cluster.tools import Study, profile, queue, slurm_command
from tests.helpers import ROOT, cli, command, wait_for, write_job

LOCAL = ROOT / "slurm/local.toml"


def held_job(name, *options):
    return slurm_command("sbatch", "--parsable", "--hold", f"--job-name={name}", *options, "--wrap=true").strip()


@pytest.mark.more
def test_a_queued_driver_belongs_to_the_store_wherever_it_lies_and_never_to_a_copy(slurm, tmp_path):
    job, home = write_job(tmp_path), tmp_path / "project"
    submit = ("submit", job, "--no-check", "--cluster", profile(tmp_path, extra_directives='["--hold"]'), "--out")
    assert cli(*submit, home / "out.zarr").returncode == 0
    (driver,) = queue()
    copy = Store(shutil.copytree(home / "out.zarr", home / "copy.zarr"))
    status = read_status(copy)
    assert (status["state"], status["jobs"], status["resume"]) == ("interrupted", [], f"hpcabm resume {copy}")
    assert cancel(copy).startswith("Nothing was running")

    asked = command("status", tmp_path / "net/out.zarr", "--json")
    status = json.loads(mounts.under(mounts.elsewhere(home, tmp_path / "net"), asked).stdout)
    assert (status["state"], status["message"], status["jobs"][0]["id"]) == ("queued", None, driver)

    moved = Store((home / "out.zarr").rename(tmp_path / "moved.zarr"))
    assert cancel(copy).startswith("Nothing was running")
    status = read_status(moved)
    assert (status["state"], status["jobs"][0]["id"]) == ("queued", driver)
    assert f"was moved from {home / 'out.zarr'}, where its driver will look" in status["message"]
    assert f"already has a driver in the queue, job {driver}" in cli(*submit, moved).stderr
    assert "removed 1 job" in cancel(moved)
    assert not queue()


@pytest.mark.more
def test_cancel_removes_an_array_of_a_moved_store_and_asks_the_queue_ever_less_often(slurm, tmp_path, out, monkeypatch):
    store = Store(out)
    store.claim().release()
    Site(store).add_note(scheduler="slurm")
    array = held_job(Site(store).job_name("worker"), "--array=0-2")
    site = Site(Store(out.rename(tmp_path / "moved.zarr")))
    site.add_note()
    assert [(job.id, site.role(job)) for job in site.queued()] == [(f"{array}_{n}", "worker") for n in range(3)]

    # The site shows an old listing, in which the jobs never leave.
    (tmp_path / "listing").write_text(slurm_command("squeue", "--noheader", "--array", "--format=%i|%T|%r|%j"))
    (tmp_path / "squeue").write_text(f"#!/bin/sh\necho >>{tmp_path}/asked\ncat {tmp_path}/listing\n")
    (tmp_path / "squeue").chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path), prepend=":")
        assert len(site.cancel("worker", wait=3.5)) == 3
    assert len((tmp_path / "asked").read_text()) <= 4  # Twice a second would make 8.
    assert not queue()


@pytest.mark.verify
def test_a_driver_that_starts_after_the_move_makes_no_store_and_resume_removes_one_that_waits(slurm, tmp_path, out):
    submit = ("submit", write_job(tmp_path), "--cluster", profile(tmp_path, extra_directives='["--hold"]'), "--out")
    assert cli(*submit, out).returncode == 0
    moved = out.rename(tmp_path / "moved.zarr")
    slurm_command("scontrol", "release", *queue())
    wait_for(lambda: not queue())
    assert not out.exists()
    status = read_status(Store(moved))
    assert status["message"] == f"This store was moved from {out} while its driver waited in the queue."
    assert status["resume"].endswith(f"--out {moved}")
    assert cli(*submit, moved).returncode == 0
    done = cli("resume", moved.rename(tmp_path / "again.zarr"), "--workers", 0)
    assert (done.returncode, "Removed job" in done.stderr) == (0, True), done.stderr
    wait_for(lambda: not queue(), 30)


@pytest.mark.verify
def test_a_running_study_outlives_cancel_on_its_copy_and_stops_cleanly_when_it_is_moved(slurm, tmp_path):
    study = Study(tmp_path)
    assert cli("submit", study.job, "--cluster", LOCAL, "--out", study.out).returncode == 0
    study.wait_for_new_workers(2)
    jobs, old = set(queue()), study.out
    subprocess.run(["cp", "-r", old, tmp_path / "copy.zarr"])  # A temporary file may vanish under it.
    assert "Nothing was running" in cli("cancel", tmp_path / "copy.zarr").stdout
    assert (study.status()["state"], set(queue())) == ("running", jobs)
    study.out = old.rename(tmp_path / "moved.zarr")
    wait_for(lambda: not queue())
    assert f"was moved to {study.out} while its driver ran" in study.status()["message"]
    assert "Traceback" not in (study.out / "driver/files/logs/driver.log").read_text()
    assert not old.exists()
    study.release()
    assert cli("submit", study.job, "--cluster", LOCAL, "--out", study.out).returncode == 0
    study.assert_ends_like_its_twin(120)
