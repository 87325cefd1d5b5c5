"""Runs that hang or kill their worker.

A run cannot be stopped from its own thread, and one that holds the GIL stops every other Python thread
too. So a guarded task writes each call to a *trace* file before it starts. When time is up, the process's
sentinel ends it with a signal, on which `faulthandler`, which needs no GIL, adds the stack. The driver reads
the trace of a lost task, and from then on the call fails in the ordinary way without being made. A crash may
be the work of earlier runs, so it is held against a call only in a fresh process, which `relief.py` provides.
"""

import faulthandler
import json
import os
import re
import signal
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from hpcabm.base.usercode import name_of
from hpcabm.models.failures import Cause, Failure, Halted
from hpcabm.models.sentinel import sentinel
from hpcabm.models.sentinel_process import OVERRAN

STRIKES = 3
"""A call during which this many workers vanished without a word is taken to be the cause."""


class Verdict(NamedTuple):
    """What a call that is known to hang or crash fails with: the arguments of `Halted`."""

    reason: str
    traceback: str
    cause: Cause


Verdicts = Mapping[str, Verdict]
"""By call."""
IN_COPIES = "*"
"""The verdict on all calls: workers are to make them in copies of themselves."""
TIME_IS_UP = signal.SIGVTALRM
_EXHAUSTED = "exhausted"
_CALLERS = re.compile(
    r"hpcabm/models/(runners|long_runs|forms|stepping|adaptors/(mesa|agentpy|starsim)_(models|runs|results))\.py"
)
"""The files from which models are called."""

_UNGUARDED = nullcontext()
_one_at_a_time = threading.Lock()  # A process has one timer.


def _stop_dumping() -> None:
    faulthandler.unregister(signal.SIGTERM)
    faulthandler.unregister(TIME_IS_UP)
    faulthandler.disable()


def _leave_trace_to_parent() -> None:
    """A process that the model forks must not write its own end into the trace: a pool ends its own by SIGTERM."""
    if _one_at_a_time.locked():
        _stop_dumping()


os.register_at_fork(after_in_child=_leave_trace_to_parent)


def unguarded(call: Failure) -> AbstractContextManager[None]:
    """The `Watch` that sets no limit and keeps no trace."""
    return _UNGUARDED


class _Alarm(BaseException):
    """Not an `Exception`, so that a model's own `except Exception` cannot swallow it."""


