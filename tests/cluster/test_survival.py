"""The result is the same whatever happens to the jobs."""

import os
import signal

import pytest

from tests.cluster.tools import Study, profile, queue, slurm_command
from tests.helpers import ROOT, calls, cli, edit, start, wait_for, write_job

pytestmark = pytest.mark.more
LOCAL = ROOT / "slurm/local.toml"


def submit(study, path):
    done = cli("submit", study.job, "--cluster", path, "--out", study.out)
    assert done.returncode == 0, done.stderr


@pytest.mark.verify
def test_every_worker_job_cancelled_five_times_over(slurm, tmp_path):
    study = Study(tmp_path)
    submit(study, LOCAL)
    for _ in range(5):
        study.wait_for_new_workers(2)
        slurm_command("scancel", *(cancelled := queue("worker")))
        wait_for(lambda cancelled=cancelled: not cancelled.keys() & queue().keys())
    study.assert_ends_like_its_twin()


@pytest.mark.verify
def test_a_killed_driver_leaves_jobs_that_resume_removes_and_other_stores_keep_theirs(slurm, tmp_path):
    study, other = Study(tmp_path / "one"), Study(tmp_path / "other")
    driver = start("run", study.job, "--out", study.out, "--cluster", profile(tmp_path, max_jobs=2, memory='"1GB"'))
    study.wait_for_new_workers(2)
    slurm_command("scontrol", "update", "PartitionName=batch", "State=DOWN")
    running = list(queue())
    slurm_command("scancel", running[0])
    wait_for(lambda: "PENDING" in queue().values())
    os.kill(driver.pid, signal.SIGKILL)
    driver.communicate()
    wait_for(lambda: list(queue().values()) == ["PENDING"], 30)  # The running worker leaves by itself.
    (leftover,) = queue()
    state = study.status()
    assert (state["state"], state["jobs"][0]["id"]) == ("interrupted", leftover)
    submit(other, LOCAL)
    (bystander,) = queue("driver")

    driver = start("resume", study.out, "--cluster", LOCAL)
    wait_for(lambda: leftover not in queue())
    assert bystander in queue()
    assert other.status()["state"] == "queued"
    assert "removed 1 job" in cli("cancel", other.out).stdout
    slurm_command("scontrol", "update", "PartitionName=batch", "State=UP")
    study.release()
    assert driver.wait(200) == 0
    study.assert_ends_like_its_twin(10)


@pytest.mark.verify
def test_cancel_stops_a_submitted_study_and_submit_carries_on(slurm, tmp_path):
    study = Study(tmp_path)
    submit(study, LOCAL)
    assert cli("submit", study.job, "--cluster", LOCAL, "--out", study.out).returncode == 2
    study.wait_for_new_workers()
    assert cli("cancel", study.out).returncode == 0
    assert not queue()
    assert study.status()["state"] == "interrupted"
    study.release()
    submit(study, LOCAL)
    study.assert_ends_like_its_twin()


@pytest.mark.verify
def test_the_cap_on_core_hours_stops_the_study_until_it_is_raised(slurm, tmp_path):
    study, path = Study(tmp_path), profile(tmp_path, max_core_hours=0.008)
    done = cli("run", study.job, "--out", study.out, "--cluster", path)
    assert done.returncode == 1
    assert "Raise max_core_hours" in done.stderr
    assert 0.008 <= study.status()["core_hours"] < 0.016
    assert cli("resume", study.out, "--cluster", path).returncode == 1
    wait_for(lambda: not queue(), 10)
    edit(path, "0.008", "1.0")
    study.release()
    assert cli("resume", study.out, "--cluster", path).returncode == 0
    study.assert_ends_like_its_twin(10)


