"""One long run for the warm-up and the batch means, and then rounds of replications."""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from hpcabm.base.errors import SettingError, count
from hpcabm.job.scenario import Scenario
from hpcabm.models.long_runs import long_form
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import Columns, View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.points import OnePoint
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun
from hpcabm.stats.sequential import next_total
from hpcabm.studies.steady_state.analysis import replication_span
from hpcabm.studies.steady_state.runs import STEP, OneLongRun, Replications, was_wrongly_passed
from hpcabm.studies.steady_state.settings import LONG_RUN, REPLICATIONS, SteadySettings
from hpcabm.studies.steady_state.stored_runs import stored_steady_runs
from hpcabm.studies.steady_state.tables import steady_findings
from hpcabm.studies.stopping import (
    PrecisionStudy,
    attributes_of_rule,
    likely_total,
    own_stream,
    row_runs,
    rule_to_follow,
)
from hpcabm.studies.study import ResultTable

HELD_CELLS = 2**27


class SteadyStateStudy(PrecisionStudy[SteadySettings]):
    settings = SteadySettings
    title = "Steady state"
    tables: ClassVar = {
        "steady_state": ResultTable(
            ("output", "method"),
            "Long-run means: BM from the batches of one long run, RD from many replications. `steps` is the length of "
            "each run, warm-up included.",
        ),
        "ergodicity": ResultTable(
            ("output",),
            "Whether one long run and many shorter ones agree. p_value tests the replications' means for normality.",
        ),
    }
    growing = ("delta", "alpha", "max_runs", "max_steps", "runs")

    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        return {"min_variance": stored["min_variance"]}

    def prepare(self, scenarios: list[Scenario[SteadySettings]]) -> list[Scenario[SteadySettings]]:
        return [self._resolve(self.with_outputs(scenario)) for scenario in scenarios]

    def _resolve(self, scenario: Scenario[SteadySettings]) -> Scenario[SteadySettings]:
        study = scenario.spec.study
        form = long_form(scenario.model)
        if scenario.panel.inputs:
            raise SettingError(("data", "inputs"), "inputs come to an end, and a steady state does not. Remove them.")
        if scenario.spec.model.burn_in:
            raise SettingError(
                ("model", "burn_in"), "this study finds the warm-up itself. Remove this, or use a manual method."
            )
        if scenario.spec.model.protocol == "lines" and len(scenario.panel.names) > 1:
            raise SettingError(
                ("design", "blocks"), "a program that is kept alive can only follow one block at length."
            )
        study.check()
        usual = form.most_steps
        cells = scenario.model.lanes * int(scenario.panel.units.max())
        if form.stretch > usual:  # It holds whole paths.
            usual = min(usual, HELD_CELLS // cells)
        most = study.max_steps or max(usual, 2 * (study.warmup or 0), 2 * study.batches * study.batch_size)
        return scenario.with_study(
            max_steps=most, checkpoint=study.checkpoint or form.stretch, min_variance=study.test.min_variance
        )

    def plan(self, scenarios: list[Scenario[SteadySettings]]) -> str:
        study = scenarios[0].spec.study
        replications = f" and {count(study.most_replications, 'replication')}" if study.by_replications else ""
        steps = count(study.horizon or study.max_steps, "step")
        return f"{count(len(scenarios), 'scenario')}, each with up to {steps} in a run{replications}"

    def size(self, scenario: Scenario[SteadySettings]) -> Size:
        """The least that it can take, in runs of the design's length."""
        study = scenario.spec.study
        first = study.horizon or study.multiplier * study.batches * study.batch_size
        runs = 1 + (study.runs or study.block) if study.by_replications else 1
        return Size(first * runs / scenario.panel.shape[1], 8 * len(study.outputs) * (study.max_runs + 300), 100)

    def fewest_runs(self, scenario: Scenario[SteadySettings]) -> float:
        return 0

    def most_runs(self, scenario: Scenario[SteadySettings]) -> float:
        study = scenario.spec.study
        return study.most_replications + (study.method != "manualRD")

    def outlook(self, scenario: Scenario[SteadySettings]) -> Outlook:
        study = scenario.spec.study
        if study.horizon and (study.runs or not study.by_replications):
            return Outlook(self.most_runs(scenario) if study.runs else 1, unit=STEP, work_of_run=study.horizon)
        until = "its intervals are narrow enough" if study.delta else "the warm-up has ended"
        return Outlook(None, until=until, unit=STEP, is_blind=not study.horizon)

    def cost_range(self, scenario: Scenario[SteadySettings]) -> tuple[float, float]:
        study = scenario.spec.study
        runs = 1 + study.most_replications * study.by_replications
        most = runs * (study.horizon or study.max_steps) / scenario.panel.shape[1]
        return min(self.size(scenario).runs, most), most

    def rounds(self, simulator: Simulator[SteadySettings]) -> Iterator[Wave]:
        study = simulator.scenario.spec.study
        warmups = None
        if study.method != "manualRD":
            warmups = yield from _long_run(simulator)
        span, served = replication_span(study, warmups)
        if span:
            yield from _replications(simulator, span, served)

    def stored_runs(self, simulator: Simulator[SteadySettings]) -> Iterator[StoredRun]:
        return stored_steady_runs(simulator)

    def findings(self, view: View[SteadySettings]) -> Findings:
        return steady_findings(view)

    def methods(self, view: View[SteadySettings]) -> Passage:
        return Passage(
            "The warm-up was estimated from the batch means of one long run, and long-run means were estimated to a "
            "stated precision {vandin}."
        )

    def figures(self, results: Results[SteadySettings]) -> Sequence[Draw]:
        from hpcabm.studies.steady_state import figures

        return figures.steady_state, figures.warmup, figures.replications


def _long_run(simulator: Simulator[SteadySettings]) -> Generator[Wave, None, Columns]:
    study = simulator.scenario.spec.study
    was_wrong = was_wrongly_passed(study, simulator.tables.get(LONG_RUN))
    stream = own_stream(simulator.scenario, LONG_RUN)
    table = yield from simulator.run_round(LONG_RUN, OnePoint(), range(1), OneLongRun(study), stream)
    warmups = table.read("warmup_size", "warmup_ended")
    if was_wrong and not (warmups["warmup_ended"] == 1).any():
        simulator.tables.discard(REPLICATIONS)
    return warmups


def _replications(simulator: Simulator[SteadySettings], span: tuple[int, int], served: np.ndarray) -> Iterator[Wave]:
    scenario = simulator.scenario
    study = scenario.spec.study
    rule = rule_to_follow(simulator, REPLICATIONS)
    tracker = study.tracker(rule)
    replications = Replications(span, attributes_of_rule(rule))
    stream = own_stream(scenario, REPLICATIONS)
    rows = range(0)
    simulator.outlook.work_of_run = span[1]
    simulator.outlook.is_blind = False
    long_runs = study.method != "manualRD"
    total = study.runs or min(study.block, study.max_runs)
    while not tracker.closed[served].all() and tracker.taken < study.most_replications:
        rows = range(rows.stop, math.ceil(total / row_runs(scenario)))
        table = yield from simulator.run_round(REPLICATIONS, OnePoint(), rows, replications, stream)
        tracker.take(np.concatenate(table.read("mean", rows=rows)["mean"]))
        simulator.outlook.runs = long_runs + likely_total(tracker, served)
        total = next_total(tracker.taken, tracker.needed()[served].max(), study.most_replications)
    yield simulator.finish_rounds(REPLICATIONS, OnePoint(), replications, stream)
