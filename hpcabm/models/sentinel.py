"""A tiny process beside each process that calls a model, for what that one cannot do itself.

It keeps the time limit of a call. No GIL can hold it up, and it counts only the time for which the caller was
awake, so a pause does not fail a run.

When the caller has ended, however it did, it kills the processes that the model started. It knows them by a *mark*:
a random number in a resource limit that limits nothing. Every descendant inherits that, also one that leaves its
parent, its session or its environment behind. A process group would miss those, and take workers out of Ctrl-Z's reach.
"""

import fcntl
import os
import resource
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

from hpcabm.models import sentinel_process
from hpcabm.models.sentinel_process import MARK_LIMIT

_UNMARKED = resource.RLIM_INFINITY
_OUR_THREADS = ("hpcabm-", "zarr_", "asyncio_")


class Sentinel:
    """Get this process's from `sentinel`. A forked copy may use its original's."""

    def __init__(self) -> None:
        self.mark = 2**61 + secrets.randbits(61)
        self.guardian = 0
        self.orders = _nameless_file()
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Start the process, unless it runs."""
        if self.process and self.process.poll() is None:
            return
        numbers = (os.getpid(), self.guardian, self.orders, self.mark)
        with unmarked():
            self.process = subprocess.Popen(
                [sys.executable, "-I", "-S", sentinel_process.__file__, *map(str, numbers)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                pass_fds=[self.orders],
                start_new_session=True,  # It must outlive a kill of the whole process group.
            )

    def set_timer(self, seconds: float, trace: Path | None = None) -> None:
        """Have this process sent SIGALRM once it has been awake for `seconds` more; 0 cancels that.

        With an absolute path as `trace`, the sentinel notes the overrun there and ends the process with SIGVTALRM.
        """
        order = f"{time.monotonic_ns()} {os.getpid()} {seconds} {trace or ''}" if seconds else ""
        try:
            fcntl.lockf(self.orders, fcntl.LOCK_EX)
            os.pwrite(self.orders, os.fsencode(order) + b"\0", 0)
        finally:
            fcntl.lockf(self.orders, fcntl.LOCK_UN)


def sentinel() -> Sentinel:
    """Return this process's sentinel, which then runs."""
    found = _sentinel_of(os.getpid())
    found.start()
    return found


def end_with_parent() -> None:
    """Have this process end with its parent, and all that it starts from now on end with it. Call this first."""
    _sentinel_of(os.getpid()).guardian = os.getppid()
    _set_mark(sentinel().mark)


def is_only_thread() -> bool:
    """Whether no other thread of the user's runs, whose processes could not be told from the model's."""
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    return all(thread.name.startswith(_OUR_THREADS) for thread in others)


def marking(*, only_if: bool) -> AbstractContextManager[None]:
    """Have the processes that any thread starts meanwhile end when this one does."""
    return _marked(sentinel().mark) if only_if else nullcontext()


def unmarked() -> AbstractContextManager[None]:
    """Let the processes that are started meanwhile outlive this one, to tidy up after it."""
    return _marked(_UNMARKED)


@contextmanager
def _marked(mark: int) -> Iterator[None]:
    before = _set_mark(mark)
    try:
        yield
    finally:
        _set_mark(before)


def _set_mark(mark: int) -> int:
    """Return the mark that this replaces. Only Linux has the limit, and a site may have fixed it."""
    before = _UNMARKED
    if sys.platform == "linux":
        with suppress(ValueError, OSError):
            before, hard = resource.getrlimit(MARK_LIMIT)
            resource.setrlimit(MARK_LIMIT, (mark, hard))
    return before


@cache
def _sentinel_of(pid: int) -> Sentinel:
    return Sentinel()


def _nameless_file() -> int:
    """Prefer memory: the temporary folder may be on a file system without locks."""
    with suppress(AttributeError, OSError):
        return os.memfd_create("hpcabm-sentinel")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
