"""The weighting matrix W of the method of simulated moments.

The loss is g'Wg, where the *gap* g is the model's moments less the data's. W is held as a *whitening* R with
W = RR', so that the loss is the sum of squares of `whiten(g, R)`. A diagonal R is held as a vector.

The efficient choice is W = S⁻¹, for the covariance S of the data's moments (Hansen, 1982). `efficient_whitening`
measures S on runs at a first estimate:

    S = D ((1 - λ) C + λ I) D

D holds the moments' standard deviations, C their correlations, and λ is the share of C that is noise.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

STRETCH_VALUES = 2**20
"""So many values are worked on at once. With many blocks, all runs together would take gigabytes."""
LARGEST_GAP = 5.0
"""A moment's spread is taken as at least the data's distance from the model, part by part, divided by this."""
LEAST_SHRINKAGE = 0.02
LARGEST_SUM = 1e100
"""Anything larger could not be squared."""
FEW_RUNS = 16
"""Fewer runs than this say nothing of the moments' covariance."""
MOST_FULL = 400
"""With more moments than this, their covariance is not measured."""


def whiten(gaps: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Return gR, for (..., moments) of gaps and a whitening of shape (moments,) or (moments, moments)."""
    return gaps * whitening if whitening.ndim == 1 else gaps @ whitening


class Survey(NamedTuple):
    """What runs all over the parameters' ranges tell about each moment."""

    size: np.ndarray
    """Its typical distance from the data; 0 if it is left out."""
    whitening: np.ndarray
    """Weights for a first estimate."""


def survey(gaps: np.ndarray, rounding: np.ndarray, raw_gaps: np.ndarray | None = None) -> Survey:
    """`gaps` is (points, runs, moments), model less data, with NaN where a run failed.

    A moment is left out if it always equals the data's but for `rounding`, or follows from earlier moments.
    For central moments, the latter shows in their `raw_gaps`.
    """
    finite = np.isfinite(gaps).all(axis=2)
    size = np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in np.abs(gaps[finite].T)])
    size[(np.abs(gaps[finite]) <= rounding).all(axis=0)] = 0
    if not size.any():
        return Survey(size, size)
    rows = (gaps if raw_gaps is None else raw_gaps)[finite] / np.where(size, size, np.inf)
    size = size * _independent(rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300))
    scaled = gaps[:, :, size > 0] / size[size > 0]
    steps = np.diff(scaled, axis=1).reshape(-1, scaled.shape[2])
    distance = np.abs(scaled[:, 1:] + scaled[:, :-1]).mean(axis=2).reshape(-1)
    near = np.argsort(distance, kind="stable")[: (np.isfinite(distance).sum() + 1) // 2]
    noise = np.sum(steps[near] ** 2, axis=0) / (2 * max(len(near), 1))
    whitening = np.zeros(len(size))
    whitening[size > 0] = 1 / (np.sqrt(noise + 0.01**2) * size[size > 0])
    return Survey(size, whitening)


def _independent(rows: np.ndarray) -> np.ndarray:
    """Say which columns are no combination of earlier ones. With too few rows to tell, all count that are not 0."""
    kept = np.array(rows.any(axis=0))
    if 2 * kept.sum() > len(rows) or kept.sum() > MOST_FULL:
        return kept
    basis = np.zeros((len(rows), 0))
    for k in np.flatnonzero(kept):
        rest = rows[:, k] / np.linalg.norm(rows[:, k])
        for _ in range(2):  # Once leaves too much rounding error.
            rest = rest - basis @ (rest @ basis)
        length = np.linalg.norm(rest)
        kept[k] = length > 1e-5
        if kept[k]:
            basis = np.column_stack([basis, rest / length])
    return kept


def spread(residuals: np.ndarray, misfit: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return each moment's standard deviation; infinite if it is left out.

    `residuals` is (runs, parts, moments), about the model's mean, and `misfit` the same for the data. Without
    the floors, a moment that hardly varies at the first estimate would decide the second alone.
    """
    measured = sum(np.sum(some**2, axis=(0, 1)) for some in _by_parts(residuals)) / len(residuals)
    least = np.sum(misfit**2, 0) / LARGEST_GAP**2
    deviations = np.maximum(np.sqrt(np.maximum(measured, least)), 1e-4 * size)
    return np.where(size > 0, deviations, np.inf)


def efficient_whitening(residuals: np.ndarray, misfit: np.ndarray, size: np.ndarray, *, full: bool) -> np.ndarray:
    """Return the R with RR' = S⁻¹ or, unless `full`, with RR' = D⁻².

    Args:
        residuals: Runs about the model's mean, as (runs, parts, moments). Parts, such as blocks, are independent,
            so their covariances are added.
        misfit: The data about the same mean, as (parts, moments).
        size: Each moment's size in a `Survey`. A moment of size 0 gets no weight.
    """
    whitening = 1 / spread(residuals, misfit, size)
    kept = np.flatnonzero(whitening)
    if not full or not 0 < len(kept) <= MOST_FULL:
        return whitening
    standardised = ((some[:, :, kept] * whitening[kept]).transpose(1, 0, 2) for some in _by_parts(residuals))
    lower = np.linalg.cholesky(shrunk_correlation(standardised))
    matrix = np.zeros((len(whitening), len(whitening)))
    matrix[np.ix_(kept, kept)] = whitening[kept, None] * np.linalg.inv(lower).T
    return matrix


def _by_parts(residuals: np.ndarray) -> list[np.ndarray]:
    """Split (runs, parts, moments) into a few parts at a time."""
    step = max(STRETCH_VALUES // max(residuals[:, :1].size, 1), 1)
    return [residuals[:, first : first + step] for first in range(0, residuals.shape[1], step)]


@dataclass(frozen=True, eq=False)
class FixedWeighting:
    """Weights that are known beforehand."""

    whitening: np.ndarray

    def first_step(self, rough: np.ndarray) -> np.ndarray:
        return self.whitening

    def second_step(self, residuals: np.ndarray, misfit: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.whitening


@dataclass(frozen=True)
class TwoStepWeighting:
    """A first estimate under a survey's rough weights, and efficient weights from runs at that estimate."""

    full: bool

    def first_step(self, rough: np.ndarray) -> np.ndarray:
        return rough

    def second_step(self, residuals: np.ndarray, misfit: np.ndarray, size: np.ndarray) -> np.ndarray:
        return efficient_whitening(residuals, misfit, size, full=self.full)


Weighting = FixedWeighting | TwoStepWeighting


def shrunk_correlation(standardised: Iterable[np.ndarray]) -> np.ndarray:
    """Return (1 - λ) C + λ I, from standardised residuals as (parts, runs, moments), some parts at a time.

    λ is the share of the correlations that is noise (Schäfer and Strimmer, 2005).
    """
    sums = []
    for z in standardised:
        _, runs, moments = z.shape
        of_part = z.transpose(0, 2, 1) @ z / runs
        squares = (z**2).reshape(-1, moments)
        sums.append([of_part.sum(axis=0), (squares.T @ squares / runs - np.sum(of_part**2, axis=0)) / runs])
    correlation, noise = np.sum(sums, axis=0)
    off = ~np.eye(moments, dtype=bool)
    shrinkage = np.clip(noise[off].sum() / max(np.sum(correlation[off] ** 2), 1e-300), LEAST_SHRINKAGE, 1)
    return np.where(off, (1 - shrinkage) * correlation, 1.0)
