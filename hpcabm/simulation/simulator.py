"""The one way for a study or a method to run the model."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self

import numpy as np

from hpcabm.base import streams
from hpcabm.engine.stepper import Preview
from hpcabm.engine.work import RUN, Payload, Routine
from hpcabm.job.scenario import Scenario
from hpcabm.job.settings import Kind
from hpcabm.simulation.batches import Batch, P, Reducer, RoundReducer
from hpcabm.simulation.budget import Budget
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.tables import ScenarioTables
from hpcabm.store.arrays import describe_group
from hpcabm.store.table import Layout, Table


class Wave(NamedTuple):
    """Routines that can run side by side, and the unit of their work. Each one's record becomes its row."""

    routines: Sequence[Routine]
    unit: str = RUN


@dataclass(frozen=True, eq=False)
class Simulator(Generic[Kind]):
    """Lays out the runs of one scenario, with their streams, and charges them to its budget.

    Whatever the store holds already is not made again, so a study resumes by asking for the same.
    """

    scenario: Scenario[Kind]
    tables: ScenarioTables
    budget: Budget
    say: Callable[[str], None]
    """Shows the user a message."""
    outlook: Outlook

    def of_candidate(self, candidate: Scenario[Any]) -> Self:
        """Return the simulator of one of the `[models]`, which shares this one's tables and budget."""
        return replace(self, scenario=candidate)

    def settle(self, runs: float, then: str = "") -> None:
        """Say that the size is no longer open: so many `runs` are yet to be laid out, and `then` other work."""
        self.outlook.runs = self.budget.spent + runs
        self.outlook.until = ""
        self.outlook.then = then

    def stream(self, *position: str | int) -> int:
        return streams.stream(self.scenario.spec.seed, *position)

    def run(
        self, stage: str, points: P, runs: int, reducer: Reducer[P], stream: int | None = None
    ) -> Generator[Wave, None, Table]:
        """Make a table of runs, and return it once it is whole. Use it as `table = yield from simulator.run(...)`.

        Args:
            stage: The table's name.
            points: The parameters of the runs.
            runs: Their number. Run n is the same however many are asked for.
            reducer: What is kept of them.
            stream: Their random stream. By default it follows from the job's seed and the stage.
        """
        yield Wave(self.pending(stage, points, runs, reducer, stream), reducer.unit)
        return Table(self.tables.folder(stage))

    def pending(
        self, stage: str, points: P, runs: int, reducer: Reducer[P], stream: int | None = None
    ) -> list[Batch[P]]:
        """Lay out the table that `run` would, and return the batches that it lacks, to join a wave of other work."""
        existing = self.tables.get(stage)
        size = existing.attributes["batch"] if existing else reducer.batch_size(self.scenario)
        layout = reducer.layout(self.scenario, runs, size)
        table, missing = self.reserve(stage, layout, runs)
        short = _short_rows(table, size, runs) - set(missing) if "size" in layout.columns else set()
        folder = table.folder / "runs" if layout.runs and table.runs else None
        batches = []
        for row in sorted({*missing, *short}):
            own = range(row * size, min((row + 1) * size, runs))
            batch = replace(self.batch(stage, points, own, reducer, stream, row), room=size, folder=folder)
            if row in short and reducer.continues_rows:
                before = table.read(*table.columns, rows=range(row, row + 1))
                batch = replace(batch, before={name: values[0] for name, values in before.items()})
                batch = replace(batch, work=reducer.work(self.scenario, len(batch.new_runs)))
            batches.append(batch)
        return batches

    def run_round(
        self, stage: str, points: P, rows: range, reducer: RoundReducer[P], stream: int
    ) -> Generator[Wave, None, Table]:
        """Add a round of `rows` to a table, for a study that decides as it goes how many runs it needs.

        The row in which the budget ends is cut short, and is made again if that is raised.
        """
        size = reducer.batch_size(self.scenario)
        layout = reducer.layout(self.scenario, rows.stop * size, size)
        self.budget.charge(stage, min(rows.stop * size, self.budget.most_for(stage)))
        table = self.tables.grow(stage, layout)
        attributes = {**table.attributes, **layout.attributes}
        if attributes != table.attributes:
            describe_group(table.folder, attributes)
        due = [reducer.counts_as(self.scenario, len(self._runs_of_row(stage, row, size))) for row in rows]
        is_short = table.read("model_runs", rows=rows)["model_runs"] < np.array(due) * (1 - 1e-9)
        stale = rows.start + np.flatnonzero(is_short | ~reducer.is_current(table, rows))
        yield self._wave_of_rows(stage, points, stale.tolist(), reducer, stream)
        return table

    def finish_rounds(self, stage: str, points: P, reducer: RoundReducer[P], stream: int) -> Wave:
        """An interrupted round may have laid out more rows than the rounds now end with. A complete store has all."""
        undone = np.flatnonzero(~Table(self.tables.folder(stage)).marked())
        return self._wave_of_rows(stage, points, undone.tolist(), reducer, stream)

    def preview(self, stage: str, points: P, runs: int, reducer: Reducer[P]) -> Generator[Wave, None, list[Payload]]:
        """Return the answers for a table's first batch, if its layout depends on them. `run` reuses those runs."""
        first = range(min(reducer.batch_size(self.scenario), runs))
        self.budget.charge(stage, len(first))
        preview = Preview(self.batch(stage, points, first, reducer))
        yield Wave([preview])
        return [answer for _, answer in preview.entries]

    def reserve(self, stage: str, layout: Layout, most_runs: float) -> tuple[Table, list[int]]:
        """Lay out a table whose routines choose their runs as they go, as a search does. Return the rows to do."""
        self.budget.charge(stage, most_runs)
        return self.tables.lay_out(stage, layout)

    def charge_stored(self, stages: Sequence[str]) -> None:
        """Charge the runs of whole tables that are not laid out again."""
        for stage in stages:
            self.budget.charge(stage, self.tables.column(stage, "model_runs").sum())

    def batch(
        self, stage: str, points: P, runs: range, reducer: Reducer[P], stream: int | None = None, row: int = 0
    ) -> Batch[P]:
        """Return the routine for some runs, which keeps none of them."""
        return Batch(
            key=self.tables.key(stage, row),
            stage=stage,
            family=self.scenario.index,
            row=row,
            runs=runs,
            room=len(runs),
            points=points.of_runs(runs),
            stream=self.stream(stage) if stream is None else stream,
            reducer=reducer,
            work=reducer.work(self.scenario, len(runs)),
        )

    def _wave_of_rows(self, stage: str, points: P, rows: list[int], reducer: Reducer[P], stream: int) -> Wave:
        size = reducer.batch_size(self.scenario)
        batches = [self.batch(stage, points, self._runs_of_row(stage, row, size), reducer, stream, row) for row in rows]
        return Wave([replace(batch, room=size) for batch in batches], reducer.unit)

    def _runs_of_row(self, stage: str, row: int, size: int) -> range:
        return range(row * size, min((row + 1) * size, int(self.budget.most_for(stage))))


def _short_rows(table: Table, size: int, runs: int) -> set[int]:
    held = table.read("size")["size"]
    due = np.minimum(size, runs - size * np.arange(len(held)))
    return set(np.flatnonzero(held < due).tolist())
