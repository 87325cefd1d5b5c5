"""The driver's loop: keep a bounded window of tasks in flight, and record what comes back."""

import random
import shutil
import time
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcabm.base import signals
from hpcabm.base.errors import StudyError
from hpcabm.engine import packing
from hpcabm.engine.pace import Kind, Pace
from hpcabm.engine.pools import Pool
from hpcabm.engine.stepper import Aside, Preview, Stepper, entries_of
from hpcabm.engine.tasks import Outcome, Slice, Task, this_process
from hpcabm.engine.watchdog import Coroner
from hpcabm.engine.work import RUN, Payload, Routine
from hpcabm.store.ledger import Ledger

MOST_LOSSES = 20
"""A single leaf whose worker is lost this often, with no verdict, stops the study."""
MOST_SAMPLED = 32
"""So many kinds of work in a wave are timed ahead of their turn."""


@dataclass
class Tally:
    """How far the engine has come, in the routines' unit of work."""

    unit: str = RUN
    left: float = 0.0
    done: float = 0.0
    """Work that this driver has had computed."""
    busy_seconds: float = 0.0
    """What `done` took, added up over workers."""
    slots: int = 0
    """How many tasks can run at once."""
    wanted: int = 0
    """How many workers the remaining work could keep busy."""
    unfinished: Counter[str] = field(default_factory=Counter)
    """The number of routines, by stage."""
    paces: dict[Kind, Pace] = field(default_factory=lambda: defaultdict(Pace))
    """Of the work in all units."""
    is_sampling: bool = False
    """Whether some kinds of work are yet to be timed ahead of their turn."""
    tasks: int = 0
    """How many have come back with work."""
    running: int = 0
    stage: str = ""
    family: int = 0
    """This and `stage` are those of the task that has been out longest."""
    last_seconds: float = 0.0
    longest_seconds: float = 0.0
    """Of the recent tasks."""
    last_sent: float = 0.0
    begun: float = 0.0
    """When the wave was."""
    quiet_since: float = 0.0
    """When the last result came, the wave began or the first worker joined, on the monotonic clock."""


@dataclass
class _Flight:
    task: Task
    family: int
    stage: str
    kind: Kind
    owners: list[Stepper]


