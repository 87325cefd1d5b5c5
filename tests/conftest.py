import os

import pytest

from tests.helpers import ROOT


@pytest.fixture(scope="session")
def client():
    """Two real worker processes with Dask's own settings, as a user would bring them."""
    from distributed import Client, LocalCluster

    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as made,
    ):
        yield made


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"
