"""The joint sampling error of published moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcabm.stats.weighting_matrix import FEW_RUNS, shrunk_correlation


@dataclass(frozen=True, eq=False)
class TargetErrors:
    """Normal errors with these standard `deviations` and this `correlation` matrix."""

    deviations: np.ndarray
    correlation: np.ndarray

    def correlated_like(self, runs: np.ndarray) -> "TargetErrors":
        """Take the correlations from the model's (runs, targets). One that never varies is independent."""
        runs = runs[np.isfinite(runs).all(axis=1)]
        if len(runs) < FEW_RUNS:
            return self
        spread = runs.std(axis=0)
        varies = spread > 1e-12 * np.abs(runs).max(axis=0)
        standardised = (runs - runs.mean(axis=0)) / np.where(varies, spread, np.inf)
        return TargetErrors(self.deviations, shrunk_correlation([standardised[None]]))

    @cached_property
    def _factor(self) -> np.ndarray:
        return (self.deviations[:, None] * np.linalg.cholesky(self.correlation)).T

    @property
    def whitening(self) -> np.ndarray:
        """The R for which RR' is the inverse of their covariance."""
        return np.linalg.inv(self._factor)

    def plus_noise_of_mean(self, runs: np.ndarray) -> "TargetErrors":
        """Return the errors of the targets less the mean of the model's (runs, targets)."""
        covariance = self._factor.T @ self._factor + np.cov(runs, rowvar=False) / len(runs)
        deviations = np.sqrt(np.diag(covariance))
        return TargetErrors(deviations, covariance / np.outer(deviations, deviations))

    def draw(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Return errors as residuals, which are (number, 1, targets)."""
        return rng.normal(size=(number, 1, len(self.deviations))) @ self._factor
