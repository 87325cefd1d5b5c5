"""Workers as batch jobs of their own."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from typing import Any

from hpcabm.cluster.autoscaler import Autoscaler
from hpcabm.cluster.hosted import HostedWorkers
from hpcabm.cluster.schedulers import own_job
from hpcabm.cluster.schedulers.terms import SchedulerError
from hpcabm.engine.engine import Tally


class BatchWorkers(HostedWorkers):
    def start(self) -> None:
        super().start()
        self.thread = ThreadPoolExecutor(1)
        self.billed_seconds = 0.0
        self.tending: Future[None] | None = None
        self.autoscaler = Autoscaler(self.profile, self.site, self.address, self.busy_by_job)
        self.stack.callback(self._cancel_all)

    def tend(self, tally: Tally) -> dict[str, Any]:
        autoscaler = self.autoscaler
        unseen_seconds = autoscaler.unseen_seconds  # Read once: another thread adds to it.
        driver_cores = 1 if own_job() else 0
        self.meter.charge(autoscaler.cores + driver_cores, unseen_seconds - self.billed_seconds)
        self.billed_seconds = unseen_seconds
        self.meter.check()
        if self.tending and self.tending.done():
            self.tending.result()
        if not self.tending or self.tending.done():
            self.tending = self.thread.submit(autoscaler.tend, copy(tally))
        return {"jobs": autoscaler.describe(), "trouble": autoscaler.trouble, "scheduler": self.address}

    def _cancel_all(self) -> None:
        self.autoscaler.closing = True
        known = self._cancel_known(set())  # At once: a driver that is being killed has only seconds.
        self.thread.shutdown()
        self._cancel_known(known)
        with suppress(SchedulerError):
            self.site.cancel("worker", wait=3)  # Also those whose submission timed out but went through.

    def _cancel_known(self, but: set[str]) -> set[str]:
        """Cancel by id, which finds a job that a cached listing does not show yet."""
        ids = {*list(self.autoscaler.jobs), *self.autoscaler.unwanted} - but
        with suppress(SchedulerError):
            if ids:
                self.autoscaler.scheduler.cancel(sorted(ids))
        return ids
