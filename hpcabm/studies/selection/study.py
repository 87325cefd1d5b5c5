"""Simulate every model, train a classifier on their runs, and ask it about the data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

from hpcabm.base.errors import SettingError, count
from hpcabm.base.limits import refuse_above
from hpcabm.inference.moments.direct.fit import search_of
from hpcabm.inference.moments.objective import check_objective
from hpcabm.inference.regression.derived import STEP
from hpcabm.inference.regression.extent import pending_extent
from hpcabm.inference.regression.runs import total_runs
from hpcabm.inference.regression.settings import known_names
from hpcabm.job.scenario import Scenario
from hpcabm.job.spec import in_candidate
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.stats.predictors import number_of
from hpcabm.studies.reference import ReferenceStudy
from hpcabm.studies.selection.classifying import pending_classifier
from hpcabm.studies.selection.race import pending_heats, race_runs
from hpcabm.studies.selection.settings import SelectionSettings
from hpcabm.studies.selection.tables import selection_findings
from hpcabm.studies.study import ResultTable

FEWEST_BLOCKS = 4


class SelectionStudy(ReferenceStudy[SelectionSettings]):
    settings = SelectionSettings
    title = "Model selection"
    tables: ClassVar = {
        "probabilities": ResultTable(
            ("model",),
            "The chance that each model made the data, if one of them did and all were as likely. The distance is the "
            "mean squared gap to a model's mean statistics, in standard deviations.",
        ),
        "accuracy": ResultTable(
            ("model",),
            "The share of each model's held-out runs that the classifier, or the least distance, gives to it.",
        ),
        "confusion": ResultTable(
            ("model", "chosen"), "The share of each model's held-out runs that are taken for each model."
        ),
        "race": ResultTable(
            ("model",),
            "Each model's mean loss on the blocks that it was not fitted to, how far it is behind the best, and the "
            "folds that it won.",
        ),
        "informative": ResultTable(
            ("model", "statistic"),
            "The statistics that weigh most for each model, as shares of its standardised coefficients.",
        ),
        "statistics": ResultTable(
            ("statistic",), "The data's statistics beside the lowest and highest of all models' runs."
        ),
    }
    refitting = ("observed", "degree", "l1_ratio", "folds", "rule", "penalty")
    growing = ("train", "test", *refitting)

    def prepare(self, scenarios: list[Scenario[SelectionSettings]]) -> list[Scenario[SelectionSettings]]:
        prepared = []
        index = len(scenarios)
        for scenario in scenarios:
            outputs = self._shared_outputs(_candidates(scenario, index), scenario)
            scenario = self.with_defaults(scenario, outputs)
            scenario = replace(scenario, candidates=_candidates(scenario, index))
            self.check_statistics(scenario, known_names(scenario))
            _check_race(scenario)
            prepared.append(scenario)
            index += len(scenario.candidates)
        return prepared

    @staticmethod
    def _shared_outputs(
        candidates: tuple[Scenario[SelectionSettings], ...], scenario: Scenario[SelectionSettings]
    ) -> list[str]:
        each = []
        for name, candidate in zip(scenario.spec.models, candidates, strict=True):
            with in_candidate(name):
                each.append(candidate.named_outputs())
        each = [names for names in each if names]
        return [name for name in next(iter(each), []) if all(name in names for names in each)]

    def check_statistics(self, scenario: Scenario[SelectionSettings], names: list[str] | None) -> None:
        super().check_statistics(scenario, names)
        cells = number_of(len(names or ()), scenario.spec.study.degree) * total_runs(scenario)
        refuse_above("statistics of all runs", cells, "With their products, the study", "Lower the degree or `train`.")

    def plan(self, scenarios: list[Scenario[SelectionSettings]]) -> str:
        raced = sum(self.size(scenario).runs - total_runs(scenario) for scenario in scenarios)
        runs = f"{count(len(scenarios[0].candidates), 'model')}, {count(sum(map(total_runs, scenarios)), 'model run')}"
        return f"{runs}, and at most {raced:,.0f} for the race" if raced else runs

    def size(self, scenario: Scenario[SelectionSettings]) -> Size:
        size = super().size(scenario)
        raced = sum(map(race_runs, scenario.candidates)) if scenario.spec.study.race else 0
        return size._replace(runs=size.runs + raced)

    def outlook(self, scenario: Scenario[SelectionSettings]) -> Outlook:
        if scenario.spec.study.race:
            return Outlook(self.size(scenario).runs, then="fitting")
        return super().outlook(scenario)

    def rounds(self, simulator: Simulator[SelectionSettings]) -> Iterator[Wave]:
        names = yield from self.fill(simulator)
        has_race = bool(simulator.scenario.spec.study.race)
        simulator.outlook.then = "the race" if has_race else ""
        yield Wave([*pending_classifier(simulator, names), *pending_extent(simulator, names)], STEP)
        if has_race:
            simulator.outlook.close()
            yield Wave(list(pending_heats(simulator)))

    def methods(self, view: View[SelectionSettings]) -> Passage:
        study = view.spec.study
        return Passage(
            "The models were told apart by a classifier on summary statistics of their runs {carrella}, with an "
            f"elastic-net penalty {{zou}}. It was trained on {count(study.train, 'run')} of each model and tested on "
            f"{study.test:,} others."
        )

    def figures(self, results: Results[SelectionSettings]) -> Sequence[Draw]:
        from hpcabm.inference.regression.figures import extent
        from hpcabm.studies.selection import figures

        return figures.verdict, figures.confusion, figures.informative, extent

    def findings(self, view: View[SelectionSettings]) -> Findings:
        return selection_findings(view)


def _candidates(scenario: Scenario[SelectionSettings], first: int) -> tuple[Scenario[SelectionSettings], ...]:
    """Make a scenario of each of the `[models]`, with indices from `first` on."""
    shared = {key: code for key, code in scenario.code.items() if not key.startswith("models.")}
    preload = check_objective if scenario.spec.study.race else None
    found = []
    for index, name in enumerate(scenario.spec.models, first):
        own = scenario.code.get(f"models.{name}.name")
        code = shared | {"model.name": own} if own else shared
        spec = scenario.spec.of_candidate(name)
        with in_candidate(name):
            found.append(replace(scenario, index=index, spec=spec, code=code, preload=preload).checked())
    return tuple(found)


def _check_race(scenario: Scenario[SelectionSettings]) -> None:
    folds = scenario.spec.study.race
    blocks = len(scenario.panel.names)
    if not folds:
        return
    if not scenario.panel.outputs or blocks < FEWEST_BLOCKS:
        raise SettingError(("study", "race"), f"a race needs [data] with outputs in {FEWEST_BLOCKS} blocks or more.")
    if not 2 <= folds <= blocks:
        raise SettingError(("study", "race"), f"give the number of folds, from 2 to the {blocks} blocks.")
    for name, candidate in zip(scenario.spec.models, scenario.candidates, strict=True):
        with in_candidate(name):
            check_objective(candidate)
            search_of(candidate)
