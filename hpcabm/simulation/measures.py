"""Users' measures of a run's whole path, and the baseline of the studies that compare scenarios."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from hpcabm.base.errors import SettingError
from hpcabm.base.usercode import call
from hpcabm.job.scenario import Scenario, blaming
from hpcabm.job.settings import OutputSettings
from hpcabm.results.view import View
from hpcabm.summaries.own_summary import vector


class MeasureSettings(OutputSettings):
    measures: dict[str, Any] = Field({}, description='a table such as { first_crash = "file.py:name" }')
    """Your own functions of a run's whole path, by name: `{ first_crash = "file.py:name" }`."""

    def own_code(self) -> dict[str, Any]:
        return {f"study.measures.{name}": reference for name, reference in self.measures.items()}


class PathSettings(MeasureSettings):
    baseline: dict[str, Any] = Field({}, description='values of [vary] keys, such as { "parameters.R" = 0.2 }')
    """The scenario that the others are compared with, by the values of its `[vary]` keys: `{ "parameters.R" = 0.2 }`.
    Default: the first scenario."""

    def is_baseline(self, labels: Mapping[str, Any]) -> bool:
        return all(labels.get(key) == value for key, value in self.baseline.items())


def check_measures(scenario: Scenario[MeasureSettings]) -> None:
    study = scenario.spec.study
    for name in study.measures.keys() & set(study.outputs):
        raise SettingError(("study", "measures", name), "an output has this name too. Rename the measure.")
    load_measures(scenario)


def check_paths(scenarios: Sequence[Scenario[PathSettings]]) -> None:
    for scenario in scenarios:
        study = scenario.spec.study
        check_measures(scenario)
        if not any(study.is_baseline(other.labels) for other in scenarios):
            problem = f"no scenario has these values. The first has {scenarios[0].labels}."
            raise SettingError(("study", "baseline"), problem)


def baseline_of(view: View[Any]) -> View[Any]:
    return next(other for other in view.others if view.spec.study.is_baseline(other.labels))


def load_measures(scenario: Scenario[MeasureSettings]) -> dict[str, Callable[..., Any]]:
    measures = {}
    for name in scenario.spec.study.measures:
        with blaming(f"study.measures.{name}"):
            measures[name] = scenario.code[f"study.measures.{name}"].load()
    return measures


def measured(scenario: Scenario[MeasureSettings], run: np.ndarray) -> list[float]:
    """Return the user's measures of one run's (output, block, time, unit)."""
    values = []
    for name, measure in scenario.once(load_measures).items():
        found = call(measure, f"measure {name}", dict(zip(scenario.outputs, run.copy(), strict=True)))
        values.append(np.nan if found is None else vector(found, f"The measure {name}", 1)[0])
    return values
