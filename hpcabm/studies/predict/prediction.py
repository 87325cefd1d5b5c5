"""One scenario's runs as a prediction: made to go on from what was seen, and held against the baseline's."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcabm.job.spec import Spec
from hpcabm.results.view import View
from hpcabm.simulation.measures import baseline_of
from hpcabm.stats.effects import Expected, expected
from hpcabm.stats.forecast import Forecast, like_runs, past_of
from hpcabm.studies.predict.runs import Runs, cells_of, read_runs
from hpcabm.studies.predict.settings import PredictSettings

MEASURED = "measured"
"""The table of the measures of a forecast."""
NEGLIGIBLE = 0.01
"""Noise is small if it, and any spread that it could hide, is below this share of an effect's size."""


def periods_seen(spec: Spec[PredictSettings], periods: np.ndarray) -> np.ndarray:
    """Return for each block how many periods a forecast goes on from. By default, those that were fitted."""
    if spec.study.seen is not None:
        return np.minimum(spec.study.seen, periods)
    fitted = np.array(spec.study.source.fitted)
    return fitted if ((fitted > 0) & (fitted < periods)).any() else np.zeros_like(periods)


class Continued(NamedTuple):
    """What new runs may give, after the periods that were seen."""

    paths: np.ndarray
    """(draws, repeats, outputs, series, periods)."""
    unlike: list[int]
    """The blocks whose past no run comes near."""
    kept: list[int]
    """For the others, how many runs of each draw came near."""


