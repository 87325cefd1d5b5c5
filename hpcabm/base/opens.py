"""The user's files that Python code opens, as an audit hook sees them."""

import os
import re
import site
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

CLOCK_TICK = 0.01
"""Seconds by which a file's time may lag behind the clock."""
_SYSTEM = ("/proc", "/sys", "/etc", "/bin", "/sbin", "/lib", "/lib64", "~/.cache", "~/.config")
_DEVICE = re.compile(r"/dev/(?!shm/.)")
"""Clusters offer /dev/shm as a fast disk, so what lies in it is the user's."""
_UNDER_USR = ("bin", "lib", "lib64", "libexec", "share", "local/bin", "local/lib", "local/share")
_NUMBA_CACHE = (".nbi", ".nbc")
_EVENTS = frozenset({"open", "os.rename", "sqlite3.connect", "ctypes.dlopen", "subprocess.Popen", "os.system"})


@dataclass
class Opens:
    """Absolute paths."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    """Written or added to."""
    replaced: set[str] = field(default_factory=set)
    """Written from their start."""
    read_back: set[str] = field(default_factory=set)
    """Read after the code, or a program that it started, had replaced them."""
    started_program: float | None = None
    databases: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The state in which each was found. SQLite writes unheard, so only a new state tells that it has."""


class _Listeners(threading.local):
    active: tuple[Opens, ...] = ()


_listeners = _Listeners()
_connected = deque[str](maxlen=16)
"""The latest databases, since a connection may outlive the import or the run that made it."""


@contextmanager
def noting_opens() -> Iterator[Opens]:
    """Note what this thread opens."""
    _install_hook()
    before, opens = _listeners.active, Opens(databases={path: _state(path) for path in tuple(_connected)})
    _listeners.active = (*before, opens)
    try:
        yield opens
    finally:
        _listeners.active = before
        opens.written |= {path for path, state in opens.databases.items() if _state(path) != state}


def add_opens(opens: Opens) -> None:
    """Tell whoever notes this thread's files of those that another process has opened on its behalf."""
    for noted in _listeners.active:
        noted.read |= opens.read
        noted.written |= opens.written


def plain_path(path: str | Path) -> Path:
    """Make a path absolute. A link stays a link, since it may come to point at another file."""
    return Path(os.path.normpath(Path(path).absolute()))


def is_users(path: str) -> bool:
    """Whether an absolute path is no part of the system, of Python, of its packages or of their caches."""
    is_installed = path.startswith(_installations()) or "/site-packages/" in path
    return not (is_installed or _DEVICE.match(path) or path.endswith(_NUMBA_CACHE))


@cache
def _installations() -> tuple[str, ...]:
    prefixes = sys.prefix, sys.base_prefix, site.getuserbase()
    folders = [
        *map(os.path.expanduser, _SYSTEM),
        *(f"/usr/{name}" for name in _UNDER_USR),
        *(f"{prefix}/{name}" for prefix in prefixes for name in ("bin", "lib", "lib64", "share")),
        str(Path(__file__).parent.parent),
    ]
    return tuple({f"{spelling}/" for folder in folders for spelling in (folder, os.path.realpath(folder))})


@cache
def _install_hook() -> None:
    sys.addaudithook(_hear)  # Python offers no way to remove it.


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS:
        return
    for opens in _listeners.active:
        # An error here would become that of the call, which may have been given a descriptor or a bad name.
        with suppress(OSError, TypeError, ValueError):
            if event in ("subprocess.Popen", "os.system"):
                opens.started_program = opens.started_program or time.time()
            elif event == "os.rename":
                _note(opens, arguments[1], os.O_WRONLY | os.O_TRUNC)
            elif event == "sqlite3.connect":
                _note_database(opens, arguments[0])
            elif event != "open":
                _note(opens, arguments[0], os.O_RDONLY)
            elif sys._getframe(1).f_globals.get("__name__") != "tokenize":  # It reads source for a traceback.
                _note(opens, arguments[0], arguments[2])


def _note_database(opens: Opens, name: Any) -> None:
    path = str(plain_path(os.fsdecode(name)))
    if is_users(path):
        opens.databases.setdefault(path, _state(path))
        if path not in tuple(_connected):
            _connected.append(path)
    _note(opens, name, os.O_RDONLY)


def _state(database: str) -> tuple[int, ...]:
    """Return the times and sizes of a database and of its write-ahead log, which a mere reader leaves empty."""
    state: list[int] = []
    for file in (database, f"{database}-wal"):
        with suppress(OSError):
            status = Path(file).stat()
            state += [status.st_mtime_ns, status.st_size] if status.st_size else []
    return tuple(state)


def _note(opens: Opens, name: Any, flags: int) -> None:
    path = str(plain_path(os.fsdecode(name)))
    is_writing = bool(flags & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC))
    if "/__pycache__/" in path:
        if is_writing or not path.endswith(".pyc"):
            return
        path = source_from_cache(path)
    if not is_users(path):
        return
    if is_writing:
        opens.written.add(path)
        if not flags & os.O_APPEND:
            opens.replaced.add(path)
        return
    opens.read.add(path)
    is_from_program = opens.started_program and Path(path).stat().st_ctime > opens.started_program - CLOCK_TICK
    if path in opens.replaced or is_from_program:
        opens.read_back.add(path)
