"""What is known of one worker job: from its workers, from its log, and from the queue."""

from dataclasses import dataclass

from hpcabm.cluster.logs import Log
from hpcabm.cluster.schedulers.terms import CACHE_SECONDS, QueuedJob

JOIN_SECONDS = 600
"""How long a job may run before it reaches the driver."""
LOST_SECONDS = 120
"""How long it may then be without a worker. A worker that died takes a while to start again."""


@dataclass
class WorkerJob:
    """All times are on the monotonic clock."""

    name: str
    submitted: float
    state: str = "waiting"
    reason: str = ""
    started: float | None = None
    done_at_start: float = 0.0
    joined: bool = False
    has_workers: bool = False
    seen_at: float = 0.0
    """When it last had a worker."""
    busy_at: float = 0.0
    was_listed: bool = False
    was_listed_running: bool = False
    listings_missed: int = 0
    may_linger: bool = False
    """Whether it is given up, although the batch system has not said that it is over."""

    @property
    def is_live(self) -> bool:
        return self.state in ("waiting", "running")

    def see_workers(self, is_busy: bool | None, now: float) -> None:
        """`is_busy` is `None` if it has no worker."""
        self.has_workers = is_busy is not None
        if self.has_workers:
            if is_busy or not self.joined:
                self.busy_at = now
            self.joined, self.seen_at = True, now
            self._run()
        elif self.state == "running" and self.joined and now > self.seen_at + LOST_SECONDS:
            self._give_up("lost")
        elif self.state == "running" and not self.joined and now > (self.started or now) + JOIN_SECONDS:
            self._give_up(f"cancelled after {JOIN_SECONDS} s")

    def see_log(self, log: Log) -> None:
        if log.has_ended:
            self.state, self.reason = "ended", ""
            self.may_linger = log.was_stopped  # A pre-empted task of an array may be put back in the queue.
        elif log.text and not self.joined:
            self._run()

    def see_listing(self, listed: QueuedJob | None, now: float) -> None:
        """A listing may be a minute old, or miss a job. So the job's own workers outrank it."""
        if listed is None:
            self.listings_missed += 1
            is_overdue = self.listings_missed > 1 and (self.was_listed or now > self.submitted + CACHE_SECONDS)
            if not self.has_workers and (self.joined or is_overdue):
                self._give_up("vanished")
            return
        self.was_listed, self.listings_missed = True, 0
        self.was_listed_running |= listed.state == "running"
        if listed.state in ("suspended", "stuck"):  # A suspended job's tasks would wait as long as it does.
            self._give_up(listed.state)
        elif listed.state != "waiting":
            self.state, self.reason = listed.state, ""
        elif self.state == "waiting":
            self.reason = listed.reason

    def _run(self) -> None:
        if self.state == "waiting":
            self.state, self.reason = "running", ""

    def _give_up(self, state: str) -> None:
        self.state, self.reason, self.may_linger = state, "", True
