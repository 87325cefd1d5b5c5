"""The emulator's error in an estimate, measured on runs that it has not seen."""

from collections.abc import Iterator

import numpy as np

from hpcabm.stats.diagnosis import UNIFORM, influence, inverse_curvature
from hpcabm.stats.emulator.design_runs import DesignRuns
from hpcabm.stats.emulator.problem import MomentProblem
from hpcabm.stats.weighting_matrix import whiten

RESOLUTION = 1e-3
"""No standard error counts as less than this share of the box, so that a model without noise can pass."""


def locations(pilots: np.ndarray, places: int) -> np.ndarray:
    """Choose where to check, among (pilots, parameters): where intervals will end, and at others as they come."""
    tail = len(pilots) // 40
    ends = np.argsort(pilots, axis=0, kind="stable")[[tail, -1 - tail]].T.reshape(-1)[: places // 2]
    return pilots[[*ends, *range(places - len(ends))]]


def worst_misfit(problem: MomentProblem, fresh: DesignRuns, places: int) -> float:
    """Return the largest error of the moments themselves at any location, in standard deviations a moment.

    An error that moves no estimate nearby can still make a false optimum far from the true one.
    """
    worst = 0.0
    for place, moments in _by_location(problem, fresh, places):
        errors = whiten(moments - problem.surface.at(place)[0].sum(axis=0), problem.standard_whitening)
        covariance = np.atleast_2d(np.cov(errors, rowvar=False))
        noise = (np.trace(covariance) + 3 * np.sqrt(2 * np.sum(covariance**2))) / len(errors)
        scale = max(np.trace(covariance), np.count_nonzero(problem.emulator.size))
        worst = max(worst, (np.sum(errors.mean(axis=0) ** 2) - noise) / scale)
    return float(np.sqrt(worst))


def _by_location(problem: MomentProblem, fresh: DesignRuns, places: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    points = fresh.points[:: len(fresh.points) // places]
    each = np.concatenate(fresh.moments(problem.emulator.sums))
    for place, moments in zip(points, np.split(each, places), strict=True):
        yield place, moments[np.isfinite(moments).all(axis=1)]


def measure_error(
    problem: MomentProblem, fresh: DesignRuns, places: int, observed: np.ndarray, stated: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the error's covariance, and its size as a share of each parameter's standard error.

    The error has two parts. Simulation noise in the polynomials and their slopes is carried to the
    estimate. What the fresh runs show beyond that noise and their own is added to it.

    Args:
        fresh: Runs at each of the `places` in turn.
        observed: Each parameter's spread over the data's pilot fits.
        stated: The standard errors of the data's moments, if those are published and so are not a run's.
    """
    surface = problem.surface
    whitening = problem.standard_whitening
    excess = []
    for place, moments in _by_location(problem, fresh, places):
        local = surface.at(place).sum(axis=1)
        moved = influence(local[1:], whitening)
        errors = (moments - local[0]) @ moved.T
        known = surface.basis(place[None])[0] @ surface.coefficient_draws @ moved.T
        mean = errors.mean(axis=0)
        sampling = np.atleast_2d(np.cov(errors, rowvar=False))
        variance = np.diag(sampling) if stated is None else moved**2 @ stated**2
        deviation = _standard_error(problem, local[1:], variance, observed)
        unknown = np.outer(mean, mean) - sampling / len(errors) - known.T @ known / len(known)
        excess.append(unknown / np.outer(deviation, deviation))
    values, vectors = np.linalg.eigh(np.mean(excess, axis=0))
    positive_part = (vectors * np.maximum(values, 0)) @ vectors.T
    jacobian = surface.jacobian(problem.point)
    scatter = problem.emulator.near(problem.point, 256, spare=True).sum(axis=1) @ influence(jacobian, whitening).T
    deviation = _standard_error(problem, jacobian, scatter.var(axis=0), observed)
    error = positive_part * np.outer(deviation, deviation) + _noise(problem)
    return error, np.sqrt(np.diag(error)) / deviation


def _standard_error(
    problem: MomentProblem, jacobian: np.ndarray, variance: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """What the moments do not pin down has the spread of its range, and an integer that of half a step."""
    space = problem.emulator.space
    steps = np.ptp([space.snapped(problem.point[None], step)[0] for step in (-1, 1)], axis=0)
    observed = np.max([observed, steps / 4, RESOLUTION * np.ptp(problem.emulator.box, axis=0)], axis=0)
    inverse = inverse_curvature(jacobian, problem.standard_whitening)
    return np.sqrt(np.maximum(variance + UNIFORM * np.diag(inverse @ inverse), observed**2))


def _noise(problem: MomentProblem) -> np.ndarray:
    """Where the model cannot reach the data, an error in the slopes moves the estimate too."""
    surface = problem.surface
    whitening = problem.standard_whitening
    terms = surface.basis.with_slopes(problem.point[None])[0]
    local = terms @ surface.pooled
    draws = whiten(terms @ surface.coefficient_draws, whitening)
    free = ((problem.point > surface.basis.box[0]) & (problem.point < surface.basis.box[1]))[:, None]
    gap = whiten(local[0] - problem.parts.sum(axis=0), whitening)
    jacobian = local[1:] * free
    pulls = draws[:, 0] @ whiten(jacobian, whitening).T + (draws[:, 1:] * free) @ gap
    moves = pulls @ inverse_curvature(jacobian, whitening)
    return moves.T @ moves / len(moves)
