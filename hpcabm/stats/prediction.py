"""Around a regression on simulated runs: its rivals, its intervals, and whether the data resemble the runs."""

import math

import numpy as np

from hpcabm.stats.predictors import PART_VALUES

BIN_RUNS = 500
MOST_BINS = 10
TREES = 100
NOVELTY_RUNS = 5000


def predictivity(truth: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 - np.sum((truth - estimate) ** 2, axis=0) / np.sum((truth - truth.mean(axis=0)) ** 2, axis=0)


def conformal(truth: np.ndarray, fitted: np.ndarray, estimates: np.ndarray, alpha: float) -> np.ndarray:
    """Return the (2, estimates) ends of intervals, from runs that were each predicted without their own fold.

    Errors are ranked among runs with a like estimate, so that an interval is narrow where the regression is sharp.
    """
    bins = min(max(len(truth) // max(BIN_RUNS, round(25 / alpha)), 1), MOST_BINS)
    edges = np.quantile(fitted, np.arange(1, bins) / bins)
    own, wanted = np.searchsorted(edges, fitted), np.searchsorted(edges, estimates)
    ends = np.empty((2, len(estimates)))
    for index in np.unique(wanted):
        errors = (truth - fitted)[own == index]
        errors = np.sort([-np.inf, *(errors if len(errors) * alpha >= 2 else truth - fitted), np.inf])
        rank = math.floor((len(errors) - 1) * alpha / 2 + 1e-9)
        ends[:, wanted == index] = estimates[wanted == index] + errors[[[rank], [-1 - rank]]]
    return ends


def rejection(statistics: np.ndarray, parameters: np.ndarray, targets: np.ndarray, nearest: int) -> np.ndarray:
    """Rejection ABC: the mean parameters of the runs whose statistics lie nearest to each target."""
    found, squares = [], np.sum(statistics**2, axis=1)
    step = max(PART_VALUES // len(statistics), 1)
    for first in range(0, len(targets), step):
        distances = squares - 2 * targets[first : first + step] @ statistics.T
        found.append(parameters[np.argpartition(distances, nearest - 1, axis=1)[:, :nearest]].mean(axis=1))
    return np.concatenate(found)


def forest(statistics: np.ndarray, parameter: np.ndarray, targets: np.ndarray, seed: int) -> np.ndarray:
    """Breiman's settings for regression: a third of the statistics at each split, and five runs in a leaf."""
    from sklearn.ensemble import RandomForestRegressor

    trees = RandomForestRegressor(TREES, max_features=1 / 3, min_samples_leaf=5, random_state=seed % 2**32)
    return trees.fit(statistics, parameter).predict(targets)


def novelty(training: np.ndarray, held_out: np.ndarray, observed: np.ndarray) -> float:
    """Return the p-value of the data's distance from their nearest training run, among those of held-out runs.

    Statistics are whitened, which shows an odd combination of values that are each ordinary.
    """
    training, held_out = (x[:: -(-len(x) // NOVELTY_RUNS)] for x in (training, held_out))
    values, vectors = np.linalg.eigh(training.T @ training / len(training))
    root = vectors / np.sqrt(np.maximum(values, 0) + 1e-3)
    known, others = training @ root, np.vstack([observed, held_out]) @ root
    squares = np.sum(known**2, axis=1)
    nearest = [np.min(squares - 2 * part @ known.T, axis=1) for part in np.array_split(others, len(others) // 256 + 1)]
    distances = np.concatenate(nearest) + np.sum(others**2, axis=1)
    return float(np.mean(distances >= distances[0]))
