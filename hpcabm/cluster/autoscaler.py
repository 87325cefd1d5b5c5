"""Keeps a driver's worker jobs: submits, replaces, holds and releases them.

dask-jobqueue's `scale` never replaces a job, and its `adapt` lets workers go between generations and
only logs a rejection. So the autoscaler talks to the batch system itself, and holds job ids alone.

It learns most from the jobs' workers and logs, and asks the queue only every `poll_seconds`.
"""

import math
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from hpcabm.base.errors import StudyError, count
from hpcabm.cluster.logs import Log, worker_log
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers.terms import CACHE_SECONDS, LIVE, SchedulerError
from hpcabm.cluster.site import Site
from hpcabm.cluster.submitter import Submitter
from hpcabm.cluster.walltime import seconds_of
from hpcabm.cluster.worker_job import WorkerJob
from hpcabm.engine.engine import Tally

LOOK_SECONDS = 1.0
"""Between two looks at workers and logs. They take at most a twentieth of the time."""
FIRST_POLL_SECONDS = 3.0
REMARKS_SECONDS = 120
"""How long after a job's end the batch system may take to say why."""
NEAR_WALLTIME = 0.9


class Autoscaler:
    """`tend` may block on the batch system, so it runs on a thread of its own.

    `workers` returns, for the name of each job that has workers, whether any of them is busy.
    """

    def __init__(self, profile: Profile, site: Site, address: str, workers: Callable[[], Mapping[str, bool]]) -> None:
        self.profile = profile
        self.settings = profile.settings
        self.scheduler = profile.scheduler
        self.site = site
        self.workers = workers
        self.submitter = Submitter(profile, site, address)
        self.jobs: dict[str, WorkerJob] = {}
        self.buried: dict[str, tuple[WorkerJob, float]] = {}
        """Jobs that had worked, and when they ended."""
        self.unwanted: list[str] = []
        """The ids of jobs that are yet to be cancelled."""
        self.looked = self.next_look = self.next_cancel = self.needed_at = time.monotonic()
        self.next_poll = self.looked + FIRST_POLL_SECONDS
        self.unseen_seconds = 0.0
        """Core-seconds that jobs may have run before they were seen to."""
        self.closing = False
        self.stillborn = self.unexplained = 0
        """Jobs since the last one that joined: those that failed, and those that just vanished."""
        self.news: str | None = None

    @property
    def trouble(self) -> str | None:
        return self.submitter.refusal or self.news

    @property
    def cores(self) -> int:
        return self.settings.cores * sum(job.state == "running" for job in list(self.jobs.values()))

    def describe(self) -> list[dict[str, Any]]:
        return [{"id": i, "role": "worker", "state": j.state, "reason": j.reason} for i, j in list(self.jobs.items())]

    def tend(self, tally: Tally) -> None:
        now = time.monotonic()
        if now >= self.next_look:
            self._look(tally)
        wanted = min(max(math.ceil(tally.wanted / self.settings.cores), self.settings.min_jobs), self.settings.max_jobs)
        if wanted >= len(self.jobs):
            self.needed_at = now
        elif now > self.needed_at + self.settings.idle_seconds:
            self._release(len(self.jobs) - wanted)
        self._cancel_unwanted()
        if not tally.slots:
            self._give_up_if_hopeless()
        if not self.closing and (tally.slots or self.stillborn < 2):
            for id_, name in self.submitter.submit(wanted - len(self.jobs), has_jobs=bool(self.jobs)):
                self.jobs[id_] = WorkerJob(name, time.monotonic())

    def _look(self, tally: Tally) -> None:
        now = time.monotonic()
        workers = self.workers()
        for job in self.jobs.values():
            if job.name in workers and not job.joined:
                self.stillborn = self.unexplained = 0
                self.news = None
            job.see_workers(workers.get(job.name), now)
        self._read_logs()
        self.next_look = now + max(LOOK_SECONDS, 20 * (time.monotonic() - now))
        if (self.jobs or self.submitter.unanswered_at) and now >= self.next_poll:
            self._poll()
        for id_, job in list(self.jobs.items()):
            if job.started is None and job.state != "waiting":
                job.started, job.done_at_start = self.looked, tally.done
                if job.state != "removed":
                    self.unseen_seconds += self.settings.cores * (now - self.looked)
            if not job.is_live:  # One can be stuck completing for hours on a node that hangs, so none is waited for.
                self._bury(id_, self.jobs.pop(id_), tally)
        self.looked = now

    def _read_logs(self) -> None:
        silent = [job for job in self.jobs.values() if not job.has_workers]
        if silent:
            # Only files that are listed are opened: NFS would remember for a minute that one was missing.
            with suppress(OSError):
                written = {file.rpartition(".")[0] for file in os.listdir(self.site.logs)}  # noqa: PTH208
                for job in silent:
                    if (file := worker_log(self.site, job.name)).stem in written:
                        job.see_log(Log.read(file))
        for id_, (job, ended) in list(self.buried.items()):
            words = Log.read(worker_log(self.site, job.name)).limit_passed
            if words:
                self.news = (
                    f"Worker job {id_} took more than it asked for: {words}\nAsk for more in {self.profile.path}."
                )
            if words or time.monotonic() > ended + REMARKS_SECONDS:
                del self.buried[id_]

    def _poll(self) -> None:
        try:
            self._find_strays()
            listed = self.scheduler.look_up(list(self.jobs)) if self.jobs else {}
        except SchedulerError as error:  # A busy controller says nothing about the jobs.
            self.news = str(error)
            return
        finally:
            self.next_poll = time.monotonic() + self.settings.poll_seconds
        for id_, job in self.jobs.items():
            if job.is_live:
                job.see_listing(listed.get(id_), time.monotonic())

    def _find_strays(self) -> None:
        """Give up the jobs of a submission that timed out and went through, which nobody would count or release."""
        if (unanswered_at := self.submitter.unanswered_at) is None:
            return
        is_last_look = time.monotonic() > unanswered_at + 2 * CACHE_SECONDS
        workers = {job.id for job in self.site.queued() if job.state in LIVE and self.site.role(job) == "worker"}
        self.unwanted += sorted(workers - self.jobs.keys() - set(self.unwanted))
        if is_last_look:
            self.submitter.unanswered_at = None

    def _bury(self, id_: str, job: WorkerJob, tally: Tally) -> None:
        now = time.monotonic()
        if job.may_linger:
            self.unwanted.append(id_)
        walltime = seconds_of(self.settings.walltime) or 0
        expired = job.state != "removed" and now - (job.started or now) >= NEAR_WALLTIME * walltime
        if job.joined and expired and tally.done == job.done_at_start:
            raise StudyError(
                f"Worker job {id_} reached its walltime of {self.settings.walltime}, and in that time no run "
                f"finished anywhere. Raise `walltime` in {self.profile.path} to several times one run."
            )
        if job.joined:
            self.buried[id_] = (job, now)
            return
        file = worker_log(self.site, job.name)
        log = Log.read(file)
        if job.state in ("removed", "suspended", "completing") or (log.was_stopped and not expired):
            return
        if log.has_ended or log.limit_passed or job.was_listed_running or job.state not in ("ended", "vanished"):
            self.stillborn += 1
        else:  # It may have been deleted from the queue, or have been unable to write its log.
            self.unexplained += 1
        how = "" if job.state == "ended" else f" ({job.state})"
        self.news = f"Worker job {id_} ended{how} before it reached the driver. {log.explain(file, self.site)}"
        if self.stillborn > 1:
            self.submitter.due = now + min(2 ** min(self.stillborn - 1, 10), 600)

    def _give_up_if_hopeless(self) -> None:
        """One bad node must not end a study, so jobs that are still alive get their chance."""
        failed = self.stillborn >= (6 if self.jobs else 2) or self.unexplained >= 5 * self.settings.max_jobs
        if failed:
            jobs = count(self.stillborn + self.unexplained, "worker job")
            raise StudyError(f"{jobs} died at start-up. {self.news}\nMend that, or {self.profile.path}.")

    def _release(self, jobs: int) -> None:
        """Let go of jobs that still wait, and then of those that have been idle for a while."""
        idle_since = self.looked - self.settings.idle_seconds
        waiting = [id_ for id_, job in self.jobs.items() if job.state == "waiting"]
        idle = [id_ for id_, job in self.jobs.items() if job.joined and job.busy_at < idle_since]
        if time.monotonic() >= self.next_cancel:
            for id_ in [*reversed(waiting), *idle][:jobs]:
                self.unwanted.append(id_)
                del self.jobs[id_]

    def _cancel_unwanted(self) -> None:
        if not self.unwanted or time.monotonic() < self.next_cancel:
            return
        try:
            self.scheduler.cancel(self.unwanted)
        except SchedulerError as error:
            self.news = str(error)
            self.next_cancel = time.monotonic() + self.settings.poll_seconds
        else:
            self.unwanted = []
            self.next_cancel = time.monotonic() + self.submitter.pause
