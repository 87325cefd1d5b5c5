"""A data set that is fitted: the real one, or one of a Monte Carlo study's."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcabm.data.panel import Panel
from hpcabm.stats.block_sums import BlockSums
from hpcabm.stats.summaries import observed
from hpcabm.stats.weights import Survey, survey
from hpcabm.store.arrays import Bulk
from hpcabm.studies.estimator import Centre
from hpcabm.studies.scenario import Reduction, Scenario
from hpcabm.studies.simulation import Sample


@dataclass(frozen=True)
class Dataset:
    runs: Path | None = None
    """The array of simulated data sets, of which this is the run `index`."""
    index: int = 0
    centre: Centre = ()
    """The same for all data sets of a scenario."""

    def panel(self, scenario: Scenario) -> Panel | None:
        """Return `None` if the run that was to be the data failed. Simulated data have the gaps of the real ones."""
        template = scenario.template
        if self.runs is None:
            return template
        step = scenario.recall(_step, self.runs)
        run = scenario.recall(_chunk, self.runs, self.index // step * step, self._stop(scenario, step))[
            self.index % step
        ]
        pairs = zip(template.outputs.items(), run, strict=True)
        outputs = {name: np.where(np.isnan(real), np.nan, new) for (name, real), new in pairs}
        return None if np.isnan(run).all() else replace(template, outputs=outputs)

    def _stop(self, scenario: Scenario, step: int) -> int:
        return min((self.index // step + 1) * step, 1 + scenario.spec.study.datasets)

    def start(self, data: Panel) -> bytes:
        """A model is given the first period of simulated data, just as it would be of real data."""
        return np.stack([values[:, 0] for values in data.outputs.values()]).tobytes() if self.runs else b""

    def sample(self, scenario: Scenario, counts: np.ndarray, runs: int, start: bytes, reduction: Reduction) -> Sample:
        sample = Sample.of(scenario, counts, list(scenario.template.outputs), runs, start)
        return replace(sample, centre=self.centre, reduction=reduction)


def _step(scenario: Scenario, folder: Path) -> int:
    return Bulk(folder).array.chunks[0]


def _chunk(scenario: Scenario, folder: Path, first: int, stop: int) -> np.ndarray:
    return Bulk(folder).read((), first, stop)


@dataclass(frozen=True, eq=False)
class Observation:
    """Data, reduced as runs are."""

    sums: BlockSums
    values: np.ndarray
    """(groups, sums)."""
    panel: Panel | None = None
    """Given for automatic moments, which the data and a kernel's booleans reach by different roundings."""

    @classmethod
    def of(cls, scenario: Scenario, sums: BlockSums, panel: Panel) -> "Observation":
        estimator = scenario.estimator
        values = estimator.targets.values[None] if estimator.targets else _reduce(sums, panel)
        return cls(sums, values, panel if estimator.settings.moments == "auto" else None)

    @cached_property
    def parts(self) -> np.ndarray:
        """(parts, moments). A term of a user's summary that the data lack is NaN."""
        return self.sums.parts(self.values[None])[0]

    def survey(self, runs: np.ndarray) -> Survey:
        """Hold (points, runs, groups, sums) against the data."""
        target = self.parts.sum(axis=0)
        moments = self.sums.parts(runs.reshape(-1, *self.sums.shape)).sum(axis=1).reshape(*runs.shape[:2], -1)
        return survey(np.where(np.isfinite(target), moments - target, 0), self._rounding(target))

    def _rounding(self, target: np.ndarray) -> np.ndarray:
        """Return how far the moments move when the data do in their last digits."""
        if self.panel is None:
            return 1e-12 * np.abs(np.nan_to_num(target))
        rng, shaken = np.random.default_rng(0), {}
        for name, y in self.panel.outputs.items():
            shaken[name] = y + (1e-6 * np.nanstd(y) + 1e-11 * np.nanmax(np.abs(y))) * rng.normal(size=y.shape)
        return np.abs(_reduce(self.sums, replace(self.panel, outputs=shaken)) - _reduce(self.sums, self.panel)).sum(
            axis=0
        )


def _reduce(sums: BlockSums, panel: Panel) -> np.ndarray:
    return observed(sums, panel, np.ones(len(panel.names), np.int64)).reshape(sums.shape)
