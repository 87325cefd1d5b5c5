"""One driver to a store.

`flock` can be local to a node on Lustre and NFS, so a claim is a numbered folder, which is renamed into place whole.
The highest number owns the store. Of several drivers that find its owner dead, only one can make the
next number, and an owner that was wrongly given up sees that number before it writes again.

NFS may show a name that was added or removed a minute late, but a file's content as soon as it is opened. So the word
to stop, and the owner's word that it has let go, are changes to files that exist from the start.
"""

import errno
import json
import os
import shutil
import signal
import socket
import threading
import uuid
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import psutil

from hpcabm.base.errors import InputError, StudyError
from hpcabm.base.files import write_atomically
from hpcabm.store import heartbeat
from hpcabm.store.heartbeat import STALE_SECONDS
from hpcabm.store.held_folder import GONE, HeldFolder
from hpcabm.store.place import Place

OWNER = "owner.json"
STOP = "stop"


class StoreMoved(StudyError):
    """The store no longer lies where its driver writes."""


def owner(folder: Path, place: Place) -> dict[str, Any] | None:
    """Describe the driver that holds the claims in `folder`, or return `None` if none is alive.

    Args:
        place: Where the store lies. A claim that came along in a copy counts for nothing.
    """
    return _alive(folder / str(_highest(folder)), place)


def ask_to_stop(folder: Path, place: Place) -> dict[str, Any] | None:
    """Leave word for the owner, which it finds from any machine; on this one, signal it too. Return the owner."""
    claim = folder / str(_highest(folder))
    held = _alive(claim, place)
    if held:
        with suppress(FileNotFoundError):  # Another driver has just taken over.
            (claim / STOP).write_text("stop")
        if is_local(held):
            with suppress(ProcessLookupError, PermissionError):
                os.kill(held["pid"], signal.SIGTERM)
    return held


def is_local(held: dict[str, Any]) -> bool:
    """Whether an `owner` is among the processes that this one can see."""
    return bool(held["machine"] == _machine())


class Claim:
    """Holds a store from construction until `release`. If another driver is alive, construction raises `InputError`.

    Args:
        folder: Where the store's claims lie.
        store: The store's path, for messages.
        place: Where the store lies.

    Attributes:
        stop_asked: Whether `ask_to_stop` has left word. It is looked for at every heartbeat.
    """

    def __init__(self, folder: Path, store: Path, place: Place) -> None:
        self.folder, self.store, self.place = folder, store, place
        self.number = self._take()
        self.file = folder / str(self.number) / OWNER
        self.claims = HeldFolder(folder)
        self.released = threading.Event()
        self.stop_asked = False
        for entry in folder.iterdir():
            if entry.name.isdigit() and int(entry.name) < self.number:
                shutil.rmtree(entry, ignore_errors=True)
        threading.Thread(target=self._beat, name="hpcabm-heartbeat", daemon=True).start()

    def check(self) -> None:
        """Stop if the store has moved, or another driver has taken over."""
        if self.claims.has_moved():
            raise StoreMoved(f"{self.store} was moved or deleted while its driver ran.")
        if _highest(self.folder) != self.number:
            raise StudyError(f"Another driver has taken over {self.store}, so this one stops. Let that one go on.")

    def release(self) -> None:
        self.released.set()
        with suppress(OSError):  # Neither step needs room on a full disk.
            self.claims.empty(self._own(OWNER))
        with suppress(OSError):
            self.claims.rename(self._own(OWNER), self._own("released"))

    def _take(self) -> int:
        while True:
            last = _highest(self.folder)
            if held := _alive(self.folder / str(last), self.place, to_take_over=True):
                raise InputError(
                    f"{self.store} is in use by another driver (process {held['pid']} on {held['host']}). "
                    "Wait for it, stop it, or choose another store. If it has died on another machine, the "
                    f"store is free {STALE_SECONDS:.0f} s after its last sign of life."
                )
            if self._make(last + 1) and _highest(self.folder) == last + 1:
                return last + 1

    def _make(self, number: int) -> bool:
        """Make the claim with this number, unless another driver has."""
        me = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "machine": _machine(),
            "born": _born(os.getpid()),
            "place": self.place.as_json(),
        }
        draft = self.folder / f"draft-{uuid.uuid4().hex}"
        draft.mkdir()
        try:
            write_atomically(draft / OWNER, json.dumps(me).encode())
            (draft / STOP).touch()
            draft.rename(self.folder / str(number))
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                return False
            raise
        return True

    def _own(self, name: str) -> str:
        return f"{self.number}/{name}"

    def _beat(self) -> None:
        while not self.released.wait(heartbeat.BEAT_SECONDS):
            with suppress(OSError):
                self.claims.touch(self._own(OWNER))
                self.stop_asked = bool(self.claims.read(self._own(STOP)))


def _highest(folder: Path) -> int:
    names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    return max((int(name) for name in names if name.isdigit()), default=0)


def _alive(claim: Path, place: Place, *, to_take_over: bool = False) -> dict[str, Any] | None:
    try:
        held = json.loads((claim / OWNER).read_bytes())
    except ValueError:  # It was emptied on release.
        return None
    except OSError as error:
        if error.errno in GONE:
            return None
        raise
    if "place" in held and not Place(**held["place"]).is_same_store(place):  # Earlier versions noted none.
        return None
    if is_local(held):
        with suppress(psutil.AccessDenied):
            return held if _born(held["pid"]) == held["born"] else None
    observer = claim / f"seen-by-{sha256(_machine().encode()).hexdigest()[:16]}"
    return held if heartbeat.is_beating(claim / OWNER, observer, to_take_over=to_take_over) else None


def _machine() -> str:
    """Name the set of processes that this one can see: containers on one host do not share it."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"


def _born(pid: int) -> str | None:
    """Say when a process started, which tells it from a later one with its number; `None` if it is gone."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        if psutil.LINUX:  # Ticks since boot: unlike `create_time`, they do not move when the clock is set.
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19]
        return str(process.create_time())
    except (psutil.NoSuchProcess, FileNotFoundError, ProcessLookupError):
        return None
