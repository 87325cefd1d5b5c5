"""Simulate every model, train a classifier on their runs, and ask it about the data."""

from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from hpcabm.base.errors import SettingError, count
from hpcabm.base.limits import refuse_above
from hpcabm.stats.predictors import number_of
from hpcabm.studies.base import Findings, Session, Size, View
from hpcabm.studies.reference.extent import extent_work
from hpcabm.studies.reference.settings import ReferenceSettings, known_names
from hpcabm.studies.reference.study import STEP, ReferenceStudy, total_runs
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.selection import classifying, race
from hpcabm.studies.selection.tables import selection_findings
from hpcabm.studies.spec import in_candidate

FEWEST_BLOCKS = 4


class SelectionSettings(ReferenceSettings):
    penalty: float | None = Field(None, gt=0, description="a number above 0, which is 1 / C of scikit-learn")
    race: int = Field(0, ge=0, description="the number of folds of blocks, such as 4")

    @property
    def estimates(self) -> bool:
        return bool(self.race)

    def depends_on(self, stage: str) -> tuple[str, ...]:
        own = ("degree", "l1_ratio", "folds", "rule", "penalty") if stage == classifying.STAGE else ()
        return ("race",) if stage == race.STAGE else ("train", "test", "observed", *own)


class Selection(ReferenceStudy):
    settings = SelectionSettings
    tables = ("models",)
    keys: ClassVar = {
        "probabilities": ("model",),
        "accuracy": ("model",),
        "confusion": ("model", "chosen"),
        "race": ("model",),
        "informative": ("model", "statistic"),
        "statistics": ("statistic",),
    }
    title = "Model selection"
    about: ClassVar = {
        "probabilities": "The chance that each model made the data, if one of them did and all were as likely. The "
        "distance is the mean squared gap to a model's mean statistics, in standard deviations.",
        "accuracy": "The share of each model's held-out runs that the classifier, or the least distance, gives to it.",
        "confusion": "The share of each model's held-out runs that are taken for each model.",
        "race": "Each model's mean loss on the blocks that it was not fitted to, how far it is behind the best, and "
        "the folds that it won.",
        "informative": "The statistics that weigh most for each model, as shares of its standardised coefficients.",
        "statistics": "The data's statistics beside the lowest and highest of all models' runs.",
    }
    figures = ("selection.verdict", "selection.confusion", "regression.informative", "regression.extent")
    refitting = ("observed", "degree", "l1_ratio", "folds", "rule", "penalty")
    growing = ("train", "test", *refitting)

    def prepare(self, scenarios: list[Scenario]) -> list[Scenario]:
        prepared, index = [], len(scenarios)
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
    def _shared_outputs(candidates: tuple[Scenario, ...], scenario: Scenario) -> list[str]:
        each = []
        for name, candidate in zip(scenario.spec.models, candidates, strict=True):
            with in_candidate(name):
                each.append(candidate.named_outputs())
        each = [names for names in each if names]
        return [name for name in next(iter(each), []) if all(name in names for names in each)]

    def check_statistics(self, scenario: Scenario, names: list[str] | None) -> None:
        super().check_statistics(scenario, names)
        cells = number_of(len(names or ()), scenario.spec.study.degree) * total_runs(scenario)
        refuse_above("statistics of all runs", cells, "With their products, the study", "Lower the degree or `train`.")

    def plan(self, scenarios: list[Scenario]) -> str:
        raced = sum(self.size(scenario).runs - total_runs(scenario) for scenario in scenarios)
        runs = f"{count(len(scenarios[0].candidates), 'model')}, {count(sum(map(total_runs, scenarios)), 'model run')}"
        return runs + f", and at most {raced:,.0f} for the race" * bool(raced)

    def size(self, scenario: Scenario) -> Size:
        size = super().size(scenario)
        return size._replace(runs=size.runs + sum(race.race_runs(c) for c in scenario.candidates if c.spec.estimator))

    def conduct(self, session: Session) -> None:
        pairs = list(zip(session.scenarios, self.fill(session), strict=True))
        makers = classifying.pending_classifier, extent_work
        session.run([work for pair in pairs for make in makers for work in make(session, *pair)], STEP)
        session.run([heat for scenario in session.scenarios for heat in race.pending_heats(session, scenario)])

    def findings(self, view: View) -> Findings:
        return selection_findings(view)


def _candidates(scenario: Scenario, first: int) -> tuple[Scenario, ...]:
    found, shared = [], {key: code for key, code in scenario.code.items() if not key.startswith("models.")}
    for index, name in enumerate(scenario.spec.models, first):
        code = shared | ({"model.name": own} if (own := scenario.code.get(f"models.{name}.name")) else {})
        with in_candidate(name):
            found.append(replace(scenario, index=index, spec=scenario.spec.of_candidate(name), code=code).checked())
    return tuple(found)


def _check_race(scenario: Scenario) -> None:
    folds, blocks = scenario.spec.study.race, len(scenario.panel.names)
    if not folds:
        return
    if not scenario.panel.outputs or blocks < FEWEST_BLOCKS:
        raise SettingError(("study", "race"), f"a race needs [data] with outputs in {FEWEST_BLOCKS} blocks or more.")
    if not 2 <= folds <= blocks:
        raise SettingError(("study", "race"), f"give the number of folds, from 2 to the {blocks} blocks.")
    for name, candidate in zip(scenario.spec.models, scenario.candidates, strict=True):
        with in_candidate(name):
            candidate.estimator.check()
