"""What a kind of study provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

from hpcabm.base.errors import count
from hpcabm.inference.estimate import Estimate
from hpcabm.inference.fitted_runs import FittedRuns
from hpcabm.job.scenario import Scenario
from hpcabm.job.settings import StudySettings
from hpcabm.job.spec import Spec
from hpcabm.results.citations import Passage
from hpcabm.results.findings import Draw, Findings, Results
from hpcabm.results.view import View
from hpcabm.simulation.budget import Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun

if TYPE_CHECKING:
    import pandas as pd

Own = TypeVar("Own", bound=StudySettings)


class ResultTable(NamedTuple):
    keys: tuple[str, ...]
    """The columns that name a row."""
    about: str


TABLES_OF_QUANTITIES = {
    "contrasts": ResultTable(("parameter", "a", "b"), "The value under the treatment a, less that under b."),
    "tests": ResultTable(("parameter",), "Each quantity against the value that the job states for it."),
}


class Study(ABC, Generic[Own]):
    title: ClassVar[str]
    settings: type[Own]
    tables: ClassVar[Mapping[str, ResultTable]]
    long_tables: ClassVar[tuple[str, ...]] = ()
    """Tables that are too long for a report, and are only written as CSV files."""
    growing: ClassVar[tuple[str, ...]] = ()
    """Settings that may be raised in an existing store, which is then extended."""
    refitting: ClassVar[tuple[str, ...]] = ()
    """Those of them that may change in any way: the runs stand, and what follows from them is done again."""
    free: ClassVar[tuple[str, ...]] = ()
    """Settings that only affect the report, and so may change at any time."""
    makes_estimate: ClassVar[bool] = False
    can_compare: ClassVar[bool] = False

    # Before any run

    def with_sources(self, spec: Spec[Own], folder: Path) -> Spec[Own]:
        """Add the settings that a job takes from another store. Its paths are relative to `folder`."""
        return spec

    def check_sources(self, stored: Spec[Own], folder: Path) -> None:
        """Refuse to resume a store if a file that its settings were read from has changed."""

    @abstractmethod
    def prepare(self, scenarios: list[Scenario[Own]]) -> list[Scenario[Own]]:
        """Refuse what cannot run, and work out the defaults that depend on the model or the data."""

    @abstractmethod
    def size(self, scenario: Scenario[Own]) -> Size: ...

    def plan(self, scenarios: list[Scenario[Own]]) -> str:
        """Say in one line how large the study is."""
        return count(sum(self.size(scenario).runs for scenario in scenarios), "model run")

    def fewest_runs(self, scenario: Scenario[Own]) -> float:
        """Return the least `max_runs` with which it can begin."""
        return self.size(scenario).runs

    def most_runs(self, scenario: Scenario[Own]) -> float:
        """Return the scenario's budget, which `plan` states."""
        return self.size(scenario).runs

    def outlook(self, scenario: Scenario[Own]) -> Outlook:
        """Return what is known beforehand of the work to come. `rounds` keeps the simulator's copy up to date."""
        return Outlook(self.size(scenario).runs)

    def cost_range(self, scenario: Scenario[Own]) -> tuple[float, float]:
        """Return the least and the most that an open size can cost, in runs of the length that `check` times."""
        return self.fewest_runs(scenario), self.most_runs(scenario)

    def with_first_round(self, scenario: Scenario[Own], runs: int) -> Scenario[Own]:
        """Return the scenario with a first round of about so few runs, if that can still tell its size."""
        return scenario

    def reads_other_scenarios(self, scenario: Scenario[Own]) -> bool:
        """Whether its rounds depend on those of the others."""
        return False

    def fills_lanes(self, scenario: Scenario[Own]) -> bool:
        """False if every run has its own parameters, so that a kernel's call yields only one."""
        return True

    def as_recorded(self, spec: Spec[Own], stored: Spec[Own]) -> Spec[Own]:
        """Return a job's settings with a store's choices, where the job leaves those open."""
        return spec

    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Return the stored settings that replace a default, because the store has been built on them."""
        return {}

    def may_grow(self, name: str, was: Any, now: Any) -> bool:
        return name in self.refitting or bool(now > was)

    # In the driver

    @abstractmethod
    def rounds(self, simulator: Simulator[Own]) -> Iterator[Wave]:
        """Yield whatever work the store lacks for one scenario. Each wave is finished before the next is asked for."""

    def stored_runs(self, simulator: Simulator[Own]) -> Iterator[StoredRun]:
        """Yield runs in the tables that can be made again, cheapest first, for a store that holds no trial run."""
        return iter(())

    # In a report

    @abstractmethod
    def findings(self, view: View[Own]) -> Findings:
        """Reduce one scenario to result tables. The store may be unfinished."""

    def figures(self, results: Results[Own]) -> Sequence[Draw]:
        """Import them here, since Matplotlib takes long to load."""
        return ()

    def methods(self, view: View[Own]) -> Passage:
        """Say how the results were made, as a paper would."""
        return Passage("")

    def long_table(self, view: View[Own], name: str) -> Iterator["pd.DataFrame"]:
        """Yield one of the `long_tables` in parts."""
        return iter(())

    def estimate(self, view: View[Own]) -> Estimate | None:
        """Return the estimate from the study's data, if it `makes_estimate`."""
        return None

    def fitted_runs(self, view: View[Own]) -> FittedRuns | None:
        """Return runs at or near that estimate, if any were kept."""
        return None

    def compare(self, baseline: Results[Own], results: Results[Own]) -> Findings:
        """Test two stores against each other, if the kind `can_compare`."""
        return Findings()
