"""Elastic nets for many responses and penalties at once.

The objective is scikit-learn's, on standardised predictors and responses. Its coordinate descent needs many thousand
sweeps on products of correlated statistics, so this solves by ADMM (Boyd et al. 2011): after one eigendecomposition,
a step for all responses and penalties is two matrix products.
"""

from collections.abc import Iterable

import numpy as np

RELAXATION = 1.8
CHECK_EVERY = 10
WORK = 2 * 10**9
"""Steps times squared predictors, after which a rough solution will do to compare penalties."""


def penalties(l1_ratio: float, predictors: int) -> np.ndarray:
    """Span four decades, down from a penalty at which every coefficient is zero."""
    return np.logspace(0, -4, 100 if predictors <= 100 else 25) / l1_ratio


def choose(errors: np.ndarray, rule: str, tie: float = 0.0) -> np.ndarray:
    """Return each response's penalty, as a position, from the folds' errors: (folds, responses, penalties).

    Mean errors within `tie` of each other count as equal, and the larger penalty wins.
    """
    mean, error = errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    slack = np.maximum(error * (rule == "one_se"), tie)
    return (mean <= np.take_along_axis(mean + slack, mean.argmin(axis=1)[:, None], 1)).argmax(axis=1)


class Normal:
    """The normal equations of some runs, added up from parts of (predictors, responses)."""

    def __init__(self, parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
        runs, sums, products, origin = 0, np.zeros(1), np.zeros(1), np.zeros(1)
        for x, y in parts:
            both, self.size = np.hstack([x, y]), x.shape[1]
            origin = origin if runs else both.mean(axis=0)
            both -= origin
            runs, sums, products = runs + len(both), sums + both.sum(axis=0), products + both.T @ both
        products /= runs
        products -= np.outer(sums / runs, sums / runs)
        self.mean, self.spread = origin + sums / runs, np.sqrt(np.maximum(products.diagonal(), 0))
        self.inverse = np.divide(1, self.spread, np.zeros(len(sums)), where=self.spread > 1e-10 * np.abs(self.mean))
        products *= np.outer(self.inverse, self.inverse)
        self.cross = products[: self.size, self.size :].copy()
        values, vectors = np.linalg.eigh(products[: self.size, : self.size])
        kept = values > 1e-13 * values[-1]
        self.values, self.vectors = values[kept, None], vectors[:, kept]

    def least_squares(self) -> np.ndarray:
        """Return standardised coefficients. Of several exact fits this is the shortest."""
        return self.vectors @ (self.vectors.T @ self.cross / self.values)

    def elastic_net(self, responses: np.ndarray, penalty: np.ndarray, l1_ratio: float, *, rough: bool) -> np.ndarray:
        """Return standardised coefficients for each pair of a response and a penalty."""
        tolerance, steps = 1e-2, int(np.clip(WORK // self.size**2, 300, 1000))
        if not rough:
            tolerance, steps = 1e-4, 10 * steps
        found, unsolved = np.zeros((self.size, len(penalty))), np.arange(len(penalty))
        z, u = found.copy(), found.copy()
        for _ in range(steps // CHECK_EVERY):
            own, cross = penalty[unsolved], self.cross[:, responses[unsolved]]
            l1, l2, rho = own * l1_ratio, own * (1 - l1_ratio), 4 * own**0.75
            shrink = self.values / (self.values + l2 + rho)
            for _ in range(CHECK_EVERY):
                right = (cross + rho * (z - u)) / (l2 + rho)
                u += RELAXATION * (right - self.vectors @ (shrink * (self.vectors.T @ right))) + (1 - RELAXATION) * z
                z = u - np.clip(u, -l1 / rho, l1 / rho)
                u -= z
            found[:, unsolved] = z
            slope = cross - self.vectors @ (self.values * (self.vectors.T @ z)) - l2 * z
            off = np.where(z == 0, np.abs(slope) - l1, np.abs(slope - l1 * np.sign(z))).max(axis=0) > tolerance * l1
            if not off.any():
                break
            z, u, unsolved = z[:, off], u[:, off], unsolved[off]
        return found

    def unstandardised(self, coefficients: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Return (1 + predictors, columns) in the units given, with the intercept first."""
        slopes = coefficients * self.inverse[: self.size, None] * self.spread[self.size + responses]
        return np.vstack([self.mean[self.size + responses] - self.mean[: self.size] @ slopes, slopes])
