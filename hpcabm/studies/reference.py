"""What the studies on a reference table share: its defaults, its size, and filling it."""

import math
from collections.abc import Generator, Iterator, Mapping
from typing import Any, TypeVar

from hpcabm.base.errors import SettingError, suggest
from hpcabm.inference.regression.runs import (
    check_statistics,
    pending_runs,
    reducer_of,
    statistic_names,
    stored_reference_runs,
    total_runs,
)
from hpcabm.inference.regression.settings import ReferenceSettings, known_names
from hpcabm.job.scenario import Scenario
from hpcabm.simulation.budget import KEEP_BYTES, Size
from hpcabm.simulation.outlook import Outlook
from hpcabm.simulation.simulator import Simulator, Wave
from hpcabm.simulation.stored_runs import StoredRun
from hpcabm.store.arrays import CHUNK_BYTES
from hpcabm.studies.study import Study

TRAIN = 2000
TEST = 1000
Own = TypeVar("Own", bound=ReferenceSettings)


class ReferenceStudy(Study[Own]):
    def settled(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        return {"keep": stored["keep"]}

    def with_defaults(self, scenario: Scenario[Own], outputs: list[str]) -> Scenario[Own]:
        """Resolve what is simulated and kept. `outputs` are those that the model names."""
        study = scenario.spec.study
        data = scenario.panel.outputs
        if not outputs:
            raise SettingError(("study",), 'say which of the model\'s outputs to use. Add outputs = ["name"].')
        for name in outputs:
            if data and name not in data:
                raise SettingError(("study", "outputs"), f"the data have no output {name!r}. {suggest(name, data)}")
        scenario = scenario.with_study(outputs=outputs, train=study.train or TRAIN, test=study.test or TEST)
        return scenario.with_study(keep=study.keep or ("all" if _raw_bytes(scenario) <= KEEP_BYTES else "none"))

    def check_statistics(self, scenario: Scenario[Own], names: list[str] | None) -> None:
        if names is not None:
            check_statistics(scenario, names)

    def fills_lanes(self, scenario: Scenario[Own]) -> bool:
        return False

    def size(self, scenario: Scenario[Own]) -> Size:
        study = scenario.spec.study
        runs = 0 if scenario.spec.table else total_runs(scenario)
        small = 8 * runs * (len(known_names(scenario) or range(20)) + 20)
        files = 150 + 60 * len(scenario.spec.models) + 72 * small / CHUNK_BYTES
        if study.keep != "all":
            return Size(runs, small, files)
        chunks = runs / reducer_of(scenario, ()).batch_size(scenario) * len(study.outputs)
        return Size(runs, small + _raw_bytes(scenario), files + chunks)

    def outlook(self, scenario: Scenario[Own]) -> Outlook:
        return Outlook(0 if scenario.spec.table else total_runs(scenario), then="fitting")

    def fill(self, simulator: Simulator[Own]) -> Generator[Wave, None, list[str]]:
        """Make the runs that the store lacks, and return the names of their statistics."""
        names = yield from statistic_names(simulator)
        self.check_statistics(simulator.scenario, names)
        yield pending_runs(simulator, names)
        return names

    def stored_runs(self, simulator: Simulator[Own]) -> Iterator[StoredRun]:
        return stored_reference_runs(simulator)


def _raw_bytes(scenario: Scenario[ReferenceSettings]) -> int:
    return 8 * total_runs(scenario) * len(scenario.spec.study.outputs) * math.prod(scenario.panel.shape)
