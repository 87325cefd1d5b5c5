"""Calling a function in a copy of this process, so that whatever it changes or leaks ends with the copy."""

import fcntl
import gc
import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

import psutil

Result = TypeVar("Result")
NO_ANSWER = 75
"""The status of a copy that could not hand over its answer."""
STOPPED_SECONDS = 5
"""A copy that is stopped for this long while its original runs is woken, since nothing else would notice it."""


class CopyEnded(Exception):
    """The copy ended without an answer. `status` is its exit status, or minus the signal that killed it."""

    def __init__(self, status: int) -> None:
        super().__init__(f"a copy of the process ended with status {status}")
        self.status = status


def in_a_copy(function: Callable[[], Result]) -> Result:
    """Return what `function` returns in a forked process, or raise what it raises."""
    _flush()
    answers, answering = os.pipe()
    lifeline, held = os.pipe()
    with os.fdopen(answers, "rb", buffering=0) as reader, os.fdopen(held, "wb"):
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # About Dask's threads.
                pid = os.fork()
            if not pid:
                _answer(function, answering, lifeline, held)
        finally:
            os.close(answering)
            os.close(lifeline)
        try:
            size = int.from_bytes(_read(reader, 8, pid))  # A process that the copy started may keep the pipe open.
            packed = _read(reader, size, pid)
        except BaseException:
            os.kill(pid, signal.SIGKILL)
            raise
        finally:
            status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    if not size or len(packed) < size:
        raise CopyEnded(status)
    result, error = pickle.loads(packed)
    if error:
        raise error
    return result


def _read(reader: Any, size: int, pid: int) -> bytearray:
    """Read `size` bytes from a copy, or as many as it wrote before it ended."""
    poller = select.poll()
    poller.register(reader, select.POLLIN)
    found = bytearray()
    stopped_seconds = 0
    while len(found) < size:
        if poller.poll(1000):
            more = reader.read(min(size - len(found), 2**16))
            if not more:
                break
            found += more
            continue
        status = psutil.Process(pid).status()
        if status == psutil.STATUS_ZOMBIE and not poller.poll(0):
            break
        stopped_seconds = stopped_seconds + 1 if status == psutil.STATUS_STOPPED else 0
        if stopped_seconds >= STOPPED_SECONDS:
            os.kill(pid, signal.SIGCONT)
    return found


def _answer(function: Callable[[], Any], answering: int, lifeline: int, held: int) -> NoReturn:
    try:
        gc.freeze()  # The original's garbage is the original's to finalise.
        # When the original ends, the pipe closes, and SIGIO ends the copy.
        os.close(held)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        try:
            packed = pickle.dumps((function(), None))
        except Exception as error:
            packed = pickle.dumps((None, error))
        _flush()
        with os.fdopen(answering, "wb") as writer:
            writer.write(len(packed).to_bytes(8))
            writer.write(packed)
        os._exit(0)
    finally:
        os._exit(NO_ANSWER)


def _flush() -> None:
    """Keep what has been printed from being lost, or printed twice."""
    with suppress(OSError, ValueError, AttributeError):
        sys.__stdout__.flush()  # type: ignore[union-attr]
