"""The data, reduced as runs are, and which of their moments any run could differ in."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcabm.base.errors import InputError
from hpcabm.data.panel import Panel
from hpcabm.stats.emulator.design_runs import parts_by_point
from hpcabm.stats.weighting_matrix import Survey, survey
from hpcabm.summaries.block_sums import BlockSums
from hpcabm.summaries.rounding import in_single_precision, shaken
from hpcabm.summaries.summary import observed

SHAKES = 3
"""One random shake of the data may happen to leave a moment where it was."""


@dataclass(frozen=True, eq=False)
class Observation:
    sums: BlockSums
    values: np.ndarray
    """(groups, sums)."""
    panel: Panel | None = None
    """`None` for published targets."""
    is_smooth: bool = False
    """Whether the moments are built-in ones, which move little when the data do."""

    @classmethod
    def of_panel(cls, sums: BlockSums, panel: Panel, *, is_smooth: bool) -> "Observation":
        return cls(sums, _reduce(sums, panel), panel, is_smooth)

    @cached_property
    def parts(self) -> np.ndarray:
        """(parts, moments). A term of a user's summary that the data lack is NaN."""
        return self.sums.parts(self.values[None])[0]

    def survey(self, runs: np.ndarray) -> Survey:
        """Hold (points, runs, groups, sums) against the data."""
        return self.survey_of_moments(parts_by_point(self.sums, runs).sum(axis=2))

    def survey_of_moments(self, by_point: np.ndarray) -> Survey:
        """The same for (points, runs, moments)."""
        target = self.parts.sum(axis=0)
        shape = by_point.shape
        moments = by_point.reshape(-1, shape[2])
        gaps = np.where(np.isfinite(target), moments - target, 0)
        raw_gaps = np.where(np.isfinite(target), self.sums.raw(moments) - self.sums.raw(target[None]), 0)
        good = gaps[np.isfinite(gaps).all(axis=1)]
        copied = (np.abs(good - self._in_single_precision) <= self._rounding).all(axis=0)
        return survey(gaps.reshape(shape), np.where(copied, np.inf, self._rounding), raw_gaps.reshape(shape))

    @cached_property
    def _in_single_precision(self) -> np.ndarray | float:
        """The gaps of a model that copies the data into float32."""
        if self.panel is not None:
            with suppress(InputError):  # A user's summary may be labelled by the data's very values.
                return self._moved(in_single_precision(self.panel)).sum(axis=0)
        return 0.0

    @cached_property
    def _rounding(self) -> np.ndarray:
        """How far the moments move when the data do in their last digits."""
        least = 1e-12 * np.abs(np.nan_to_num(self.parts.sum(axis=0)))
        if self.panel is None or not self.is_smooth:
            return least
        rng = np.random.default_rng(0)
        moves = [np.abs(self._moved(shaken(self.panel, rng))).sum(axis=0) for _ in range(SHAKES)]
        return np.max([least, *moves], axis=0)

    def _moved(self, other: Panel) -> np.ndarray:
        """Return the (parts, moments) of `other` less those of the data."""
        theirs, ours = self.sums.parts(np.stack([_reduce(self.sums, other), self._of_panel]))
        return theirs - ours

    @cached_property
    def _of_panel(self) -> np.ndarray:
        """Not always `values`, which a pilot run replaces if the run that was to be the data failed."""
        assert self.panel is not None
        return _reduce(self.sums, self.panel)


def _reduce(sums: BlockSums, panel: Panel) -> np.ndarray:
    return observed(sums, panel, np.ones(len(panel.names), np.int64)).reshape(sums.shape)
