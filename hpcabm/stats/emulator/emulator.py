"""The emulator: each group's expected sums as polynomials, and the scatter of runs about them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcabm.parameters.space import ParameterSpace
from hpcabm.stats.emulator.design_runs import DesignRuns, Sums, coarse, parts_by_point
from hpcabm.stats.emulator.polynomials import Polynomials
from hpcabm.stats.emulator.smoothing import Noise, smoother
from hpcabm.stats.emulator.surface import Surface
from hpcabm.stats.weighting_matrix import FEW_RUNS, Survey, efficient_whitening, whiten

POINTS_FOR_A_TERM = 2.5
POOL_VALUES = 2**23
COEFFICIENT_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Emulator:
    """Parameters are measured as shares of their ranges."""

    sums: Sums
    space: ParameterSpace
    box: np.ndarray
    """The region that it covers, as its lower and its upper corner."""
    powers: np.ndarray
    coefficients: np.ndarray
    """(polynomials, groups, sums)."""
    coefficient_draws: np.ndarray
    places: np.ndarray
    moments: np.ndarray
    residuals: np.ndarray
    """A pool of single runs less the emulator. They were made at `places`, where `moments` are expected."""
    seeds: np.ndarray
    """Numbers their random streams. Odd ones are spare, to stand in for data; even ones give weights."""
    size: np.ndarray
    rough_whitening: np.ndarray
    error: np.ndarray
    """The covariance of the error that the emulator leaves in an estimate."""

    @cached_property
    def basis(self) -> Polynomials:
        return Polynomials(self.box, self.powers.astype(int))

    @cached_property
    def surface(self) -> Surface:
        parts = self.coefficients
        if not self.sums.is_linear:
            parts = self.resampled(np.ones((1, self.sums.shape[0])))[0][:, None]
        return Surface(self.basis, self.space, parts, self.coefficient_draws)

    def resampled(self, counts: np.ndarray) -> np.ndarray:
        """Return the polynomials of each resample's expected moments, as (resamples, terms, moments)."""
        if self.sums.is_linear:
            return self.sums.moments(counts, self.coefficients)
        projection, at_nodes = self._nodes
        return projection @ self.sums.moments(counts, at_nodes)

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.pinv(self.basis.at_nodes), np.tensordot(self.basis.at_nodes, self.coefficients, 1)

    def near(self, point: np.ndarray, most: int, *, spare: bool) -> np.ndarray:
        """Return the residuals of the runs nearest to a point, out of no more than a third of the pool.

        Nearness is that of the expected moments, so that a parameter counts as far as it matters.
        """
        half = np.flatnonzero(self.seeds % 2 == spare)
        gaps = self.moments[half] - self.basis(point[None]) @ self.surface.pooled
        distance = np.sum(whiten(gaps, self.rough_whitening) ** 2, axis=1)
        nearest = half[np.argsort(distance, kind="stable")[: max(len(half) // 3, 64)]]
        firsts = np.sort(np.unique(self.seeds[nearest], return_index=True)[1])
        return self.residuals[np.sort(nearest[firsts[:most]])]

    def error_draws(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the emulator's error for each of (fits, parameters). A parameter on a bound stays there."""
        values, vectors = np.linalg.eigh(self.error)
        draws = (rng.normal(size=points.shape) * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return draws * ((points > 0) & (points < 1))

    def at_inner_edge(self, points: np.ndarray) -> np.ndarray:
        """Return (points, 2, parameters): which lie on an end of the box that is no end of their range."""
        return (np.abs(points[:, None] - self.box) < 1e-12) & (np.abs(self.box - self.space.whole_box) > 1e-12)


def emulate(
    runs: DesignRuns,
    moments: np.ndarray,
    box: np.ndarray,
    space: ParameterSpace,
    sums: Sums,
    data: np.ndarray,
    survey: Survey,
    *,
    rough: bool,
) -> Emulator:
    """Fit the runs in a box, for data with the moments `data`. `moments` are those of `runs.moments`.

    Points whose moments lie far from the data's count less, so that a region where the model explodes cannot
    bend the fit elsewhere. A `rough` emulator only has to point the way, and so discounts most of them.
    """
    rng = np.random.default_rng(0)
    pooled = runs.mean_moments(sums)
    usable = np.isfinite(moments).all(axis=2)
    distance = np.linalg.norm(whiten(pooled - data, survey.whitening), axis=1) + 1e-150
    if rough:
        weights = np.minimum(np.quantile(distance, 0.25) / distance, 1)
    else:
        weights = np.minimum(max(3 * np.median(distance), np.sqrt(len(data)) + 6) / distance, 1) ** 2

    # Accuracy counts in uncorrelated combinations of the moments, since the weights will trust a quiet one.
    near = distance <= np.median(distance)
    whitening = _whitening(_pool(runs[near], usable[near], sums, None).residuals, survey)

    levels = np.array([len(np.unique(column)) for column in runs.points.T])
    most = Polynomials.up_to(box, int(len(runs.points) / POINTS_FOR_A_TERM), levels - 1)
    family = np.unique(runs.family, return_inverse=True)[1]
    noise = Noise(weights * np.sqrt(runs.good), family, _correlation(moments, whitening, family))
    # Sums need shapes that cancel in the moments made from them, such as the squared mean in a variance.
    shaped = runs.gather(lambda own: whiten(own.means, whitening)) if sums.is_linear else _standardised(runs)
    basis, solver = smoother(most, runs.points, shaped, noise, rng)
    del shaped
    coefficients = np.tensordot(solver, runs.gather(lambda own: own.means), 1)

    # A wild bootstrap of the residuals, with one sign for each family, shows the coefficients' error.
    design = basis(runs.points)
    leverage = np.sum(design * solver.T, 1)
    left = (pooled - design @ (solver @ pooled)) / np.sqrt(np.maximum(1 - leverage, 0.05))[:, None]
    signs = rng.choice([-1.0, 1.0], (COEFFICIENT_DRAWS, family.max() + 1, 1))

    def expected(points: slice) -> np.ndarray:
        return sums.parts(np.tensordot(design[points], coefficients, 1))

    return Emulator(
        sums=sums,
        space=space,
        box=box,
        powers=basis.powers,
        coefficients=coefficients,
        coefficient_draws=solver @ (signs[:, family] * left),
        **_pool(runs, usable, sums, None if rough else expected)._asdict(),
        size=survey.size,
        rough_whitening=survey.whitening,
        error=np.zeros((len(space), len(space))),
    )


def _whitening(twins: np.ndarray, survey: Survey) -> np.ndarray:
    if len(twins) <= FEW_RUNS:
        return survey.whitening
    return efficient_whitening(twins, np.zeros((1, len(survey.size))), survey.size, full=True)


def _standardised(runs: DesignRuns) -> np.ndarray:
    """Return the mean sums, in units of the noise of their total over the groups."""
    twins = runs.gather(lambda own: (own.singles[:, 0] - own.singles[:, 1]).sum(axis=1))
    noise = np.sqrt(np.nanmean(twins**2, axis=0))
    means = runs.gather(lambda own: own.means)
    scale = np.maximum(noise, 1e-6 * means.sum(axis=1).std(axis=0))
    means /= np.where(scale > 0, scale, np.inf)
    return means


def _correlation(moments: np.ndarray, whitening: np.ndarray, family: np.ndarray) -> float:
    """Return how alike the noise is at two points that share their random numbers."""
    noise = np.nan_to_num(whiten(moments[:, 0] - moments[:, 1], whitening))
    lengths = np.linalg.norm(noise, axis=1)
    kin = family[1:] == family[:-1]
    alike = np.sum(noise[1:] * noise[:-1], axis=1) / np.maximum((lengths[1:] ** 2 + lengths[:-1] ** 2) / 2, 1e-300)
    return float(np.clip(alike[kin].mean(), 0, 0.98)) if kin.any() else 0.0


class _Pool(NamedTuple):
    places: np.ndarray
    moments: np.ndarray
    residuals: np.ndarray
    seeds: np.ndarray


def _pool(runs: DesignRuns, usable: np.ndarray, sums: Sums, expected: Callable[[slice], np.ndarray] | None) -> _Pool:
    """Return the latest single runs. With nothing `expected`, each is held against its twin at the same point.

    `usable` is (points, runs), and `expected` gives (points, parts, moments) for some of the points.
    """
    if expected is None:
        usable = usable & np.roll(usable, 1, axis=1)
    shape = sums.parts(np.zeros((1, *sums.shape))).shape[1:]
    latest = slice(-(POOL_VALUES // math.prod(shape)), None)
    point, run = (indices[latest] for indices in np.nonzero(usable))
    moments = np.empty((len(point), shape[1]))
    residuals = np.empty((len(point), *shape))
    for stretch, own in runs.stretches(start=point.min(initial=len(usable))):
        parts = parts_by_point(sums, own.singles)
        centre = sums.parts(own.means) if expected is None else expected(stretch)
        left = (parts - np.roll(parts, 1, axis=1)) / np.sqrt(2) if expected is None else parts - centre[:, None]
        rows = (point >= stretch.start) & (point < stretch.stop)
        moments[rows] = centre.sum(axis=1)[point[rows] - stretch.start]
        residuals[rows] = coarse(left[point[rows] - stretch.start, run[rows]])
    family = np.unique(runs.family, return_inverse=True)[1][point]
    seeds = 2 * (family * usable.shape[1] + run) + family % 2
    return _Pool(runs.points[point], moments, residuals, seeds)
