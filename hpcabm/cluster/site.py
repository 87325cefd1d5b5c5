"""A store's presence on a cluster: its jobs' names, logs and keys, and what it notes of them."""

import getpass
import shutil
import time
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers import SCHEDULERS, own_job
from hpcabm.cluster.schedulers.terms import LIVE, QueuedJob
from hpcabm.store.store import Store


@dataclass(frozen=True)
class Site:
    store: Store

    @property
    def tag(self) -> str:
        """Tells this store's jobs from all others. It follows the path, so a copy has jobs of its own."""
        return "hpcabm-" + sha256(bytes(self.store.path.resolve())).hexdigest()[:10]

    def job_name(self, role: str) -> str:
        return f"{self.tag}-{role}"

    @property
    def logs(self) -> Path:
        return self.store.work / "logs"

    def keys(self, profile: Profile) -> Path:
        folder = (profile.keys / self.tag).resolve()
        if folder.is_relative_to(self.store.path.resolve()):
            raise InputError(f"{profile.path}: keys would lie inside the store, which people share. Set `keys`.")
        return folder

    def note(self) -> dict[str, Any]:
        """Return what was last noted about the batch system, unless that was for a store at another path."""
        note = self.store.note("cluster")
        return note if note.get("tag") == self.tag else {}

    def add_note(self, **entries: Any) -> None:
        self.logs.mkdir(exist_ok=True)
        self.store.write_note("cluster", self.note() | {"tag": self.tag, "user": getpass.getuser(), **entries})

    def queued(self) -> list[QueuedJob]:
        """Ask the batch system for this store's jobs that are still in the queue, this process's own aside.

        A store that was never on a cluster has none. Otherwise this raises `SchedulerError` if the batch system does
        not answer, as on a machine that has none.
        """
        note = self.note()
        if "scheduler" not in note:
            return []
        return [
            job
            for job in SCHEDULERS[note["scheduler"]].jobs(note.get("user")).values()
            if job.state in (*LIVE, "completing") and job.id != own_job()
            # A script submitted by hand has a name of the user's choosing.
            if job.name.startswith(f"{self.tag}-") or [job.id, job.name] == note.get("driver_job")
        ]

    def role(self, job: QueuedJob) -> str:
        return "worker" if job.name == self.job_name("worker") else "driver"

    def cancel(self, *roles: str, wait: float = 0) -> list[QueuedJob]:
        """Cancel this store's jobs of these roles, and wait a while for them to leave the queue.

        The roles are "driver" and "worker", and `wait` is in seconds. Return the jobs that were cancelled, which may
        still be there. This process's own job is spared.
        """
        jobs = [job for job in self.queued() if self.role(job) in roles]
        if jobs:
            SCHEDULERS[self.note()["scheduler"]].cancel([job.id for job in jobs])
        deadline = time.monotonic() + wait
        while jobs and time.monotonic() < deadline and any(self.role(job) in roles for job in self.queued()):
            time.sleep(0.5)
        return jobs

    def note_keys(self, folder: Path) -> None:
        """Note where this driver's keys are, and remove those that an earlier one left elsewhere."""
        if self.note().get("keys") != str(folder):
            self.remove_keys()
        self.add_note(keys=str(folder))

    def remove_keys(self) -> None:
        folder = Path(self.note().get("keys", ""))
        if folder.name == self.tag:
            shutil.rmtree(folder, ignore_errors=True)
