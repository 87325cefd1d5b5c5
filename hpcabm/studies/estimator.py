"""An estimator: how runs are summarised, held against the data, and searched."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hpcabm.base.errors import InputError, SettingError, suggest
from hpcabm.base.usercode import call, name_of
from hpcabm.data.panel import Panel
from hpcabm.search.own import OwnSearch
from hpcabm.search.space import Space
from hpcabm.stats.losses import Loss
from hpcabm.stats.summaries import OwnSummary, PeriodMoments, Summary, observed, vector
from hpcabm.studies.spec import Spec


class Estimator:
    """`own` holds the user's loaded summary, aggregation, loss and search, where there are any."""

    def __init__(self, spec: Spec, panel: Panel, own: Mapping[str, Callable[..., Any]]) -> None:
        assert spec.estimator is not None
        self.settings, self.panel, self.own = spec.estimator, panel, own
        self.space = Space(spec.ranges)
        self.search = self.settings.built_in_search() or self._own_search()
        self.candidates = self.search.most(len(spec.ranges))

    def _own_search(self) -> OwnSearch:
        settings = dict(self.settings.search)
        name, budget = name_of(settings.pop("method")), settings.pop("budget")
        return OwnSearch(self.own["search"], f"The search {name}", budget, settings)

    def check(self) -> None:
        """Refuse settings that do not fit the data or the parameters."""
        settings, panel = self.settings, self.panel
        spread = set(settings.moments or ()) - {"mean"}
        among = panel.units.max() if settings.per_block else panel.units.sum()
        if spread and (len(panel.names) if settings.over == "blocks" else among) < 2:
            problem = f"one series has no {min(spread)} in a period. Use the mean, or your own `summary`."
            raise SettingError(("estimator", "moments"), problem)
        self.loss(np.ones(len(panel.names), np.int64))
        self.penalty(np.zeros(len(self.space.ranges)))

    def summary(self, counts: np.ndarray) -> Summary:
        settings = self.settings
        if settings.moments is None:
            return OwnSummary(self.panel, counts, self.own["summary"], f"The summary {name_of(settings.summary)}")
        return PeriodMoments(self.panel, counts, settings.moments, settings.over, settings.per_block)

    @cached_property
    def terms(self) -> dict[str, Any]:
        """The dimensions of a summary, with their labels or lengths."""
        panel, moments = self.panel, self.settings.moments
        if moments is None:
            everything = np.ones(len(panel.names), np.int64)
            return {"term": len(observed(self.summary(everything), panel, everything))}
        periods = list(range(1, panel.shape[1] + 1))
        last = {"block_time": int(panel.periods.sum())} if self.settings.per_block else {"time": periods}
        return {"output": list(panel.outputs), "moment": moments, **last}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(size if isinstance(size, int) else len(size) for size in self.terms.values())

    @property
    def adds_up(self) -> bool:
        """Whether runs are averaged, so that their summaries may be added as they come."""
        return self.settings.aggregation == "mean"

    def aggregate(self, summaries: np.ndarray, runs: int) -> np.ndarray:
        """Reduce (runs, terms), or partial sums of them if they add up, to (terms,)."""
        if self.adds_up:
            return summaries.sum(axis=0) / runs
        if "aggregation" not in self.own:
            return np.median(summaries, axis=0)
        returned = call(self.own["aggregation"], "aggregation", summaries)
        return vector(returned, f"The aggregation {name_of(self.settings.aggregation)}", summaries.shape[1])

    def loss(self, counts: np.ndarray, data: Panel | None = None) -> Loss:
        """Return the loss against a resample of the data."""
        summary, settings = self.summary(counts), self.settings
        target = observed(summary, data or self.panel, counts)
        target = vector(target, f"The summary {name_of(settings.summary)}", int(np.prod(self.shape)))
        scale = summary.scale
        if scale is None:
            if not np.isfinite(target).any():
                raise InputError(
                    f"The summary {name_of(settings.summary)} of the data holds no finite number. Blocks "
                    "are padded with NaN, so use functions such as numpy.nanmean."
                )
            scale = np.isfinite(target) / np.isfinite(target).sum()
        return Loss(target, scale, self.own.get("loss", settings.loss), self._weights, settings.weight_floor)

    def penalty(self, values: np.ndarray) -> float:
        return float(np.sum(self._lasso * np.abs(values))) if self._lasso.any() else 0.0

    @cached_property
    def _lasso(self) -> np.ndarray:
        lasso, names = self.settings.lasso, self.space.ranges
        if not isinstance(lasso, dict):
            return np.full(len(names), lasso)
        for name in lasso.keys() - names.keys():
            raise SettingError(("estimator", "lasso"), f"{name!r} is not estimated. {suggest(name, names)}")
        return np.array([lasso.get(name, 0.0) for name in names])

    @cached_property
    def _weights(self) -> np.ndarray | None:
        given, moments, key = self.settings.weights, self.settings.moments, ("estimator", "weights")
        if given == "inverse_moment":
            return None
        weights = np.ones(self.shape)
        if isinstance(given, dict) and moments:
            outputs = list(self.panel.outputs)
            places: dict[str, Any] = {m: (slice(None), j) for j, m in enumerate(moments)}
            places |= {o: i for i, o in enumerate(outputs)}
            places |= {f"{o}.{m}": (i, j) for i, o in enumerate(outputs) for j, m in enumerate(moments)}
            for name, weight in given.items():
                if name not in places:
                    raise SettingError(key, f"{name!r} is no moment or output here. {suggest(name, places)}")
                weights[places[name]] *= weight
        elif isinstance(given, list) and moments and len(given) == len(moments):
            weights *= np.array(given)[:, None]
        elif isinstance(given, list) and len(given) == weights.size:
            weights = np.array(given)
        elif given != "identity":
            each = f"one for each of the {len(moments)} moments, or " if moments else ""
            raise SettingError(key, f"give a list of numbers: {each}one for each of the {weights.size} terms.")
        if not weights.any():
            raise SettingError(key, "all weights are zero. Make at least one positive.")
        return weights.reshape(-1)
