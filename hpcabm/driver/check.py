"""Trying a job before anything is queued: a few calls of the model, here, and what the whole would cost."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Any

import numpy as np

from hpcabm.base.errors import count, precisely
from hpcabm.data.panel import Block, Panel
from hpcabm.driver.description import Plan
from hpcabm.engine.watchdog import Watchdog
from hpcabm.models.failures import Failure, describe_failure
from hpcabm.models.global_random import leaving_globals_alone
from hpcabm.models.runners import make_runner
from hpcabm.report.labels import scenario_names
from hpcabm.report.status_text import duration
from hpcabm.studies.doubts import about_gaps
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.simulation import ABSENT

MOST_CORNERS = 16
MOST_SCENARIOS = 12
MOST_LISTED = 30
QUICK_SECONDS = 20.0


@dataclass
class Checkup:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What would stop the study, or spoil its numbers."""


def check(plan: Plan, *, quick: bool = False) -> Checkup:
    """`quick` calls the model only on the smallest block at the centre of the ranges, and gives up on a slow one."""
    found, names, seconds = Checkup(), scenario_names([s.labels for s in plan.scenarios]), []
    tried = np.unique(np.linspace(0, len(names) - 1, 1 if quick else MOST_SCENARIOS).round().astype(int))
    for panel in plan.panels().values():
        found.lines += _about_data(panel)
        found.warnings += about_gaps(panel)
    with leaving_globals_alone():
        for index in tried:
            scenario, each = plan.scenarios[index], []
            for own, candidate in zip(scenario.runnable, scenario.spec.models or [""], strict=False):
                trial, name = _Trial(own, quick), ", ".join(filter(None, [names[index], candidate]))
                trial.conduct()
                each.append(trial.seconds / (own.model.lanes if plan.study.fills_lanes else 1))
                for kind in ("lines", "warnings", "problems"):
                    getattr(found, kind).extend(f"With {name}: {t}" if name else t for t in getattr(trial.found, kind))
            seconds.append(sum(each) / max(len(each), 1))
    if not quick and not found.problems:
        sizes = [plan.study.size(scenario) for scenario in plan.scenarios]
        cost = float(np.interp(range(len(sizes)), tried, seconds) @ [size.runs for size in sizes])
        _, stored, files = np.sum(sizes, axis=0)
        found.lines += [
            f"Study: {plan.study.plan(plan.scenarios)}.",
            f"  CPU hours in the model: {plan.study.cost_is} {precisely(float(f'{cost / 3600:.2g}'))}"
            + f" ({duration(cost)})" * (cost < 3600),
            f"  Store: up to {_bytes(stored)}, in about {count(round(files, -1), 'file')}",
        ]
    return found


def _about_data(panel: Panel) -> list[str]:
    def span(sizes: np.ndarray, noun: str) -> str:
        return count(sizes.max(), noun) if np.ptp(sizes) == 0 else f"{sizes.min():,} to {count(sizes.max(), noun)}"

    shape = f"{count(len(panel.names), 'block')} of {span(panel.periods, 'period')}"
    shape += f" and {span(panel.units, 'unit')}" * panel.has_units + f", in {panel.strata.max() + 1} strata" * bool(
        panel.strata.any()
    )
    lines = [f"Data: {panel.reading}.", f"  {shape}"] if panel.reading else [f"Design: {shape}."]
    for role, columns in (("output", panel.outputs), ("input", panel.inputs)):
        for name, values in islice(columns.items(), MOST_LISTED):
            low, mean, high = (f"{f(values):.4g}" for f in (np.nanmin, np.nanmean, np.nanmax))
            lines.append(
                f"  {role} {name}: {count(np.isfinite(values).sum(), 'value')} from {low} to {high}, mean {mean}"
            )
        lines += [f"  and {count(len(columns) - MOST_LISTED, f'more {role}')}"] * (len(columns) > MOST_LISTED)
    if panel.types is not None:
        kinds, numbers = np.unique(panel.types[panel.exists[:, 0]].astype(str), return_counts=True)
        lines.append("  types: " + ", ".join(f"{n:,} {kind}" for kind, n in zip(kinds, numbers, strict=True)))
    if networks := list({id(network): network for network in panel.networks}.values()):
        nodes, ties = sum(n.nodes for n in networks), sum(len(n.targets) / (2 - n.directed) for n in networks)
        lines.append(f"  {count(len(networks), 'network')} with {count(nodes, 'node')} and {count(ties, 'tie')} in all")
    return lines


