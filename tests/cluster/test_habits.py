"""Real sites' habits, on the real SLURM: arrays, limits on jobs, listings that miss a job, and bare environments."""

import re
import shutil

import pytest

from hpcabm.cluster.schedulers import SCHEDULERS
from tests.cluster.tools import Study, profile, queue, slurm_command
from tests.helpers import ROOT, cli, start, status, wait_for, write_job

pytestmark = pytest.mark.more
HELD = '["--hold"]'
SIZE = 'size=$(sed -n "s/^#SBATCH --array=1-//p" "${@: -1}"); size=${size:-1}'


@pytest.fixture
def waiting(slurm, tmp_path):
    """Start a driver whose 40 worker jobs are held in the queue."""
    drivers = []

    def begin(**changes):
        path = profile(tmp_path, min_jobs=40, max_jobs=40, extra_directives=HELD, **changes)
        drivers.append(start("run", write_job(tmp_path), "--cluster", path))
        return drivers[-1]

    yield begin
    for driver in drivers:
        driver.terminate()
        driver.communicate()
    wait_for(lambda: not queue(), 10)


def arrays():
    return {id_.partition("_")[0] for id_ in queue()}


def test_jobs_go_in_one_array_and_none_is_cancelled_for_missing_from_a_listing(wrap, waiting, tmp_path):
    asked, cancels = tmp_path / "asked", tmp_path / "cancels"
    wrap("squeue", f"[[ $* == *--states=all* ]] && echo >>{asked} && (($(wc -l <{asked}) % 2)) && exit")
    wrap("scancel", f"touch {cancels}")
    waiting(poll_seconds=1)
    before = wait_for(queue)
    wait_for(lambda: asked.exists() and len(asked.read_text()) > 5)
    assert (len(before), len(arrays())) == (40, 1)
    assert queue() == before and not cancels.exists()


def test_arrays_shrink_to_the_size_that_the_site_allows(wrap, waiting):
    wrap("sbatch", f'{SIZE}; ((size > 12)) && {{ echo "Invalid job array specification" >&2; exit 1; }}')
    waiting()
    wait_for(lambda: len(queue()) == 40)
    assert len(arrays()) == 4


def test_the_jobs_of_a_submission_that_timed_out_and_went_through_are_cancelled(wrap, waiting, tmp_path):
    mode, sbatch = tmp_path / "mode", shutil.which("sbatch")
    late = f'{sbatch} "$@" >/dev/null; echo "Socket timed out on send/recv operation" >&2; exit 1'
    wrap("sbatch", f"[[ -e {mode} ]] && {{ rm {mode}; {late}; }}")
    waiting(poll_seconds=1)
    wait_for(lambda: len(queue()) == 40)
    mode.touch()
    first = arrays().pop()
    slurm_command("scancel", first)
    wait_for(lambda: arrays() == {str(int(first) + 2)} and len(queue()) == 40, 40)


@pytest.mark.verify
def test_a_passing_refusal_does_not_turn_arrays_off(wrap, waiting, tmp_path):
    drained, sizes = tmp_path / "drained", tmp_path / "sizes"
    wrap(
        "sbatch", f'{SIZE}; [[ -e {drained} ]] && {{ echo $size >>{sizes}; echo "Partition is drained" >&2; exit 1; }}'
    )
    waiting(poll_seconds=1)
    wait_for(lambda: len(queue()) == 40)
    drained.touch()
    slurm_command("scancel", f"{arrays().pop()}_[1-30]")
    wait_for(lambda: sizes.exists() and "1" in sizes.read_text().split())
    drained.unlink()
    wait_for(lambda: len(queue()) == 40)
    assert len(arrays()) < 8


def test_a_limit_on_submitted_jobs_is_waited_out_and_then_filled(wrap, waiting, tmp_path):
    (limit := tmp_path / "limit").write_text("0")
    refuse = '{ echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1; }'
    wrap("sbatch", f"{SIZE}; (($(squeue -h --array | wc -l) + size > $(<{limit}))) && {refuse}")
    driver = waiting(poll_seconds=1)
    assert any("QOSMaxSubmitJobPerUserLimit" in line for line in driver.stderr)
    for jobs in (7, 40):
        limit.write_text(str(jobs))
        wait_for(lambda jobs=jobs: len(queue()) == jobs, 30)
    assert len(arrays()) < 12


