"""The fits of one scenario, stage by stage, and the data set that each belongs to."""

from dataclasses import dataclass, replace

import numpy as np

from hpcabm.store.store import table_name
from hpcabm.studies.base import Session
from hpcabm.studies.dataset import Dataset
from hpcabm.studies.scenario import Scenario

REPLICATES = ("bootstrap", "coverage")


@dataclass(frozen=True)
class Campaign:
    session: Session
    scenario: Scenario
    stages: dict[str, int]
    """The number of fits in each stage."""
    main: Dataset
    keep: bool
    """Whether a direct search keeps every run."""

    @property
    def datasets(self) -> int:
        return 1 + self.stages.get("fresh", 0)

    @property
    def is_parametric(self) -> bool:
        return self.scenario.spec.study.bootstrap == "parametric"

    def dataset(self, index: int) -> Dataset:
        return replace(self.main, index=index)

    def dataset_of(self, stage: str, row: int) -> Dataset:
        if stage == "coverage":
            return self.dataset(1 + row // self.scenario.spec.study.coverage_replicates)
        return self.dataset(1 + row if stage == "fresh" else 0)

    def key(self, stage: str, row: int) -> str:
        return f"{table_name(self.scenario.index, stage)}/{row}"

    def read(self, stage: str, column: str) -> np.ndarray:
        table = self.session.store.table(self.scenario.index, stage)
        assert table is not None
        return table.read(column)[column]

    def estimates(self) -> np.ndarray:
        """Return (data sets, parameters), with NaN where there is no estimate."""
        return np.concatenate(
            [self.read(stage, "estimate") for stage in ("estimate", "fresh") if self.stages.get(stage)]
        )
