"""A store's presence on a cluster: its jobs' names, logs and keys, and what it notes of them."""

import getpass
import os
import re
import shlex
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.cluster.profile import Profile
from hpcabm.cluster.schedulers import SCHEDULERS, own_job
from hpcabm.cluster.schedulers.terms import CACHE_SECONDS, LIVE, QueuedJob
from hpcabm.store.place import Place
from hpcabm.store.store import Store

FORMER_TAGS = 20
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
"""Seconds between two questions to the queue, which double while cancelled jobs leave it."""


@dataclass(frozen=True)
class Site:
    store: Store

    @property
    def tag(self) -> str:
        """Tells this store's new jobs from all others. It is random, and holds from the first `add_note`.

        A store that has moved takes a new one and remembers the old. So its new jobs are unknown to its earlier copies.
        """
        note, place = self.store.note("cluster"), self.store.place
        noted = note.get("place", {})
        if (noted.get("path"), noted.get("inodes")) == (place.path, place.inodes):
            return str(note["tag"])
        return f"hpcabm-{self.store.token[:10]}"

    def job_name(self, role: str) -> str:
        return f"{self.tag}-{role}"

    @property
    def logs(self) -> Path:
        return self.store.work / "logs"

    @property
    def driver_log(self) -> Path:
        return self.logs / "driver.log"

    def keys(self, profile: Profile) -> Path:
        """The folder follows from the path, since the tasks of an allocation must agree on it before a store exists."""
        path = self.store.place.path
        folder = (profile.keys / path_tag(path)).resolve()
        if folder.is_relative_to(path):
            raise InputError(f"{profile.path}: keys would lie inside the store, which people share. Set `keys`.")
        return folder

    def note(self) -> dict[str, Any]:
        """Return what was last noted about the batch system, unless it came along in a copy."""
        note, place = self.store.note("cluster"), self.store.place
        if "place" not in note:  # Earlier versions knew a store by its path alone.
            return note if note.get("tag") == path_tag(place.path) else {}
        if not Place(**note["place"]).is_same_store(place):
            return {}
        if "again" in note:
            words = [str(self.store.path) if word == note["store"] else word for word in shlex.split(note["again"])]
            note["again"] = shlex.join(words)
        return note

    def add_note(self, **entries: Any) -> None:
        with suppress(FileNotFoundError):  # The store has been moved.
            self.logs.mkdir(exist_ok=True)
        note, tag = self.note(), self.tag
        own = {
            "tag": tag,
            "former_tags": [former for former in _tags(note) if former != tag][-FORMER_TAGS:],
            "place": self.store.place.as_json(),
            "store": str(self.store.path),
            "user": getpass.getuser(),
        }
        self.store.write_note("cluster", note | own | entries)

    def moved_from(self) -> str | None:
        """Return the path at which this store's jobs look for it, if it is seen to have left that."""
        note = self.note()
        if "place" not in note:
            return None
        place = Place(**note["place"])
        return place.path if place.path != self.store.place.path and place.is_vacated() else None

    def queued(self) -> list[QueuedJob]:
        """Ask the batch system for this store's jobs that are still in the queue, this process's own aside.

        A store that was never on a cluster has none. Otherwise this raises `SchedulerError` if the batch system does
        not answer, as on a machine that has none.
        """
        note = self.note()
        if "scheduler" not in note:
            return []
        prefixes = tuple(f"{tag}-" for tag in _tags(note))
        listed = SCHEDULERS[note["scheduler"]].jobs(note.get("user"))
        return [
            job
            for job in (listed | self._unlisted_driver(note, listed)).values()
            if job.state in (*LIVE, "completing") and job.id != own_job()
            # A script submitted by hand has a name of the user's choosing.
            if job.name.startswith(prefixes) or [job.id, job.name] == note.get("driver_job")
        ]

    def submit_driver(self, profile: Profile, script: str) -> str:
        """Queue a driver's job, and return its id."""
        log_bytes = self._log_bytes()
        id_ = profile.scheduler.submit(script, self.driver_log)
        self.add_note(
            driver_job=[id_, self.job_name("driver")], submitted={"time": time.time(), "log_bytes": log_bytes}
        )
        return id_

    def role(self, job: QueuedJob) -> str:
        """A batch system may add an index to the name of an array's task."""
        return "worker" if re.match(r"hpcabm-[0-9a-f]{10}-worker", job.name) else "driver"

    def cancel(self, *roles: str, wait: float = 0) -> list[QueuedJob]:
        """Cancel this store's jobs of these roles, and wait a while for them to leave the queue.

        The roles are "driver" and "worker", and `wait` is in seconds. Return the jobs that were cancelled, which may
        still be there. This process's own job is spared.
        """
        jobs = self._queued_as(roles)
        if not jobs:
            return []
        SCHEDULERS[self.note()["scheduler"]].cancel([job.id for job in jobs])
        if self.note().get("submitted") and "driver" in map(self.role, jobs):
            self.add_note(submitted=None)
        deadline = time.monotonic() + wait
        pause = FIRST_PAUSE
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(pause, left))
            if not self._queued_as(roles):
                break
            pause = min(2 * pause, LONGEST_PAUSE)
        return jobs

    def note_keys(self, folder: Path) -> None:
        """Note where this driver's keys are, and remove those that an earlier one left elsewhere."""
        if self.note().get("keys") != str(folder):
            self.remove_keys()
        self.add_note(keys=str(folder), keys_for=self.store.place.path)

    def remove_keys(self) -> None:
        note, place = self.note(), self.store.place
        folder = Path(note.get("keys", ""))
        path = note.get("keys_for", place.path)
        # Another store that has come to lie at the old path has the same folder for its keys.
        is_taken = path != place.path and Place.of(Path(path)).inodes not in ([], place.inodes)
        if folder.name == path_tag(path) and not is_taken:
            shutil.rmtree(folder, ignore_errors=True)

    def _unlisted_driver(self, note: dict[str, Any], listed: dict[str, QueuedJob]) -> dict[str, QueuedJob]:
        """Find a driver that has not started, if the listing is older than it or it was routed to another server."""
        submitted = note.get("submitted")
        if not submitted or self._log_bytes() > submitted["log_bytes"]:
            return {}
        id_, name = note["driver_job"]
        if id_ in listed:
            return {}
        if abs(time.time() - submitted["time"]) < CACHE_SECONDS:
            return {id_: QueuedJob(id_, name, "waiting", "not listed yet")}
        return SCHEDULERS[note["scheduler"]].look_up([id_])

    def _log_bytes(self) -> int:
        return self.driver_log.stat().st_size if self.driver_log.exists() else 0

    def _queued_as(self, roles: tuple[str, ...]) -> list[QueuedJob]:
        return [job for job in self.queued() if self.role(job) in roles]


def path_tag(path: str) -> str:
    return "hpcabm-" + sha256(os.fsencode(path)).hexdigest()[:10]


def _tags(note: dict[str, Any]) -> list[str]:
    """Return the tags under which a store may have jobs, oldest first."""
    return [*note.get("former_tags", []), note["tag"]] if note else []
