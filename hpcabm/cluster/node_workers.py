"""One allocation, whose driver starts workers on each of the job's nodes. It needs no command of the queue."""

import subprocess
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hpcabm.base.errors import InputError, StudyError
from hpcabm.cluster.hosted import HostedWorkers
from hpcabm.cluster.logs import Log, worker_log
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers.allocations import NodeAllocation
from hpcabm.cluster.schedulers.base import remarks_file
from hpcabm.cluster.scripts import node_script
from hpcabm.cluster.site import Site
from hpcabm.cluster.worker_job import WorkerJob
from hpcabm.engine.engine import Tally

LOOK_SECONDS = 1.0
MOST_FAILURES = 2
"""A node whose workers fail to start so often in a row is left idle."""


@dataclass
class _Node:
    name: str
    launcher: list[str]
    cores: int
    job: WorkerJob | None = None
    process: subprocess.Popen[bytes] | None = None
    failures: int = 0


class NodeWorkers(HostedWorkers):
    def __init__(self, profile: Profile, site: Site, allocation: NodeAllocation) -> None:
        super().__init__(profile, site)
        launchers = allocation.nodes()
        self.cores = len(launchers) * profile.settings.cores
        if self.cores <= allocation.own_cores:
            raise InputError(
                f'{profile.path} has mode = "allocation", which runs in a job of {profile.scheduler.title} with '
                f"2 cores or more. Use `hpcabm submit`, or see {allocation.example}."
            )
        nodes = [_Node(name, launcher, profile.settings.cores) for name, launcher in launchers.items()]
        nodes[0].cores -= allocation.own_cores
        self.nodes = [node for node in nodes if node.cores]
        self.next_look = 0.0
        self.trouble: str | None = None

    def start(self) -> None:
        super().start()
        self.stack.callback(self._stop_all)

    def tend(self, tally: Tally) -> dict[str, Any]:
        self.meter.charge(self.cores)
        self.meter.check()
        if (now := time.monotonic()) >= self.next_look:
            self.next_look = now + LOOK_SECONDS
            workers = self.busy_by_job()
            for node in self.nodes:
                self._keep(node, workers, now)
            if all(node.failures >= MOST_FAILURES for node in self.nodes):
                raise StudyError(f"{self.trouble}\nMend that, or {self.profile.path}.")
        return {"trouble": self.trouble, "scheduler": self.address}

    def _keep(self, node: _Node, workers: dict[str, bool], now: float) -> None:
        if node.job and node.process:
            node.job.see_workers(workers.get(node.job.name), now)
            if node.job.is_live and node.process.poll() is None:
                return
            node.process.terminate()
            node.failures = 0 if node.job.joined else node.failures + 1
            if node.failures:
                file = worker_log(self.site, node.job.name)
                self.trouble = f"The workers on {node.name} did not reach the driver. "
                self.trouble += Log.read(file).explain(file, self.site)
            node.job = None
        if node.failures < MOST_FAILURES:
            self._launch(node, now)

    def _launch(self, node: _Node, now: float) -> None:
        name = uuid.uuid4().hex[:8]
        node.job = WorkerJob(name, now, state="running", started=now)
        # As an argument, the script needs no file that the node might not see yet.
        script = node_script(self.profile, self.site, name, self.address, node.cores)
        command = [*node.launcher, "/bin/bash", "-c", script]
        with remarks_file(worker_log(self.site, name)).open("ab") as remarks:
            try:
                node.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=remarks, stderr=remarks)
            except FileNotFoundError:
                raise StudyError(
                    f"There is no command {command[0]} in this job. Put it on the PATH under `environment` in "
                    f"{self.profile.path}, or set nodes = 1."
                ) from None

    def _stop_all(self) -> None:
        """Workers also leave by themselves when the scheduler goes."""
        for node in self.nodes:
            if node.process:
                with suppress(ProcessLookupError):
                    node.process.terminate()