@pytest.mark.verify
def test_workers_are_held_between_generations_and_released_as_work_runs_out(slurm, tmp_path):
    gate, log = tmp_path / "gate", tmp_path / "calls.log"
    job = write_job(tmp_path, extra="time.sleep(0.1)", model=f"options = {{ log = '{log}' }}", replicates=0, runs=3)
    assert cli("run", job, "--cluster", profile(tmp_path, idle_seconds=60)).returncode == 0
    assert len(list(tmp_path.glob("job.zarr/driver/files/logs/worker-*"))) == 2
    (tmp_path / "tail.py").write_text(
        "import os, time\ndef simulate(params, block, rng):\n"
        f"    open('{log}', 'a').write(f'x {{os.getpid()}} tail\\n')\n"
        f"    while block.index == 99 and os.path.exists('{gate}'):\n        time.sleep(0.1)\n"
        "    time.sleep(0.1)\n    return {'y': [1]}\n"
    )
    job.write_text('model.name = "tail.py:simulate"\ndesign = { blocks = 100, periods = 1 }\nstudy.kind = "simulate"')
    gate.touch()
    driver = start("run", job, "--out", "tail.zarr", "--cluster", profile(tmp_path, idle_seconds=2))
    wait_for(lambda: sum(task == "tail" for _, _, task in calls(log)) == 100)
    wait_for(lambda: len(queue()) == 1)
    gate.unlink()
    assert driver.wait(60) == 0
    assert sum(task == "tail" for _, _, task in calls(log)) == 100


@pytest.mark.verify
def test_a_workers_walltime(slurm, tmp_path):
    study = Study(tmp_path)
    submit(study, profile(tmp_path, walltime='"00:01:00"', max_jobs=1, driver='walltime = "00:30:00"'))
    study.wait_for_new_workers()
    study.wait_for_new_workers(seconds=200)
    assert "JobState=TIMEOUT" in (slurm / "log/jobs.log").read_text().splitlines()[-1]
    study.assert_ends_like_its_twin()


@pytest.mark.verify
@pytest.mark.parametrize("way", ["slurm", "slurm without requeue", "pbs", "allocation"])
def test_the_drivers_walltime(slurm, tmp_path, way):
    study, minute = Study(tmp_path), 'walltime = "00:01:00"'
    path = {
        "slurm": lambda: profile(tmp_path, max_jobs=1, driver=minute),
        "slurm without requeue": lambda: profile(
            tmp_path, max_jobs=1, driver=f'{minute}\nextra_directives = ["--no-requeue"]'
        ),
        "pbs": lambda: profile(tmp_path, "local-pbs.toml", max_jobs=1, driver=minute),
        "allocation": lambda: profile(tmp_path, mode='"allocation"', cores=3, walltime='"00:01:00"'),
    }[way]()
    submit(study, path)
    (first,) = queue("driver")
    study.wait_for_new_workers()
    study.wait_for_new_workers(seconds=250)
    assert (list(queue("driver")) == [first]) == (way in ("slurm", "allocation"))
    study.assert_ends_like_its_twin()
    assert "queues itself again" in study.logs()


@pytest.mark.verify
def test_a_preempted_driver_and_a_suspended_worker(slurm, tmp_path):
    study = Study(tmp_path)
    submit(study, profile(tmp_path, max_jobs=1))
    for action, role in (("suspend", "worker"), ("requeue", "driver")):
        study.wait_for_new_workers()
        slurm_command("scontrol", action, *queue(role))
    study.wait_for_new_workers(seconds=200)
    study.assert_ends_like_its_twin()


@pytest.mark.verify
def test_a_driver_that_makes_no_progress_does_not_queue_itself_again(slurm, tmp_path):
    study = Study(tmp_path)
    submit(
        study, profile(tmp_path, extra_directives='["--hold"]', driver='walltime = "00:01:00"\nextra_directives = []')
    )
    wait_for(lambda: not queue(), 400)
    assert "No run finished" in study.status()["message"]
    assert study.logs().count("queues itself again.") == 2
    assert study.status()["resume"].startswith("hpcabm submit ")


@pytest.mark.verify
def test_a_run_longer_than_the_walltime_is_not_tried_for_ever(slurm, tmp_path):
    job = write_job(tmp_path, extra="time.sleep(600)")
    done = cli("run", job, "--cluster", profile(tmp_path, walltime='"00:01:00"', max_jobs=1))
    assert done.returncode == 1
    assert "Raise `walltime`" in done.stderr
