"""Rounds of runs for a transient query, and the same runs taken through the stopping rule again."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcabm.job.scenario import Scenario
from hpcabm.results.view import View
from hpcabm.simulation.batches import Batch, Reduced, Reducing, RoundReducer
from hpcabm.simulation.failures import RunCount
from hpcabm.simulation.points import OnePoint
from hpcabm.simulation.queried_runs import QueryRequest
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun, first_row, good_groups
from hpcabm.stats.sequential import Sequential, next_total
from hpcabm.store.table import Layout, Table
from hpcabm.studies.query.settings import STAGE, QuerySettings
from hpcabm.studies.stopping import RULE, likely_total, own_stream, row_runs

FRUITLESS_RUNS = 500
"""No more are made for answers that have had no value in so many."""
PURPOSE = "transient"
"""Of the stream. A query so has the very runs of that study."""


@dataclass(frozen=True)
class Answered(RoundReducer[OnePoint]):
    """A question that sits out has NaN for its `value` and its `steps`."""

    asked: tuple[int, ...]

    @classmethod
    def of(cls, is_asked: np.ndarray) -> "Answered":
        return cls(tuple(np.flatnonzero(is_asked).tolist()))

    def batch_size(self, scenario: Scenario[QuerySettings]) -> int:
        return row_runs(scenario)

    def layout(self, scenario: Scenario[QuerySettings], runs: int, batch_size: int) -> Layout:
        questions = scenario.spec.study.query.questions
        names = [own.text if value is None else f"{own.text} at {value:.15g}" for own, _, value in questions]
        sizes: dict[str, Any] = {"run_of_batch": batch_size, "quantity": names}
        columns = {"value": ("run_of_batch", "quantity"), "steps": ("quantity",)}
        return Layout("batch", runs // batch_size, sizes, columns, attributes=RULE)

    def is_current(self, table: Table, rows: range) -> np.ndarray:
        """Observing may draw random numbers, so a row that answered more questions will not do either."""
        was_asked = ~np.isnan(table.read("steps", rows=rows)["steps"])
        return (was_asked == np.isin(np.arange(was_asked.shape[1]), self.asked)).all(axis=1)

    def reduce(self, scenario: Scenario[QuerySettings], batch: Batch[OnePoint]) -> Reducing:
        which = zlib.crc32(repr(self.asked).encode())
        key = f"runs {batch.runs.start}:{batch.runs.stop} of stream {batch.stream}, questions {which}"
        (answer,) = yield [QueryRequest(key, batch.family, batch.stream, batch.runs, self.asked)]
        questions = len(scenario.spec.study.query.questions)
        values = np.full((len(batch.runs), questions), np.nan)
        values[:, self.asked] = answer["value"]
        steps = np.full(questions, np.nan)
        steps[list(self.asked)] = answer["steps"]
        return Reduced({"value": batch.as_row(values), "steps": steps}, RunCount.read(answer))


def transient_rounds(simulator: Simulator[QuerySettings]) -> Iterator[Wave]:
    """A round's size and its questions follow from the runs before it alone."""
    scenario = simulator.scenario
    study = scenario.spec.study
    tracker = study.tracker()
    stream = own_stream(scenario, PURPOSE)
    longest = np.zeros(len(tracker.closed))
    rows = range(0)
    total = min(study.block, study.max_runs)
    while not tracker.closed.all() and simulator.budget.left > 0:
        answered = Answered.of(~tracker.closed)
        rows = range(rows.stop, math.ceil(total / row_runs(scenario)))
        table = yield from simulator.run_round(STAGE, OnePoint(), rows, answered, stream)
        for part in table.parts("value", "steps", rows=rows):
            tracker.take(np.concatenate(part["value"]))
            longest = np.fmax(longest, np.fmax.reduce(part["steps"]))
        if tracker.taken >= FRUITLESS_RUNS and not tracker.runs[~tracker.closed].any():
            break
        simulator.outlook.runs = likely_total(tracker)
        # Aim at what the longest questions need, so that runs get shorter once those have it.
        late = ~tracker.closed & (longest >= 0.9 * longest[~tracker.closed].max(initial=0))
        total = next_total(tracker.taken, tracker.needed()[late].max(initial=0), study.max_runs)
    yield simulator.finish_rounds(STAGE, OnePoint(), answered, stream)


def stored_transient_runs(simulator: Simulator[QuerySettings]) -> Iterator[StoredRun]:
    if row := first_row(simulator.tables, STAGE):
        answered = Answered.of(~np.isnan(row.columns["steps"]))
        stream = own_stream(simulator.scenario, PURPOSE)
        for runs, values in good_groups(row.columns["value"], 1):
            yield StoredRun(simulator.batch(STAGE, OnePoint(), runs, answered, stream), {"value": values})


def replay(view: View[QuerySettings]) -> Sequential:
    """Take the runs in order, up to the first that is not done, or lacks a question that is still open."""
    tracker = view.spec.study.tracker()
    table = view.table(STAGE)
    for part in table.parts("value", "steps") if table else ():
        for values, steps in zip(part["value"], part["steps"], strict=True):
            if np.isnan(steps[~tracker.closed]).any():
                return tracker
            tracker.take(values)
    return tracker
