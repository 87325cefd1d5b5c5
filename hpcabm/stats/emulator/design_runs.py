"""The runs that an emulator is fitted to, each reduced to sums for every group of blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcabm.stats.weighting_matrix import STRETCH_VALUES


class Sums(Protocol):
    """How moments follow from a run's (groups, sums). `summaries.block_sums` has the kinds."""

    shape: tuple[int, int]
    strata: np.ndarray
    groups: np.ndarray

    def moments(self, counts: np.ndarray, sums: np.ndarray) -> np.ndarray: ...

    def parts(self, sums: np.ndarray) -> np.ndarray: ...

    @property
    def is_linear(self) -> bool: ...


class PointSums(NamedTuple):
    means: np.ndarray
    """(points, groups, sums)."""
    singles: np.ndarray
    """(points, runs, groups, sums), with NaN where a run failed."""


@dataclass(frozen=True)
class DesignRuns:
    points: np.ndarray
    """(points, parameters), as shares of the ranges."""
    good: np.ndarray
    """The share of each point's runs that did not fail."""
    family: np.ndarray
    """Points of one family were run with the same random numbers."""
    chunk: np.ndarray
    """For each point, which of the `readers` gives its sums."""
    place: np.ndarray
    """For each point, where it lies in that chunk."""
    readers: tuple[Callable[[], PointSums], ...]
    values_at_a_point: int

    def __getitem__(self, chosen: Any) -> "DesignRuns":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _BY_POINT})

    def __add__(self, other: "DesignRuns") -> "DesignRuns":
        other = replace(other, family=other.family + self.family.max() + 1, chunk=other.chunk + len(self.readers))
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _BY_POINT
        }
        return replace(self, readers=self.readers + other.readers, **joined)

    def within(self, box: np.ndarray) -> "DesignRuns":
        """Return the points in a box that have a run to show."""
        inside = ((self.points >= box[0] - 1e-12) & (self.points <= box[1] + 1e-12)).all(axis=1)
        return self[inside & (self.good > 0)]

    def stretches(self, start: int = 0) -> Iterator[tuple[slice, PointSums]]:
        """Yield the sums of a few points at a time, and which those are."""
        step = max(STRETCH_VALUES // self.values_at_a_point, 1)
        for first in range(start, len(self.points), step):
            stretch = slice(first, first + step)
            pieces = []
            for chunk, pairs in groupby(zip(self.chunk[stretch], self.place[stretch], strict=True), lambda x: x[0]):
                places = [place for _, place in pairs]
                pieces.append([sums[places] for sums in self.readers[chunk]()])
            yield stretch, PointSums(*map(np.concatenate, zip(*pieces, strict=True)))

    def gather(self, reduce: Callable[[PointSums], np.ndarray]) -> np.ndarray:
        """Return what `reduce` makes of each point. There must be at least one."""
        gathered = None
        for stretch, sums in self.stretches():
            part = reduce(sums)
            if gathered is None:
                gathered = np.empty((len(self.points), *part.shape[1:]))
            gathered[stretch] = part
        assert gathered is not None
        return gathered

    def moments(self, sums: Sums) -> np.ndarray:
        """Return each single run's moments, as (points, runs, moments)."""
        return self.gather(lambda own: parts_by_point(sums, own.singles).sum(axis=2))

    def mean_moments(self, sums: Sums) -> np.ndarray:
        """Return (points, moments)."""
        return self.gather(lambda own: sums.parts(own.means).sum(axis=1))

    @cached_property
    def each(self) -> np.ndarray:
        """(runs, groups, sums), all at once."""
        singles = self.gather(lambda own: own.singles)
        return singles.reshape(-1, *singles.shape[2:])


_BY_POINT = ("points", "good", "family", "chunk", "place")


def parts_by_point(sums: Sums, singles: np.ndarray) -> np.ndarray:
    """Turn (points, runs, groups, sums) into (points, runs, parts, moments)."""
    parts = sums.parts(singles.reshape(-1, *singles.shape[2:]))
    return parts.reshape(*singles.shape[:2], *parts.shape[1:])


def without_failed(runs: np.ndarray) -> np.ndarray:
    """Leave the failed ones out of (runs, groups, sums)."""
    return runs[np.isfinite(runs).all(axis=(1, 2))]


def coarse(noise: np.ndarray) -> np.ndarray:
    """Keep the leading 20 bits of each mantissa, so that noise takes half the room in the store."""
    return (np.ascontiguousarray(noise).view(np.uint64) & np.uint64(2**64 - 2**32)).view(np.float64)
