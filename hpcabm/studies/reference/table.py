"""A reference table as it is read back: from the store's runs, or from a table made elsewhere."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcabm.base.errors import InputError, count
from hpcabm.base.streams import generator
from hpcabm.data.panel import Panel
from hpcabm.store.store import Store
from hpcabm.studies.reference.runs import PER_RUN
from hpcabm.studies.reference.settings import FEWEST_RUNS, observed_statistics
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.spec import Spec

PARTS = ("train", "test")


def stage_of(part: str, spec: Spec, model: int) -> str:
    """A selection has a table for each model, numbered from 0."""
    return f"{part}_{model}" if spec.models else part


def given_rows(spec: Spec, panel: Panel) -> int:
    assert spec.table is not None
    return panel.shape[1] - (spec.table.observed is not None)


@dataclass(frozen=True)
class Runs:
    """The runs that did not fail."""

    rows: np.ndarray
    """Their positions among all the runs that were asked for, one model after another."""
    models: np.ndarray
    parameters: dict[str, np.ndarray]
    """Empty in a selection."""
    statistics: np.ndarray

    def folds(self, number: int) -> np.ndarray:
        """Cut each model's runs into stretches. Every tenth point of a Sobol sequence would not be a fair sample."""
        sizes = np.bincount(self.models)
        return (np.arange(len(self.rows)) - (np.cumsum(sizes) - sizes)[self.models]) * number // sizes[self.models]


@dataclass(frozen=True)
class Reference:
    names: list[str]
    train: Runs
    test: Runs
    observed: np.ndarray | None

    @property
    def targets(self) -> np.ndarray:
        """The statistics to predict from: those of the test runs, and last the data's, known or not."""
        last = np.full(len(self.names), np.nan) if self.observed is None else self.observed
        return np.vstack([self.test.statistics, last])


def read_reference(scenario: Scenario, store: Path) -> Reference:
    if scenario.spec.table:
        names, (train, test) = list(scenario.panel.outputs), _given(scenario.spec, scenario.panel)
    else:
        (names, train), (_, test) = (_stored(scenario, Store(store), part) for part in PARTS)
    return Reference(names, train, test, observed_statistics(scenario, names))


def _given(spec: Spec, panel: Panel) -> list[Runs]:
    """Deal the rows out at random, since they may be sorted."""
    order = generator(spec.seed, "table").permutation(given_rows(spec, panel))
    return [
        Runs(
            np.arange(len(rows)),
            np.zeros(len(rows), np.int64),
            {name: values[0, rows, 0] for name, values in panel.inputs.items()},
            np.column_stack([values[0, rows, 0] for values in panel.outputs.values()]),
        )
        for rows in (order[: spec.study.train], order[-spec.study.test :])
    ]


def _stored(scenario: Scenario, store: Store, part: str) -> tuple[list[str], Runs]:
    spec, wanted, found = scenario.spec, getattr(scenario.spec.study, part), []
    for model, name in enumerate(spec.models or ["the model"]):
        table = store.table(scenario.index, stage_of(part, spec, model))
        assert table is not None
        stored = table.read(*PER_RUN[bool(spec.models) :])
        if not stored.pop("done").all():
            raise OSError(f"a worker finds damaged or missing rows in {table.folder}")
        stored = {column: np.concatenate(values)[:wanted] for column, values in stored.items()}
        rows = np.flatnonzero(stored["good"] == 1)
        if len(rows) < FEWEST_RUNS:
            raise InputError(
                f"Only {len(rows)} of {count(wanted, f'{part} run')} of {name} did not fail. `hpcabm report` shows why "
                f"the others did. Mend the model, narrow the ranges, or raise `{part}`."
            )
        found.append((model * wanted + rows, np.full(len(rows), model), stored["statistics"][rows]))
    rows, models, statistics = map(np.concatenate, zip(*found, strict=True))
    parameters = {} if spec.models else dict(zip(spec.ranges, stored["parameters"][rows].T, strict=True))
    assert table is not None
    return table.labels("statistic"), Runs(rows, models, parameters, statistics)
