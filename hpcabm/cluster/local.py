"""Worker processes on this machine."""

import asyncio
import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

from hpcabm.base.errors import StudyError
from hpcabm.cluster import dashboard
from hpcabm.cluster.schedulers import own_job
from hpcabm.cluster.settings import NEVER_SECONDS, ONE_THREAD, VOUCHING, batch_environment, our_dask, variables_restored
from hpcabm.cluster.workers import Workers
from hpcabm.engine.engine import Tally
from hpcabm.models.countdown import Countdown
from hpcabm.models.global_random import keep_dask_off_globals

EMPTY_SECONDS = 120


def usable_cores() -> int:
    from dask.system import cpu_count

    return int(cpu_count())


class LocalWorkers(Workers):
    """Processes of one thread each, on loopback, that speak only with holders of their keys."""

    def __init__(self, workers: int, *, has_dashboard: bool = True) -> None:
        super().__init__()
        self.workers, self.has_dashboard = workers, has_dashboard

    def prepare(self) -> None:
        """Launch the processes, which then import while the driver makes its plan."""
        self.stack.enter_context(our_dask())
        self.stack.enter_context(_main_not_rerun())
        # Ctrl-C reaches the whole process group. Workers inherit a blocked SIGINT from the thread that
        # starts them, so only the driver acts on it. Starting the tracker later would unblock it.
        _start_resource_tracker()
        with ThreadPoolExecutor(1) as starter:
            self.client = starter.submit(self._start_scheduler).result()
        others = set(multiprocessing.active_children())
        self.launch = asyncio.run_coroutine_threadsafe(self._launch(), self.client.loop.asyncio_loop)
        self.stack.callback(wait, [self.launch])  # Until then, the cluster does not know whom to end.
        # A busy driver would keep the GIL from the nannies.
        while not self.launch.done() and len(set(multiprocessing.active_children()) - others) < self.workers:
            time.sleep(0.005)

    def start(self) -> None:
        if self.client is None:
            self.prepare()
        self.launch.result()
        self.patience = Countdown(EMPTY_SECONDS)

    def _start_scheduler(self) -> Any:
        from distributed import Client, Security, SpecCluster

        from hpcabm.cluster.nodes import PagelessWorker, PersistentNanny, PrivateScheduler

        keep_dask_off_globals()  # The model's file may draw as the driver loads it.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        security = Security.temporary()  # Workers get the keys through a pipe, so no file has to keep them.
        listening = {"host": "127.0.0.1", "protocol": "tls", "security": security}
        scheduler = {"port": 0, "dashboard": self.has_dashboard, "dashboard_address": "127.0.0.1:0"}
        folder = self.stack.enter_context(tempfile.TemporaryDirectory(prefix="hpcabm-", ignore_cleanup_errors=True))
        nanny = {
            "worker_class": PagelessWorker,
            "preload_nanny": VOUCHING,
            "death_timeout": NEVER_SECONDS,  # Without one, a nanny closes for good when one restart fails.
            "nthreads": 1,
            "memory_limit": 0,
            "silence_logs": logging.CRITICAL,
            "local_directory": folder,
            "env": batch_environment() if own_job() else ONE_THREAD,
        }
        self.cluster = cluster = SpecCluster(
            scheduler={"cls": PrivateScheduler, "options": listening | scheduler},
            worker={"cls": PersistentNanny, "options": listening | nanny},
            security=security,
            silence_logs=logging.CRITICAL,
        )
        self.stack.callback(_end, cluster)
        return self.stack.enter_context(Client(cluster, set_as_default=False))

    async def _launch(self) -> None:
        self.cluster.scale(self.workers)
        await self.cluster._correct_state()

    def directions(self) -> dashboard.Directions | None:
        if not self.has_dashboard:
            return None
        scheduler = self.cluster.scheduler
        port, secret = scheduler.http_server.port, scheduler.dashboard_secret
        return dashboard.on_this_machine(self.cluster.dashboard_link, port, secret)

    def tend(self, tally: Tally) -> dict[str, Any]:
        if tally.slots:
            self.patience = Countdown(EMPTY_SECONDS)
        elif self.patience.is_over():
            raise StudyError("The worker processes ended and did not come back. Try --workers 0 to see why.")
        return {}


def _start_resource_tracker() -> None:
    """Start the process that cleans up after killed workers, and tell it not to warn when it does."""
    with variables_restored("PYTHONWARNINGS"):
        os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
        multiprocessing.resource_tracker.ensure_running()


def _end(cluster: Any) -> None:
    """Kill the workers: they hold nothing, and a busy one would make Dask wait."""
    from distributed.core import Status

    from hpcabm.cluster.vouching import kill_worker

    for nanny in list(cluster.workers.values()):
        nanny.status = Status.closing_gracefully  # Or it would start a new worker.
        kill_worker(nanny)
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
