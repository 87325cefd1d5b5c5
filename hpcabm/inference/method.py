"""What a method of estimation provides."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from hpcabm.base.errors import SettingError, StudyError, count
from hpcabm.inference import method_named
from hpcabm.inference.datasets import Dataset
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.fitted_runs import FittedRuns
from hpcabm.inference.review import Review
from hpcabm.inference.settings import InferenceSettings
from hpcabm.job.scenario import Scenario
from hpcabm.job.settings import MethodSettings
from hpcabm.job.spec import Spec
from hpcabm.models.failures import describe_failure
from hpcabm.results.findings import Draw
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun
from hpcabm.simulation.tables import ScenarioTables

Own = TypeVar("Own", bound=MethodSettings)
Fitted = Scenario[InferenceSettings]
FEWEST_BLOCKS = 8
FEWEST_IN_TREATMENT = 4
"""With fewer of either, the default bootstrap is parametric."""


class Method(ABC, Generic[Own]):
    """It fits the first data set, and the study's `fresh_datasets` if there are any."""

    settings: type[Own]

    def read_settings(self, table: Any, *, has_targets: bool) -> Own:
        """Check the `[estimator]` table."""
        if has_targets:
            raise SettingError(("targets",), 'this method needs data. Give [data], or use method = "moments".')
        return self.settings.parse(table, "estimator")

    def prepare(self, scenarios: list[Fitted]) -> list[Fitted]:
        """Refuse what cannot be fitted, and work out the study's defaults that are the method's to choose."""
        return scenarios

    def gives_intervals(self, scenario: Fitted) -> bool:
        return True

    def plan(self, scenarios: list[Fitted]) -> str:
        """Say in one line how large the work is."""
        return count(sum(self.size(scenario).runs for scenario in scenarios), "model run")

    def fewest_runs(self, scenario: Fitted) -> float:
        """Return the least budget with which it can begin."""
        return self.size(scenario).runs

    def most_runs(self, scenario: Fitted) -> float:
        """Return what it never exceeds. `plan` says so."""
        return self.size(scenario).runs

    def outlook(self, scenario: Fitted) -> Outlook:
        """Return what is known beforehand of the work to come. `rounds` keeps the simulator's copy up to date."""
        return Outlook(self.size(scenario).runs)

    def fills_lanes(self, scenario: Fitted) -> bool:
        """False if every run has its own parameters, so that a kernel's call yields only one."""
        return True

    @abstractmethod
    def size(self, scenario: Fitted) -> Size: ...

    @abstractmethod
    def rounds(self, simulator: Simulator[InferenceSettings], observed: Dataset) -> Iterator[Wave]:
        """Yield the work that the store lacks. Whatever is learnt goes into a table, so that it is learnt once."""

    @abstractmethod
    def read(self, view: View[InferenceSettings], dataset: int = 0) -> Estimate:
        """Return the estimate of a data set, from the store alone. The store may be unfinished."""

    def review(self, view: View[InferenceSettings]) -> Review:
        return Review()

    def fitted_runs(self, view: View[InferenceSettings]) -> FittedRuns | None:
        """Return runs at or near the estimate, if it has kept any."""
        return None

    def figures(self, view: View[InferenceSettings]) -> Sequence[Draw]:
        """Return those that show how the method worked."""
        return ()

    def stored_runs(self, simulator: Simulator[InferenceSettings]) -> Iterator[StoredRun]:
        """Yield runs in the method's tables that can be made again, for a store that holds no trial run."""
        return iter(())


def method_of(spec: Spec) -> Method[Any]:
    assert spec.estimator is not None
    return method_named(spec.estimator.method)


def with_bootstrap(scenario: Fitted) -> Fitted:
    """Resolve the defaults that follow from the number of blocks."""
    spec = scenario.spec
    if spec.targets and spec.study.bootstrap == "blocks":
        raise SettingError(("study", "bootstrap"), "targets have no blocks to resample. Remove this.")
    strata = scenario.panel.strata
    in_each = min(_free_blocks(strata[arm]) for arm in scenario.panel.arms.values())
    enough = not spec.targets and _free_blocks(strata) >= FEWEST_BLOCKS and in_each >= FEWEST_IN_TREATMENT
    bootstrap = spec.study.bootstrap or ("blocks" if enough else "parametric")
    central = spec.study.central_moments
    if central is None:  # In a few series, how far their own level strays says much, and central moments discard it.
        central = bool(enough or bootstrap == "blocks")
    return scenario.with_study(bootstrap=bootstrap, central_moments=central)


def _free_blocks(strata: np.ndarray) -> int:
    """Each stratum after the first costs a block."""
    return len(strata) - len(np.unique(strata)) + 1


def all_failed(tables: ScenarioTables, stage: str) -> StudyError:
    """Return the error for a first round without a good run. No method could do better: it covers the whole ranges."""
    runs = tables.column(stage, "model_runs").sum()
    example = json.loads(tables.column(stage, "failures")[0])[0]
    return StudyError(
        f"All {runs:,.0f} runs across the parameters' ranges failed, so there is nothing to "
        f"fit. Mend the model, or narrow the ranges and start a new store. For example, {describe_failure(example)}"
    )
