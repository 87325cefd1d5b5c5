import gc
import os

import pytest
from hypothesis import settings

from tests.helpers import ROOT, STARTED

# Dask's profiler and monitors would take a tenth of a core in every idle process.
IDLE_DASK = {"worker.profile.enabled": False, "admin.tick.interval": "1s", "admin.system-monitor.interval": "10s"}

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=60)
settings.register_profile("deep", settings.get_profile("quick"), max_examples=600)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes with Dask's own settings, as a user would bring them."""
    import dask
    from distributed import Client, LocalCluster

    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({f"distributed.{key}": value for key, value in IDLE_DASK.items()}),
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as made,
    ):
        yield made


@pytest.fixture(autouse=True)
def no_command_left():
    before = len(STARTED)
    yield
    while len(STARTED) > before:
        STARTED.pop().kill()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"
