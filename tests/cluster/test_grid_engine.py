"""A real Grid Engine, in a network namespace that has loopback alone."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.cluster.tools import Study, profile
from tests.helpers import command, wait_for, write_job

pytestmark = pytest.mark.more
verify = pytest.mark.verify
SCRIPT = Path(__file__).with_name("local-sge.sh")


@pytest.fixture(scope="module")
def daemons():
    give_up = pytest.fail if os.environ.get("HPCABM_REQUIRE_SLURM") else pytest.skip
    if os.geteuid() or not (shutil.which("apt-get") and shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin")):
        give_up("the local Grid Engine needs root, iproute2 and Debian's packages")
    with tempfile.TemporaryDirectory(prefix="sge-") as folder:
        try:
            if subprocess.run([SCRIPT, "start", folder], stdout=subprocess.DEVNULL).returncode:
                give_up("the local Grid Engine did not start")
            yield Path(folder)
        finally:
            subprocess.run([SCRIPT, "stop", folder])


def site(folder, **changes):
    """Grid Engine gives a job the user's real home, so the folder for keys is named."""
    return profile(folder, "local-sge.toml", keys=f'"{Path.home()}/.hpcabm/keys"', **changes)


class Cluster:
    def __init__(self, folder):
        self.enter = folder / "bin/in-sge"

    def run(self, *words):
        return subprocess.run([self.enter, *map(str, words)], capture_output=True, text=True, timeout=240)

    def hpcabm(self, *words):
        return self.run(*command(*words))

    def queue(self):
        """Return the state of each job or task by its id."""
        rows = [line.split() for line in self.run("qstat", "-g", "d").stdout.splitlines()[2:]]
        return {f"{row[0]}.{row[-1]}" if len(row) > 8 + ("@" in row[7]) else row[0]: row[4] for row in rows}

    def submit(self, study, **changes):
        path = site(Path.cwd(), **changes)
        done = self.hpcabm("submit", study.job, "--cluster", path, "--out", study.out)
        assert done.returncode == 0, done.stderr


@pytest.fixture
def sge(daemons, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    cluster = Cluster(daemons)
    yield cluster
    cluster.run("qdel", "-u", "root")
    wait_for(lambda: not cluster.queue(), 30)


def test_a_submitted_study_on_an_array_whose_task_is_deleted(sge, tmp_path):
    study = Study(tmp_path)
    sge.submit(study, min_jobs=2)
    study.wait_for_new_workers(2)
    tasks = [id_ for id_ in sge.queue() if "." in id_]
    assert len(tasks) == 2
    wait_for(lambda: {job["id"] for job in study.status()["jobs"]} == set(sge.queue()))
    sge.run("qdel", tasks[0])
    study.wait_for_new_workers()
    study.assert_ends_like_its_twin(queue=sge.queue)


@verify
def test_jobs_of_several_cores_under_an_awkward_path_and_cancel(sge, tmp_path):
    study = Study(tmp_path)
    study.out = tmp_path / 'a "b" $(touch hacked)\n#$ -q nowhere\n$TASK_ID.zarr'
    sge.submit(study, cores=2, max_jobs=1)
    study.wait_for_new_workers(2)
    assert re.search(r"all\.q@\S+ +2 ", sge.run("qstat").stdout)
    assert "removed 2 jobs" in sge.hpcabm("cancel", study.out).stdout
    wait_for(lambda: not sge.queue(), 30)
    sge.submit(study)
    study.assert_ends_like_its_twin(queue=sge.queue)
    assert not list(tmp_path.rglob("hacked"))


@verify
def test_a_suspended_worker_is_replaced(sge, tmp_path):
    study = Study(tmp_path)
    sge.submit(study, max_jobs=1)
    study.wait_for_new_workers()
    sge.run("qmod", "-sj", max(sge.queue(), key=int))
    study.wait_for_new_workers()
    study.assert_ends_like_its_twin(queue=sge.queue)


@verify
def test_a_driver_near_its_walltime_keeps_the_options_of_its_command_line(sge, tmp_path):
    study, path = Study(tmp_path), site(tmp_path, max_jobs=1)
    (tmp_path / "mine.sh").write_text(f'exec hpcabm run "$1" --out {study.out} --cluster {path} --resubmit "$0"\n')
    options = ["-terse", "-V", "-cwd", "-l", "h_rt=60", "-A", "lab", "-N", "mine"]
    first = sge.run("qsub", *options, "mine.sh", study.job).stdout.strip()
    study.wait_for_new_workers()
    study.wait_for_new_workers()
    second = study.status()["jobs"][0]["id"]
    assert second != first and re.search(r"account: +lab", sge.run("qstat", "-j", second).stdout)
    study.assert_ends_like_its_twin(queue=sge.queue)


@verify
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"queue": '"nowhere"'}, 'unknown queue "nowhere"'),
        ({"cores": 2, "parallel_environment": '"mpi"'}, 'parallel environment "mpi" does not exist'),
        ({"python": '"/no/python"'}, "/no/python: No such file"),
        ({"extra_directives": '["-i /not/mounted"]'}, "(stuck) before it reached the driver"),
    ],
)
def test_what_cannot_work_ends_in_grid_engines_words(sge, tmp_path, changes, words):
    done = sge.hpcabm("run", write_job(tmp_path), "--cluster", site(tmp_path, **changes))
    assert done.returncode == 1
    assert words in done.stderr.rpartition("Error: ")[2]
    wait_for(lambda: not sge.queue(), 20)


@verify
def test_site_writes_a_profile_that_works(sge, tmp_path):
    done = sge.hpcabm("site", "--scheduler", "sge", "--wait", 3)
    assert done.returncode == 0, done.stdout + done.stderr
    assert 'parallel_environment = "smp"' in (tmp_path / "site.toml").read_text()
    assert len(re.findall(r": +yes$", done.stdout, re.MULTILINE)) == 6
