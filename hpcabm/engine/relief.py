"""Keeping a process that earlier runs have worn out from blaming the run in hand.

A worker that runs out of memory, files or threads ends itself, and its nanny starts another. Once the driver has
read that in a trace, workers no longer call the model themselves. Each computes a slice in a copy of itself, and
halves the slice if the copy runs out too. So a run counts as failed only if it fails alone, in a copy of a worker
that has never called the model.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, NoReturn

from hpcabm.base.errors import StudyError
from hpcabm.base.opens import Opens, add_opens, noting_opens
from hpcabm.engine.exhaustion import is_near_a_limit, tells_of_full_disk, tells_of_shortage
from hpcabm.engine.watchdog import IN_COPIES, TIME_IS_UP, Verdicts, Watchdog
from hpcabm.engine.work import Piece, Request
from hpcabm.models.adaptors.forks import NO_ANSWER, CopyEnded, in_a_copy
from hpcabm.models.failures import Failure, Watch, describe_failure

LOOK_SECONDS = 0.1
FULL_DISK = "A disk is full, which is no fault of one run. Make room, let the model remove its files, and resume."
WORN_OUT = (
    "This process has run out of memory, files or threads, perhaps because earlier runs kept theirs, so the run was "
    "not counted as failed. Resume with workers that can be replaced, such as --workers 1: it is then made again "
    "in a fresh process."
)


class _Stop(BaseException):
    """Not an `Exception`, which would be recorded as the run's failure. The argument is the study's message."""


class Relief:
    """The watch of one task. `guard` keeps the time limit and the trace."""

    has_called: ClassVar[bool] = False
    """Whether this process has called a model."""
    next_look: ClassVar[float] = 0.0

    def __init__(self, guard: Watch, verdicts: Verdicts, *, in_driver: bool) -> None:
        self.guard, self.in_copies = guard, IN_COPIES in verdicts and not in_driver
        self.is_replaceable = not in_driver and _has_nanny()
        self.is_copy = self.is_last_try = False
        if isinstance(guard, Watchdog):
            guard.is_fresh = self.in_copies and not Relief.has_called

    def compute(self, request: Request, context: Any, first: int, stop: int) -> list[Piece]:
        if not self.in_copies:
            return self._compute(request, context, first, stop)
        self._look_ahead()
        try:
            pieces, opens = in_a_copy(partial(self._compute_as_copy, request, context, first, stop))
        except CopyEnded as ended:
            ran_out = ended.status == NO_ANSWER
            was_killed = ended.status < 0 and ended.status != -TIME_IS_UP
            if stop - first == 1 or not (ran_out or was_killed):
                self._end_like_the_copy(ran_out)
        else:
            add_opens(opens)
            return pieces
        middle = (first + stop) // 2
        pieces = self.compute(request, context, first, middle) + self.compute(request, context, middle, stop)
        return sorted(pieces, key=lambda piece: piece.first)

    @contextmanager
    def __call__(self, call: Failure) -> Iterator[None]:
        self._look_ahead()
        Relief.has_called = True
        try:
            with self.guard(call):
                yield
        except (Exception, SystemExit) as error:
            if not self.is_last_try and (tells_of_shortage(error) or is_near_a_limit()):
                self._make_way()
                raise _Stop(f"{WORN_OUT}\n{_told(error, call)}") from None
            if tells_of_full_disk(error):
                raise _Stop(f"{FULL_DISK}\n{_told(error, call)}") from None
            raise

    def _compute(self, request: Request, context: Any, first: int, stop: int) -> list[Piece]:
        try:
            return request.compute(context, first, stop, self)
        except _Stop as stop_:
            raise StudyError(*stop_.args) from None
        except Exception as error:  # The shortage may as well strike between two runs.
            if Relief.has_called and not self.is_last_try and tells_of_shortage(error):
                self._make_way()
                raise StudyError(f"{WORN_OUT}\n{type(error).__name__}: {error}") from None
            raise

    def _compute_as_copy(self, request: Request, context: Any, first: int, stop: int) -> tuple[list[Piece], Opens]:
        self.is_copy, self.is_last_try = True, stop - first == 1 and not Relief.has_called
        if isinstance(self.guard, Watchdog):
            self.guard.start_dumping()
        with noting_opens() as opens:
            return self._compute(request, context, first, stop), opens

    def _look_ahead(self) -> None:
        """Make way before the last of the memory is gone, when Dask's own threads would fail too."""
        if self.is_replaceable and Relief.has_called and not self.is_copy and time.monotonic() > Relief.next_look:
            Relief.next_look = time.monotonic() + LOOK_SECONDS
            if is_near_a_limit():
                self._make_way()

    def _make_way(self) -> None:
        """End this process, if another will take its place."""
        if self.is_copy:
            os._exit(NO_ANSWER)
        if self.is_replaceable:
            try:
                if isinstance(self.guard, Watchdog):
                    self.guard.note_exhaustion()
            finally:
                os._exit(1)

    def _end_like_the_copy(self, ran_out: bool) -> NoReturn:
        if not ran_out:
            os._exit(1)  # It hung or crashed: the driver reads the trace of a lost task.
        if not Relief.has_called:
            raise StudyError("One run's results do not fit a worker's memory. Give workers more, and resume.")
        self._make_way()
        raise StudyError(WORN_OUT)


def _has_nanny() -> bool:
    from distributed import get_worker

    return get_worker().nanny is not None


def _told(error: BaseException, call: Failure) -> str:
    failure = call | {"reason": f"raised {type(error).__name__}: {error}"}
    return f"It showed when {describe_failure(failure, with_traceback=False)}."
