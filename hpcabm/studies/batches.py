"""Runs at fixed parameters, kept in batches of one chunk each."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.engine.work import Payload, Steps
from hpcabm.store.arrays import Bulk, checksum, fit_chunk
from hpcabm.store.panels import CELL, coordinates
from hpcabm.store.store import table_name
from hpcabm.store.table import Layout, Table
from hpcabm.studies.base import Session
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.simulation import EXAMPLES, Sample, Simulation, join_runs, padded_runs

MOST_RUNS = 4096
"""In a batch, however small a run is: a task should be able to hold a whole one."""
REQUEST_RUNS, REQUEST_SHARE = 256, 64


@dataclass(frozen=True)
class Batch:
    """Simulates the runs `first:stop`, writes them to `folder`, and records their sums by period."""

    family: int
    stage: str
    row: int
    params: dict[str, Any]
    stream: int
    outputs: tuple[str, ...]
    first: int
    stop: int
    folder: Path | None = None
    before: Payload | None = None
    """The record of a shorter version of this batch, whose runs are read and not made again."""
    start: bytes = b""

    @property
    def key(self) -> str:
        return f"{table_name(self.family, self.stage)}/{self.row}"

    @property
    def work(self) -> float:
        return self.stop - self.first - (int(self.before["runs_extent"]) if self.before else 0)

    def steps(self, context: Sequence[Scenario]) -> Steps:
        scenario, begin = context[self.family], self.stop - int(self.work)
        everything = np.ones(len(scenario.panel.names), np.int64)
        sample = Sample.of(scenario, everything, self.outputs, batch_size(scenario), self.start)
        cuts = [begin, *(run for run in _cuts(self.first, self.stop, sample.width) if run > begin), self.stop]
        answers = yield [Simulation(sample, self.params, self.stream, a, b, False, True) for a, b in pairwise(cuts)]
        answer, before = join_runs(answers), self.before or {}
        runs = padded_runs(scenario, sample, answer)
        if self.folder:
            if self.before:
                runs = np.concatenate([Bulk(self.folder).read((), self.first, begin), runs])
            Bulk(self.folder).write((), self.first, runs)
        return {
            "size": self.stop - self.first,
            "sum": np.nansum(runs, axis=(2, 4)).sum(axis=0),
            "cells": np.isfinite(runs).sum(axis=(0, 2, 4)),
            "model_runs": self.stop - self.first,
            "failed_runs": int(answer["failed"].sum() + before.get("failed_runs", 0)),
            "failures": json.dumps((json.loads(before.get("failures", "[]")) + answer["failures"])[:EXAMPLES]),
            "runs_extent": len(runs) if self.folder else 0,
            "runs_checksum": checksum(runs) if self.folder else 0,
        }


def _cuts(run: int, stop: int, width: int) -> Iterator[int]:
    """Cut runs into requests, at places that do not depend on `stop`.

    Long requests spare the driver. But if an unfinished batch grows, the journal no longer answers its last one. So a
    request is one group of runs, or a small share of all the runs before it.
    """
    while run < stop:
        yield run
        run += width * max(min(run // REQUEST_SHARE, REQUEST_RUNS) // width, 1)


def batch_size(scenario: Scenario) -> int:
    runs = fit_chunk([MOST_RUNS, *scenario.panel.shape])[0]
    return runs - runs % scenario.model.lanes or runs


def pending_batches(
    session: Session, first: Batch, runs: int, *, keep: bool, read_back: bool = True
) -> Iterator[Batch]:
    """Lay out a table for `runs` runs like those of `first`, and yield the batches that it lacks."""
    scenario = session.scenarios[first.family]
    existing = session.store.table(first.family, first.stage)
    size = existing.attributes["batch"] if existing else batch_size(scenario)
    shape = [runs, len(first.outputs), *scenario.panel.shape]
    layout = Layout(
        row="batch",
        rows=-(-runs // size),
        sizes={"output": list(first.outputs), **coordinates(scenario.panel)},
        columns={"size": (), **dict.fromkeys(("sum", "cells"), ("output", "time"))},
        runs=(("run", "output", *CELL), shape, [size, 1, *fit_chunk(shape[2:])]) if keep else None,
        attributes={"batch": size},
        read_back=read_back,
    )
    table, rows = session.lay_out(first.family, first.stage, layout)
    stored = table.read("size", "runs_extent", "failed_runs", "failures")
    for row, stop in unfinished_batches(stored["size"], size, runs, rows):
        before = {name: column[row] for name, column in stored.items()} if keep and row not in rows else None
        folder = table.folder / "runs" if keep else None
        yield replace(first, row=row, first=row * size, stop=stop, folder=folder, before=before)


def unfinished_batches(held: np.ndarray, size: int, runs: int, missing: list[int]) -> list[tuple[int, int]]:
    """Return the row and last run + 1 of each batch that is `missing`, or has `held` fewer runs than it now should."""
    starts = size * np.arange(len(held))
    stops = np.minimum(starts + size, runs)
    return [(row, int(stops[row])) for row in sorted({*missing, *np.flatnonzero(held < stops - starts).tolist()})]


def means_by_period(table: Table) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the mean of each (output, time) over all finished runs, its number of cells, and the number of runs."""
    stored = table.read("size", "sum", "cells", "failed_runs")
    done = stored["done"]
    runs, cells = int((stored["size"] - stored["failed_runs"])[done].sum()), stored["cells"][done].sum(axis=0)
    return stored["sum"][done].sum(axis=0) / np.where(cells, cells, np.nan), cells, runs
