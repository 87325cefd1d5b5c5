"""One fit: a search for the parameters whose runs lie nearest to one resample of the data."""

import json
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.base.streams import generator, stream
from hpcabm.data.panel import Panel
from hpcabm.engine.work import Payload, Steps
from hpcabm.stats.bootstrap import resample
from hpcabm.stats.losses import Loss
from hpcabm.store.arrays import CHUNK_BYTES, Bulk, checksum, fit_chunk
from hpcabm.store.panels import CELL, coordinates
from hpcabm.store.store import table_name
from hpcabm.store.table import Layout
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.simulation import Sample, Simulation, padded_runs

FAILURES_KEPT = 10
ROUND_BYTES = 32 * CHUNK_BYTES
"""When runs are kept, a larger round is asked for in parts."""


@dataclass(frozen=True)
class Fit:
    """Its streams follow from the seed, its stage and its row, so that no two fits share noise."""

    family: int
    stage: str
    row: int
    work: float
    folder: Path | None
    """Where to keep every run, if anywhere."""
    resampled: bool = False
    seeds: tuple[int, int] | None = None
    """Stand in for the row in the model's and the search's stream, to cross the two."""
    dataset: tuple[Path, int] | None = None
    """An array of runs, and the one that serves as data."""

    @property
    def key(self) -> str:
        return f"{table_name(self.family, self.stage)}/{self.row}"

    def stream(self, scenario: Scenario, candidate: int) -> int:
        position = scenario.spec.seed, "runs", self.stage, self.seeds[0] if self.seeds else self.row
        fresh = scenario.estimator.settings.random_numbers == "fresh"
        return stream(*position, candidate) if fresh else stream(*position)

    def data(self, scenario: Scenario) -> Panel:
        """Return what is fitted. Simulated data have the gaps of the real ones."""
        template = scenario.template
        if self.dataset is None:
            return template
        folder, run = self.dataset
        pairs = zip(template.outputs.items(), Bulk(folder).read((), run, run + 1)[0], strict=True)
        return replace(template, outputs={name: np.where(np.isnan(real), np.nan, new) for (name, real), new in pairs})

    def start(self, data: Panel) -> bytes:
        """A model is given the first period of simulated data, just as it would be of real data."""
        return np.stack([values[:, 0] for values in data.outputs.values()]).tobytes() if self.dataset else b""

    def steps(self, context: Sequence[Scenario]) -> Steps:
        scenario = context[self.family]
        estimator, seed, strata = scenario.estimator, scenario.spec.seed, scenario.panel.strata
        counts, data = np.ones(len(strata), np.int64), self.data(scenario)
        if self.resampled:
            counts = resample(strata, generator(seed, "resample", self.stage, self.row))
        if all(np.isnan(values).all() for values in data.outputs.values()):  # The run that was to be the data failed.
            return _Trial(self, scenario, counts, estimator.loss(counts), b"").without_data()
        trial = _Trial(self, scenario, counts, estimator.loss(counts, data), self.start(data))
        search = estimator.search.steps(
            len(estimator.space.ranges),
            generator(seed, "search", self.stage, self.seeds[1] if self.seeds else self.row),
        )
        losses = None
        while True:
            try:
                points = search.send(losses)  # type: ignore[arg-type]
            except StopIteration as end:
                return trial.record(budget_spent=bool(end.value))
            losses = yield from trial.try_out(points)


