"""Sites differ from the fixture. Wrappers around its real commands stand in for their moods."""

import pytest

from tests.cluster.tools import Study, profile, queue, slurm_command
from tests.helpers import ROOT, calls, cli, start, wait_for, write_job

pytestmark = pytest.mark.more


@pytest.mark.verify
def test_a_qstat_that_fails_does_not_mean_that_jobs_have_ended(wrap, tmp_path):
    study, failures = Study(tmp_path), tmp_path / "failures"
    wrapper = wrap("qstat", f'[[ $1 == -f ]] && {{ echo >>{failures}; echo "cannot connect to server" >&2; exit 1; }}')
    slurm_command("scontrol", "update", "PartitionName=batch", "State=DOWN")
    driver = start("run", study.job, "--out", study.out, "--cluster", ROOT / "slurm/local-pbs.toml")
    wait_for(lambda: failures.exists() and len(failures.read_text()) >= 3)
    assert len(queue()) == 2
    wrapper.unlink()
    study.release()
    slurm_command("scontrol", "update", "PartitionName=batch", "State=UP")
    assert driver.wait(200) == 0
    study.assert_ends_like_its_twin(10)


@pytest.mark.verify
def test_a_submitted_driver_sits_out_a_controller_that_times_out_and_then_hangs(wrap, tmp_path, monkeypatch):
    study, once, hang, hung = Study(tmp_path), tmp_path / "once", tmp_path / "hang", tmp_path / "hung"
    wrap("sbatch", f'grep -q cluster.worker "${{@: -1}}" && mkdir {once} && {{ echo "Socket timed out" >&2; exit 1; }}')
    wrap("squeue", f"while [[ $* == *--states=all* && -e {hang} ]]; do touch {hung}; sleep 0.2; done")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "5")
    (tmp_path / "select.py").write_text("raise ImportError('this is not the standard library')")
    submit = ["hpcabm", "submit", study.job, "--cluster", profile(tmp_path, max_jobs=1), "--out", study.out]
    slurm_command(*submit)
    assert slurm_command("squeue", "-h", "-o", "%l").split()[0] == "30:00"
    study.wait_for_new_workers()
    hang.touch()
    wait_for(hung.exists)
    before = len(calls(study.log))
    wait_for(lambda: len(calls(study.log)) > before + 20, 40)  # More than the tasks in flight could hold.
    hang.unlink()
    study.assert_ends_like_its_twin()


@pytest.mark.verify
def test_cancel_says_so_when_scancel_fails_and_a_mistaken_resume_leaves_the_queued_driver(wrap, tmp_path):
    job = write_job(tmp_path)
    assert cli("submit", job, "--cluster", profile(tmp_path, extra_directives='["--hold"]')).returncode == 0
    assert cli("resume", "job.zarr", "--cluster", profile(tmp_path, driver_interface='"ib9"')).returncode == 2
    wrapper = wrap("scancel", 'echo "Access denied" >&2; exit 1')
    done = cli("cancel", "job.zarr")
    assert (done.returncode, "Access denied" in done.stderr, len(queue())) == (1, True, 1)
    wrapper.unlink()
    assert "Removed job" in cli("resume", "job.zarr", "--workers", 0).stderr
    wait_for(lambda: not queue(), 10)


@pytest.mark.verify
def test_a_job_that_has_gone_on_to_other_work_is_left_alone(slurm, tmp_path):
    write_job(tmp_path)
    (tmp_path / "two.sh").write_text(
        '#!/bin/bash\nhpcabm run job.toml --workers 0 --resubmit "$0" && touch done\nsleep 100\n'
    )
    slurm_command("sbatch", "--time=10", "two.sh")
    wait_for((tmp_path / "done").exists)
    assert cli("resume", "job.zarr").returncode == cli("cancel", "job.zarr").returncode == 0
    assert list(queue().values()) == ["RUNNING"]


@pytest.mark.verify
def test_each_task_of_an_array_requeues_only_itself(slurm, tmp_path):
    study = Study(tmp_path)
    lines = "if [[ $SLURM_ARRAY_TASK_ID == 1 ]]; then echo >>starts; exec sleep 55; fi"
    command = f'exec hpcabm run job.toml --out {study.out} --workers 1 --resubmit "$0"'
    (tmp_path / "array.sh").write_text(f"#!/bin/bash\n{lines}\n{command}\n")
    slurm_command("sbatch", "--array=1-2", "--time=1", "array.sh")
    study.wait_for_new_workers()
    study.wait_for_new_workers(seconds=250)
    study.assert_ends_like_its_twin()
    assert (tmp_path / "starts").read_text() == "\n"
