"""One allocation, whose launcher has started a task on every core.

Every task runs the same command. Task 0 becomes Dask's scheduler, task 1 the driver, and the
others workers.
"""

import asyncio
import os
import shutil
import time
from contextlib import suppress
from typing import Any

from hpcabm.base.errors import InputError, StudyError
from hpcabm.cluster import dashboard
from hpcabm.cluster.keys import make_keys, security_of
from hpcabm.cluster.meter import Meter
from hpcabm.cluster.nodes import PrivateScheduler, dashboard_of
from hpcabm.cluster.private import removed_afterwards
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers.allocations import RankedAllocation
from hpcabm.cluster.settings import nanny_options, our_dask, scheduler_options
from hpcabm.cluster.site import Site
from hpcabm.cluster.worker import leave_with_scheduler
from hpcabm.cluster.workers import Workers
from hpcabm.engine.engine import Tally

SCHEDULER, DRIVER = 0, 1
PATIENCE_SECONDS = 180


class AllocationWorkers(Workers):
    """Construction returns only in the driver's task. The others serve until the driver closes this."""

    def __init__(self, profile: Profile, site: Site, allocation: RankedAllocation) -> None:
        super().__init__()
        self.profile = profile
        self.site = site
        self.tasks = allocation.tasks()
        if self.tasks < 3:
            raise InputError(
                f'{profile.path} has mode = "allocation", which runs under {allocation.launcher} with 3 tasks or more. '
                f"Use `hpcabm submit`, or see {allocation.example}."
            )
        self.stack.enter_context(our_dask())
        settings = profile.settings
        rank = allocation.rank()
        # The scheduler file is readable by all, so it goes into the private folder too.
        self.folder = site.keys(profile) / allocation.launch_id()
        if rank == SCHEDULER:
            make_keys(self.folder, tls=settings.tls)
        file = self.folder / "scheduler.json"
        deadline = time.monotonic() + PATIENCE_SECONDS
        while rank != SCHEDULER and not (file.exists() and file.read_text().rstrip().endswith("}")):
            if time.monotonic() > deadline:
                raise StudyError(
                    f"No scheduler appeared in {self.folder}. Set `keys` to a folder that all nodes share."
                )
            time.sleep(0.2)
        security = security_of(self.folder) if settings.tls else None
        runner = _runner_class(allocation)(
            scheduler_file=str(file).replace("{", "{{").replace("}", "}}"),
            scheduler_options=scheduler_options(profile, security) if rank == SCHEDULER else {},
            worker_class="distributed.Nanny",
            worker_options=nanny_options(settings.worker_interface, security),
        )
        from distributed import Client

        self.client = Client(runner.scheduler_address, security=security, set_as_default=False)
        self.stack.callback(self._end)
        self.stack.enter_context(removed_afterwards(self.folder))

    def start(self) -> None:
        self.site.add_note(scheduler=self.profile.settings.scheduler)
        self.site.note_keys(self.folder.parent)
        for earlier in set(self.folder.parent.iterdir()) - {self.folder}:
            shutil.rmtree(earlier, ignore_errors=True)
        self.meter = Meter(self.site.store, self.profile)
        self.last_seen = time.monotonic()
        self.stack.callback(self.meter.save)

    def directions(self) -> dashboard.Directions | None:
        if not self.profile.dashboard.enabled:
            return None
        return dashboard.on_cluster(self.profile, *self.client.run_on_scheduler(dashboard_of))

    def tend(self, tally: Tally) -> dict[str, Any]:
        self.meter.charge(self.tasks)
        self.meter.check()
        if tally.slots:
            self.last_seen = time.monotonic()
        elif time.monotonic() > self.last_seen + PATIENCE_SECONDS:
            raise StudyError("No worker of the allocation reaches the scheduler. Check the profile's interfaces.")
        return {"scheduler": self.client.scheduler.address}

    def _end(self) -> None:
        with suppress(OSError):
            self.folder.parent.rmdir()
        with suppress(Exception):
            self.client.run_on_scheduler(_exit_soon)
            self.client.close(timeout=2)


def _exit_soon(dask_scheduler: Any) -> None:
    async def leave() -> None:
        have_all_left = await dask_scheduler.stalls.dismiss()
        await asyncio.sleep(0.5)
        os._exit(0 if have_all_left else 1)  # On a failure the launcher kills frozen tasks, which hold the nodes.

    dask_scheduler.loop.add_callback(leave)


def _runner_class(allocation: RankedAllocation) -> Any:
    class Runner(allocation.runner_class()):  # type: ignore[misc]
        async def start_scheduler(self) -> None:
            async with PrivateScheduler(**self.scheduler_options) as scheduler:
                await scheduler.finished()

        async def before_worker_start(self) -> None:
            # The file may be gone when a worker restarts or, after a short study, when it first starts.
            self.worker_options.pop("scheduler_file")
            self.worker_options["scheduler_ip"] = await self.get_scheduler_address()

        async def on_worker_start(self, worker: Any) -> None:
            await leave_with_scheduler([worker])

    return Runner
