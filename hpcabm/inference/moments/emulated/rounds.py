"""A round of shared runs: many points at once, stored as a table of each run's sums."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcabm.base.errors import StudyError
from hpcabm.inference.moments.plan import FitPlan
from hpcabm.inference.moments.summarisers import SumsOfEachRun
from hpcabm.job.scenario import Scenario
from hpcabm.simulation.batches import Batch, Reduced, Reducer, Reducing
from hpcabm.simulation.caller import BlockSample
from hpcabm.simulation.points import ListedPoints
from hpcabm.simulation.requests import join_runs, padded_runs
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.single_runs import SingleRuns, runs_at_a_point
from hpcabm.stats.emulator.design_runs import DesignRuns, PointSums, coarse
from hpcabm.store.arrays import fit_chunk
from hpcabm.store.panels import CELL, coordinates
from hpcabm.store.table import Layout, Table

SIMULATED = "simulated"
"""The round at the estimate."""
ROW_RUNS = 64
KIN = 4
"""Runs that are there to show slopes share their noise among this many points."""
HELD_VALUES = 2**19
"""A round with no more sums than this is held in memory."""
SINGLES = 16
"""Of a point's runs, this many are kept one by one unless all are needed. Their mean is always kept."""


def row_points(scenario: Scenario) -> int:
    return math.ceil(ROW_RUNS / runs_at_a_point(scenario))


def whole_rows(scenario: Scenario, points: float) -> int:
    """Round a number of points up to whole rows."""
    return math.ceil(points / row_points(scenario)) * row_points(scenario)


def whole_runs(scenario: Scenario, runs: int) -> int:
    """Return how many runs a round makes that needs `runs`."""
    return whole_rows(scenario, runs / runs_at_a_point(scenario)) * runs_at_a_point(scenario)


@dataclass(frozen=True)
class SumsAtPoints(Reducer[ListedPoints]):
    summariser: SumsOfEachRun
    shape: tuple[int, int]
    """Of a run's sums: (groups, sums)."""
    all_singles: bool
    """Whether every run is needed on its own, and with noise of its own."""
    keep: bool

    def batch_size(self, scenario: Scenario) -> int:
        return row_points(scenario) * runs_at_a_point(scenario)

    def _singles(self, scenario: Scenario) -> int:
        return runs_at_a_point(scenario) if self.all_singles else min(runs_at_a_point(scenario), SINGLES)

    def layout(self, scenario: Scenario, runs: int, batch_size: int) -> Layout:
        sizes: dict[str, Any] = {
            "point": row_points(scenario),
            "parameter": scenario.spec.space.names,
            "run_of_point": self._singles(scenario),
            "group": self.shape[0],
            "sum": self.shape[1],
        }
        columns = {
            "share_of_range": ("point", "parameter"),
            "values": ("point", "parameter"),
            "mean": ("point", "group", "sum"),
            "deviation": ("point", "run_of_point", "group", "sum"),
            "good": ("point",),
            "first_run": ("point",),
        }
        kept = None
        if self.keep:
            sizes |= {"output": scenario.outputs, **coordinates(scenario.panel)}
            shape = [runs, len(scenario.outputs), *scenario.panel.shape]
            chunk = fit_chunk([batch_size, *shape[1:]])
            chunk[0] = max(length for length in range(1, chunk[0] + 1) if not batch_size % length)
            kept = ("run", "output", *CELL), shape, chunk
        return Layout("batch", runs // batch_size, sizes, columns, kept, {"batch": batch_size})

    def reduce(self, scenario: Scenario, batch: Batch[ListedPoints]) -> Reducing:
        space = scenario.spec.space
        each = batch.points.runs_each
        sample = BlockSample.of(scenario, scenario.outputs, each)
        single = SingleRuns(scenario, self.summariser, self.shape, keep=bool(batch.folder))
        family_runs = each if self.all_singles else KIN * each
        firsts = [run - run % family_runs for run in batch.runs[::each]]
        sums = yield from single.at(sample, batch.points.params(space), batch.stream, firsts, each)
        good = ~np.isnan(sums).any(axis=(2, 3))
        mean = np.nansum(sums, axis=1) / np.maximum(good.sum(axis=1), 1)[:, None, None]
        columns = {
            "share_of_range": batch.points.points,
            "values": space.values_at(batch.points.points),
            "mean": mean,
            "deviation": coarse(sums[:, : self._singles(scenario)] - mean[:, None]),
            "good": good.mean(axis=1),
            "first_run": np.array(firsts),
        }
        runs = padded_runs(scenario, sample, join_runs(single.kept)) if batch.folder else None
        return Reduced(columns, single.counted, runs)


def read_round(table: Table) -> DesignRuns:
    """The sums of a large round stay in the store until they are needed."""
    by_point: dict[str, list[np.ndarray]] = {"share_of_range": [], "good": [], "first_run": []}
    readers: list[Callable[[], PointSums]] = []
    values = math.prod(table.columns["deviation"].shape)
    first = 0
    for part in table.parts(*by_point, "mean", "deviation"):
        rows = range(first, first + len(part["done"]))
        first = rows.stop
        for name, found in by_point.items():
            found.append(_by_point(part[name]))
        if values <= HELD_VALUES:
            readers.append(partial(PointSums, *_point_sums(part)))
        else:
            readers.append(partial(_read_again, table, rows, part["done"]))
    lengths = [len(good) for good in by_point["good"]]
    chunk = np.repeat(np.arange(len(lengths)), lengths)
    place = np.concatenate([np.arange(length) for length in lengths])
    points, good, family = map(np.concatenate, by_point.values())
    return DesignRuns(points, good, family, chunk, place, tuple(readers), values // len(points))


def _read_again(table: Table, rows: range, done: np.ndarray) -> PointSums:
    part = table.read("mean", "deviation", rows=rows)
    if not np.array_equal(part["done"], done):
        raise StudyError(f"{table.folder} was damaged while the study ran. Resume it, and those runs are made again.")
    return _point_sums(part)


def _point_sums(part: dict[str, np.ndarray]) -> PointSums:
    means = _by_point(part["mean"])
    return PointSums(means, means[:, None] + _by_point(part["deviation"]))


def _by_point(rows: np.ndarray) -> np.ndarray:
    return rows.reshape(-1, *rows.shape[2:])


def round_stream(simulator: Simulator, stage: str) -> int:
    return simulator.stream("shared", stage)


def run_round(
    plan: FitPlan, stage: str, points: np.ndarray, *, all_singles: bool = False, exact: dict[str, Any] | None = None
) -> Generator[Wave, None, DesignRuns]:
    """Run the model at `points`, which fill whole rows, or else as often with the `exact` parameters."""
    scenario = plan.scenario
    summariser = SumsOfEachRun(plan.first.centre, by_group=True)
    reducer = SumsAtPoints(summariser, summariser.sums(scenario).shape, all_singles, keep=plan.study.keep == "all")
    listed = ListedPoints(points, runs_at_a_point(scenario), exact)
    runs = len(points) * listed.runs_each
    table = yield from plan.simulator.run(stage, listed, runs, reducer, round_stream(plan.simulator, stage))
    return read_round(table)


def run_at_estimate(plan: FitPlan, estimate: np.ndarray, runs: int) -> Generator[Wave, None, DesignRuns]:
    """Make at least `runs` runs at the estimate, and keep each one's sums."""
    scenario = plan.scenario
    space = scenario.spec.space
    points = np.tile(space.points_of(estimate[None]), (whole_rows(scenario, runs / runs_at_a_point(scenario)), 1))
    return run_round(plan, SIMULATED, points, all_singles=True, exact=space.named(estimate))
