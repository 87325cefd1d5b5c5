"""What the studies share that estimate with a `Method`."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from hpcabm.base.errors import SettingError, count
from hpcabm.inference.datasets import DATASETS, Dataset
from hpcabm.inference.method import Fitted, Method, method_of
from hpcabm.inference.settings import InferenceSettings
from hpcabm.job.scenario import Scenario
from hpcabm.job.spec import Spec
from hpcabm.results.findings import Draw, Results
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.studies.study import Study

Own = TypeVar("Own", bound=InferenceSettings)


class FittingStudy(Study[Own]):
    free: ClassVar[tuple[str, ...]] = ("alpha", "interval", "sides")

    @abstractmethod
    def resolve(self, scenario: Scenario[Own]) -> Scenario[Own]:
        """Refuse or complete the study's own settings."""

    def prepare(self, scenarios: list[Scenario[Own]]) -> list[Scenario[Own]]:
        for scenario in scenarios:
            if not scenario.spec.space:
                raise SettingError(("parameters",), "there is nothing to estimate. Give one a range, [low, high].")
        resolved = [self.resolve(scenario) for scenario in scenarios]
        prepared: list[Any] = [scenario for method, own in _by_method(resolved) for scenario in method.prepare(own)]
        return sorted(prepared, key=lambda scenario: scenario.index)

    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        kept = {"central_moments": stored["central_moments"]}
        if stored["keep"] != "all":  # What was not kept cannot be now.
            kept["keep"] = stored["keep"]
        if stored["diagnose"]:
            kept["diagnose"] = True
        return kept

    def plan(self, scenarios: list[Scenario[Own]]) -> str:
        plan = "; ".join(method.plan(own) for method, own in _by_method(scenarios))
        datasets = sum(scenario.spec.study.simulated_datasets for scenario in scenarios)
        return f"{plan}, after {count(datasets, 'simulated data set')}" if datasets else plan

    def size(self, scenario: Scenario[Own]) -> Size:
        return method_of(scenario.spec).size(scenario)

    def fewest_runs(self, scenario: Scenario[Own]) -> float:
        return method_of(scenario.spec).fewest_runs(scenario) + scenario.spec.study.simulated_datasets

    def most_runs(self, scenario: Scenario[Own]) -> float:
        return method_of(scenario.spec).most_runs(scenario) + scenario.spec.study.simulated_datasets

    def outlook(self, scenario: Scenario[Own]) -> Outlook:
        outlook = method_of(scenario.spec).outlook(scenario)
        return replace(outlook, runs=self.size(scenario).runs)

    def cost_range(self, scenario: Scenario[Own]) -> tuple[float, float]:
        most = self.most_runs(scenario)
        return min(self.size(scenario).runs, most), most

    def fills_lanes(self, scenario: Scenario[Own]) -> bool:
        return method_of(scenario.spec).fills_lanes(scenario)

    def as_recorded(self, spec: Spec[Own], stored: Spec[Own]) -> Spec[Own]:
        assert spec.estimator is not None and stored.estimator is not None
        return replace(spec, estimator=stored.estimator.continued_by(spec.estimator, has_targets=bool(spec.targets)))

    def may_grow(self, name: str, was: Any, now: Any) -> bool:
        if name == "max_runs" and None in (was, now):  # The driver holds it against what is spent.
            return True
        return super().may_grow(name, was, now)

    def rounds(self, simulator: Simulator[Own]) -> Iterator[Wave]:
        observed = Dataset.first(simulator.scenario, simulator.tables.folder(DATASETS))
        return method_of(simulator.scenario.spec).rounds(simulator, observed)

    def figures(self, results: Results[Own]) -> Sequence[Draw]:
        return list(dict.fromkeys(draw for view in results.views for draw in method_of(view.spec).figures(view)))


def _by_method(scenarios: Sequence[Fitted]) -> list[tuple[Method[Any], list[Fitted]]]:
    groups: dict[str, list[Fitted]] = {}
    for scenario in scenarios:
        assert scenario.spec.estimator is not None
        groups.setdefault(scenario.spec.estimator.method, []).append(scenario)
    return [(method_of(own[0].spec), own) for own in groups.values()]
