"""Published moments with their standard errors, which stand in for a panel: the `[targets]` table."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hpcabm.base.errors import InputError, SettingError, suggest
from hpcabm.base.settings import Settings
from hpcabm.base.usercode import call
from hpcabm.data.panel import Panel
from hpcabm.stats.target_errors import TargetErrors
from hpcabm.summaries.labelled import Labelled

MATRIX = "covariance"
ROUNDED = 0.1
"""How far a printed standard error may lie from the root of its printed variance, as a share of it."""


class Target(Settings):
    value: float = Field(description="the published number")
    """The published number."""
    std_error: float = Field(gt=0, description="its standard error, a number above 0")
    """Its standard error. Default: required, unless `[targets]` has a `covariance`."""
    output: str | None = None
    """The model's output that it is a moment of. Leave it out if your own `summary` computes the targets."""
    moment: Literal["mean", "variance", "std", "skewness", "kurtosis", "autocorrelation", "correlation"] = "mean"
    """Which moment it is. The cells of all blocks are pooled, and a normal has a `kurtosis` of 3."""
    periods: list[int] | None = Field(None, min_length=2, max_length=2, description="[first, last], counted from 1")
    """The first and the last period to use, counted from 1. Default: all."""
    type: str | None = None
    """The type of the units to use. Default: all."""
    lag: int = Field(1, ge=1)
    """The lag of an `autocorrelation`."""
    other: str | None = None
    """The second output of a `correlation`."""
    correlations: dict[str, float] | None = Field(None, description="its error's correlation with other targets'")
    """The correlation of its error with those of other targets: `{ persistence = 0.4 }`. Pairs that are not named get
    0."""


def read_targets(table: Any) -> dict[str, Target]:
    if isinstance(table, Mapping) and not isinstance(table.get(MATRIX, {}), Mapping):
        table = _with_covariance({name: entry for name, entry in table.items() if name != MATRIX}, table[MATRIX])
    if not isinstance(table, Mapping) or not table:
        raise SettingError(
            ("targets",), 'give entries such as gini = { output = "gini", value = 0.4, std_error = 0.02 }.'
        )
    targets = {name: Target.parse(entry, "targets", name) for name, entry in table.items()}
    for name, target in targets.items():
        if (target.moment == "correlation") != (target.other is not None):
            raise SettingError(("targets", name), "a correlation, and no other moment, needs an `other` output.")
    _correlation(targets)
    return targets


