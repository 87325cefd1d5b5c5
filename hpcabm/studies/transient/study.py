"""Rounds of runs, until every interval is narrow enough or the budget is spent."""

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from hpcabm.base.errors import count
from hpcabm.job.scenario import Scenario
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.measures import baseline_of, check_paths
from hpcabm.simulation.points import OnePoint
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun, first_row, good_groups
from hpcabm.stats.sequential import next_total
from hpcabm.studies import views_of
from hpcabm.studies.stopping import (
    RULE,
    PrecisionStudy,
    attributes_of_rule,
    likely_total,
    own_stream,
    row_runs,
    rule_to_follow,
)
from hpcabm.studies.study import ResultTable
from hpcabm.studies.transient.comparison import compare_stores
from hpcabm.studies.transient.pairs import check_pairs, take_pairs
from hpcabm.studies.transient.paths import Paths, is_told_the_length
from hpcabm.studies.transient.settings import STAGE, TransientSettings
from hpcabm.studies.transient.tables import transient_findings


class TransientStudy(PrecisionStudy[TransientSettings]):
    settings = TransientSettings
    title = "Transient analysis"
    tables: ClassVar = {
        "means": ResultTable(
            ("output", "time"), "Each output's mean at each time, over as many runs as its interval needed."
        ),
        "measures": ResultTable(
            ("output",), "The same for your measures of the whole path. `undefined` counts the runs that had no value."
        ),
        "comparisons": ResultTable(
            ("output", "time"),
            "Each scenario less the baseline. The interval, p_value and power are Welch's, or those of the paired "
            "t-test. p_holm and p_by allow for testing an output at all its times.",
        ),
        "measure_comparisons": ResultTable(("output",), "The same for the measures."),
    }
    can_compare = True
    growing = ("delta", "alpha", "max_runs")
    free = ("baseline", "difference", "test")

    def prepare(self, scenarios: list[Scenario[TransientSettings]]) -> list[Scenario[TransientSettings]]:
        scenarios = [self.with_outputs(scenario) for scenario in scenarios]
        for scenario in scenarios:
            scenario.spec.study.check(scenario.panel.shape[1])
        check_paths(scenarios)
        check_pairs(scenarios)
        return scenarios

    def plan(self, scenarios: list[Scenario[TransientSettings]]) -> str:
        return f"as many model runs as it takes, at most {count(sum(s.spec.study.max_runs for s in scenarios), 'run')}"

    def size(self, scenario: Scenario[TransientSettings]) -> Size:
        study = scenario.spec.study
        stored = 8 * study.max_runs * len(study.quantities(scenario.panel.shape[1]))
        return Size(study.max_runs, stored, 60 + 8 * stored / 2**20)

    def fewest_runs(self, scenario: Scenario[TransientSettings]) -> float:
        return 0

    def reads_other_scenarios(self, scenario: Scenario[TransientSettings]) -> bool:
        return scenario.spec.study.paired

    def rounds(self, simulator: Simulator[TransientSettings]) -> Iterator[Wave]:
        return _paired_rounds(simulator) if simulator.scenario.spec.study.paired else self._own_rounds(simulator)

    def _own_rounds(self, simulator: Simulator[TransientSettings]) -> Iterator[Wave]:
        """A round's size and horizon follow from the runs before it alone. A row of another horizon is redone."""
        scenario = simulator.scenario
        study = scenario.spec.study
        periods = scenario.panel.shape[1]
        shortened = study.shrink and not is_told_the_length(scenario.model)
        horizons = study.horizons(periods, shortened=shortened)
        rule = rule_to_follow(simulator, STAGE)
        tracker = study.tracker(periods, rule)
        stream = own_stream(scenario, STAGE)
        attributes = {"stream": str(stream), "shortened": shortened, **attributes_of_rule(rule)}
        rows = range(0)
        total = min(study.block, study.max_runs)
        while not tracker.closed.all() and simulator.budget.left > 0:
            paths = Paths(int(horizons[~tracker.closed].max()), attributes)
            rows = range(rows.stop, math.ceil(total / row_runs(scenario)))
            simulator.outlook.work_of_run = paths.work(scenario, 1)
            table = yield from simulator.run_round(STAGE, OnePoint(), rows, paths, stream)
            for part in table.parts("value", rows=rows):
                tracker.take(np.concatenate(part["value"]))
            simulator.outlook.runs = likely_total(tracker)
            # Aim at what the latest times need, so that the horizon can shrink once they have it.
            late = ~tracker.closed & (horizons >= 0.9 * horizons[~tracker.closed].max(initial=0))
            total = next_total(tracker.taken, tracker.needed()[late].max(initial=0), study.max_runs)
        yield simulator.finish_rounds(STAGE, OnePoint(), paths, stream)

    def stored_runs(self, simulator: Simulator[TransientSettings]) -> Iterator[StoredRun]:
        scenario = simulator.scenario
        if row := first_row(simulator.tables, STAGE):
            paths = Paths(int(row.columns["horizon"]))
            for runs, values in good_groups(row.columns["value"], scenario.model.lanes):
                batch = simulator.batch(STAGE, OnePoint(), runs, paths, int(row.table.attributes["stream"]))
                yield StoredRun(batch, {"value": values})

    def findings(self, view: View[TransientSettings]) -> Findings:
        return transient_findings(view)

    def compare(self, baseline: Results[TransientSettings], results: Results[TransientSettings]) -> Findings:
        return compare_stores(baseline, results)

    def figures(self, results: Results[TransientSettings]) -> Sequence[Draw]:
        from hpcabm.studies.transient import figures

        return figures.bands, figures.differences, figures.tests, figures.runs

    def methods(self, view: View[TransientSettings]) -> Passage:
        study = view.spec.study
        what = "difference from the baseline" if study.paired else "mean"
        text = (
            f"Runs were added in groups of {study.block} until the {100 * (1 - study.alpha):g}% confidence interval of "
            f"each {what} had the width that was asked {{vandin}}, with an allowance for skewness."
        )
        if len(view.others) > 1:
            test = "the paired t-test, on common random numbers" if study.paired else "Welch's t-test {welch}"
            text += f" Scenarios were compared by {test}, and p-values corrected for all the times {{holm}}."
        return Passage(text)


def _paired_rounds(simulator: Simulator[TransientSettings]) -> Iterator[Wave]:
    """All scenarios make the same rounds side by side, until every difference is precise enough."""
    scenario = simulator.scenario
    study = scenario.spec.study
    periods = scenario.panel.shape[1]
    store = simulator.tables.ledger.store
    views = views_of(store, store.describe())
    trackers = {view: study.tracker_of_differences(periods) for view in views if view is not baseline_of(view)}
    stream = simulator.stream(STAGE, "paired")
    paths = Paths(periods, {"stream": str(stream), "shortened": False, **RULE})
    rows = range(0)
    total = min(study.block, study.max_runs)
    while not all(tracker.closed.all() for tracker in trackers.values()) and simulator.budget.left > 0:
        rows = range(rows.stop, math.ceil(total / row_runs(scenario)))
        yield from simulator.run_round(STAGE, OnePoint(), rows, paths, stream)
        for view, tracker in trackers.items():
            take_pairs(tracker, view, rows)
        simulator.outlook.runs = max(map(likely_total, trackers.values()))
        needed = max(tracker.needed().max() for tracker in trackers.values())
        total = next_total(rows.stop * row_runs(scenario), needed, study.max_runs)
    yield simulator.finish_rounds(STAGE, OnePoint(), paths, stream)
