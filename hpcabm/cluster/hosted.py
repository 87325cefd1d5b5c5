"""Workers on a cluster's nodes, around a Dask scheduler that lives in the driver."""

import shlex
from collections import defaultdict

from hpcabm.cluster import dashboard
from hpcabm.cluster.keys import make_keys, security_of
from hpcabm.cluster.meter import Meter
from hpcabm.cluster.nodes import PrivateScheduler, dashboard_of
from hpcabm.cluster.private import removed_afterwards
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers import own_job
from hpcabm.cluster.schedulers.base import plain_jobqueue
from hpcabm.cluster.settings import our_dask, scheduler_options
from hpcabm.cluster.site import Site
from hpcabm.cluster.workers import Workers


class HostedWorkers(Workers):
    """Starts Dask's scheduler. A subclass gets workers to join it."""

    def __init__(self, profile: Profile, site: Site) -> None:
        super().__init__()
        self.profile = profile
        self.site = site
        self.keys = site.keys(profile)

    def start(self) -> None:
        from distributed import Client

        settings = self.profile.settings
        stack = self.stack
        self.meter = Meter(self.site.store, self.profile)
        self.meter.check()
        stack.callback(self.meter.save)
        stack.enter_context(our_dask())
        self.site.add_note(scheduler=settings.scheduler)
        self.site.note_keys(self.keys)
        if not own_job():
            self.site.add_note(
                again=shlex.join(["hpcabm", "resume", str(self.site.store.path), "--cluster", str(self.profile.path)])
            )
        stack.enter_context(removed_afterwards(self.keys))
        security = None
        if settings.tls:
            make_keys(self.keys, tls=True)
            security = security_of(self.keys)
        with plain_jobqueue():
            self.cluster = self.profile.scheduler.cluster_class()(
                cores=settings.cores,
                memory=settings.memory,
                security=security,
                scheduler_cls=PrivateScheduler,
                scheduler_options=scheduler_options(self.profile, security),
                silence_logs=100,
            )
        stack.callback(self.cluster.close, timeout=5)
        self.client = stack.enter_context(Client(self.cluster, security=security, set_as_default=False))
        self.address = str(self.cluster.scheduler_address)

    def directions(self) -> dashboard.Directions | None:
        if not self.profile.dashboard.enabled:
            return None
        return dashboard.on_cluster(self.profile, *dashboard_of(self.cluster.scheduler))

    def busy_by_job(self) -> dict[str, bool]:
        """Return, for the name of each job that has workers, whether any of them is busy."""

        async def look() -> dict[str, bool]:
            busy: dict[str, bool] = defaultdict(bool)
            for worker in self.cluster.scheduler.workers.values():
                busy[str(worker.name).partition("-")[0]] |= bool(worker.processing)
            return dict(busy)

        return dict(self.cluster.sync(look))
