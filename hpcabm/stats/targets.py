"""Published moments with their standard errors, which stand in for a panel: the `[targets]` table."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hpcabm.base.errors import InputError, SettingError, suggest
from hpcabm.base.settings import Settings
from hpcabm.data.panel import Panel


class Target(Settings):
    value: float = Field(description="the published number")
    std_error: float = Field(gt=0, description="its standard error, a number above 0")
    output: str | None = None
    moment: Literal["mean", "variance", "std", "skewness", "kurtosis", "autocorrelation", "correlation"] = "mean"
    periods: list[int] | None = Field(None, min_length=2, max_length=2, description="[first, last], counted from 1")
    type: str | None = None
    lag: int = Field(1, ge=1)
    other: str | None = None


def read_targets(table: Any) -> dict[str, Target]:
    if not isinstance(table, Mapping) or not table:
        raise SettingError(
            ("targets",), 'give entries such as gini = { output = "gini", value = 0.4, std_error = 0.02 }.'
        )
    targets = {name: Target.parse(entry, "targets", name) for name, entry in table.items()}
    for name, target in targets.items():
        if (target.moment == "correlation") != (target.other is not None):
            raise SettingError(("targets", name), "a correlation, and no other moment, needs an `other` output.")
    return targets


@dataclass(frozen=True)
class Targets:
    """`summary` is the user's function, if that computes them."""

    entries: dict[str, Target]
    panel: Panel
    summary: Callable[..., Any] | None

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
    def errors(self) -> np.ndarray:
        return np.array([target.std_error for target in self.entries.values()])

    def noise(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Draw errors of the published numbers, as the residuals (number, 1, targets). They are independent."""
        return rng.normal(size=(number, 1, len(self.entries))) * self.errors

    @property
    def exact_noise(self) -> np.ndarray:
        """Residuals whose covariance is just that of the published numbers."""
        return np.diag(np.sqrt(len(self.entries)) * self.errors)[:, None]

    def __call__(self, outputs: Mapping[str, np.ndarray]) -> Any:
        """Return the targets' moments in one run, given as {output: (blocks, periods, units)}."""
        if not self.summary:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                return [self._moment(target, outputs) for target in self.entries.values()]
        found = self.summary(outputs)
        for name in self.entries.keys() - found.keys() if isinstance(found, Mapping) else ():
            raise InputError(f"it returned no {name!r}")
        return [found[name] for name in self.entries] if isinstance(found, Mapping) else found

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
