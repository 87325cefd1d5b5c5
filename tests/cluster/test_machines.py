"""Workers that are not like their driver: another CPU, other packages, or no sight of the store."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client, LocalCluster
from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

import hpcabm
from hpcabm.base.machine import machine_type
from tests.helpers import run, wait_for

pytestmark = pytest.mark.more
JOB = """
model.name = "model.py:simulate"
design.periods = 2
study = { kind = "simulate", runs = 60 }
"""
MODEL = """import time
import engine_room

def simulate(params, block, rng):
    time.sleep(0.05)
    return {"y": rng.random(2)}
"""


def installation(folder, version):
    (info := folder / version / f"engine_room-{version}.dist-info").mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: engine-room\nVersion: {version}\n")
    (info / "top_level.txt").write_text("engine_room\n")
    (info.parent / "engine_room.py").touch()
    return {"PYTHONPATH": str(info.parent)}


@pytest.fixture
def site(tmp_path):
    """A Dask scheduler, a way to add workers to it, and a way to run the job from a driver that has version 1.0."""
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "job.toml").write_text(JOB)
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None))
        client = stack.enter_context(Client(cluster, set_as_default=False))

        class Site:
            out = tmp_path / "stores/out.zarr"
            out.parent.mkdir()

            def add_worker(self, version="1.0", within=(), **variables):
                before = len(client.nthreads())
                command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
                command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
                worker = subprocess.Popen(
                    [*within, *command], env=os.environ | installation(tmp_path, version) | variables
                )
                stack.callback(worker.wait)
                stack.callback(worker.kill)
                wait_for(lambda: len(client.nthreads()) > before)

            def run(self, *options):
                command = [sys.executable, "-m", "hpcabm", "run", tmp_path / "job.toml", "--out", self.out]
                command += ["--cluster", cluster.scheduler_address, *options]
                environment = os.environ | installation(tmp_path, "1.0")
                return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)

        yield Site()


def test_one_machine_is_recorded_and_draws_no_warning(tmp_path):
    (tmp_path / "model.py").write_text(MODEL.replace("import engine_room", "").replace("0.05", "0"))
    (tmp_path / "job.toml").write_text(JOB)
    result = run(tmp_path / "job.toml", tmp_path / "out.zarr")
    assert result.tree.attrs["machines"] == [
        {"role": role, "type": machine_type(), "differences": ""} for role in ("driver", "worker")
    ]
    assert result.warnings == []


def test_workers_whose_packages_differ_stop_the_study_until_that_is_accepted(site):
    site.add_worker("1.0")
    site.add_worker("2.0")
    for _ in range(3):  # Whichever worker answers first, trying again is no acceptance.
        stopped = site.run()
        assert stopped.returncode == 1
        assert "differ in: engine-room 1.0 and 2.0" in stopped.stderr
    assert site.run("--accept-model-change").returncode == 0
    (warning,) = hpcabm.open(site.out).warnings
    assert "This store is mixed" in warning and "engine-room 1.0 and 2.0" in warning


def test_a_worker_with_another_cpu_and_other_packages_than_the_driver_is_named_at_once_and_in_the_report(site):
    newer = " ".join(name for name in __cpu_dispatch__ if __cpu_features__[name])
    ask = [sys.executable, "-c", "from hpcabm.base.machine import machine_type; print(machine_type())"]
    other = subprocess.check_output(ask, env=os.environ | {"NPY_DISABLE_CPU_FEATURES": newer}, text=True).strip()
    if other == machine_type():
        pytest.skip("this CPU has no instructions that change NumPy's last bits")
    site.add_worker("2.0", NPY_DISABLE_CPU_FEATURES=newer)
    done = site.run()
    assert done.returncode == 0, done.stderr
    for told in (done.stderr, " ".join(hpcabm.open(site.out).warnings)):
        assert machine_type() in told and other in told and "engine-room 1.0 and 2.0" in told


@pytest.mark.skipif(os.geteuid(), reason="only root can hide a folder from one process")
def test_a_worker_that_does_not_see_the_store_is_named(site, tmp_path):
    (tmp_path / "job.toml").write_text(JOB + "model.timeout = 60\n")
    site.add_worker(within=["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', site.out.parent])
    stopped = site.run()
    assert stopped.returncode == 1
    assert f"does not see the store, {site.out}" in stopped.stderr
