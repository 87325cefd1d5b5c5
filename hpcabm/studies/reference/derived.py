"""Work on a finished reference table. It is done by workers, and done again when its settings change."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.engine.work import Computation, Payload, Steps
from hpcabm.store.store import table_name
from hpcabm.store.table import NO_RUNS, Layout
from hpcabm.studies.base import Row, Session, View
from hpcabm.studies.reference.table import read_reference
from hpcabm.studies.scenario import Scenario

MOST_INFORMATIVE = 5
Step = Callable[..., Payload]
"""Is given the scenario, its `Reference`, and any further arguments."""
Rounds = Generator[list[tuple[Any, ...]], list[Payload], Payload]
"""Yields rounds of (step, arguments...), is sent their results, and returns the table's one row."""
Course = Callable[[Scenario], Rounds]


@dataclass(frozen=True)
class Derivation:
    family: int
    stage: str
    store: Path
    course: Course
    work: float

    @property
    def key(self) -> str:
        return f"{table_name(self.family, self.stage)}/0"

    def steps(self, context: Sequence[Scenario]) -> Steps:
        course, basis = self.course(context[self.family]), context[self.family].spec.study.basis(self.stage)
        answers, asked = None, 0
        while True:
            try:
                wanted = course.send(answers)  # type: ignore[arg-type]
            except StopIteration as end:
                return NO_RUNS | end.value | {"basis": basis}
            answers = yield [
                Computation(f"step {asked + k} with {basis}", self.stage, self.family, 1, partial(self._take, *step))
                for k, step in enumerate(wanted)
            ]
            asked += len(wanted)

    def _take(self, step: Step, *arguments: Any) -> Payload:
        scenario = arguments[-1][self.family]
        return step(scenario, scenario.recall(read_reference, self.store), *arguments[:-1])


def in_one_step(step: Step, scenario: Scenario) -> Rounds:
    return (yield [(step,)])[0]


def derivation(
    session: Session,
    scenario: Scenario,
    stage: str,
    course: Course,
    steps: int,
    sizes: dict[str, Any],
    columns: dict[str, tuple[str, ...]],
) -> list[Derivation]:
    """Lay out a table of one row, and return the routine that fills it, if it is not done."""
    used = {dim: size for dim, size in sizes.items() if any(dim in dims for dims in columns.values())}
    layout = Layout("solution", 1, used, columns, attributes={"basis": scenario.spec.study.basis(stage)})
    rows = session.derive(scenario.index, stage, layout)
    return [Derivation(scenario.index, stage, session.store.path, course, steps) for _ in rows]


def at_rows(values: np.ndarray, rows: np.ndarray, length: int) -> np.ndarray:
    """Put the values of good runs at their places among all runs."""
    placed = np.full((length, *values.shape[1:]), np.nan)
    placed[rows] = values
    return placed


def most_informative(view: View, stage: str, response: int) -> list[Row]:
    """Return the statistics with the largest weight for one parameter or model."""
    stored, table = view.derived(stage), view.table(stage)
    assert stored is not None and table is not None
    weights, statistics = stored["weight"][0, :, response], table.labels("statistic")
    order = np.argsort(-weights, kind="stable")[: min(MOST_INFORMATIVE, np.count_nonzero(weights))]
    return [{"statistic": statistics[k], "weight": weights[k]} for k in order]
