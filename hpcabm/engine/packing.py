"""How much work goes into a task."""

import math
import os
from dataclasses import dataclass

from hpcabm.engine.tasks import Slice

SHORTEST = 0.05
"""Seconds. Below this, Dask's few milliseconds for a task begin to count."""
LONGEST = 120.0
"""Seconds. A worker that is killed loses its task, and so half of this on average."""
TASKS_A_SECOND = 20
"""What the driver is to see at most, until tasks are `LONGEST`. Most of its time is then left for their results."""
TASK_COST = 0.005
"""About the seconds of the driver's and the scheduler's CPU that one task takes."""
GROWTH = 16
"""A task is at most this many times the largest yet measured, so that one poor measurement is cheap."""
MOST_SLICES = 2000


@dataclass
class Cost:
    """The measured speed of one family of routines. Recent tasks count most."""

    seconds: float = 0.0
    work: float = 0.0
    largest: float = 0.0

    def measure(self, work: float, seconds: float) -> None:
        if work > 0:
            memory = 0.7 * min(1.0, self.largest / work) ** 2  # First calls also compile; forget them fast.
            self.seconds = memory * self.seconds + max(seconds, 1e-6)
            self.work = memory * self.work + work
            self.largest = max(self.largest, work)

    def seconds_for(self, work: float) -> float:
        return work * self.seconds / self.work if self.work else float("inf")

    def work_for(self, seconds: float) -> float:
        return min(seconds * self.work / self.seconds, GROWTH * self.largest) if self.work else 0.0


def target_seconds(slots: int) -> float:
    """Aim at one second, and at longer tasks where that keeps the driver to `TASKS_A_SECOND`."""
    return min(max(slots / TASKS_A_SECOND, 1.0), LONGEST)


def task_seconds(slots: int, waiting: float) -> float:
    """Shorten tasks as the `waiting` seconds of work run out, so that all workers end together.

    Sending n tasks and waiting for the last takes n x `TASK_COST` + `waiting` / n, which shorter ones would only raise.
    """
    worthwhile = math.sqrt(TASK_COST * min(max(waiting, 0), TASK_COST * slots**2))
    return max(min(target_seconds(slots), max(waiting / (2 * slots), worthwhile)), SHORTEST)


def travels_whole(cost: Cost, work: float, left: int, slots: int) -> bool:
    """Whether a routine is cheap enough for one task, given that `left` routines remain for `slots`."""
    if forced := os.environ.get("HPCABM_PACKING"):
        return forced == "whole"
    if left < slots:
        return work <= cost.work_for(10 * SHORTEST)
    # It cannot be shortened as work runs out, so the end of a wave may wait for all of it.
    return work <= cost.work_for(max(1.6 * target_seconds(slots), 4.0))


def cut(piece: Slice, work: float) -> tuple[Slice, Slice | None]:
    """Cut about `work` off the front of a slice: at least one leaf, and whole strides where they fit."""
    request, first, stop = piece
    leaves = max(int(work * request.leaves / request.work + 1e-9), 1)
    if first + leaves >= stop:
        return piece, None
    end = first + leaves
    if end - end % request.stride > first:
        end -= end % request.stride
    return Slice(request, first, end), Slice(request, end, stop)