class Engine:
    """Runs routines.

    Args:
        context: What routines and requests are given to work on. The pool holds the same for its workers.
        name: What the keys of its tasks start with.
        limits: For each family, the seconds that one call of the model may take, or `None`.
        traces: A scratch folder that all workers can write to. It is emptied.
        vet: Is shown each outcome before its results are recorded, and may raise.
        packages: Those whose versions each outcome is to tell.
    """

    def __init__(
        self,
        pool: Pool,
        context: Any,
        ledger: Ledger,
        *,
        name: str,
        limits: Sequence[float | None],
        traces: Path,
        vet: Callable[[Outcome], None],
        packages: tuple[str, ...] = (),
    ) -> None:
        self.pool, self.context, self.ledger = pool, context, ledger
        self.name, self.limits, self.traces, self.vet = name, limits, traces, vet
        self.packages = packages
        shutil.rmtree(traces, ignore_errors=True)
        traces.mkdir(exist_ok=True)
        self.tally = Tally()
        self.tallies = {RUN: self.tally}
        self.sampled: set[Kind] = set()
        self.to_sample: deque[Kind] = deque()
        self.speeds: dict[str, dict[int, packing.Cost]] = defaultdict(lambda: defaultdict(packing.Cost))
        self.coroner = Coroner()
        self.losses: Counter[tuple[str, str, int]] = Counter()
        self.waiting: deque[Routine] = deque()
        self.waiting_work = 0.0
        self.ready: deque[tuple[Stepper, Slice]] = deque()
        self.ready_work = 0.0
        self.widest, self.tracing = 1, 0
        self.last_seconds = 0.0
        self.flying: dict[str, _Flight] = {}

    @property
    def costs(self) -> dict[int, packing.Cost]:
        return self.speeds[self.tally.unit]

    def run(self, routines: Iterable[Routine], tick: Callable[[Tally], None], unit: str = RUN) -> None:
        """Finish all routines, whose work is counted in `unit`, calling `tick` several times a second."""
        before = self.tally
        self.tally = self.tallies.setdefault(unit, Tally(unit, paces=before.paces))
        self.tally.slots = before.slots
        for pace in self.tally.paces.values():
            pace.age()
        for routine in routines:
            self._count(routine, routine.work)
            self.tally.unfinished[routine.stage] += 1
            if self.ledger.has_begun(routine.key) or isinstance(routine, Preview | Aside):
                self._start(routine, self.ledger.recall(routine.key))
            else:
                self._wait([routine])
        self._choose_samples()
        self.tally.begun = self.tally.quiet_since = time.monotonic()
        while self.waiting or self.ready or self.flying:
            signals.check()
            self._fill()
            self._count_wanted()
            self._count_running()
            self.ledger.flush_if_due()
            tick(self.tally)
            if not (self.flying or self.waiting or self.ready):
                break
            errors = [self._land(key, outcome) for key, outcome in self.pool.collect(0.2)]
            for error in filter(None, errors):
                raise error
        self.tally.running = 0
        self.ledger.flush()

    # Sending

    def _fill(self) -> None:
        if not self.tally.slots:
            self.tally.quiet_since = time.monotonic()
        slots = self.tally.slots = self.pool.slots()
        while (self.ready or self.waiting) and len(self.flying) < self._window(slots):
            if self.to_sample and not self.tracing:
                self._send_sample(self.to_sample.popleft(), slots)
            elif self.ready:
                self._send_slices(slots)
            elif not self._send_whole(slots):
                self._start(self._take(), [])

    def _choose_samples(self) -> None:
        """Scenarios may differ widely in speed, so the time left is not known until each has had a few tasks."""
        kinds = [kind for kind, pace in self.tally.paces.items() if kind.unit == self.tally.unit and not pace.is_timed]
        if len(kinds) > MOST_SAMPLED:  # Even steps could fall in with the period of a grid.
            kinds = random.Random(0).sample(kinds, MOST_SAMPLED)
        self.to_sample = deque(kinds)
        self.sampled = set(kinds)

    def _send_sample(self, kind: Kind, slots: int) -> None:
        """Turn the queues until work of this kind is first, and send a task of it."""
        unit = self.tally.unit
        if not _turn(self.ready, (Kind.of(stepper.routine, unit) for stepper, _ in self.ready), kind):
            if not _turn(self.waiting, (Kind.of(routine, unit) for routine in self.waiting), kind):
                return
            if self._send_whole(slots):
                return
            self._start(self._take(), [])
            if not _turn(self.ready, (Kind.of(stepper.routine, unit) for stepper, _ in self.ready), kind):
                return
        self._send_slices(slots)

    def _window(self, slots: int) -> int:
        """While work is plentiful, a second task waits at each worker, so that none waits for the driver."""
        # A run that kills its worker also destroys the result before it. Dask would make that again in each fresh
        # process, so the run would never be judged in one.
        if self.tracing:
            return slots
        family = (self.ready[0][0].routine if self.ready else self.waiting[0]).family
        seconds = self.costs[family].seconds_for(self.waiting_work + self.ready_work)
        target = packing.target_seconds(slots)
        # Behind a long call that holds the GIL, a worker could not even hand over its last result.
        return 2 * slots if slots * target < seconds < float("inf") and self.last_seconds < 5 * target else slots

    def _send_whole(self, slots: int) -> bool:
        first = self.waiting[0]
        cost = self.costs[first.family]
        if not packing.travels_whole(cost, first.work, len(self.waiting) + len(self.flying), slots):
            return False
        room = cost.work_for(packing.task_seconds(slots, cost.seconds_for(self.waiting_work))) - first.work
        routines = [self._take()]
        while self.waiting and (other := self.waiting[0]).work <= room:
            if (other.family, other.stage) != (first.family, first.stage):
                break
            routines.append(self._take())
            room -= other.work
        self._send(first, slots, routines, [])
        return True

    def _send_slices(self, slots: int) -> None:
        first = self.ready[0][0].routine
        cost = self.costs[first.family]
        room = cost.work_for(packing.task_seconds(slots, cost.seconds_for(self.ready_work + self.waiting_work)))
        parts: list[tuple[Stepper, Slice]] = []
        while self.ready and len(parts) < packing.MOST_SLICES:
            stepper, piece = self.ready[0]
            alone = self._leaf(stepper, piece) in self.losses or isinstance(stepper.routine, Aside)
            head, rest = packing.cut(piece, 0 if alone else room)
            alike = (stepper.routine.family, stepper.routine.stage) == (first.family, first.stage)
            if parts and (alone or not alike or head.work > room):
                break
            self.ready.popleft()
            if rest:
                self.ready.appendleft((stepper, rest))
            self.ready_work -= head.work
            parts.append((stepper, head))
            room -= head.work
            if rest or alone:
                break
        self._send(first, slots, [], parts)

    def _send(self, like: Routine, slots: int, routines: list[Routine], parts: list[tuple[Stepper, Slice]]) -> None:
        key = f"{self.name}_{like.stage}-{uuid.uuid4().hex}"
        # For a while after a loss every call is traced, in case a run is to blame. Lost work goes out first.
        self.tracing = max(self.tracing - 1, 0)
        limit = self.limits[like.family]
        trace = self.traces / key if limit or self.tracing else None
        seconds = packing.target_seconds(slots) * (10 if routines else 3)
        slices = [piece for _, piece in parts]
        verdicts, is_aside = self.coroner.verdicts, isinstance(like, Aside)
        task = Task(key, routines, slices, seconds, trace, limit, verdicts, this_process(), self.packages, is_aside)
        kind = Kind.of(like, self.tally.unit)
        self.flying[key] = _Flight(task, like.family, like.stage, kind, [stepper for stepper, _ in parts])
        self.tally.last_sent = time.monotonic()
        self.pool.submit(task)

    # Receiving

    def _land(self, key: str, outcome: Outcome) -> Exception | None:
        flight = self.flying.pop(key)
        pace = self.tally.paces[flight.kind]
        left = pace.left
        error = self._record(flight, outcome)
        pace.measure(left - pace.left, outcome.seconds)
        if outcome.seconds:
            self._count_task(outcome.seconds)
        if flight.kind in self.sampled:
            if pace.is_timed:
                self.sampled.remove(flight.kind)
            elif flight.kind not in self.to_sample:
                self.to_sample.append(flight.kind)
        return error

    def _record(self, flight: _Flight, outcome: Outcome) -> Exception | None:
        task = flight.task
        self.vet(outcome)
        self.costs[flight.family].measure(outcome.work, outcome.seconds)
        self.tally.done += outcome.work
        self.tally.busy_seconds += outcome.seconds
        self.last_seconds = outcome.seconds or self.last_seconds
        parts = list(zip(flight.owners, task.slices, strict=True))
        for (stepper, piece), result in zip(parts, outcome.results, strict=False):
            if not isinstance(stepper.routine, Aside):
                self.ledger.record(stepper.routine.key, entries_of(piece, result))
        for routine, record in zip(task.routines, outcome.records, strict=False):
            self._finish(routine, record, 0.0)
        undone = task.routines[len(outcome.records) :]
        if outcome.handover:
            self.ledger.record(undone[0].key, outcome.handover)
        if outcome.error:
            return outcome.error
        if outcome.handover or (outcome.lost and undone):
            self._start(undone.pop(0), outcome.handover)
        self._wait(undone, first=True)
        for (stepper, piece), result in zip(parts, outcome.results, strict=False):
            before = stepper.done
            stepper.accept(piece, result)
            self._advance(stepper, before)
        self._queue(parts[len(outcome.results) :], first=True)
        return self._investigate(flight) if outcome.lost else None

    def _investigate(self, flight: _Flight) -> Exception | None:
        self.tracing = 4 * self.tally.slots + 50
        task = flight.task
        if (task.trace and self.coroner.examine(task.trace)) or not task.slices:
            return None
        leaf = self._leaf(flight.owners[0], task.slices[0])
        self.losses[leaf] += 1
        if self.losses[leaf] < MOST_LOSSES:
            return None
        return StudyError(
            f"One run of {leaf[0]} ({leaf[1]}) lost its worker {MOST_LOSSES} times. It may need more time or "
            "memory than a worker has: give workers more, or make the run smaller."
        )

    # Keeping count

    def _start(self, routine: Routine, earlier: list[tuple[Any, Payload]]) -> None:
        self._advance(Stepper(routine, self.context, earlier), 0.0)

    def _advance(self, stepper: Stepper, before: float) -> None:
        needed = stepper.advance()
        self.widest = max(self.widest, sum(piece.stop - piece.first for piece in needed))
        self._queue([(stepper, piece) for piece in needed])
        work = stepper.routine.work
        self._count(stepper.routine, min(before, work) - min(stepper.done, work))
        if stepper.record is not None:
            self._finish(stepper.routine, stepper.record, min(stepper.done, work))

    def _finish(self, routine: Routine, record: Payload, counted: float) -> None:
        if isinstance(routine, Preview):
            self.ledger.remind(routine.key, routine.entries)
        elif isinstance(routine, Aside):
            routine.record = record
        else:
            self.ledger.finish(routine.key, record)
        self._count(routine, counted - routine.work)
        self.tally.unfinished[routine.stage] -= 1

    def _count(self, routine: Routine, work: float) -> None:
        """Add to the work that is left."""
        if work:
            self.tally.left += work
            self.tally.paces[Kind.of(routine, self.tally.unit)].left += work

    def _count_task(self, seconds: float) -> None:
        tally = self.tally
        tally.quiet_since = time.monotonic()
        tally.last_seconds = seconds
        fading = 1 - 0.1 / max(tally.slots, 1)  # By a tenth each time that all workers have reported.
        tally.longest_seconds = max(seconds, fading * tally.longest_seconds)
        tally.tasks += 1

    def _count_running(self) -> None:
        tally = self.tally
        tally.is_sampling = bool(self.sampled)
        tally.running = min(len(self.flying), tally.slots)
        if oldest := next(iter(self.flying.values()), None):
            tally.stage = oldest.stage
            tally.family = oldest.family

    def _count_wanted(self) -> None:
        """Count by the widest round, not this one, so that workers are held between generations."""
        most = self.widest * self.tally.unfinished.total()
        speed = self.tally.busy_seconds / self.tally.done if self.tally.done else float("inf")
        worth = self.tally.left * speed / 10 if self.tally.left > 0 else 0  # Ten seconds for each.
        self.tally.wanted = max(int(min(most, worth)), 1)

    def _take(self) -> Routine:
        self.waiting_work -= self.waiting[0].work
        return self.waiting.popleft()

    def _wait(self, routines: list[Routine], *, first: bool = False) -> None:
        if first:
            self.waiting.extendleft(reversed(routines))
        else:
            self.waiting.extend(routines)
        self.waiting_work += sum(routine.work for routine in routines)

    def _queue(self, parts: list[tuple[Stepper, Slice]], *, first: bool = False) -> None:
        if first:
            self.ready.extendleft(reversed(parts))
        else:
            self.ready.extend(parts)
        self.ready_work += sum(piece.work for _, piece in parts)

    @staticmethod
    def _leaf(stepper: Stepper, piece: Slice) -> tuple[str, str, int]:
        return stepper.routine.key, piece.request.key, piece.first


def _turn(queue: deque[Any], kinds: Iterable[Kind], wanted: Kind) -> bool:
    """Rotate a queue to its first item of a kind. Return whether it has one."""
    place = next((place for place, kind in enumerate(kinds) if kind == wanted), None)
    queue.rotate(-(place or 0))
    return place is not None
