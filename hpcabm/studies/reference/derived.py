"""Work on a finished reference table. It is done by workers, and done again when its settings change."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.base.errors import count
from hpcabm.engine.work import Computation, Payload, Steps
from hpcabm.stats.prediction import novelty
from hpcabm.stats.predictors import Predictors
from hpcabm.store.store import table_name
from hpcabm.store.table import NO_RUNS, Layout
from hpcabm.studies.base import Findings, Session, View
from hpcabm.studies.reference.table import Reference, read_reference
from hpcabm.studies.scenario import Scenario

EXTENT = "extent"
NOVEL = 0.01
Step = Callable[..., Payload]
"""Is given the scenario, its `Reference`, and any further arguments."""
Course = Callable[[Scenario], Generator[list[tuple[Any, ...]], list[Payload], Payload]]
"""Yields rounds of (step, arguments...), is sent their results, and returns the table's one row."""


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


def in_one_step(step: Step, scenario: Scenario) -> Generator[list[tuple[Any, ...]], list[Payload], Payload]:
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


def extent_work(session: Session, scenario: Scenario, names: list[str]) -> list[Derivation]:
    columns = dict.fromkeys(("observed", "lowest", "highest", "share_below", "undefined", "used"), ("statistic",))
    course = partial(in_one_step, _extent)
    return derivation(session, scenario, EXTENT, course, 1, {"statistic": names}, {**columns, "p_value": ()})


def _extent(scenario: Scenario, reference: Reference) -> Payload:
    predictors, observed = Predictors.of(reference.train.statistics, reference.observed), reference.targets[-1]
    runs, p_value = np.vstack([reference.train.statistics, reference.test.statistics]), np.nan
    if reference.observed is not None:
        targets = predictors.standardised(reference.targets)
        p_value = novelty(predictors.standardised(reference.train.statistics), targets[:-1], targets[-1])
    return {
        "observed": observed,
        "lowest": np.fmin.reduce(runs),
        "highest": np.fmax.reduce(runs),
        "share_below": np.where(
            np.isnan(observed), np.nan, np.mean((runs < observed) + (runs == observed) / 2, axis=0)
        ),
        "undefined": np.isnan(runs).sum(axis=0),
        "used": np.isin(np.arange(runs.shape[1]), predictors.used),
        "p_value": p_value,
    }


def add_extent(view: View, found: Findings) -> None:
    """Tell how the data's statistics lie among the runs'."""
    found.tables["statistics"], table = [], view.table(EXTENT)
    if table is None or (stored := view.derived(EXTENT)) is None:
        return
    own, names = {name: values[0] for name, values in stored.items()}, np.array(table.labels("statistic"))
    known, slack = np.isfinite(own["observed"]), 1e-9 * np.abs(own["observed"])
    for k in np.flatnonzero(known):
        columns = ("observed", "lowest", "highest", "share_below")
        found.tables["statistics"].append({"statistic": str(names[k])} | {column: own[column][k] for column in columns})
    if (outside := (own["observed"] + slack < own["lowest"]) | (own["observed"] - slack > own["highest"])).any():
        found.warnings.append(
            f"The data lie outside all that was simulated in {_some(names[outside])}. The result is then an "
            "extrapolation, and its measured accuracy does not apply. Widen the ranges, or mend the model."
        )
    elif own["p_value"] <= NOVEL:
        found.warnings.append(
            f"Taken together, the data's statistics are unlike those of the runs (p = {own['p_value']:.2g}), so the "
            "measured accuracy may not apply. Widen the ranges, or mend the model."
        )
    if (gaps := (own["undefined"] > 0) & (own["used"] > 0)).any():
        found.warnings.append(
            f"Some runs left {_some(names[gaps])} undefined, and the mean of the others stood in. If that loses what "
            "such runs show, add a statistic that is always defined."
        )
    if (unused := own["used"] == 0).any():
        found.notes.append(f"Left out, as constant or not known for the data: {_some(names[unused])}.")


def _some(names: np.ndarray) -> str:
    return f"{count(len(names), 'statistic')} ({'; '.join(names[:4])}{'; ...' * (len(names) > 4)})"
