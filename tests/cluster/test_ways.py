"""Every way to run gives the numbers of a local run, and leaves the queue empty."""

import re

import pytest

import hpcabm
from tests.cluster.tools import Study, profile, queue, slurm_command
from tests.helpers import ROOT, assert_same_numbers, cli, edit, wait_for

more = pytest.mark.more


@pytest.mark.parametrize("name", ["local.toml", pytest.param("local-pbs.toml", marks=pytest.mark.verify)])
@more
def test_a_submitted_driver_with_worker_jobs(slurm, tmp_path, name):
    study = Study(tmp_path / 'a "b" $(touch hacked) %j;`x`')
    done = cli("submit", study.job, "--cluster", ROOT / "slurm" / name, "--out", study.out)
    assert done.returncode == 0, done.stderr
    edit(study.folder / "model.py", "+ first", "- first")  # Too late to matter: the store has its own copy.
    wait_for(lambda: len(study.processes()) == 2 and study.status()["runs_per_second"])
    wait_for(lambda: [job["state"] for job in study.status()["jobs"]] == ["running"] * 3)
    assert {job["id"] for job in study.status()["jobs"]} == set(queue())
    text = cli("status", study.out).stdout
    for part in ("bootstrap", "runs/s", " left", "Worker jobs: 2 running", "core-hours", "Dashboard: http://127.0.0.1"):
        assert part in text
    assert re.search(r"ssh -N -L (\d+):127.0.0.1:\1 -J \S+ \S+", text)
    study.assert_ends_like_its_twin()
    assert not list(tmp_path.rglob("hacked"))


@more
def test_from_a_notebook_on_the_login_node_with_modules_beside_the_model(slurm, tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/beside.py").write_text("")
    checks = (
        "import beside\n"
        "if task:\n"
        "    import numba, threadpoolctl, socket\n"
        "    assert numba.config.NUMBA_NUM_THREADS == 1 and socket.gethostname() in numba.config.CACHE_DIR\n"
        "    assert os.environ['GREETING'] == 'a b' and os.environ.get('SLURM_MEM_PER_CPU') is None\n"
        "    assert first < 2 or {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} == {1}"
    )
    study = Study(tmp_path / "project", checks)
    study.release()
    path = profile(tmp_path, cores=2, max_jobs=1, environment="""["export GREETING='a b'"]""")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_MEM_PER_CPU", "7")
        assert hpcabm.run(study.job, study.out, cluster=path, progress=False).complete
    study.assert_ends_like_its_twin(10)


@more
@pytest.mark.parametrize("by_hand", [False, pytest.param(True, marks=pytest.mark.verify)])
def test_one_allocation_on_two_nodes(slurm, tmp_path, by_hand):
    study = Study(tmp_path)
    path = profile(tmp_path, mode='"allocation"', nodes=2, cores=2)
    if by_hand:
        slurm_command("sbatch", "--ntasks-per-node=2", ROOT / "slurm/allocation.sbatch", study.job, path, study.out)
    else:
        assert cli("submit", study.job, "--cluster", path, "--out", study.out).returncode == 0
    wait_for(lambda: len(study.processes()) == 2 or not queue())
    assert slurm_command("squeue", "-h", "-o", "%D").split() == ["2"], study.logs()
    assert wait_for(lambda: study.status()["scheduler"]).startswith("tls://127.0.0.1")
    study.assert_ends_like_its_twin()
    assert "JobState=COMPLETED" in (slurm / "log/jobs.log").read_text().splitlines()[-1]
    assert "Traceback" not in study.logs()


@more
@pytest.mark.parametrize("script", ["driver.sbatch", pytest.param("driver.qsub", marks=pytest.mark.verify)])
def test_a_script_submitted_by_hand(slurm, tmp_path, script):
    study = Study(tmp_path)
    study.release()
    if script.endswith("sbatch"):
        slurm_command("sbatch", ROOT / "slurm" / script, study.job, ROOT / "slurm/local.toml", study.out)
    else:
        names = f"JOB={study.job},PROFILE={ROOT / 'slurm/local-pbs.toml'},STORE={study.out}"
        slurm_command("qsub", "-V", "-v", names, ROOT / "slurm" / script)
    study.assert_ends_like_its_twin()


@more
def test_a_scheduler_that_already_runs(tmp_path, client):
    study = Study(tmp_path)
    study.release()
    done = cli("run", study.job, "--out", study.out, "--cluster", client.scheduler.address)
    assert done.returncode == 0, done.stderr
    assert_same_numbers(study.out, tmp_path / "twin.zarr")
    assert len(client.nthreads()) == 2
