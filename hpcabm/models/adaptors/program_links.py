"""Where a run's links lead. A program can write through a link, so none leads to an original that can be written."""

import os
import shutil
import stat
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hpcabm.models.adaptors.reaper import Reaper

Version = tuple[int, ...]


class Target(NamedTuple):
    path: Path
    version: Version

    @property
    def is_changed(self) -> bool:
        return _version(self.path) != self.version


class _Copies:
    """One copy of each file for all the runs and scenarios of a worker. They go when the worker does."""

    def __init__(self) -> None:
        self.reaper = Reaper()
        self.lock = threading.Lock()
        self.made: dict[Path, tuple[Version, Target]] = {}
        """By original: its version at the time, and the copy."""

    def of(self, source: Path) -> Target:
        with self.lock:
            version, target = self.made.get(source, ((), None))
            if target and version == _version(source) and not target.is_changed:
                return target
            if target:
                shutil.rmtree(target.path.parent, ignore_errors=True)
            path = Path(tempfile.mkdtemp(dir=self.reaper.folder)) / source.name
            version = _version(source)
            copy_file(source, path)
            target = Target(path, _version(path))
            self.made[source] = version, target
            return target


@cache
def _copies_of(process: int) -> _Copies:
    return _Copies()


def safe_target(source: Path) -> Target:
    return _copies_of(os.getpid()).of(source) if os.access(source, os.W_OK) else Target(source, _version(source))


def copy_file(source: Path, target: Path) -> None:
    shutil.copy2(source, target)
    copy_mode(source, target)


def copy_mode(source: Path, target: Path) -> None:
    """A script stays executable, and a copy may always be written."""
    target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)


def _version(file: Path) -> Version:
    if not file.exists():
        return ()
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
