"""Chooses where a study's workers run, and conducts it there."""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hpcabm.base import signals
from hpcabm.base.errors import InputError
from hpcabm.cluster.local import LocalWorkers, usable_cores
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers.allocations import NodeAllocation, RankedAllocation
from hpcabm.cluster.site import Site
from hpcabm.cluster.workers import RemoteWorkers, Workers
from hpcabm.driver.description import Plan
from hpcabm.driver.job import Job
from hpcabm.driver.requeue import Requeue
from hpcabm.driver.session import Options, OutOfTime, conduct
from hpcabm.store.store import Store


@dataclass(frozen=True)
class Launch:
    """Where and how to run. Give one of `workers`, `client` and `cluster`, or none for a worker on each local core."""

    workers: int | None = None
    """How many local processes; 0 runs the model in this one."""
    client: Any = None
    cluster: str | os.PathLike[str] | None = None
    """The path of a profile, or the address of a Dask scheduler."""
    accept_model_change: bool = False
    progress: bool = True
    resubmit: Path | None = None
    """The batch script that this process runs in, to be queued again near its walltime."""
    dashboard: bool = True

    def __call__(self, plan: Callable[[], Plan], store: Store) -> None:
        """Conduct the study. The plan is made late, because in an allocation only one task needs it."""
        if sum(choice is not None for choice in (self.workers, self.client, self.cluster)) > 1:
            raise InputError("Give only one of workers, cluster and client. A profile says how many workers to use.")
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError("`client` must be a distributed.Client. Give an address or a profile as `cluster`.")
        if self.workers is not None and self.workers < 0:
            raise InputError("The number of workers cannot be negative. Give 0 to run in this process.")
        site = Site(store)
        profile = self._profile()
        if not self.dashboard and not profile and (self.client is not None or self.cluster is not None):
            raise InputError(
                "hpcabm cannot turn off the dashboard of a scheduler that it did not start. Do that there."
            )
        workers = self._workers(site, profile)
        requeue = None
        try:
            requeue = Requeue(self.resubmit, site, profile) if self.resubmit else None
            limits = requeue.limits() if requeue else {}
            on_start = partial(_take_over, site, profile, requeue)
            options = Options(workers, self.progress, self.accept_model_change, on_start=on_start, **limits)
            planned = _while_starting(workers, plan) if workers and not store.path.exists() else plan()
            conduct(planned, store, options)
        except OutOfTime as error:
            assert requeue is not None
            if workers:
                workers.close()
            requeue.carry_on(error)
        finally:
            if workers:
                workers.close()
            may_run_again = isinstance(sys.exception(), KeyboardInterrupt | SystemExit)
            if requeue and not may_run_again:
                requeue.retire()

    def before_workers(self, read: Callable[[], Job]) -> Callable[[], Job]:
        """Read the job now if local workers would start while it is planned: a wrong setting should start none."""
        if self.cluster is not None:
            return read
        job = read()
        return lambda: job

    def _profile(self) -> Profile | None:
        if self.cluster is None or (re.search(r"://|:\d+$", str(self.cluster)) and not Path(self.cluster).exists()):
            return None
        profile = Profile.read(Path(self.cluster))
        return profile if self.dashboard else profile.without_dashboard()

    def _workers(self, site: Site, profile: Profile | None) -> Workers | None:
        if profile:
            from hpcabm.cluster.allocation import AllocationWorkers
            from hpcabm.cluster.batch import BatchWorkers
            from hpcabm.cluster.node_workers import NodeWorkers

            if isinstance(profile.allocation, RankedAllocation):
                return AllocationWorkers(profile, site, profile.allocation)
            if isinstance(profile.allocation, NodeAllocation):
                return NodeWorkers(profile, site, profile.allocation)
            return BatchWorkers(profile, site)
        if self.cluster is not None:
            return RemoteWorkers(str(self.cluster))
        if self.client is not None:
            return Workers(self.client)
        if self.workers == 0:
            return None
        return LocalWorkers(self.workers or usable_cores(), has_dashboard=self.dashboard)


def _while_starting(workers: Workers, plan: Callable[[], Plan]) -> Plan:
    """A new study is sure to need its workers, so they import while its data are read."""
    with signals.deferring():
        workers.prepare()
        with signals.interruptible():
            return plan()


def _take_over(site: Site, profile: Profile | None, requeue: Requeue | None) -> None:
    """Take the last driver's place, now that this one holds the store."""
    if requeue:
        requeue.announce(requeue.job)
    if not profile:  # A cluster's workers replace the keys that a killed driver left.
        site.remove_keys()
