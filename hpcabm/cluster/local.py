"""Worker processes on this machine."""

import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

from hpcabm.base.errors import StudyError
from hpcabm.cluster.queues import own_job
from hpcabm.cluster.settings import ONE_THREAD, batch_environment, our_dask
from hpcabm.cluster.workers import Workers
from hpcabm.engine.engine import Tally

EMPTY_SECONDS = 120


def usable_cores() -> int:
    from dask.system import cpu_count

    return int(cpu_count())


class LocalWorkers(Workers):
    """A `LocalCluster` on loopback, with one thread in each process."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self.workers = workers

    def start(self) -> None:

        self.stack.enter_context(our_dask())
        self.stack.enter_context(_main_not_rerun())
        # Ctrl-C reaches the whole process group. Workers inherit a blocked SIGINT from the thread that
        # starts them, so only the driver acts on it. Starting the tracker later would unblock it.
        _start_resource_tracker()
        with ThreadPoolExecutor(1) as starter:
            self.client = starter.submit(self._start, self.workers).result()
        self.last_seen = time.monotonic()

    def _start(self, workers: int) -> Any:
        from distributed import Client, LocalCluster

        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            local_directory=self.stack.enter_context(
                tempfile.TemporaryDirectory(prefix="hpcabm-", ignore_cleanup_errors=True)
            ),
            env=batch_environment() if own_job() else ONE_THREAD,
        )
        self.stack.callback(_end, cluster)
        cluster.new_spec["options"]["dashboard"] = False  # Bokeh would cost each worker a second and 40 MB.
        cluster.scale(workers)
        cluster.sync(cluster._correct_state)
        return self.stack.enter_context(Client(cluster, set_as_default=False))

    def tend(self, tally: Tally) -> dict[str, Any]:
        if tally.slots:
            self.last_seen = time.monotonic()
        elif time.monotonic() > self.last_seen + EMPTY_SECONDS:
            raise StudyError("The worker processes ended and did not come back. Try --workers 0 to see why.")
        return {}


def _start_resource_tracker() -> None:
    """Start the process that cleans up after killed workers, and tell it not to warn when it does."""
    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    try:
        multiprocessing.resource_tracker.ensure_running()
    finally:
        os.environ.pop("PYTHONWARNINGS") if before is None else os.environ.update(PYTHONWARNINGS=before)


def _end(cluster: Any) -> None:
    """Kill the workers: they hold nothing, and a busy one would make Dask wait."""
    from distributed.core import Status

    for nanny in list(cluster.workers.values()):
        nanny.status = Status.closing_gracefully  # Or it would start a new worker.
        if pid := nanny.pid:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    with suppress(Exception):
        cluster.close(timeout=10)


@contextmanager
def _main_not_rerun() -> Iterator[None]:
    """Keep new workers from running the user's script again, which then needs no `__main__` guard."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before
