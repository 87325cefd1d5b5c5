"""How much of each kind of work is left, and how long it takes."""

from dataclasses import dataclass
from typing import NamedTuple

from hpcabm.engine.work import RUN, Routine

ENOUGH_TASKS = 4
ENOUGH_SECONDS = 0.3
LONG_SECONDS = 10.0
"""Beside a task of this length, what a first call spends on loading and compiling counts for little."""
MEMORY = 0.998
"""The weight that earlier tasks keep with each new one."""
WAVE_MEMORY = 0.25
"""And with each new wave, whose runs may lie elsewhere in the ranges."""
NOTHING = 1e-6
"""Work that only rounding has left."""


class Kind(NamedTuple):
    """Work that costs about the same for each unit. A model's runs are of one kind in all stages."""

    unit: str
    family: int
    stage: str = ""

    @classmethod
    def of(cls, routine: Routine, unit: str) -> "Kind":
        return cls(unit, routine.family, "" if unit == RUN else routine.stage)


@dataclass
class Pace:
    """Work counts as it was laid out, so a search that ends early makes the others of its kind look cheaper."""

    left: float = 0.0
    done: float = 0.0
    """By this driver."""
    tasks: int = 0
    timed_seconds: float = 0.0
    timed_work: float = 0.0

    def measure(self, work: float, seconds: float) -> None:
        if not seconds:  # The task was lost.
            return
        was_warming_up = self.tasks == 1 and self.timed_seconds < LONG_SECONDS and work > 0
        memory = 0.0 if was_warming_up else MEMORY
        self.timed_seconds = memory * self.timed_seconds + seconds
        self.timed_work = memory * self.timed_work + work
        self.done += work
        self.tasks += 1

    def age(self) -> None:
        """Let the tasks so far count for less, now that a new wave begins."""
        if self.tasks > ENOUGH_TASKS and self.timed_seconds > ENOUGH_SECONDS:
            self.timed_seconds *= WAVE_MEMORY
            self.timed_work *= WAVE_MEMORY

    @property
    def is_timed(self) -> bool:
        """Whether more tasks would tell little more, or none is to come."""
        seconds = ENOUGH_SECONDS if self.tasks > 1 else LONG_SECONDS
        return self.tasks >= ENOUGH_TASKS or self.timed_seconds >= seconds or self.left < NOTHING

    @property
    def price(self) -> float | None:
        """The seconds for which a unit of work holds a worker, once that is known."""
        return self.timed_seconds / self.timed_work if self.is_timed and self.timed_work > 0 else None