class Prediction:
    """It rests on the first `rounds`, or on all. A *quantity* is an output's mean in a period, or else a measure."""

    def __init__(self, view: View[PredictSettings], rounds: int | None = None) -> None:
        self._view = view
        self.study = view.spec.study
        self.baseline = baseline_of(view)
        self.is_baseline = self.baseline is view
        own, base = (each.once(read_runs, rounds) for each in (view, self.baseline))
        self.repeats = min(own.repeats, base.repeats)
        self._runs = own.first(self.repeats)
        self._base = base.first(self.repeats)
        self._parameters = np.transpose(list(self.study.source.draws.values()))
        cells = self.baseline.scenario.once(cells_of)
        self.data = cells.series(cells.data)
        """(outputs, series, periods), as are `is_seen` and the weights."""
        periods = self.baseline.panel.periods
        self.seen = periods_seen(self.baseline.spec, periods)[: self.data.shape[1]]
        self.is_seen = ~np.isnan(self.data) & (np.arange(self.data.shape[2]) < self.seen[:, None])
        self._base_weights = self._comparable(cells.weights)
        self._weights = self._comparable(view.scenario.once(cells_of).weights)

    def _comparable(self, weights: np.ndarray) -> np.ndarray:
        """Where only some blocks were observed in a period, its mean is over those."""
        is_observed = ~np.isnan(self.data)
        return weights * np.where(is_observed.any(axis=1, keepdims=True), is_observed, True)

    @property
    def quantities(self) -> list[tuple[str, int | None]]:
        times = range(1, self.data.shape[2] + 1)
        timed = [(output, time) for output in self.study.outputs for time in times]
        return [*timed, *((name, None) for name in self.study.measures)]

    @cached_property
    def continued(self) -> Continued:
        paths, unlike, kept = found = Continued(self._runs.paths.copy(), [], [])
        for block in np.flatnonzero(self.is_seen.any(axis=(0, 2))).tolist():
            own, base = (_flat(runs.paths[:, :, :, block]) for runs in (self._runs, self._base))
            is_seen, data = self.is_seen[:, block], self.data[:, block]
            forecast = self._forecast(self._base.paths[:, :, :, block], data, is_seen, base[:, :, ~is_seen.ravel()])
            change = 0.0 if self.is_baseline else forecast(own - base)
            moved = np.where(is_seen.ravel(), data.ravel() + change, like_runs(forecast(base) + change, own))
            if forecast.is_unlike_runs:
                unlike.append(block)
                moved[:, :, ~is_seen.ravel()] = np.nan
            else:
                kept.append(forecast.kept)
            again = np.arange(self.repeats) % forecast.kept
            paths[:, :, :, block] = moved[:, again].reshape(*paths.shape[:3], -1)
        return found

    def _forecast(self, paths: np.ndarray, data: np.ndarray, is_seen: np.ndarray, future: np.ndarray) -> Forecast:
        return Forecast(past_of(paths, is_seen), past_of(data, is_seen), self._parameters, future)

    @cached_property
    def new_runs(self) -> np.ndarray:
        """(runs, quantities)."""
        means = np.concatenate(_flat(_pooled(self.continued.paths, self._weights)))
        if self.continued.unlike:
            withheld = (~self.is_seen & (self._weights > 0))[:, self.continued.unlike].any(axis=1)
            means[:, withheld.ravel()] = np.nan
        return np.hstack([means, np.concatenate(self._measures(self._view, self._runs))])

    def _measures(self, view: View[PredictSettings], runs: Runs) -> np.ndarray:
        """(draws, repeats, measures). In a forecast they are those of its paths, and NaN until those are measured."""
        if not (self.is_seen.any() and self.study.measures):
            return runs.measures
        table = view.store.table(view.index, MEASURED)
        if table is None or table.attributes["basis"] != self.basis:
            return np.full(runs.measures.shape, np.nan)
        return table.read("measures")["measures"][0]

    @property
    def basis(self) -> dict[str, Any]:
        """What the paths of a forecast follow from."""
        return {"repeats": self.repeats, "seen": self.seen.tolist(), "baseline": self.baseline.index}

    @property
    def observed(self) -> np.ndarray:
        """(quantities,)."""
        return np.append(_pooled(self.data, self._weights), np.full(len(self.study.measures), np.nan))

    @cached_property
    def effect(self) -> Expected:
        """Of each quantity: this scenario's, less the baseline's on the same random numbers."""
        means = _flat(_pooled(self._runs.paths, self._weights)) - self._means_of_baseline
        measures = self._measures(self._view, self._runs) - self._measures(self.baseline, self._base)
        return self._expected(means, measures)

    @property
    def expected_baseline(self) -> Expected:
        return self._expected(self._means_of_baseline, self._measures(self.baseline, self._base))

    def _expected(self, means: np.ndarray, measures: np.ndarray) -> Expected:
        if self.is_seen.any():
            means = self._of_mean(means) * (np.nan if self._of_mean.is_unlike_runs else 1)
            measures = measures[:, : min(self.continued.kept, default=None)]  # The rest repeat these.
        parts = [expected(self._parameters, values) for values in (means, measures) if values.size]
        return Expected(*map(np.hstack, zip(*parts, strict=True)))

    @cached_property
    def _means_of_baseline(self) -> np.ndarray:
        return _flat(_pooled(self._base.paths, self._base_weights))

    @cached_property
    def _of_mean(self) -> Forecast:
        """The means of all blocks are moved by the past of those means."""
        weights = self._base_weights * self.is_seen
        is_seen = self.is_seen.any(axis=1)
        future = self._means_of_baseline[:, :, ~is_seen.ravel()]
        return self._forecast(_pooled(self._base.paths, weights), _pooled(self.data, weights), is_seen, future)

    def noise_shares(self) -> dict[str, float]:
        """Return each output's and measure's share of simulation noise in its effects, over all times."""
        effect = self.effect
        names = np.array([name for name, _ in self.quantities])
        parts = np.array([effect.noise, effect.hidden, effect.variance, effect.mean**2])
        shares = {}
        for name in dict.fromkeys(names.tolist()):
            noise, hidden, variance, size = np.nansum(parts[:, names == name], axis=1)
            shares[name] = float(noise / variance) if noise + hidden > NEGLIGIBLE**2 * size else 0.0
        return shares

    @property
    def is_precise(self) -> bool:
        return max(self.noise_shares().values()) <= self.study.noise


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(*values.shape[:2], -1)


def _pooled(paths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From (..., outputs, series, periods) to the mean of all cells, as (..., outputs, periods)."""
    with np.errstate(invalid="ignore"):
        return np.nansum(paths * weights, axis=-2) / np.sum(~np.isnan(paths) * weights, axis=-2)
