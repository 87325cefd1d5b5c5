"""One stretch of a driver's work on a store, from claiming it to letting it go."""

import re
import signal
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hpcabm.base import signals
from hpcabm.base.errors import StudyError
from hpcabm.cluster.queues import QueueError
from hpcabm.cluster.site import Site
from hpcabm.cluster.workers import Workers
from hpcabm.driver.description import Plan
from hpcabm.driver.opening import claimed, open_study
from hpcabm.driver.progress import Monitor
from hpcabm.driver.reconcile import note_versions
from hpcabm.engine.engine import Engine, Tally
from hpcabm.engine.pools import DaskPool, InProcess, Pool
from hpcabm.engine.stepper import Preview
from hpcabm.engine.work import RUN, Payload, Routine
from hpcabm.models.global_random import leaving_globals_alone
from hpcabm.report.labels import scenario_names
from hpcabm.report.status_text import duration
from hpcabm.store.ledger import Ledger
from hpcabm.store.store import Store, table_name
from hpcabm.store.table import Layout, Table


@dataclass(frozen=True)
class Options:
    workers: Workers | None
    """Started when they are first needed; `None` runs the model in this process."""
    progress: bool = True
    accept_model_change: bool = False
    deadline: float | None = None
    """When to stop, on the monotonic clock."""
    patience: float = 0.0
    """How many seconds to wait for another driver to let go of the store."""
    on_start: Callable[[], None] = lambda: None


class OutOfTime(StudyError):
    """The deadline has come. The arguments say whether any run had finished, and any worker been there."""

    def __str__(self) -> str:
        return "The driver reached its walltime."


def conduct(plan: Plan, store: Store, options: Options) -> None:
    """Start the study in `store`, or carry on with it."""
    with claimed(plan, store, options.patience) as claim, threadpool_limits(1), leaving_globals_alone():
        plan, description = open_study(plan, store, options.accept_model_change)
        with suppress(QueueError):  # Here there may be no batch system at all.
            Site(store).cancel("worker")
        Session(plan, store, description, options).conduct(Ledger(store, claim))


class Session:
    def __init__(self, plan: Plan, store: Store, description: dict[str, Any], options: Options) -> None:
        self.plan, self.store, self.description, self.options = plan, store, description, options
        self.scenarios = plan.scenarios
        self.context = [*plan.scenarios, *(candidate for s in plan.scenarios for candidate in s.candidates)]
        self.stack = ExitStack()
        self.was_complete = bool(description["complete"])
        """Then no work waits, and all kept runs are read to check them."""
        self.engine: Engine | None = None
        self.workers, self.had_workers, self.has_worked = options.workers, False, False

    def conduct(self, ledger: Ledger) -> None:
        self.ledger, self.monitor = ledger, Monitor(self.store, show=self.options.progress)
        started = time.monotonic()
        self.monitor.say(self.plan.headline(self.store))
        with self.stack:
            try:
                self.plan.study.conduct(self)
                if not self.engine:
                    self._take_over()
                ledger.close(complete=True)
                self.store.redescribe(self.description | {"complete": True})
            except BaseException as error:
                with suppress(OSError, StudyError):  # The first error is the one to report.
                    ledger.close(complete=False)
                interrupted = isinstance(error, KeyboardInterrupt)
                self.monitor.close(*(("interrupted", None) if interrupted else ("failed", str(error))))
                raise
            self.monitor.close("complete")
        self.monitor.say(f"Done in {duration(time.monotonic() - started)}." if self.engine else "Nothing left to do.")

    def lay_out(self, scenario: int, stage: str, layout: Layout) -> tuple[Table, list[int]]:
        table = self.grow(scenario, stage, layout)
        return table, np.flatnonzero(~table.verify(quick=not (self.was_complete or layout.read_back))).tolist()

    def grow(self, scenario: int, stage: str, layout: Layout) -> Table:
        signals.check()
        return self.ledger.lay_out(table_name(scenario, stage), layout)

    def is_whole(self, scenario: int, stage: str) -> bool:
        folder = self.store.path / table_name(scenario, stage)
        return Table.exists(folder) and bool(Table(folder).verify().all())

    def write(self, scenario: int, stage: str, layout: Layout, record: Payload) -> None:
        self.ledger.write(table_name(scenario, stage), layout, record)

    def derive(self, scenario: int, stage: str, layout: Layout) -> list[int]:
        if (table := self.store.table(scenario, stage)) and table.attributes["basis"] != layout.attributes["basis"]:
            self.discard(scenario, stage)
        return self.lay_out(scenario, stage, layout)[1]

    def discard(self, scenario: int, stage: str) -> None:
        self.ledger.discard(table_name(scenario, stage))

    def say(self, scenario: int, message: str) -> None:
        name = scenario_names([other.labels for other in self.scenarios])[scenario]
        self.monitor.say(f"With {name}: {message}" if name else message)

    def run(self, routines: Iterable[Routine], unit: str = RUN) -> None:
        if routines := list(routines):
            self.engine = self.engine or self._start()
            self.engine.run(routines, self._tick, unit)

    def preview(self, routines: Iterable[Routine]) -> list[list[Payload]]:
        previews = [Preview(routine) for routine in routines]
        self.run(previews)
        return [[answer for _, answer in preview.entries] for preview in previews]

    def _start(self) -> Engine:
        if note_versions(self.description):
            self.monitor.say("Warning: this store was begun under other versions, and will be mixed.")
        self.description["complete"] = False
        self.store.redescribe(self.description)
        pool: Pool = InProcess(self.context)
        if self.workers:
            self.stack.callback(self.workers.close)
            self.workers.start()
            pool = DaskPool(self.workers.client, self.context)
            self.monitor.point_to(self.workers.directions())
        self.stack.callback(pool.close)
        self._take_over()
        # A program's time limit is kept by ending the program, and its worker lives on.
        limits = [None if s.spec.model.command else s.spec.model.timeout for s in self.context]
        name = re.sub(r"\W+", "_", self.store.path.stem)
        return Engine(pool, self.context, self.ledger, name=name, limits=limits, traces=self.store.work / "traces")

    def _take_over(self) -> None:
        """Remove a driver that still waits in the queue, now that this one is sure to work."""
        with suppress(QueueError):
            for job in Site(self.store).cancel("driver"):
                self.monitor.say(f"Removed job {job.id}, an earlier driver of this store, from the queue.")
        self.options.on_start()

    def _tick(self, tally: Tally) -> None:
        self.had_workers |= bool(tally.slots)
        self.has_worked |= tally.done > 0
        if self.ledger.claim.stop_asked:
            raise signals.Interrupted(signal.SIGTERM)
        if self.options.deadline and time.monotonic() > self.options.deadline:
            raise OutOfTime(self.has_worked, self.had_workers)
        self.monitor.update(tally, self.workers.tend(tally) if self.workers else {})
