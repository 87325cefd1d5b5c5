"""One stretch of a driver's work on a store, from claiming it to letting it go."""

import re
import signal
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

from hpcabm.base import signals
from hpcabm.base.errors import StudyError
from hpcabm.cluster.local import LocalWorkers
from hpcabm.cluster.schedulers.terms import SchedulerError
from hpcabm.cluster.site import Site
from hpcabm.cluster.workers import Workers
from hpcabm.driver.assurance import Assurance
from hpcabm.driver.description import Plan
from hpcabm.driver.forecast import Forecaster
from hpcabm.driver.machines import Machines, refuse_unseen_store
from hpcabm.driver.opening import ACCEPTED, claimed, hold_against
from hpcabm.driver.own_process import like_a_worker
from hpcabm.driver.progress import REACHED, Monitor
from hpcabm.driver.reconcile import note_versions
from hpcabm.engine.engine import Engine, Tally
from hpcabm.engine.pace import Kind
from hpcabm.engine.pools import DaskPool, InProcess, Pool
from hpcabm.engine.stepper import Aside
from hpcabm.engine.tasks import Outcome
from hpcabm.engine.work import Payload, Routine
from hpcabm.job.scenario import Scenario
from hpcabm.results.labels import duration, scenario_names
from hpcabm.simulation.budget import Budget
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.tables import ScenarioTables
from hpcabm.simulation.trials import TRIAL
from hpcabm.store.ledger import Ledger
from hpcabm.store.store import Store
from hpcabm.studies.study import Study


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
    with claimed(plan, store, options.patience) as claim, like_a_worker():
        plan, description = hold_against(plan, store, options.accept_model_change)
        with suppress(SchedulerError):  # Here there may be no batch system at all.
            Site(store).cancel("worker")
        Session(plan, store, description, options).conduct(Ledger(store, claim))