class Watchdog:
    """Guards the calls of one task. Entered, it is a `Watch`.

    Args:
        limit: The seconds that one call may take, without Numba's compiling; `None` for any.
        verdicts: The calls that raise `Halted` without being made.
        trace: The file in which each call is noted. Without one, this runs inside the driver, which must live on.
    """

    def __init__(self, limit: float | None, verdicts: Verdicts, trace: Path | None) -> None:
        self.limit, self.verdicts, self.trace = limit, verdicts, trace
        self.is_fresh = False

    def __enter__(self) -> "Watchdog":
        if self.limit:
            self.sentinel = sentinel()
        if self.trace:
            _one_at_a_time.acquire()
            try:
                self.file = os.open(self.trace, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            except OSError:
                _one_at_a_time.release()
                raise
            self.trace = self.trace.absolute()
            self.start_dumping()
        return self

    def start_dumping(self) -> None:
        """Have this process add its stack to the trace if it crashes or is ended. A forked copy must ask again."""
        if self.trace:
            faulthandler.enable(self.file, all_threads=False)
            for number in (signal.SIGTERM, TIME_IS_UP):
                faulthandler.register(number, self.file, all_threads=True, chain=True)

    def __exit__(self, *_: object) -> None:
        if self.trace:
            _stop_dumping()
            os.close(self.file)
            _one_at_a_time.release()
            self.trace.unlink(missing_ok=True)

    @contextmanager
    def __call__(self, call: Failure) -> Iterator[None]:
        name = json.dumps(call, default=name_of)
        if name in self.verdicts:
            raise Halted(*self.verdicts[name])
        with self._traced(name) if self.trace else self._alarmed():
            yield

    def note_exhaustion(self) -> None:
        """Tell the driver that this worker is about to end because it has run out of something."""
        if self.trace:
            os.ftruncate(self.file, 0)
            os.write(self.file, _EXHAUSTED.encode())

    @contextmanager
    def _traced(self, name: str) -> Iterator[None]:
        with suppress(OSError):  # A full disk is not the model's failure; the next result will report it.
            os.ftruncate(self.file, 0)
            os.write(self.file, f"{threading.get_ident():016x} {self.limit} {self.is_fresh:d} {name}\n".encode())
        with _timed(lambda seconds: self.sentinel.set_timer(seconds, self.trace), self.limit):
            yield

    @contextmanager
    def _alarmed(self) -> Iterator[None]:
        def ring(number: int, frame: FrameType | None) -> None:
            raise _Alarm("".join(traceback.format_stack(frame, limit=8)))

        if not self.limit or threading.current_thread() is not threading.main_thread():
            yield  # Only the main thread can be rung.
            return
        before = signal.signal(signal.SIGALRM, ring)
        try:
            with _timed(self.sentinel.set_timer, self.limit):
                yield
        except _Alarm as alarm:
            raise Halted(*_overran(self.limit, str(alarm))) from None
        finally:
            signal.signal(signal.SIGALRM, before)


@contextmanager
def _timed(timer: Callable[[float], object], limit: float | None) -> Iterator[None]:
    """Keep a timer set, except while Numba compiles: a worker ended then would leave the next to start over."""
    if not limit:
        yield
        return
    from numba.core import event

    with event.install_listener("numba:compiler_lock", _compile_listener()(timer, limit)):
        timer(limit)
        try:
            yield
        finally:
            timer(0)


@cache
def _compile_listener() -> Any:
    from numba.core import event

    class Pause(event.Listener):
        def __init__(self, timer: Callable[[float], object], limit: float) -> None:
            self.timer, self.limit, self.depth = timer, limit, 0

        def on_start(self, _: object) -> None:
            self.depth += 1
            self.timer(0)

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if not self.depth:
                self.timer(self.limit)

    return Pause


class Coroner:
    """Reads the traces of lost tasks, and condemns the calls that are to blame."""

    def __init__(self) -> None:
        self.verdicts: dict[str, Verdict] = {}
        self.strikes: Counter[str] = Counter()

    def examine(self, trace: Path) -> bool:
        """Return whether the trace led to a verdict."""
        try:
            head, _, dump = trace.read_text(errors="replace").partition("\n")
            trace.unlink()
            if head == _EXHAUSTED:
                return self._order_copies()
            thread, limit, fresh, name = head.split(" ", 3)
        except (OSError, ValueError):
            return False
        if dump.startswith(OVERRAN):
            own = [part for part in dump.split("\n\n") if thread in part]
            self.verdicts[name] = _overran(float(limit), _model_frames("".join(own)))
        elif dump.startswith("Fatal Python error"):
            if fresh != "1":
                return self._order_copies()
            fault = dump.partition("\n")[0].partition(": ")[2]
            self.verdicts[name] = Verdict(f"crashed its worker ({fault})", _model_frames(dump), Cause.ENDED_WORKER)
        elif not dump:  # Any other dump was made on SIGTERM: the batch system ended the job, not the run.
            self.strikes[name] += 1
            if self.strikes[name] >= STRIKES and fresh == "1":
                reason = f"killed its worker {STRIKES} times; it may have run out of memory"
                self.verdicts[name] = Verdict(reason, "", Cause.ENDED_WORKER)
            elif self.strikes[name] >= STRIKES - 1:
                return self._order_copies()
        return name in self.verdicts

    def _order_copies(self) -> bool:
        """Only the first order is a verdict, so that losses which go on in spite of it are counted."""
        is_new = IN_COPIES not in self.verdicts
        self.verdicts[IN_COPIES] = Verdict("", "", Cause.ENDED_WORKER)
        return is_new


def _overran(limit: float | None, frames: str) -> Verdict:
    return Verdict(f"ran past its time limit of {limit:g} s, which `timeout` sets", frames, Cause.OVERRAN)


def _model_frames(dump: str) -> str:
    """Keep the frames below our call of the model, in the order of a Python traceback."""
    frames = [line for line in dump.splitlines() if line.startswith("  File ")]
    ours = [index for index, line in enumerate(frames) if _CALLERS.search(line)]
    return "\n".join(["Traceback (most recent call last):", *reversed(frames[: ours[0] if ours else None])])
