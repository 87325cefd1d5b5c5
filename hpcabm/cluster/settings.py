"""How every Dask process that hpcabm starts is set up."""

import logging
import os
import resource
import socket
import stat
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.cluster.profile import Profile

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
OPEN_FILES = 2**17
NEVER_SECONDS = 10**9
VOUCHING = ["hpcabm.cluster.vouching"]
"""What every nanny preloads."""
DASK_SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,  # The engine retries lost tasks itself, and finds the cause.
    # A model that holds the GIL misses heartbeats, but is alive. `stalls.py` finds the workers that are not.
    "distributed.scheduler.worker-ttl": None,
    "distributed.comm.timeouts.tcp": "120s",  # Later than `stalls.py`, since a broken connection looks like a crash.
    # Dask would close the nanny of a worker that is absent 15 s after any of its deaths.
    "distributed.deploy.lost-worker-timeout": NEVER_SECONDS,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1d",
    # At Dask's own pace, these two take a fiftieth of a core in every worker and nanny.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.active-memory-manager.start": False,  # Results leave the workers at once.
    # Dask has glibc return freed memory at once, so that a kernel's every call would fault it in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


def nanny_options(interface: str | None, security: Any) -> dict[str, Any]:
    """Return the settings of one worker process in a batch job."""
    from hpcabm.cluster.nodes import PagelessWorker

    return {
        "nthreads": 1,
        "memory_limit": 0,  # The batch system enforces memory; Dask would only pause the worker for ever.
        "interface": interface,
        "security": security,
        "protocol": "tls" if security else "tcp",
        "worker_class": PagelessWorker,
        "preload_nanny": VOUCHING,
        "death_timeout": 120,
        "local_directory": str(node_folder() / "dask"),
        "silence_logs": logging.WARNING,
        "env": batch_environment(),
    }


def batch_environment() -> dict[str, str]:
    return ONE_THREAD | {"NUMBA_CACHE_DIR": str(node_folder() / "numba")}


def scheduler_options(profile: Profile, security: Any) -> dict[str, Any]:
    import psutil

    interface, known = profile.settings.driver_interface, psutil.net_if_addrs()
    if interface and interface not in known:
        raise InputError(
            f"{profile.path}: driver_interface: {socket.gethostname()} has no interface {interface!r}. "
            f"Choose from: {', '.join(known)}."
        )
    return {
        **({"interface": interface} if interface else {"host": socket.gethostname()}),
        "port": 0,
        "protocol": "tls" if security else "tcp",
        "security": security,
        "dashboard": profile.dashboard.enabled,
        "dashboard_address": f"{profile.dashboard.host}:{profile.dashboard.port}",
    }


def node_folder() -> Path:
    """Return a folder that only this user on this node writes to: nodes that share a Numba cache corrupt it."""
    folder = Path(tempfile.gettempdir()) / f"hpcabm-{os.getuid()}-{socket.gethostname()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return folder if private else Path(tempfile.mkdtemp(prefix="hpcabm-"))


@contextmanager
def our_dask() -> Iterator[None]:
    """Apply our settings for as long as our own cluster lives."""
    import dask

    # A scheduler holds several connections for each worker, and the usual soft limit is 1,024 open files.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, OPEN_FILES)), hard))
    # In this order: `distributed` adds its defaults on import, and undoing earlier settings would drop them.
    with (
        quiet_dask(),
        dask.config.set(DASK_SETTINGS),
        # A nanny sets its worker's variables in this process, where they would hold the user's work to one thread.
        variables_restored(*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"),
    ):
        yield


@contextmanager
def variables_restored(*names: str) -> Iterator[None]:
    """Undo what the block does to these environment variables."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's account of lost workers and closed connections, which the driver handles."""
    import distributed  # noqa: F401  (it sets the levels of its loggers on import)

    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio", "bokeh")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
