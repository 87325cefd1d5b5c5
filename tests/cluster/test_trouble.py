"""What cannot work ends soon, in the batch system's or the job's own words."""

import subprocess

import pytest

from tests.cluster.tools import Study, profile, queue, slurm_command
from tests.helpers import cli, command, start, wait_for, write_job

pytestmark = pytest.mark.more


def within_a_minute(*arguments):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(
    ("verb", "base", "code"), [("run", "local.toml", 1), ("submit", "local.toml", 2), ("run", "local-pbs.toml", 1)]
)
def test_a_rejected_job(slurm, tmp_path, verb, base, code):
    done = within_a_minute(verb, write_job(tmp_path), "--cluster", profile(tmp_path, base, queue='"nowhere"'))
    assert done.returncode == code
    assert "invalid partition" in done.stderr.lower()
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("base", "changes", "words"),
    [
        ("local.toml", {"environment": '["echo no licence left; exit 7"]'}, "no licence left"),
        ("local.toml", {"worker_interface": '"ib9"', "max_jobs": 1}, "has no interface 'ib9'"),
        ("local-pbs.toml", {"python": '"/no/python"'}, "/no/python: No such file"),
    ],
)
def test_workers_that_die_at_start_up(slurm, tmp_path, base, changes, words):
    done = within_a_minute("run", write_job(tmp_path), "--cluster", profile(tmp_path, base, **changes))
    assert done.returncode == 1
    assert words in done.stderr.rpartition("Error: 2 worker jobs died")[2]
    wait_for(lambda: not queue(), 10)


def test_status_shows_why_a_driver_never_started(slurm, tmp_path):
    path = profile(tmp_path, modules='["python/9"]')
    assert cli("submit", write_job(tmp_path), "--cluster", path).returncode == 0
    wait_for(lambda: not queue())
    text = cli("status", "job.zarr").stdout
    assert "failed" in text
    assert "module" in text.partition("driver.log, says")[2]


@pytest.mark.verify
def test_workers_that_wait_in_the_queue_are_reported_and_waited_for(slurm, tmp_path):
    study = Study(tmp_path)
    study.release()
    driver = start("run", study.job, "--out", study.out, "--cluster", profile(tmp_path, extra_directives='["--hold"]'))
    wait_for(lambda: len(queue()) == 2)
    for line in driver.stderr:
        if "waiting for workers: 2 waiting in the queue, reason: JobHeldUser" in line:
            break
    assert "2 waiting in the queue, reason: JobHeldUser" in cli("status", study.out).stdout
    slurm_command("scontrol", "release", ",".join(queue()))
    assert driver.wait(200) == 0
    study.assert_ends_like_its_twin(10)


@pytest.mark.verify
def test_a_run_that_kills_its_worker_every_time_is_named(slurm, tmp_path):
    job = write_job(tmp_path, extra="if first > 1.8:\n    os.kill(os.getpid(), 9)", replicates=1)
    done = cli("run", job, "--cluster", profile(tmp_path, max_jobs=1))
    assert done.returncode == 1
    assert "killed its worker 3 times" in done.stderr
    assert "seed: " in done.stderr
    wait_for(lambda: not queue(), 10)
