"""The program of the sentinel, which `sentinel.py` starts and explains. It imports next to nothing, to stay small."""

import fcntl
import os
import resource
import signal
import sys
import time

TICK_SECONDS = 0.1
MOST_A_TICK = 0.3
"""The seconds that one tick may count. If it took longer, the machine was frozen."""
DUMP_SECONDS = 5
ORDER_BYTES = 8192
MARK_LIMIT = 10
"""Linux's RLIMIT_LOCKS, which has limited nothing since Linux 2.4.25 (getrlimit(2))."""
OVERRAN = "Timeout"


def main(ward: int, guardian: int, orders: int, mark: int) -> None:
    """Watch the process `ward`, which is to end with its parent `guardian` unless that is 0."""
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):  # A batch system signals every process of a job.
        signal.signal(number, signal.SIG_IGN)
    order, used, then = b"", 0.0, time.monotonic()
    while os.getppid() == ward:
        time.sleep(TICK_SECONDS)
        if guardian and _state(ward)[1] not in (guardian, None):
            _send(ward, signal.SIGKILL)
        latest, now = _read(orders), time.monotonic()
        if latest != order:
            order, used = latest, 0.0
        elif order:
            _, pid, seconds, trace = order.split(b" ", 3)
            if _state(int(pid))[0] not in ("T", "t"):
                used += min(now - then, MOST_A_TICK)
            if used >= float(seconds):
                _ring(orders, order, int(pid), trace)
        then = now
    _end_marked(mark)


def _read(orders: int) -> bytes:
    """Return the order in force. One that is read half written is not seen twice, and so never acted on."""
    return os.pread(orders, ORDER_BYTES, 0).partition(b"\0")[0]


def _ring(orders: int, order: bytes, pid: int, trace: bytes) -> None:
    """Signal that time is up. The lock keeps the process from going on to its next call meanwhile."""
    fcntl.lockf(orders, fcntl.LOCK_EX)
    try:
        if _read(orders) != order:
            return
        os.pwrite(orders, b"\0", 0)
        if not trace:
            _send(pid, signal.SIGALRM)
            return
        _note_overrun(trace)
        _send(pid, signal.SIGVTALRM)
        for _ in range(int(DUMP_SECONDS / 0.01)):
            if _state(pid)[0] == "Z" or not _send(pid, 0):
                return
            time.sleep(0.01)
        _send(pid, signal.SIGKILL)
    finally:
        fcntl.lockf(orders, fcntl.LOCK_UN)


def _note_overrun(trace: bytes) -> None:
    try:
        with os.fdopen(os.open(trace, os.O_WRONLY | os.O_APPEND), "w") as file:
            file.write(f"{OVERRAN}\n")
    except OSError:  # The driver has given the task up.
        return


def _end_marked(mark: int) -> None:
    """Kill the processes that bear the mark, and any that they start meanwhile."""
    killed: set[int] = set()
    while sys.platform == "linux":
        pids = {int(name) for name in os.listdir("/proc") if name.isdigit()}  # noqa: PTH208
        found = [pid for pid in pids - killed if _is_to_end(pid, mark)]
        if not found:
            return
        for pid in found:
            _send(pid, signal.SIGKILL)
        killed.update(found)


def _is_to_end(pid: int, mark: int) -> bool:
    """The trackers of multiprocessing and joblib are spared: they remove shared memory, and then end unasked."""
    try:
        if resource.prlimit(pid, MARK_LIMIT)[0] != mark:
            return False
        return b"resource_tracker import main" not in _about(pid, "cmdline")
    except OSError:
        return False


def _state(pid: int) -> tuple[str | None, int | None]:
    """Return the letter of a process's state and its parent, where they can be known."""
    try:
        letter, parent = _about(pid, "stat").rpartition(b")")[2].split()[:2]
    except (OSError, ValueError):
        return None, None
    return letter.decode(), int(parent)


def _about(pid: int, name: str) -> bytes:
    with open(f"/proc/{pid}/{name}", "rb") as file:  # noqa: PTH123
        return file.read()


def _send(pid: int, number: int) -> bool:
    try:
        os.kill(pid, number)
    except OSError:
        return False
    return True


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
