"""Calls a model at the centre and the corners of its ranges, here and now, and times it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from hpcabm.base.errors import count
from hpcabm.data.panel import Block
from hpcabm.engine.watchdog import Watchdog
from hpcabm.job.scenario import Scenario
from hpcabm.models.failures import Failure, describe_failure
from hpcabm.results.labels import duration
from hpcabm.simulation.caller import runner_for
from hpcabm.simulation.requests import ABSENT
from hpcabm.simulation.stopwatch import Stopwatch, Times

MOST_CORNERS = 16


def run_time(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 99 else duration(seconds)


@dataclass(repr=False)
class Checkup:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What would stop the study, or spoil its numbers."""

    def __repr__(self) -> str:
        return "\n".join([*self.lines, *(f"Warning: {text}" for text in self.warnings)])

    def add(self, other: "Checkup", scenario_name: str) -> None:
        prefix = f"With {scenario_name}: " if scenario_name else ""
        self.lines += [prefix + text for text in other.lines]
        self.warnings += [prefix + text for text in other.warnings]
        self.problems += [prefix + text for text in other.problems]


class ModelProbe:
    """`on_call` is told before each call how many have been made, and how many there will be."""

    def __init__(self, scenario: Scenario, stopwatch: Stopwatch, on_call: Callable[[int, int], None]) -> None:
        self.scenario, self.stopwatch, self.on_call = scenario, stopwatch, on_call
        self.calls = 0
        self.timed = Times()
        """Of all calls that did not fail."""
        self.found = Checkup()
        self.seconds = 0.0
        """Of one call on all blocks."""
        self.outputs = scenario.outputs
        by_size = sorted(scenario.panel.blocks, key=lambda block: block.periods * block.units)
        self.smallest, self.largest = by_size[0], by_size[-1]
        self.runners: dict[int, Any] = {}

    def conduct(self) -> None:
        centre, *corners = self._points()
        small = self._call(centre, self.smallest, 1)
        if self.found.problems:
            return
        first, *calls = (self._call(params, self.largest, 2) for params in (centre, centre, *corners))
        if corners and all(calls) and all(self._same(call, calls[0]) for call in calls):
            self.found.warnings.append(
                "The runs are the same at all corners of the ranges. Does the model use its parameters?"
            )
        if good := [call[1] for call in calls if call]:
            large = min((call[1] for call in (first, calls[0]) if call), default=good[0])
            self._time(small[1] if small else large, large, float(np.mean(good)))
        where = f" at the centre and {count(len(corners), 'corner')} of the ranges" if corners else ""
        self.found.lines += [
            f"Model: tried{where}; one seed repeats. Outputs: {', '.join(self.outputs)}.",
            f"  One run of all blocks takes about {run_time(self.seconds / self.scenario.model.lanes)}",
        ]

    def _time(self, small: float, large: float, usual: float) -> None:
        """Draw a line through the times of the smallest and the largest block.

        `small` and `large` are their times at the centre, and `usual` is the largest's mean across the ranges. A delay
        only ever lengthens a call, so a long `large` must not make the other blocks seem quicker than they were.
        """
        small = min(small * max(usual / large, 1), usual)
        cells = self.scenario.panel.periods * self.scenario.panel.units
        self.seconds = float(np.interp(cells, [cells.min(), cells.max()], [small, usual]).sum())

    def _points(self) -> list[dict[str, Any]]:
        space = self.scenario.spec.space
        corners: list[Any] = []
        if 2 ** len(space) > MOST_CORNERS:
            others = np.random.default_rng(0).integers(2, size=(MOST_CORNERS - 2, len(space)))
            corners = [[0] * len(space), [1] * len(space), *others]
        elif space:
            corners = list(product((0, 1), repeat=len(space)))
        points = [space.named_at([0.5] * len(space)), *map(space.corner, corners)]
        return [self.scenario.params | point for point in points]

    def _call(self, params: dict[str, Any], block: Block, seed: int) -> tuple[list[np.ndarray], float] | None:
        """Return a call's outputs and seconds, or `None` if it failed."""
        scenario, model = self.scenario, self.scenario.model
        if block.index not in self.runners:
            self.runners[block.index] = runner_for(scenario, [block], self.outputs)
        seeds = np.random.default_rng(seed).integers(2**64, size=(1, model.lanes), dtype=np.uint64)
        self.on_call(self.calls, 2 + len(self._points()))
        self.calls += 1
        with Watchdog(scenario.time_limit, {}, None) as watch, self.stopwatch.timing() as times:
            values, failures = self.runners[block.index].run(params, seeds, 0, watch)
        self.outputs = list(self.runners[block.index].outputs)
        if failures:
            self._failed(failures[0])
            return None
        self._look_for_absent_cells(values, block)
        self.timed.wall += times.wall
        self.timed.cpu += times.cpu
        return values, times.wall

    def _failed(self, failure: Failure) -> None:
        skipped = self.scenario.spec.study.on_failure == "skip"
        notes = self.found.warnings if skipped else self.found.problems
        notes.append(f"The model failed: {describe_failure(failure, with_traceback=not notes)}")

    def _look_for_absent_cells(self, values: list[np.ndarray], block: Block) -> None:
        scenario = self.scenario
        if scenario.spec.estimator and scenario.spec.estimator.needs_every_cell and ABSENT not in self.found.problems:
            for cells, data in zip(values, scenario.template.outputs.values(), strict=True):
                if (np.isnan(cells[:, 0]) & ~np.isnan(scenario.panel.cells(data, np.array([block.index])))).any():
                    self.found.problems.append(ABSENT)
                    return

    @staticmethod
    def _same(one: Any, other: Any) -> bool:
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one[0], other[0], strict=True))
