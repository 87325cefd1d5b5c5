"""The first rounds of a study whose size is open, made in a scratch store to see how large it will be."""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hpcabm.base.errors import StudyError
from hpcabm.driver.description import Plan
from hpcabm.driver.forecast import Forecaster
from hpcabm.driver.session import joint_waves, work_of
from hpcabm.engine.engine import Engine, Tally
from hpcabm.engine.pools import InProcess
from hpcabm.engine.work import RUN
from hpcabm.simulation.budget import Budget
from hpcabm.simulation.simulator import Simulator
from hpcabm.simulation.tables import ScenarioTables
from hpcabm.store.ledger import Ledger
from hpcabm.store.store import Store

USUAL_SECONDS = 2.0
"""Rounds that only improve the guess are made while they fit into this."""
MOST_SECONDS = 20.0
"""What the rounds may take without which there is no guess."""
FEWEST_RUNS = 5
"""So many are allowed for each scenario, however slow the model is."""


class Likely(NamedTuple):
    runs: float
    seconds: float
    """For which they hold a worker."""
    judged_from: float
    """The runs that were made to tell."""


class _TooSlow(Exception):
    """The pilot has used up its time."""


def likely_size(plan: Plan, run_seconds: Mapping[int, float]) -> Likely | None:
    """Return the likely size of the whole study, or `None` if it would take too long to tell.

    Args:
        run_seconds: The time of one run, by the index of each scenario that is to stand for all.

    Raises:
        StudyError: The study itself would stop in these rounds.
    """
    study = plan.study
    chosen = list(run_seconds)
    if any(map(study.reads_other_scenarios, plan.scenarios)):
        chosen = list(range(len(plan.scenarios)))
    one_each = sum(run_seconds.values()) * len(chosen) / len(run_seconds)
    lanes = plan.scenarios[0].model.lanes if study.fills_lanes(plan.scenarios[0]) else 1
    allowed = max(MOST_SECONDS, (FEWEST_RUNS + 1) * lanes * sum(run_seconds.values()))
    affordable = max(int(MOST_SECONDS / 2 / max(one_each, 1e-9)), FEWEST_RUNS)
    plan = replace(plan, scenarios=[study.with_first_round(scenario, affordable) for scenario in plan.scenarios])
    if one_each * max(study.cost_range(plan.scenarios[index])[0] for index in chosen) > allowed:
        return None
    deadline = time.monotonic() + 2 * allowed
    try:
        with _scratch(plan) as ledger:
            found = _make_rounds(plan, chosen, ledger, allowed, deadline)
    except _TooSlow:
        return None
    except StudyError:
        if time.monotonic() > deadline - allowed:  # A long run was cut off.
            return None
        raise
    scale = len(plan.scenarios) / len(chosen)
    return Likely(found.runs * scale, found.seconds * scale, found.judged_from) if found else None


@contextmanager
def _scratch(plan: Plan) -> Iterator[Ledger]:
    with tempfile.TemporaryDirectory(prefix="hpcabm-check-") as folder:
        store = Store(Path(folder, "pilot.zarr"))
        claim = store.claim()
        try:
            store.create(plan.describe(), plan.panels())
            ledger = Ledger(store, claim)
            try:
                yield ledger
            finally:
                ledger.close(complete=False)
        finally:
            claim.release()


def _make_rounds(plan: Plan, chosen: list[int], ledger: Ledger, allowed: float, deadline: float) -> Likely | None:
    study, context, started = plan.study, plan.context, time.monotonic()
    simulators = [
        Simulator(
            scenario,
            ScenarioTables(ledger, scenario.index, checks_all_runs=False),
            Budget(study.most_runs(scenario)),
            lambda _: None,
            study.outlook(scenario),
        )
        for scenario in (plan.scenarios[index] for index in chosen)
    ]
    limits = [scenario.time_limit for scenario in context]
    if simulators[0].outlook.unit != RUN:  # Nothing else would end a long run in time.
        limits = [min(limit or allowed, allowed) for limit in limits]
    traces = ledger.store.work / "traces"
    engine = Engine(InProcess(context), context, ledger, name="pilot", limits=limits, traces=traces, vet=lambda _: None)
    forecaster = Forecaster(simulators)

    def tick(tally: Tally) -> None:
        is_cut_off = tally.unit != RUN and tally.longest_seconds >= allowed  # Under `skip`, that raises nothing.
        if is_cut_off or time.monotonic() > deadline:
            raise _TooSlow

    made = 0.0
    for step in joint_waves(study, simulators):
        forecaster.queued = work_of(step)
        if forecaster.likely_runs() is not None:
            paces = engine.tally.paces
            due = sum(work * (paces[kind].price or 0) for kind, work in forecaster.queued.items())
            if time.monotonic() + due > started + USUAL_SECONDS:
                break
        for wave in step:
            engine.run(wave.routines, tick, wave.unit)
            tick(engine.tally)
        made = sum(simulator.budget.spent for simulator in simulators)
    else:
        forecaster.queued = {}
    runs, costs = forecaster.likely_runs(), forecaster.costs(engine.tally)
    if runs is None or costs.ahead is None:
        return None
    return Likely(runs, engine.tally.busy_seconds + costs.ahead, made)
