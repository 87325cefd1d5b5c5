"""Marks's (2010) State Similarity Measure: series become codes, codes become states, and states are counted."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from hpcabm.base.errors import SettingError, suggest
from hpcabm.base.settings import Settings
from hpcabm.data.panel import Panel
from hpcabm.data.settings import Names

PARTITIONS = ("midpoint", "changes")
_PARTITION = '"midpoint", "changes", { levels = 4 }, { thresholds = [1.5, 2] } or { thresholds = { price = [2] } }'
MISSING = -1


def _as_labels(units: Any) -> Any:
    """Units are often numbered."""
    return [str(unit) if type(unit) is int else unit for unit in units] if isinstance(units, list) else units


class StateSettings(Settings):
    units: Annotated[Names, BeforeValidator(_as_labels)] = Field([], description="a list of the units to compare")
    """The units to compare, which every block must have. Default: all."""
    window: int = Field(3, ge=1, le=1000)
    """The number of periods that make up one state."""
    partition: Any = "midpoint"
    """How values become codes: above or below the `midpoint` of the series' own range; whether the value `changes`; `{
    levels = 4 }` for equal parts of that range; or given cuts, as in `{ thresholds = [1.5, 2] }` or `{ thresholds = {
    price = [2] } }`."""

    def checked(self, panel: Panel, *key: str) -> Self:
        """Refuse what does not fit the data. The settings stand at `key` in the job."""
        _cuts(self.partition, list(panel.outputs), (*key, "partition"))
        for block, names in zip(panel.names, panel.unit_names.tolist(), strict=True):
            for unit in set(self.units) - set(names) if panel.has_units else self.units:
                advice = suggest(unit, filter(None, names)) if panel.has_units else "Name the `unit` under [data]."
                raise SettingError((*key, "units"), f"block {block} has no unit {unit!r}. {advice}")
        if not self.units and np.ptp(panel.units):
            problem = "blocks differ in their number of units. Name the units to compare, or leave `unit` out."
            raise SettingError((*key, "units"), problem)
        return self


def _cuts(partition: Any, outputs: list[str], key: tuple[str, ...] = ()) -> list[Any]:
    """Return for each output "changes", a number of levels, or a list of thresholds."""
    if isinstance(partition, str) and partition in PARTITIONS:
        return [2 if partition == "midpoint" else partition] * len(outputs)
    if isinstance(partition, Mapping) and len(partition) == 1:
        levels = partition.get("levels")
        if type(levels) is int and 2 <= levels <= 1000:
            return [levels] * len(outputs)
        given = partition.get("thresholds")
        each: list[Any] = (
            [given.get(name) for name in outputs] if isinstance(given, Mapping) else [given] * len(outputs)
        )
        each = [cuts if isinstance(cuts, list) else [cuts] for cuts in each]
        if all(cuts and all(type(x) in (int, float) and math.isfinite(x) for x in cuts) for cuts in each):
            return [sorted(set(cuts)) for cuts in each]
    raise SettingError(key, f"{partition!r} is not allowed. Give {_PARTITION}, with every output named.")


def _levels(cuts: Any) -> int:
    if cuts == "changes":
        return 2
    return cuts if isinstance(cuts, int) else len(cuts) + 1


def codes(series: np.ndarray, cuts: Any) -> np.ndarray:
    """Code each column of (periods, series), counting down from 0 at the top. A value on a cut lies below it.

    "On" allows for the rounding of decimals, even to the single precision in which Stata keeps them.
    """
    low, high = np.fmin.reduce(series), np.fmax.reduce(series)
    size = np.maximum(np.abs(low), np.abs(high))
    slack = np.maximum(np.minimum(4e-7 * size, 1e-3 * (high - low)), 1e-12 * size)
    if cuts == "changes":
        change = np.abs(np.diff(series, axis=0, prepend=np.nan))
        return np.where(np.isnan(change), MISSING, change > slack)
    if isinstance(cuts, int):
        edges = low + np.arange(1, cuts)[:, None] / cuts * (high - low) + slack
    else:
        thresholds = np.array(cuts)
        in_single = np.where(thresholds % 1 != 0, 1.2e-7 * np.abs(cuts), 0.0)  # Whole numbers are kept exactly.
        edges = (thresholds + in_single)[:, None] + 1e-12 * size
    return np.where(np.isnan(series), MISSING, sum(series <= edge for edge in edges))


class Coder:
    """Turns one block of the data, or of a run, into its windows, as in Marks (2010).

    A block has one series for each output and compared unit, output by output. `settings` must have been `checked`.
    """

    def __init__(self, settings: StateSettings, panel: Panel) -> None:
        self.panel = panel
        self.window = settings.window
        self.cuts = _cuts(settings.partition, list(panel.outputs))
        self.columns = [
            [names.index(unit) for unit in settings.units] or list(range(panel.shape[2]))
            for names in panel.unit_names.tolist()
        ]
        self.levels = [_levels(cuts) for cuts in self.cuts for _ in self.columns[0]]
        """The number of codes, for each series of a block."""

    def can_pair(self, one: int, other: int) -> bool:
        """Whether it is known which series of one block stands for which of another: by name, or as the only unit."""
        names, others = (self.panel.unit_names[block, self.columns[block]].tolist() for block in (one, other))
        return len(names) == 1 or names == others

    def periods(self, block: int, outputs: Any = None) -> np.ndarray:
        """Return (periods, series) of codes. A run's `outputs`, each (periods, units), get the gaps of the data."""
        series = [values[block] for values in self.panel.outputs.values()]
        if outputs is not None:
            series = [np.where(np.isnan(data), np.nan, run) for data, run in zip(series, outputs, strict=True)]
        return np.hstack([codes(x[:, self.columns[block]], cuts) for x, cuts in zip(series, self.cuts, strict=True)])

    def windows(self, periods: np.ndarray) -> np.ndarray:
        """Return every window that has no gap, each as one opaque value that sorts and compares.

        Args:
            periods: (periods, series) of codes, as `periods` returns them.
        """
        width = self.window * periods.shape[1]
        starts = np.flatnonzero(self._whole(periods))
        chosen = periods.astype(np.uint16)[starts[:, None] + np.arange(self.window)]
        return np.ascontiguousarray(chosen.reshape(-1, width)).view(f"V{2 * width}")[:, 0]

    def stretches(self, periods: np.ndarray) -> tuple[int, ...]:
        """Count the windows of each unbroken stretch."""
        edges = np.flatnonzero(np.diff(self._whole(periods), prepend=False, append=False))
        return tuple(sorted((edges[1::2] - edges[::2]).tolist()))

    def _whole(self, periods: np.ndarray) -> np.ndarray:
        gaps = np.concatenate([[0], np.cumsum((periods == MISSING).any(axis=1))])
        return gaps[self.window :] == gaps[: -self.window]


def distances(sets: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance between each two sets of windows, and its maximum, each as (sets, sets).

    The distance of Marks (2010) is the sum over states of |count in one set - count in the other|, in windows. The
    longer set's counts are scaled down to the length of the shorter. A set without a window has no distance.

    Args:
        sets: Each as `Coder.windows` returns it.
    """
    from hpcabm.summaries.state_kernels import all_distances

    sizes = np.array([len(windows) for windows in sets])
    _, state_numbers = np.unique(np.concatenate(sets), return_inverse=True)
    numbers = np.split(state_numbers, np.cumsum(sizes)[:-1])
    found = all_distances(np.concatenate([np.sort(own) for own in numbers]), np.cumsum([0, *sizes]))
    shorter = np.minimum.outer(sizes, sizes)
    return np.where(shorter, found, np.nan), np.where(shorter, 2.0 * shorter, np.nan)


def random_distances(one: tuple[int, ...], other: tuple[int, ...], coder: Coder, pairs: int, seed: int) -> np.ndarray:
    """Return the null distribution of Marks (2010): distances between sets of independent, evenly likely codes.

    Args:
        one, other: The windows in each unbroken stretch of the two sets, as `Coder.stretches` counts them.

    Returns:
        (pairs,), sorted.
    """
    from hpcabm.summaries.state_kernels import null_distances

    states = float(min(math.prod(coder.levels), 2**52))  # With more, two periods are as surely unlike.
    return np.sort(null_distances(np.array(one), np.array(other), states, coder.window, pairs, np.uint64(seed)))


def critical_value(null: np.ndarray, alpha: float) -> float:
    """Return the `alpha` quantile of `random_distances`. Randomness is rejected strictly below it."""
    return float(np.quantile(null, alpha, method="inverted_cdf"))


def chance_of_so_near(null: np.ndarray, distance: Any) -> Any:
    """Return the p-value of each `distance`: (1 + those of the sorted `null` that are no larger) / (1 + all)."""
    return (1 + np.searchsorted(null, distance, "right")) / (1 + len(null))
