"""Compare every two blocks and, given a model, every block with its runs."""

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

from hpcabm.base.errors import SettingError, count
from hpcabm.base.limits import refuse_above
from hpcabm.job.scenario import Scenario
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.points import OnePoint
from hpcabm.simulation.reducers.period_sums import SumsByPeriod
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun, among_sums
from hpcabm.studies.similarity.comparing import pending_comparisons
from hpcabm.studies.similarity.settings import REFITTING, RUNS, SimilaritySettings
from hpcabm.studies.similarity.tables import HOW_TO_PAIR, similarity_findings
from hpcabm.studies.study import ResultTable, Study
from hpcabm.summaries.states import Coder


class SimilarityStudy(Study[SimilaritySettings]):
    settings = SimilaritySettings
    title = "State similarity"
    tables: ClassVar = {
        "similarity": ResultTable(
            ("a", "b"),
            "The distance between two blocks, or the median one between a block and the model's runs. A small p_value "
            "says that random series are seldom so near; they are below `critical` at the rate alpha.",
        ),
        "model": ResultTable(
            ("block",),
            "The percentage match of the data with the runs, and of the runs with one another. A small p_value says "
            "that the data lie further from the runs than a run does.",
        ),
    }
    refitting = REFITTING
    growing = ("runs", *refitting)

    def prepare(self, scenarios: list[Scenario[SimilaritySettings]]) -> list[Scenario[SimilaritySettings]]:
        for scenario in scenarios:
            spec = scenario.spec
            panel = scenario.panel
            if not panel.outputs:
                key = ("data", "outputs") if spec.data else ("design",)
                raise SettingError(key, "a similarity needs data. Name the series as `outputs` in [data].")
            if not scenario.runnable and (len(panel.names) < 2 or spec.space.fixed or spec.space):
                key = ("parameters",) if len(panel.names) > 1 else ("data", "block")
                raise SettingError(
                    key, "without a [model], blocks are compared. Add one, or give 2 blocks and no parameters."
                )
            scenario.refuse_ranges()
            refuse_above("pairs of blocks", _pairs(scenario), "The study", "Use `where` to keep fewer blocks.")
            coder = Coder(spec.study.checked(panel, "study"), panel)
            if not scenario.runnable:
                _refuse_unpaired_units(coder)
            if not any(coder.stretches(coder.periods(block)) for block in range(len(panel.names))):
                problem = f"no block has {spec.study.window} periods in a row in which every series is observed."
                raise SettingError(("study", "window"), f"{problem} Shorten it, or name fewer `units`.")
        return scenarios

    def plan(self, scenarios: list[Scenario[SimilaritySettings]]) -> str:
        runs = sum(self.size(scenario).runs for scenario in scenarios)
        pairs = f"{count(sum(map(_pairs, scenarios)), 'pair')} of blocks"
        return f"{pairs}, {count(runs, 'model run')}" if runs else pairs

    def size(self, scenario: Scenario[SimilaritySettings]) -> Size:
        stored = 80 * _pairs(scenario)
        files = 90 + _pairs(scenario) / 100
        if not scenario.runnable:
            return Size(0, stored, files)
        runs = scenario.spec.study.runs
        outputs = tuple(scenario.outputs)
        chunks = len(outputs) * runs / SumsByPeriod(outputs).batch_size(scenario)
        return Size(runs, stored + 8 * runs * len(outputs) * math.prod(scenario.panel.shape), files + chunks)

    def outlook(self, scenario: Scenario[SimilaritySettings]) -> Outlook:
        return Outlook(self.size(scenario).runs, then="comparing")

    def rounds(self, simulator: Simulator[SimilaritySettings]) -> Iterator[Wave]:
        scenario = simulator.scenario
        if scenario.runnable:
            yield from simulator.run(RUNS, OnePoint(), scenario.spec.study.runs, SumsByPeriod(tuple(scenario.outputs)))
        simulator.outlook.close()
        yield Wave(list(pending_comparisons(simulator)), "comparison")

    def stored_runs(self, simulator: Simulator[SimilaritySettings]) -> Iterator[StoredRun]:
        return among_sums(simulator, RUNS, {})

    def methods(self, view: View[SimilaritySettings]) -> Passage:
        return Passage("Series were compared by the State Similarity Measure {marks}.")

    def figures(self, results: Results[SimilaritySettings]) -> Sequence[Draw]:
        from hpcabm.studies.similarity import figures

        return figures.matches, figures.against_random, figures.against_runs

    def findings(self, view: View[SimilaritySettings]) -> Findings:
        return similarity_findings(view)


def _refuse_unpaired_units(coder: Coder) -> None:
    panel = coder.panel
    for block in range(1, len(panel.names)):
        if not coder.can_pair(0, block):
            one, other = (set(panel.unit_names[own]) for own in (0, block))
            raise SettingError(
                ("data", "unit"),
                f"units are paired by name, but block {panel.names[0]} has {min(one - other)!r} and block "
                f"{panel.names[block]} has {min(other - one)!r}. {HOW_TO_PAIR}",
            )


def _pairs(scenario: Scenario[SimilaritySettings]) -> int:
    return len(scenario.panel.names) * (len(scenario.panel.names) - 1) // 2
