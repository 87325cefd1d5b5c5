"""The `[parameters]` table, and the map from the unit cube that methods work in to the values that models get."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpcabm.base.errors import InputError, Key, SettingError
from hpcabm.base.settings import Settings
from hpcabm.parameters.priors import LEAST_MASS, Prior, distribution_of

EDGE = 1e-3
"""A real value this near a bound, as a share of its range, counts as on it."""


class Parameter(Settings):
    """A parameter that is estimated or drawn, with all that is known of it beforehand."""

    range: list[Annotated[float, Field(allow_inf_nan=True)]] = Field(
        min_length=2, max_length=2, description="two finite numbers, [low, high]; only under a prior may an end be inf"
    )
    """The lowest and the highest value. Under a `prior` it cuts that off, and an end may be `inf`. Default: required,
    unless there is a `prior`."""
    integer: bool = False
    """Whether the model gets a whole number."""
    log: bool = False
    """Whether to search or draw evenly on a log scale."""
    prior: str | None = Field(None, description='a distribution, such as "normal(0, 1)"')
    """What is [believed beforehand](jobs.md#parameters), such as `"normal(2, 1)"`. Default: uniform on the range."""
    by: str | None = Field(None, description="the column of the data that names each block's treatment")
    """A column of treatments. The parameter then has [one value for each](quantities.md)."""
    labels: list[str] | None = Field(None, min_length=1, description="a list of that column's labels, in quotes")
    """The labels of that column. Default: those in the data or the design."""

    @classmethod
    def read(cls, value: Any, *key: str) -> "Parameter":
        """Check a pair, or a table with `range` or `prior`."""
        table = value if isinstance(value, Mapping) else {"range": value}
        if isinstance(table.get("prior"), str):
            table = {"range": [-math.inf, math.inf], **table}
        parsed = cls.parse(table, *key)
        low, high = parsed.range
        if parsed.labels and (parsed.by is None or len(set(parsed.labels)) < len(parsed.labels)):
            raise SettingError((*key, "labels"), "these are the labels of a `by` column. Name that, and each once.")
        if math.isnan(low) or math.isnan(high) or (parsed.prior is None and math.isinf(high - low)):
            raise SettingError((*key, "range"), f"{parsed.range} is not allowed. Give two finite numbers, or a prior.")
        if low > high:
            raise SettingError(key, f"the range [{low:g}, {high:g}] is reversed. Write [{high:g}, {low:g}].")
        if low == high:
            raise SettingError(key, f"the range [{low:g}, {high:g}] is empty. To fix it, write just {low:g}.")
        if parsed.log and parsed.prior is not None:
            raise SettingError(key, "`log = true` is a prior too, the log-uniform one. Remove one of them.")
        if parsed.log and low <= 0:
            raise SettingError(key, f"a log scale cannot reach {low:g}. Start the range above 0.")
        if parsed.integer and any(math.isfinite(end) and end % 1 for end in parsed.range):
            raise SettingError(key, "an integer's range needs whole numbers at both ends. Round them.")
        return parsed if parsed.prior is None else parsed._within_prior(parsed.prior, key)

    def _within_prior(self, prior: str, key: Key) -> "Parameter":
        """Narrow the range to what the prior allows."""
        try:
            first, last = distribution_of(prior).support()
        except InputError as error:
            raise SettingError((*key, "prior"), str(error)) from None
        if self.integer:
            first, last = np.floor(first + 0.5), np.ceil(last - 0.5)
        low, high = self.range
        narrowed = self.model_copy(update={"range": [float(max(low, first)), float(min(high, last))]})
        if narrowed.range[0] >= narrowed.range[1] or narrowed._cut_prior.mass < LEAST_MASS:
            raise SettingError(key, f"{prior} puts next to nothing in [{low:g}, {high:g}]. Change one of them.")
        return narrowed

    def values(self, shares: np.ndarray) -> np.ndarray:
        """Map [0, 1] onto the range, by the prior's quantiles. An integer gets all that rounds to it."""
        low, high = self.range
        start, end = self._ends
        if self.prior:
            values = self._cut_prior.quantiles(shares)
        else:
            values = start * (end / start) ** shares if self.log else start + shares * (end - start)
            values = np.where(shares >= 1, high, values)
        return np.clip(np.rint(values) + 0.0 if self.integer else values, low, high)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        if self.prior:
            return self._cut_prior.shares(values)
        start, end = self._ends
        return np.log(values / start) / np.log(end / start) if self.log else (values - start) / (end - start)

    @property
    def _cut_prior(self) -> Prior:
        return Prior(distribution_of(self.prior), *self._ends)

    @property
    def _ends(self) -> tuple[float, float]:
        low, high = self.range
        return (low - 0.5, high + 0.5) if self.integer else (low, high)

    @property
    def plausible(self) -> list[float]:
        """The range or, under a prior, the finite part of it that holds nearly all of that."""
        return self.values(np.array([EDGE, 1 - EDGE])).tolist() if self.prior else self.range

    @property
    def prior_in_words(self) -> str:
        low, high = self.range
        if not self.prior:
            return f"{'log-' * self.log}uniform({low:g}, {high:g})"
        is_cut = tuple(self.range) != tuple(distribution_of(self.prior).support())
        return self.prior + f" cut to [{low:g}, {high:g}]" * is_cut

    def as_given(self, value: float) -> float | int:
        """Return a value in the type in which a model gets it."""
        return int(value) if self.integer else value

    def step_at(self, value: float, share: float) -> float:
        """Return how far apart two values near `value` are, if they lie `share` of the range apart."""
        low, high = self.range
        return share * (value * float(np.log(high / low)) if self.log else high - low)

    def on_bound(self, values: np.ndarray) -> np.ndarray:
        """Say which values count as lying on an end of the range."""
        low, high = self.range if self.integer else self.values(np.array([EDGE, 1 - EDGE]))
        has_low, has_high = np.isfinite(self.range)
        return (has_low & (values <= low)) | (has_high & (values >= high))


def with_label(name: str, label: str) -> str:
    return f"{name}[{label}]"


@dataclass(frozen=True, eq=False)
class ParameterSpace(Mapping[str, Parameter]):
    """A model's parameters. As a mapping it holds the estimated ones, in the order of every array of them.

    One that differs `by` treatment stands there once for each label, as in `gain[low]`.
    A *point* gives each of those as a share of its range or prior, from 0 to 1.
    Its *values* are on their own scales.
    """

    given: dict[str, Parameter]
    """The estimated ones, under the names that the model knows."""
    fixed: dict[str, float] = field(default_factory=dict)

    @classmethod
    def read(cls, table: Any, options: Mapping[str, Any]) -> "ParameterSpace":
        """Check `[parameters]`, which may not repeat a name of the model's `options`."""
        if not isinstance(table, Mapping):
            raise SettingError(("parameters",), "this must be a table, with a range or a number for each name.")
        estimated = {}
        fixed = {}
        for name, value in table.items():
            if name in options:
                raise SettingError(("parameters", name), "this is also set under [model.options]. Remove one.")
            if isinstance(value, list | Mapping):
                estimated[name] = Parameter.read(value, "parameters", name)
            elif isinstance(value, int | float) and math.isfinite(value):
                fixed[name] = value
            else:
                raise SettingError(
                    ("parameters", name),
                    f"{value!r} is not allowed. Give a number or [low, high]; text belongs under [model.options].",
                )
        return cls(estimated, fixed)

    def as_table(self) -> dict[str, Any]:
        """The inverse of `read`."""
        return {name: parameter.model_dump(exclude_none=True) for name, parameter in self.given.items()} | self.fixed

    @cached_property
    def estimated(self) -> dict[str, Parameter]:
        return {
            with_label(name, label) if label else name: parameter
            for name, parameter in self.given.items()
            for label in parameter.labels or [""]
        }

    @property
    def labels(self) -> dict[str, list[str]]:
        """Those of each parameter that differs by treatment."""
        return {name: parameter.labels for name, parameter in self.given.items() if parameter.labels}

    @property
    def columns(self) -> dict[str, str]:
        """The column that each of them is `by`."""
        return {name: parameter.by for name, parameter in self.given.items() if parameter.by}

    def with_labels(self, found: Mapping[str, list[str]]) -> "ParameterSpace":
        """Give each parameter with `by` the labels that were `found` in its column, unless it has its own."""
        given = dict(self.given)
        for name, column in self.columns.items():
            labels = given[name].labels or found[column]
            for label in sorted(set(found[column]) - set(labels)):
                problem = f"it has no value for {column} = {label!r}, only for {', '.join(map(repr, labels))}."
                raise SettingError(("parameters", name), f"{problem} Leave those blocks out.")
            given[name] = given[name].model_copy(update={"labels": labels})
        return ParameterSpace(given, self.fixed)

    def in_treatment(self, params: Mapping[str, Any], treatment: Mapping[str, str]) -> dict[str, Any]:
        """Return what the model is given for a block with these labels, by column."""
        chosen = {name: params[with_label(name, treatment[column])] for name, column in self.columns.items()}
        return {name: value for name, value in params.items() if name not in self or not self[name].by} | chosen

    def __getitem__(self, name: str) -> Parameter:
        return self.estimated[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimated)

    def __len__(self) -> int:
        return len(self.estimated)

    @property
    def names(self) -> list[str]:
        return list(self.estimated)

    @property
    def has_priors(self) -> bool:
        return any(parameter.prior for parameter in self.values())

    def corner(self, ends: Iterable[int]) -> dict[str, float | int]:
        """Return each parameter at its low (0) or high (1) plausible value, as a model gets them."""
        return self.named(np.array([own.plausible[end] for own, end in zip(self.values(), ends, strict=True)]))

    def overridden(self, own: "ParameterSpace", options: Iterable[str]) -> "ParameterSpace":
        """Return these shared parameters for a model that has its `own`, and these `options`."""
        taken = {*own.given, *own.fixed, *options}
        estimated = {name: parameter for name, parameter in self.given.items() if name not in taken}
        fixed = {name: value for name, value in self.fixed.items() if name not in taken}
        return ParameterSpace(estimated | own.given, fixed | own.fixed)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """Map (points, parameters) from the unit cube to the parameters' own scales."""
        shares = np.round(points, 13)  # A grid's levels then meet in equal points, not nearly equal ones.
        columns = [parameter.values(shares[:, i]) for i, parameter in enumerate(self.values())]
        return np.stack(columns, axis=1) if columns else shares

    def values_at_probits(self, probits: np.ndarray) -> np.ndarray:
        """The same for points whose shares have been mapped so that every prior is a standard normal."""
        from scipy.special import ndtr

        return self.values_at(ndtr(probits))

    def points_of(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values_at`."""
        return np.stack([parameter.shares(values[:, i]) for i, parameter in enumerate(self.values())], axis=1)

    @cached_property
    def integers(self) -> np.ndarray:
        """Which parameters are whole numbers."""
        return np.array([parameter.integer for parameter in self.values()])

    @property
    def whole_box(self) -> np.ndarray:
        """The lowest and the highest point, as (2, parameters)."""
        return self.snapped(np.array([np.zeros(len(self)), np.ones(len(self))]))

    def snapped(self, points: np.ndarray, steps: np.ndarray | int = 0) -> np.ndarray:
        """Move each integer parameter to the very point of its value, or of the value `steps` further."""
        low, high = np.array([parameter.range for parameter in self.values()]).T
        moved = np.clip(self.values_at(points) + steps, low, high)
        return np.where(self.integers, self.points_of(moved), points)

    def named(self, values: np.ndarray) -> dict[str, float | int]:
        """Return one value of each estimated parameter as a model gets them. Journal keys hold this order."""
        pairs = zip(self.estimated.items(), values.tolist(), strict=True)
        return {name: parameter.as_given(value) for (name, parameter), value in pairs}

    def named_at(self, point: Iterable[float]) -> dict[str, float | int]:
        """The same for a point, which is not rounded first."""
        pairs = zip(self.estimated.values(), point, strict=True)
        return self.named(np.array([parameter.values(np.array(float(share))) for parameter, share in pairs]))