class _Trial:
    """The candidates of one fit so far."""

    def __init__(self, fit: Fit, scenario: Scenario, counts: np.ndarray, loss: Loss, start: bytes) -> None:
        self.fit, self.scenario, self.counts, self.loss = fit, scenario, counts, loss
        self.estimator, self.settings = scenario.estimator, scenario.estimator.settings
        self.sample = Sample.of(scenario, counts, list(scenario.template.outputs), self.settings.runs, start)
        self.points: list[np.ndarray] = []
        self.values: list[np.ndarray] = []
        self.losses: list[float] = []
        self.failed: list[int] = []
        self.failures: list[Any] = []
        self.known: dict[bytes, int] = {}
        self.best, self.best_summary = 0, np.full(len(loss.target), np.nan)
        self.leaders: list[int] = []
        self.unwritten: list[np.ndarray] = []
        self.crc = self.unscored = 0
        self.bulk = Bulk(fit.folder) if fit.folder else None

    def try_out(self, points: np.ndarray) -> Generator[list[Simulation], list[Payload], np.ndarray]:
        """Return the losses of one round of points."""
        indices, requests = [], []
        for point, values in zip(points, self.estimator.space.values(points), strict=True):
            index = len(self.values)
            if self.settings.random_numbers == "common":  # A repeated candidate would repeat its runs.
                index = self.known.setdefault(values.tobytes(), index)
            indices.append(index)
            if index == len(self.values):
                self.points.append(point)
                self.values.append(values)
                params, streamed = self.estimator.space.named(values), self.fit.stream(self.scenario, index)
                requests.append(Simulation(self.sample, params, streamed, 0, self.settings.runs, True, bool(self.bulk)))
        step = max(ROUND_BYTES // candidate_bytes(self.scenario) if self.bulk else len(requests), 1)
        for first in range(0, len(requests), step):
            for answer in (yield requests[first : first + step]):
                self._score(answer)
        self.leaders.append(self.best)
        return np.array([self.losses[index] for index in indices])

    def _score(self, answer: Payload) -> None:
        index, failed = len(self.losses), int(answer["failed"].sum())
        loss = np.inf
        if failed / self.settings.runs <= self.settings.max_failed_share:
            if len(answer["summary"]) != len(self.loss.target):
                raise InputError(
                    f"Your summary returned {len(self.loss.target)} numbers for the data and "
                    f"{len(answer['summary'])} for the model. Always return as many."
                )
            loss = self.loss(answer["summary"]) + self.estimator.penalty(self.values[index])
            self.unscored += loss == np.inf
        if loss < (self.losses[self.best] if self.losses else np.inf):
            self.best, self.best_summary = index, answer["summary"]
        self.losses.append(loss)
        self.failed.append(failed)
        self.failures = (self.failures + answer["failures"])[:FAILURES_KEPT]
        if self.bulk:
            self.unwritten.append(padded_runs(self.scenario, self.sample, answer))
            if len(self.unwritten) == self.bulk.array.chunks[1]:
                self._write()

    def _write(self) -> None:
        if self.bulk and self.unwritten:
            runs, self.unwritten = np.stack(self.unwritten), []
            self.bulk.write((self.fit.row,), len(self.losses) - len(runs), runs)
            self.crc = checksum(runs, self.crc)

    def without_data(self) -> Payload:
        """Return the record of a fit that found nothing, and made no runs."""
        self.points = self.values = [np.full(len(self.estimator.space.ranges), np.nan)]
        self.losses, self.failed, self.leaders, self.bulk = [np.inf], [0], [0], None
        return self.record(budget_spent=False) | {
            "model_runs": 0,
            "data_summary": np.full(self.estimator.shape, np.nan),
        }

    def record(self, *, budget_spent: bool) -> Payload:
        if not self.losses:
            raise InputError("The search ended without a candidate. Let it yield points at least once.")
        self._write()
        found = np.isfinite(self.losses[self.best])
        earlier = self.leaders[-1 - min(max(len(self.leaders) // 5, 1), len(self.leaders) - 1)]
        used = self.loss.scale > 0

        def padded(values: Sequence[Any]) -> np.ndarray:
            array = np.full((self.estimator.candidates, *np.shape(values[0])), np.nan)
            array[: len(values)] = values
            return array

        return {
            "estimate": self.values[self.best] * (1 if found else np.nan),
            "loss": self.losses[self.best],
            "best_candidate": self.best,
            "candidate_values": padded(self.values),
            "candidate_loss": padded(self.losses),
            "candidate_failed_runs": padded(self.failed),
            "block_count": self.counts,
            "data_summary": np.where(used, self.loss.target, np.nan).reshape(self.estimator.shape),
            "model_summary": np.where(used, self.best_summary, np.nan).reshape(self.estimator.shape),
            "floored_weights": self.loss.floored(self.best_summary),
            "late_move": float(np.abs(self.points[self.best] - self.points[earlier]).max()),
            "budget_spent": int(budget_spent),
            "unscored_candidates": self.unscored,
            "model_runs": len(self.losses) * self.settings.runs * self.sample.share,
            "failed_runs": sum(self.failed),
            "failures": json.dumps(self.failures),
            "runs_extent": len(self.losses) if self.bulk else 0,
            "runs_checksum": self.crc,
        }


def candidate_bytes(scenario: Scenario) -> int:
    """Return the size of one candidate's runs in the store, before compression."""
    panel = scenario.template
    return 8 * scenario.estimator.settings.runs * len(panel.outputs) * int(np.prod(panel.shape))


def fit_layout(scenario: Scenario, fits: int, *, keep: bool) -> Layout:
    estimator, panel = scenario.estimator, scenario.template
    sizes: dict[str, Any] = {"parameter": list(estimator.space.ranges), "candidate": estimator.candidates}
    shape = [estimator.candidates, estimator.settings.runs, len(panel.outputs), *panel.shape]
    dims = ("fit", "candidate", "run", "output", *CELL)
    return Layout(
        row="fit",
        rows=fits,
        sizes={**sizes, **coordinates(panel), "output": list(panel.outputs), **estimator.terms},
        columns={
            "estimate": ("parameter",),
            "candidate_values": ("candidate", "parameter"),
            "block_count": ("block",),
            **dict.fromkeys(("candidate_loss", "candidate_failed_runs"), ("candidate",)),
            **dict.fromkeys(("data_summary", "model_summary"), tuple(estimator.terms)),
            **dict.fromkeys(("loss", "best_candidate"), ()),
            **dict.fromkeys(("floored_weights", "late_move", "budget_spent", "unscored_candidates"), ()),
        },
        runs=(dims, [fits, *shape], [1, *fit_chunk(shape)]) if keep else None,
    )