def _with_covariance(entries: dict[str, Any], given: Any) -> dict[str, Any]:
    """Hand each target its row of the matrix, so that nothing later depends on their order."""
    names, key = list(entries), ("targets", MATRIX)
    try:
        matrix = np.array(given.loc[names, names] if hasattr(given, "loc") else given, np.float64)
    except (KeyError, TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (len(names), len(names)) or not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        rows = f"{len(names)} rows of {len(names)} numbers, for {', '.join(names)} in that order"
        raise SettingError(key, f"give {rows}, with their variances on the diagonal.")
    deviations = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(deviations, deviations)
    filled = {}
    for (name, entry), deviation, row in zip(entries.items(), deviations.tolist(), correlation.tolist(), strict=True):
        if not isinstance(entry, Mapping) or "correlations" in entry:
            raise SettingError(("targets", name), f"beside `{MATRIX}`, this is a table without `correlations`.")
        stated = Target.parse({"std_error": deviation, **entry}, "targets", name).std_error
        if abs(stated - deviation) > ROUNDED * deviation:
            problem = f"its std_error is {stated:g}, but `{MATRIX}` implies {deviation:.3g}. Check the matrix's order"
            raise SettingError(("targets", name), f"{problem}, or remove std_error.")
        others = {other: value for other, value in zip(names, row, strict=True) if other != name}
        filled[name] = {**entry, "std_error": deviation, "correlations": others}
    return filled


def _correlation(targets: Mapping[str, Target]) -> np.ndarray:
    """Return the matrix of the correlations that are given. Pairs that are not named have none."""
    names, matrix = list(targets), np.eye(len(targets))
    for name, target in targets.items():
        for other, value in (target.correlations or {}).items():
            if other not in targets or other == name:
                advice = suggest(other, [own for own in names if own != name])
                raise SettingError(("targets", name), f"there is no other target {other!r}. {advice}")
            mirrored = (targets[other].correlations or {}).get(name, value)
            if abs(mirrored - value) > 1e-6:
                problem = f"its correlation with {other} is given as both {value:.3g} and {mirrored:.3g}. Give one."
                raise SettingError(("targets", name), problem)
            i, j = names.index(name), names.index(other)
            matrix[i, j] = matrix[j, i] = value
    if np.linalg.eigvalsh(matrix)[0] < 1e-8:
        raise SettingError(
            ("targets",),
            "their covariance is not positive definite. Check it, give it with more digits, or remove a target that "
            "follows from the others.",
        )
    return matrix


def are_correlations_given(targets: Mapping[str, Target]) -> bool:
    return any(target.correlations is not None for target in targets.values())


@dataclass(frozen=True)
class Targets:
    """`summary` is the user's function, if that computes them.

    Unless they are `independent` or their correlations are given, their errors go together as in the model's runs.
    """

    entries: dict[str, Target]
    panel: Panel
    summary: Callable[..., Any] | None
    independent: bool = False

    def __post_init__(self) -> None:
        types = [] if self.panel.types is None else sorted(set(self.panel.types.reshape(-1)) - {""})
        for name, target in self.entries.items():
            first, last = target.periods or (1, self.panel.shape[1])
            if not self.summary and target.output is None:
                raise SettingError(
                    ("targets", name), "say which `output` it is a moment of, or give your own `summary`."
                )
            if not 1 <= first <= last <= (longest := self.panel.shape[1]):
                raise SettingError(("targets", name), f"its periods must lie from 1 to {longest}. Lengthen [design].")
            if target.moment == "autocorrelation" and target.lag > last - first:
                raise SettingError(("targets", name), f"a lag of {target.lag} needs more periods.")
            if target.type is not None and target.type not in types:
                raise SettingError(
                    ("targets", name), f"there is no type {target.type!r}. {suggest(target.type, types)}"
                )

    @property
    def values(self) -> np.ndarray:
        return np.array([target.value for target in self.entries.values()])

    @property
    def stated_errors(self) -> TargetErrors:
        deviations = np.array([target.std_error for target in self.entries.values()])
        return TargetErrors(deviations, _correlation(self.entries))

    @property
    def needs_runs(self) -> bool:
        """Whether it takes runs of the model to know how the errors are correlated."""
        return len(self.entries) > 1 and not self.independent and not are_correlations_given(self.entries)

    def errors(self, runs: np.ndarray) -> TargetErrors:
        """Return their joint error, given the model's (runs, targets) near the estimate."""
        return self.stated_errors.correlated_like(runs) if self.needs_runs else self.stated_errors

    def __call__(self, outputs: Mapping[str, np.ndarray]) -> Any:
        """Return the targets' moments in one run, given as {output: (blocks, periods, units)}."""
        if not self.summary:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                return [self._moment(target, outputs) for target in self.entries.values()]
        found = call(self.summary, "summary", outputs)
        labelled = Labelled.of(found)
        if labelled is None:
            return found
        by_name = dict(zip(map(str, labelled.labels), labelled.values, strict=True))
        is_counted = all(isinstance(label, int | float) for label in labelled.labels)
        if is_counted and labelled.labels == sorted(labelled.labels) and not by_name.keys() & self.entries.keys():
            return labelled.values
        for name in self.entries:
            if name not in by_name:
                raise InputError(
                    f"Your summary returned no {name!r}. {suggest(name, by_name)} Label its numbers with the "
                    "targets' names, or return a plain list in their order."
                )
        return [by_name[name] for name in self.entries]

    def _moment(self, target: Target, outputs: Mapping[str, np.ndarray]) -> float:
        """Moments pool all cells, and divide by their number. Without spread, the standardised ones are 0."""
        first, last = target.periods or (1, self.panel.shape[1])
        members = (self.panel.types == target.type)[:, None] if target.type and self.panel.types is not None else True
        x, y = (
            np.where(members, outputs[str(name)], np.nan)[:, first - 1 : last]
            for name in (target.output, target.other or target.output)
        )
        if target.moment == "mean":
            return float(np.nanmean(x))
        x, y = x - np.nanmean(x), y - np.nanmean(y)
        variance = np.nanmean(x**2)
        if target.moment in ("variance", "std"):
            return float(variance if target.moment == "variance" else np.sqrt(variance))
        top, bottom = {
            "skewness": lambda: (np.nanmean(x**3), variance**1.5),
            "kurtosis": lambda: (np.nanmean(x**4), variance**2),
            "autocorrelation": lambda: (np.nanmean(x[:, target.lag :] * x[:, : -target.lag]), variance),
            "correlation": lambda: (np.nanmean(x * y), np.sqrt(variance * np.nanmean(y**2))),
        }[target.moment]()
        return float(top / bottom) if bottom else 0.0
