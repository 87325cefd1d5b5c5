"""The emulator: each group's expected sums as polynomials, and the scatter of runs about them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcabm.engine.work import Payload
from hpcabm.search.polynomials import Polynomials
from hpcabm.search.space import Space
from hpcabm.stats.block_sums import BlockSums
from hpcabm.stats.weights import whiten
from hpcabm.store.table import NO_RUNS, Layout, Table
from hpcabm.studies.dataset import Observation
from hpcabm.studies.estimator import Centre
from hpcabm.studies.scenario import Scenario
from hpcabm.studies.shared.rounds import Runs, coarse
from hpcabm.studies.surface import Surface

POINTS_FOR_A_TERM = 2.5
POOL_VALUES = 2**23
WOBBLES = 32
_DIMS = {
    "box": ("corner", "parameter"),
    "powers": ("polynomial", "parameter"),
    "coefficients": ("polynomial", "group", "sum"),
    "wobble": ("draw", "polynomial", "term"),
    "places": ("pooled_run", "parameter"),
    "moments": ("pooled_run", "term"),
    "residuals": ("pooled_run", "part", "term"),
    "spare": ("pooled_run",),
    "size": ("term",),
    "rough_root": ("term",),
    "error": ("parameter", "other"),
}


@dataclass(frozen=True, eq=False)
class Emulator:
    """Parameters are measured as shares of their ranges."""

    sums: BlockSums
    space: Space
    box: np.ndarray
    powers: np.ndarray
    coefficients: np.ndarray
    wobble: np.ndarray
    places: np.ndarray
    moments: np.ndarray
    residuals: np.ndarray
    """A pool of single runs less the emulator. They were made at `places`, where `moments` are expected."""
    spare: np.ndarray
    """Which of them stand in for data. The others give weights, so that these do not flatter them."""
    size: np.ndarray
    rough_root: np.ndarray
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
        return Surface(self.basis, self.space, parts, self.wobble)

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
        half = np.flatnonzero(self.spare == spare)
        distance = np.sum(
            whiten(self.moments[half] - self.basis(point[None]) @ self.surface.pooled, self.rough_root) ** 2, axis=1
        )
        return self.residuals[np.sort(half[np.argsort(distance, kind="stable")[: min(most, max(len(half) // 3, 32))]])]

    def at_inner_edge(self, points: np.ndarray) -> np.ndarray:
        """Return (points, 2, parameters): which lie on an end of the box that is no end of their range."""
        return (np.abs(points[:, None] - self.box) < 1e-12) & (np.abs(self.box - whole_box(self.space)) > 1e-12)

    def stored(self) -> tuple[Layout, Payload]:
        record = {name: np.asarray(getattr(self, name), np.float64) for name in _DIMS}
        sizes = {dim: n for name, dims in _DIMS.items() for dim, n in zip(dims, record[name].shape, strict=True)}
        return Layout("emulator", 1, sizes, _DIMS), record | NO_RUNS


def read_emulator(scenario: Scenario, folder: Path, centre: Centre) -> Emulator:
    stored, estimator = Table(folder).read(*_DIMS), scenario.estimator
    return Emulator(estimator.sums(centre, shared=True), estimator.space, *(stored[name][0] for name in _DIMS))


def whole_box(space: Space) -> np.ndarray:
    return space.snapped(np.array([[0.0], [1.0]]).repeat(len(space.ranges), axis=1))


def emulate(runs: Runs, box: np.ndarray, data: Observation, space: Space, *, rough: bool) -> Emulator:
    """Fit the runs in a box.

    Points whose moments lie far from the data's count less, so that a region where the model explodes cannot
    bend the fit elsewhere. A `rough` emulator only has to point the way, and so discounts most of them.
    """
    sums, (size, rough_root), rng = data.sums, data.survey(runs.singles), np.random.default_rng(0)
    pooled = sums.parts(runs.means).sum(axis=1)
    white = whiten(pooled - data.parts.sum(axis=0), rough_root)
    distance = np.linalg.norm(white, axis=1) + 1e-150
    limit = np.quantile(distance, 0.25) if rough else 5 * np.median(distance)
    weights = np.minimum(limit / distance, 1) * np.sqrt(runs.good)
    # The degree must also suit the few directions in which the parameters move the moments.
    centred = (white - np.average(white, axis=0, weights=weights**2)) * weights[:, None]
    leading = np.linalg.svd(centred, full_matrices=False)[2][: len(space.ranges)]
    levels = np.array([len(np.unique(column)) for column in runs.points.T])
    basis = Polynomials.up_to(box, int(len(runs.points) / POINTS_FOR_A_TERM), levels - 1)
    basis = basis.best_degree(runs.points, [white, white @ leading.T], weights)
    design = basis(runs.points)
    solver = np.linalg.pinv(design * weights[:, None]) * weights
    left = (pooled - design @ (solver @ pooled)) / np.sqrt(np.maximum(1 - np.sum(design * solver.T, 1), 0.05))[:, None]
    wobble = solver @ (rng.choice([-1.0, 1.0], (WOBBLES, len(left), 1)) * left)
    coefficients, error = np.tensordot(solver, runs.means, 1), np.zeros((box.shape[1],) * 2)
    expected = None if rough else sums.parts(np.tensordot(design, coefficients, 1))
    places, moments, residuals, spare = _pool(runs, sums, expected)
    return Emulator(
        sums, space, box, basis.powers, coefficients, wobble, places, moments, residuals, spare, size, rough_root, error
    )


def _pool(runs: Runs, sums: BlockSums, expected: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Return the latest runs' places, moments, residuals and halves. With nothing `expected`, twins serve."""
    points, each = runs.singles.shape[:2]
    parts = sums.parts(runs.each)
    parts = parts.reshape(points, each, *parts.shape[1:])
    residuals = (parts - np.roll(parts, 1, axis=1)) / np.sqrt(2) if expected is None else parts - expected[:, None]
    point, run = np.nonzero(np.isfinite(residuals).all(axis=(2, 3)))
    latest = slice(-(POOL_VALUES // parts[0, 0].size), None)
    point, run = point[latest], run[latest]
    moments = (sums.parts(runs.means) if expected is None else expected).sum(axis=1)
    return (
        runs.points[point],
        moments[point],
        coarse(residuals[point, run]),
        np.unique(point, return_inverse=True)[1] % 2,
    )
