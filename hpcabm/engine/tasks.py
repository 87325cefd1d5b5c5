"""What a worker does: step whole routines, or compute slices of requests."""

import os
import socket
import time
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hpcabm.base.errors import InputError, StudyError
from hpcabm.base.machine import Node, this_node
from hpcabm.base.opens import Opens, noting_opens
from hpcabm.engine.relief import Relief
from hpcabm.engine.watchdog import Verdicts, Watchdog, unguarded
from hpcabm.engine.work import Payload, Piece, Request, Routine, answer_label
from hpcabm.store.ledger import HELD_BYTES, bytes_of

HANDOVER_BYTES = 64 * 2**20
"""A routine whose answers pass this size is finished where it is, however long that takes."""


class Slice(NamedTuple):
    request: Request
    first: int
    stop: int

    @property
    def work(self) -> float:
        return self.request.work * (self.stop - self.first) / self.request.leaves


@dataclass(frozen=True)
class Task:
    key: str
    routines: list[Routine]
    slices: list[Slice]
    seconds: float
    """After this long, the task starts nothing new and returns what it has."""
    trace: Path | None
    """Where to note each call of the model, if calls are guarded."""
    limit: float | None
    verdicts: Verdicts
    driver: tuple[str, int]
    packages: tuple[str, ...] = ()
    """Those whose versions the outcome is to tell."""
    is_aside: bool = False
    """Whether it only tries the model, and is no part of the study's work."""


@dataclass
class Outcome:
    """Results in the order of the task's routines or slices. Whatever has none was not done."""

    records: list[Payload] = field(default_factory=list)
    handover: list[tuple[Any, Payload]] = field(default_factory=list)
    """The answers so far of the first routine without a record."""
    results: list[Payload | list[Piece]] = field(default_factory=list)
    """An answer for each slice that was a whole request, and pieces for each other."""
    work: float = 0.0
    seconds: float = 0.0
    error: Exception | None = None
    lost: bool = False
    opens: Opens = field(default_factory=Opens)
    """The user's files that the task opened."""
    node: Node | None = None


def this_process() -> tuple[str, int]:
    """Return the host's name and the process id."""
    return socket.gethostname(), os.getpid()


def perform(task: Task, context: Any) -> Outcome:
    """Do a task. An error comes back beside the work that was finished before it."""
    trace = task.trace if this_process() != task.driver else None
    if trace and trace.exists():  # Dask is repeating a task whose worker died: the driver must know.
        return Outcome(lost=True)
    outcome = Outcome(node=this_node(task.packages))
    started = time.monotonic()
    try:
        with (
            Watchdog(task.limit, task.verdicts, trace) if task.trace else nullcontext(unguarded) as guard,
            noting_opens() as outcome.opens,
        ):
            watch = Relief(guard, task.verdicts, in_driver=this_process() == task.driver)
            deadline = started + task.seconds
            record_bytes = 0
            for routine in task.routines:
                if not _step(routine, context, watch, deadline, outcome) or time.monotonic() > deadline:
                    break
                record_bytes += bytes_of(outcome.records[-1])
                if record_bytes >= HELD_BYTES:
                    break
            for piece in task.slices:
                outcome.results.append(_compute(piece, context, watch))
                outcome.work += piece.work
                if time.monotonic() > deadline:
                    break
    except (InputError, StudyError, OSError) as error:
        outcome.error = error
    outcome.seconds = time.monotonic() - started
    return outcome


def _compute(piece: Slice, context: Any, watch: Relief) -> Any:
    request, first, stop = piece
    pieces = watch.compute(request, context, first, stop)
    return request.combine(context, pieces) if stop - first == request.leaves else pieces


def _step(routine: Routine, context: Any, watch: Relief, deadline: float, outcome: Outcome) -> bool:
    """Step a routine to its end, or hand it back at the deadline. Return whether it ended."""
    steps, answers, size = routine.steps(context), None, 0
    while True:
        try:
            requests = steps.send(answers)  # type: ignore[arg-type]
        except StopIteration as end:
            outcome.records.append(end.value)
            outcome.handover = []
            return True
        answers = []
        for request in requests:
            if outcome.handover and time.monotonic() > deadline:
                return False
            answers.append(_compute(Slice(request, 0, request.leaves), context, watch))
            outcome.work += request.work
            size += bytes_of(answers[-1])
            if size <= HANDOVER_BYTES:
                outcome.handover.append((answer_label(request), answers[-1]))
            else:
                outcome.handover = []
