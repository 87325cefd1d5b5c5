"""Telling a program that works, however long, from one that waits for its next request while we wait for its answer."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from hpcabm.models.countdown import Countdown

LOOK_SECONDS = 15.0
"""The time from one look at a silent program to the next."""
BUSY_SHARE = 0.02
"""A Java machine that has nothing to do still uses a little of a processor."""


class Idleness:
    """Watches one wait for an answer. Only Linux shows what a process waits for; elsewhere none is idle."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.process = process
        self.next_look = Countdown(LOOK_SECONDS)
        self.used: float | None = None

    def has_lasted(self) -> bool:
        """Whether the program was reading its input at two looks in a row, and did nothing in between."""
        if not self.next_look.is_over():
            return False
        self.next_look = Countdown(LOOK_SECONDS)
        before = self.used
        self.used = self._used_if_reading()
        return before is not None and self.used is not None and abs(self.used - before) < BUSY_SHARE * LOOK_SECONDS

    def _used_if_reading(self) -> float | None:
        """Return the processor time of the program and its children."""
        assert self.process.stdin is not None
        pipe = os.fstat(self.process.stdin.fileno())
        with suppress(psutil.Error):
            parent = psutil.Process(self.process.pid)
            family = [parent, *parent.children(recursive=True)]
            if any(_reads(member.pid, pipe) for member in family):
                return sum(sum(member.cpu_times()[:4]) for member in family)
        return None


def _reads(pid: int, pipe: os.stat_result) -> bool:
    """Whether a thread is blocked in a system call whose first argument is standard input, and that is `pipe`."""
    with suppress(OSError):
        if os.path.samestat(Path(f"/proc/{pid}/fd/0").stat(), pipe):
            return any(
                "pipe" in (task / "wchan").read_text() and (task / "syscall").read_text().split()[1:2] == ["0x0"]
                for task in Path(f"/proc/{pid}/task").iterdir()
            )
    return False
