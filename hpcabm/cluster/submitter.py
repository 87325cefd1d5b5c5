"""Gets worker jobs into the queue, in arrays as large as the site takes."""

import time
import uuid
from collections.abc import Iterator

from hpcabm.base.errors import StudyError
from hpcabm.cluster.logs import worker_log
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers import own_job
from hpcabm.cluster.schedulers.base import INDEX
from hpcabm.cluster.schedulers.terms import SchedulerError
from hpcabm.cluster.scripts import worker_script
from hpcabm.cluster.site import Site

LARGEST_ARRAY = 1000
"""What SLURM allows by default."""
CALLS_AT_ONCE = 10
GATHER_SECONDS = 10
"""The least time between submissions, so that jobs which end together are replaced together."""
REJECTED_SECONDS, OUTAGE_SECONDS, FULL_SECONDS = 10, 900, 3600
"""How long a study without any job goes on trying."""


class Submitter:
    def __init__(self, profile: Profile, site: Site, address: str) -> None:
        self.profile, self.site, self.address = profile, site, address
        self.scheduler = profile.scheduler
        self.pause = min(profile.settings.poll_seconds, GATHER_SECONDS)
        self.largest = LARGEST_ARRAY if uses_arrays(profile) else 1
        """The largest array that the site has not refused."""
        self.room = self.largest
        """How many jobs to try at once, while there is a limit on the user's jobs."""
        self.largest_before = self.largest
        """What that was at the last submission that went through."""
        self.due = 0.0
        self.ever_accepted = False
        self.rejected_since: float | None = None
        self.refusal: str | None = None
        self.unanswered_at: float | None = None
        """When a submission last got no answer. It may have gone through."""

    def submit(self, jobs: int, *, has_jobs: bool) -> Iterator[tuple[str, str]]:
        """Submit up to so many jobs, unless it is too soon, and yield the id and name of each."""
        if jobs <= 0 or time.monotonic() < self.due:
            return
        self.due = time.monotonic() + self.pause
        for _ in range(CALLS_AT_ONCE):
            size = min(jobs, self.room, self.largest)
            try:
                yield from self._submit(size)
            except SchedulerError as error:
                if size == 1 or error.is_outage:
                    self._rejected(error, has_jobs)
                    return
                self._try_fewer(size, error)
                continue
            self.room = min(2 * self.room, LARGEST_ARRAY)
            self.largest_before = self.largest
            self.ever_accepted = has_jobs = True
            self.rejected_since = self.refusal = None
            jobs -= size
            if not jobs:
                return

    def _submit(self, size: int) -> list[tuple[str, str]]:
        name = uuid.uuid4().hex[:8]
        script = worker_script(self.profile, self.site, name, self.address, size)
        if size == 1:
            return [(self.scheduler.submit(script, worker_log(self.site, name)), name)]
        array = self.scheduler.submit(script, worker_log(self.site, f"{name}_{INDEX}"))
        return [(id_, f"{name}_{index}") for index, id_ in enumerate(self.scheduler.task_ids(array, size), 1)]

    def _try_fewer(self, size: int, error: SchedulerError) -> None:
        """Sites limit the size of an array, and some have none. If the request is at fault, one job will show it."""
        if error.is_full:
            self.room = size // 2
        else:
            self.largest = size // 2

    def _rejected(self, error: SchedulerError, has_jobs: bool) -> None:
        """With some jobs in the queue, a refusal is likely a limit on their number, and the study goes on."""
        now = time.monotonic()
        self.refusal = str(error)
        if error.is_outage:
            self.unanswered_at = now
        else:  # One job was refused too, so the size was not at fault.
            self.largest = self.largest_before
        self.rejected_since = None if has_jobs else self.rejected_since or now
        patience, advice = REJECTED_SECONDS * self.ever_accepted, f"Mend the request in {self.profile.path}."
        if error.is_full:
            self.room = 1
            patience, advice = FULL_SECONDS, "Go on when you have fewer jobs in the queue, or check `account`."
        elif error.is_outage and (self.ever_accepted or own_job()):  # Or else someone is watching.
            patience, advice = OUTAGE_SECONDS, "Go on when the batch system answers again."
        elif own_job() and not self.ever_accepted:
            way = 'set mode = "allocation" there' if self.scheduler.allocation else "use `hpcabm run --cluster`"
            advice += f" If this site lets no job submit jobs, {way}."
        if has_jobs or patience > REJECTED_SECONDS:
            self.due = now + self.profile.settings.poll_seconds
        if self.rejected_since and now >= self.rejected_since + patience:
            raise StudyError(f"A worker job was rejected. {error}\n{advice}")


def uses_arrays(profile: Profile) -> bool:
    """Say whether several worker jobs are submitted as one array."""
    lines = profile.scheduler.array_directives
    is_skipped = any(text in line for line in lines if "{size}" in line for text in profile.settings.skip_directives)
    return profile.settings.arrays and bool(lines) and not is_skipped
