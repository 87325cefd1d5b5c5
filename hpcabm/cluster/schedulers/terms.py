"""The terms in which hpcabm speaks with every batch system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from hpcabm.base.errors import StudyError

LIVE = ("waiting", "running", "suspended")
CACHE_SECONDS = 75
"""Sites answer queries from a cache, which may lack a job for its first minute."""
TOO_LARGE = "the request is beyond a limit of the queue"
"""Part of the reason of a job that was accepted, but will wait for ever."""


class SchedulerError(StudyError):
    """A command of the batch system failed. The message holds its own words."""

    def __init__(self, message: str, cause: Literal["refusal", "outage", "full"] = "refusal") -> None:
        super().__init__(message)
        self.is_outage = cause == "outage"
        """Whether the batch system could not be reached, as opposed to saying no."""
        self.is_full = cause == "full"
        """Whether the user has as many jobs in the queue as the site allows."""


@dataclass(frozen=True)
class QueuedJob:
    """A job, or one task of an array."""

    id: str
    name: str
    state: str
    """One of `LIVE`; `completing`; `removed` if it was cancelled or lost its node; `stuck` if it could not start
    and stays until it is cancelled; `ended` if nothing more is known; or the batch system's word for its end."""
    reason: str = ""
    """Why it waits, for `status` to show."""


@dataclass(frozen=True)
class Request:
    """What one batch job asks for."""

    name: str
    queue: str | None
    account: str | None
    cores: int
    memory: int
    """In bytes. Like `cores`, it is for each node."""
    walltime: str
    """As HH:MM:SS."""
    directives: Sequence[str]
    """Further lines, without the prefix that marks a directive."""
    skip: Sequence[str]
    """Each of dask-jobqueue's own directives that contains one of these texts is left out."""
    nodes: int = 1
    parallel_environment: str = ""
    """Where a batch system needs one to give a job several cores."""


@dataclass(frozen=True)
class Queue:
    """What a batch system says of a queue that takes jobs. `None` stands for no limit, or none that it tells."""

    name: str
    is_default: bool = False
    seconds: int | None = None
    """The longest walltime."""
    cores: int | None = None
    """The most that a job can have on any one of its nodes."""
    memory: int | None = None
    """The same in bytes."""
    parallel_environment: str | None = None