class Session:
    def __init__(self, plan: Plan, store: Store, description: dict[str, Any], options: Options) -> None:
        self.plan, self.store, self.description, self.options = plan, store, description, options
        self.context = plan.context
        self.stack = ExitStack()
        self.was_complete = bool(description["complete"])
        """Then no work waits, and all kept runs are read to check them."""
        self.engine: Engine | None = None
        self.workers, self.had_workers, self.has_worked = options.workers, False, False
        self.has_begun = False
        """Whether the study itself has asked for work."""

    def conduct(self, ledger: Ledger) -> None:
        status = self.store.note("status")
        self.ledger = ledger
        self.simulators = [self._simulator(scenario) for scenario in self.plan.scenarios]
        reached = 0.0 if self.was_complete else self.store.note(REACHED).get("share", 0.0)
        self.forecaster = Forecaster(self.simulators, reached)
        self.monitor = Monitor(self.store, self.forecaster, self.plan.names, show=self.options.progress)
        started = time.monotonic()
        is_untouched = True
        with self.stack:
            if self.workers:
                self.stack.callback(self.workers.close)
            try:
                self.monitor.say(self.plan.headline(self.store))
                self._reopen()
                is_untouched = False
                self._run_rounds()
                self._finish()
            except BaseException as error:
                with suppress(OSError, StudyError):  # The first error is the one to report.
                    ledger.close(complete=False)
                    if self.has_begun:
                        self._save(afresh=True)
                interrupted = isinstance(error, KeyboardInterrupt)
                self.monitor.close(*(("interrupted", None) if interrupted else ("failed", str(error))))
                raise
            else:
                self.monitor.close("complete")
                is_untouched = not self.has_begun
            finally:
                if is_untouched and status.get("state") == "complete":
                    self.store.write_note("status", status)
        self.monitor.say(
            f"Done in {duration(time.monotonic() - started)}." if self.has_begun else "Nothing left to do."
        )

    def _reopen(self) -> None:
        """Hold the model against the store's runs, and only then put the job into the store."""
        accepts_change = self.description.pop(ACCEPTED, False) or self.options.accept_model_change
        self.machines = Machines(self.description, self.monitor.say, accepts_change=accepts_change)
        self.assurance = Assurance(
            self,
            self.monitor.say,
            accepts_change=accepts_change,
            side_by_side=self.workers is not None,
            more_may_join=self.workers is not None and type(self.workers) not in (Workers, LocalWorkers),
            deadline=self.options.deadline,
        )
        if not (self.plan.as_stored and self.was_complete) or self.assurance.accepts_change:
            history, witnesses = self.description["history"], self.assurance.witnesses
            self.assurance.compare()
            if self.assurance.failure and self.was_complete:
                raise self.assurance.failure
            # A difference that was accepted is not to be asked about again.
            if (self.description["history"], self.assurance.witnesses) != (history, witnesses):
                self.assurance.rehearse()
                self.description |= self.assurance.describe(afresh=True)
        if self.description != self.store.describe():
            self.store.redescribe(self.description)

    def _begin(self) -> None:
        """Get ready for the study's first work."""
        if self.plan.as_stored and self.was_complete:
            self.assurance.compare()
        if self.assurance.failure:
            raise self.assurance.failure
        witnesses = self.assurance.witnesses
        self.assurance.rehearse()
        self.has_worked |= self.assurance.witnesses != witnesses
        if note_versions(self.description):
            self.monitor.say("Warning: this store was begun under other versions, and will be mixed.")
        self.description["complete"], self.has_begun = False, True
        self._save(afresh=self.engine is not None)  # Before any run, the model's own files look like inputs.

    def _finish(self) -> None:
        self.monitor.turn_to("closing the store")
        if self.assurance.failure:
            raise self.assurance.failure
        if not self.engine:
            self._take_over()
        self.ledger.close(complete=True)
        if not self.description["complete"]:
            self.description["complete"] = True
            self._save(afresh=True)
        if self.has_begun or not self.plan.as_stored:
            self.assurance.tell_of_uncompared()

    def _save(self, *, afresh: bool) -> None:
        self.description |= self.assurance.describe(afresh=afresh)
        if self.has_begun:
            self.description["machines"] = list(self.machines.known)
        self.store.redescribe(self.description)

    def _vet(self, outcome: Outcome) -> None:
        refuse_unseen_store(outcome, self.store)
        is_new_machine = outcome.node is not None and self.machines.vet(outcome.node)
        is_new_file = self.assurance.vet(outcome.opens)
        if (is_new_machine or is_new_file) and self.has_begun:
            self._save(afresh=False)

    def _simulator(self, scenario: Scenario) -> Simulator:
        tables = ScenarioTables(self.ledger, scenario.index, checks_all_runs=self.was_complete)
        budget = Budget(self.plan.study.most_runs(scenario))
        say = partial(self._say, scenario.index)
        return Simulator(scenario, tables, budget, say, self.plan.study.outlook(scenario))

    def _say(self, scenario: int, message: str) -> None:
        name = scenario_names([other.labels for other in self.plan.scenarios])[scenario]
        self.monitor.say(f"With {name}: {message}" if name else message)

    def _run_rounds(self) -> None:
        """Run the next wave of every scenario together until all have ended, so that they share the workers."""
        if not self.store.holds_work():  # Then work is sure to come, and a fault in the model should show first.
            self._begin()
        self.monitor.turn_to("laying out the work")
        for step in joint_waves(self.plan.study, self.simulators):
            for number, wave in enumerate(step, 1):
                self.forecaster.queued = work_of(step[number:])
                self._run(list(wave.routines), wave.unit)

    def _run(self, routines: list[Routine], unit: str) -> None:
        if routines:
            self.assurance.compare_unfinished(routines)
            if not self.has_begun:
                self._begin()
            self.engine = self.engine or self._start()
            self.engine.run(routines, self._tick, unit)
            self.monitor.turn_to("deciding what comes next")

    def run_aside(self, routines: Iterable[Any]) -> list[Payload]:
        if asides := [Aside(routine) for routine in routines]:
            self.engine = self.engine or self._start()
            self.engine.run(asides, self._tick, TRIAL)
            self.monitor.turn_to("laying out the work")
        return [aside.record for aside in asides]

    def _start(self) -> Engine:
        pool: Pool = InProcess(self.context)
        if self.workers:
            self.monitor.turn_to("starting workers")
            self.workers.start()
            pool = DaskPool(self.workers.client, self.context)
            self.monitor.point_to(self.workers.directions())
        self.stack.callback(pool.close)
        self._take_over()
        limits = [scenario.time_limit for scenario in self.context]
        name = re.sub(r"\W+", "_", self.store.path.stem)
        traces = self.store.work / "traces"
        return Engine(
            pool,
            self.context,
            self.ledger,
            name=name,
            limits=limits,
            traces=traces,
            vet=self._vet,
            packages=self.machines.packages,
        )

    def _take_over(self) -> None:
        """Remove a driver that still waits in the queue, now that this one is sure to work."""
        with suppress(SchedulerError):
            for job in Site(self.store).cancel("driver"):
                self.monitor.say(f"Removed job {job.id}, an earlier driver of this store, from the queue.")
        self.options.on_start()

    def _tick(self, tally: Tally) -> None:
        self.had_workers |= bool(tally.slots)
        self.has_worked |= tally.done > 0 and tally.unit != TRIAL
        if self.ledger.claim.stop_asked:
            raise signals.Interrupted(signal.SIGTERM)
        if self.options.deadline and time.monotonic() > self.options.deadline:
            raise OutOfTime(self.has_worked, self.had_workers)
        self.monitor.update(tally, self.workers.tend(tally) if self.workers else {})


def joint_waves(study: Study[Any], simulators: Sequence[Simulator]) -> Iterator[list[Wave]]:
    """Yield the next waves of all scenarios, joined into one for each unit of work."""

    def rounds(simulator: Simulator) -> Iterator[Wave]:
        yield from study.rounds(simulator)
        simulator.outlook.close()

    for waves in zip_longest(*map(rounds, simulators), fillvalue=Wave([])):
        units = dict.fromkeys(wave.unit for wave in waves)
        yield [Wave([own for wave in waves if wave.unit == unit for own in wave.routines], unit) for unit in units]


def work_of(waves: Sequence[Wave]) -> dict[Kind, float]:
    work: dict[Kind, float] = {}
    for wave in waves:
        for routine in wave.routines:
            kind = Kind.of(routine, wave.unit)
            work[kind] = work.get(kind, 0) + routine.work
    return work
