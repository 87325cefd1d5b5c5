"""Whether a driver on another machine is alive, judged without trusting that two clocks agree.

The driver touches a file every `BEAT_SECONDS`. NFS stamps that file by the server's clock, so its age is taken against
a file that the observer has just written. Other file systems may stamp it by the driver's clock. So an age alone never
condemns a driver: the observer must also have seen the stamp stand still, by its own monotonic clock.
Where the stamps may come from two clocks, it must have seen that for all of `STALE_SECONDS` before it takes over.
"""

import json
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from hpcabm.base import signals
from hpcabm.base.files import write_atomically
from hpcabm.store.held_folder import GONE

BEAT_SECONDS = 2.0
WATCH_SECONDS = 12.0
"""For how long a heartbeat that looks stale must be seen to stand still."""
STALE_SECONDS = 120.0
"""Longer than the minute for which NFS may serve an old modification time."""
ONE_CLOCK = ("nfs", "nfs4", "ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "tmpfs", "overlay", "apfs")
"""File systems whose stamps all come from one clock: the server's, or that of the only machine that mounts them."""


def is_beating(file: Path, observer: Path, *, to_take_over: bool = False) -> bool:
    """Judge the heartbeat in `file`, which may take `WATCH_SECONDS`.

    Args:
        observer: A file beside it, in which this machine alone notes what it has seen.
        to_take_over: Whether to make sure, which may take `STALE_SECONDS`.
    """
    stamp = _stamp(file)
    if stamp is None:
        return False
    first_seen = _first_seen(observer, stamp)
    now = _note(observer, stamp, first_seen)
    if time.monotonic() - first_seen >= STALE_SECONDS:
        return False
    age = (now or time.time()) - stamp / 1e9
    # A stamp from the future has no age. It lapses once it has been seen for long enough, if that can be noted.
    if age < STALE_SECONDS and (now or age > -STALE_SECONDS):
        return True
    until = first_seen + WATCH_SECONDS
    if to_take_over and _file_system(file) not in ONE_CLOCK:
        until = first_seen + STALE_SECONDS
        left = until - time.monotonic()
        print(f"The last driver seems to have died on another node. Waiting {left:.0f} s to be sure.", file=sys.stderr)
    while time.monotonic() < until:
        signals.check()
        time.sleep(BEAT_SECONDS / 4)
        latest = _stamp(file)
        if latest != stamp:
            return latest is not None
    return False


def _file_system(file: Path) -> str:
    folders = file.resolve().parents
    types = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    return next((types[folder] for folder in folders if folder in types), "")


def _stamp(file: Path) -> int | None:
    """Return the time of the last beat in nanoseconds, or `None` if the driver has let go."""
    try:
        with file.open("rb") as opened:  # Opening makes NFS ask the server, where `stat` would take its cache.
            found = os.fstat(opened.fileno())
    except OSError as error:
        if error.errno in GONE:
            return None
        raise
    return found.st_mtime_ns if found.st_size else None


def _first_seen(observer: Path, stamp: int) -> float:
    """Say when this machine first saw the stamp. After a reboot that comes out too late, which is safe."""
    with suppress(OSError, ValueError):
        seen_stamp, seen_at = json.loads(observer.read_bytes())
        if seen_stamp == stamp:
            return min(seen_at, time.monotonic())
    return time.monotonic()


def _note(observer: Path, stamp: int, first_seen: float) -> float | None:
    """Return the present by the file system's clock, or `None` if nothing can be written there."""
    try:
        write_atomically(observer, json.dumps([stamp, first_seen]).encode(), sync=False)
        return observer.stat().st_mtime
    except OSError:
        return None