def _bytes(size: float) -> str:
    power = min(max(int(np.log10(size + 1)) // 3, 2), 5)
    return f"{max(size / 1000**power, 1):,.0f} {'MGTP'[power - 2]}B"


class _Trial:
    def __init__(self, scenario: Scenario, quick: bool) -> None:
        self.scenario, self.quick, self.found, self.seconds = scenario, quick, Checkup(), 0.0
        self.outputs = list(getattr(scenario.spec.study, "outputs", None) or scenario.template.outputs)
        by_size = sorted(scenario.panel.blocks, key=lambda block: block.periods * block.units)
        self.smallest, self.largest = by_size[0], by_size[0 if quick else -1]
        self.runners: dict[int, Any] = {}

    def conduct(self) -> None:
        centre, *corners = self._points()
        first = self._call(centre, self.smallest, 1)
        again = first and self._call(centre, self.smallest, 1)
        if not first or not again:
            return
        if not self._same(first, again):
            self.found.problems.append(
                "Two runs with one seed differ, so results could not be repeated or resumed. Let the model draw only "
                "from the generator or seed that it is given, or from `random` or `numpy.random` without seeding "
                "them, and keep nothing from one run to the next."
            )
            return
        if self.quick:
            return
        calls = [self._call(params, self.largest, 2) for params in (centre, centre, *corners)][1:]
        other = self._call(centre, self.largest, 3)
        if other and calls[0] and self._same(other, calls[0]):
            self.found.warnings.append(
                "Two seeds gave the same run. Unless the model is deterministic, it seeds itself or ignores its "
                "seed, and intervals would then miss its noise."
            )
        if corners and all(calls) and all(self._same(call, calls[0]) for call in calls):
            self.found.warnings.append(
                "The runs are the same at all corners of the ranges. Does the model use its parameters?"
            )
        if good := [call[1] for call in calls if call]:
            self._time(again[1], calls[0][1] if calls[0] else good[0], float(np.mean(good)))
        where = f" at the centre and {count(len(corners), 'corner')} of the ranges" * bool(corners)
        run = self.seconds / self.scenario.model.lanes
        self.found.lines += [
            f"Model: tried{where}; one seed repeats. Outputs: {', '.join(self.outputs)}.",
            f"  One run of all blocks takes about {f'{run:.2g} s' if run < 99 else duration(run)}",
        ]

    def _time(self, small: float, large: float, usual: float) -> None:
        """Draw a line through the times of the smallest and the largest block."""
        cells = self.scenario.panel.periods * self.scenario.panel.units
        whole = np.interp(cells, [cells.min(), cells.max()], [min(small, large), large]).sum()
        self.seconds = float(whole * usual / large)

    def _points(self) -> Iterator[dict[str, Any]]:
        ranges, rng = self.scenario.spec.ranges, np.random.default_rng(0)
        corners: Any = product((0.0, 1.0), repeat=len(ranges))
        if 2 ** len(ranges) > MOST_CORNERS:
            corners = [[0.0] * len(ranges), [1.0] * len(ranges), *rng.integers(2, size=(MOST_CORNERS - 2, len(ranges)))]
        for shares in [[0.5] * len(ranges), *islice(corners, MOST_CORNERS * bool(ranges))]:
            values = {
                name: r.values(np.array(float(x))).item() for (name, r), x in zip(ranges.items(), shares, strict=True)
            }
            yield self.scenario.params | {name: int(x) if ranges[name].integer else x for name, x in values.items()}

    def _call(self, params: dict[str, Any], block: Block, seed: int) -> tuple[list[np.ndarray], float] | None:
        """Return a call's outputs and seconds, or `None` if it failed."""
        scenario, model = self.scenario, self.scenario.model
        if block.index not in self.runners:
            self.runners[block.index] = make_runner(model, [block], self.outputs, scenario.panel.has_units)
        seeds = np.random.default_rng(seed).integers(2**64, size=(1, model.lanes), dtype=np.uint64)
        limit = None if model.settings.command else model.settings.timeout
        hurried = self.quick and (limit or np.inf) > QUICK_SECONDS
        with Watchdog(QUICK_SECONDS if hurried else limit, {}, None) as watch:
            started = time.perf_counter()
            values, failures = self.runners[block.index].run(params, seeds, 0, watch)
            seconds = time.perf_counter() - started
        self.outputs = list(self.runners[block.index].outputs)
        if failures:
            if hurried and seconds >= QUICK_SECONDS:
                self.found.warnings.append(
                    "The model is too slow to try here. Run `hpcabm check` where it has the time."
                )
            else:
                self._failed(failures[0])
            return None
        self._look_for_absent_cells(values, block)
        return values, seconds

    def _failed(self, failure: Failure) -> None:
        skipped = self.scenario.spec.study.on_failure == "skip"
        notes = self.found.warnings if skipped else self.found.problems
        notes.append(f"The model failed: {describe_failure(failure, with_traceback=not notes)}")

    def _look_for_absent_cells(self, values: list[np.ndarray], block: Block) -> None:
        scenario = self.scenario
        if scenario.spec.estimator and scenario.spec.estimator.moments and ABSENT not in self.found.problems:
            for cells, data in zip(values, scenario.template.outputs.values(), strict=True):
                if (np.isnan(cells[:, 0]) & ~np.isnan(scenario.panel.cells(data, np.array([block.index])))).any():
                    self.found.problems.append(ABSENT)
                    return

    @staticmethod
    def _same(one: Any, other: Any) -> bool:
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one[0], other[0], strict=True))