@pytest.mark.verify
def test_a_cancelled_job_is_replaced_without_asking_the_queue(wrap, tmp_path):
    study, asked = Study(tmp_path), tmp_path / "asked"
    wrap("squeue", f"[[ $* == *--states=all* ]] && echo >>{asked}")
    driver = start("run", study.job, "--out", study.out, "--cluster", profile(tmp_path, poll_seconds=3600, min_jobs=2))
    study.wait_for_new_workers(2)
    wait_for(lambda: asked.read_text() == "\n" * 2)  # For an earlier driver, and for the new jobs.
    slurm_command("scancel", next(iter(queue())))
    study.wait_for_new_workers()
    assert asked.read_text() == "\n" * 2
    study.release()
    assert driver.wait(200) == 0
    study.assert_ends_like_its_twin(10)


@pytest.mark.parametrize(
    "changes",
    [
        {"mode": '"allocation"', "cores": 3},
        pytest.param(
            {"mode": '"allocation"', "cores": 3, "extra_directives": '["--export=NONE"]'}, marks=pytest.mark.verify
        ),
        pytest.param({}, marks=pytest.mark.verify),
    ],
)
def test_a_site_that_exports_no_environment(slurm, tmp_path, monkeypatch, changes):
    study = Study(tmp_path, "assert not task or os.environ['SET_UP'] == 'yes'")
    if "extra_directives" not in changes:
        monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    lines = f"""["export SET_UP=yes HOME={tmp_path / "home"} PYTHONPATH={ROOT}"]"""
    path = profile(tmp_path, environment=lines, **changes)
    assert cli("submit", study.job, "--cluster", path, "--out", study.out).returncode == 0
    study.assert_ends_like_its_twin()


def test_a_successor_keeps_the_options_of_the_command_line(slurm, tmp_path):
    script = "#!/bin/bash\n#SBATCH --time=5\n#SBATCH --mem=100M\nsleep 100\n"
    (tmp_path / "a.sh").write_text(script)
    options = ["--time=77", "--mem=300M", "-c", 2, "-A", "lab", "-J", "my study", "--comment=a=b c", "--no-requeue"]
    first = slurm_command("sbatch", "--parsable", *options, "--exclude=node2", "-o", "100%% a.log", "a.sh").strip()
    wait_for(lambda: queue_state(first) == "RUNNING")
    second = SCHEDULERS["slurm"].submit_again(first, script)
    one, other = (
        slurm_command("squeue", "-h", "-j", id_, "-o", "%l|%m|%c|%a|%j|%k|%x|%P|%Z") for id_ in (first, second)
    )
    assert one == other and one.startswith("1:17:00|300M|2|lab|my study|a=b c|node2")
    assert re.search(rf"Dependency=afterany:{first}\b", slurm_command("scontrol", "show", "job", second))
    slurm_command("scancel", first)
    (tmp_path / "100% a.log").unlink()
    wait_for(lambda: queue_state(second) == "RUNNING" and (tmp_path / "100% a.log").exists(), 30)


def queue_state(id_):
    return slurm_command("squeue", "-h", "-j", id_, "-o", "%T").strip()


def test_a_worker_that_cannot_see_the_store_is_said_to(wrap, tmp_path):
    wrap("sbatch", 'set -- "${@/--output=*/--output=/not/mounted/worker.log}"')
    done = cli("run", write_job(tmp_path), "--cluster", profile(tmp_path))
    assert done.returncode == 1
    assert f"may not see the store, {tmp_path / 'job.zarr'}" in done.stderr.rpartition("died at start-up")[2]


@pytest.mark.verify
def test_a_driver_that_a_cached_listing_does_not_show_yet_is_queued_and_can_be_cancelled(wrap, slurm, tmp_path, out):
    wrap("squeue", "[[ $* == *--states=all* ]] && exit")
    submit = ("submit", write_job(tmp_path), "--out", out, "--cluster", profile(tmp_path, extra_directives=HELD))
    assert cli(*submit, "--no-check").returncode == 0
    assert status(out)["state"] == "queued"
    assert "already has a driver in the queue" in cli(*submit, "--no-check").stderr
    assert len(queue()) == 1
    assert "removed 1 job" in cli("cancel", out).stdout
    assert not queue()
    assert status(out)["state"] == "interrupted"
