"""How far a run's features stray from those of runs with a like guess of the parameters.

A parameter that sets the size of the noise shows in this sum of squares, which a small network learns only roughly.
"""

from typing import NamedTuple

import numpy as np

from hpcabm.stats.posterior.ridge import Scale

MOST_CROSSED = 5
"""With more parameters, the expected features leave out their products."""
LEAST_FEATURES = 8
"""A mean of fewer squares is too ragged to help, so the scatter is then the same for all runs."""


class Scatter(NamedTuple):
    coefficients: np.ndarray
    """Of the features on the `_terms` of the guesses."""
    precisions: np.ndarray
    """One over the variance of what those leave of each feature, or 0 for a feature that does not count."""
    scale: Scale
    ends: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray, guesses: np.ndarray) -> tuple["Scatter", np.ndarray]:
        """Return it with each run's scatter about a fit to the other runs, which is as large as the data's would be.

        Both (runs, features) and (runs, parameters) are scaled.
        """
        terms = _terms(guesses)
        projection = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T)
        coefficients = projection @ features
        leverage = np.sum(terms * projection.T, axis=1)
        squares = features - terms @ coefficients
        squares /= (1 - leverage)[:, None]
        np.square(squares, out=squares)
        variances = squares.mean(axis=0)
        counted = (variances > 1e-12) & (len(variances) >= LEAST_FEATURES)
        precisions = np.divide(1, variances, out=np.zeros_like(variances), where=counted)
        sizes = _log_mean(squares, precisions)
        scale = Scale.of(sizes)
        left_out = scale(sizes)
        return cls(coefficients, precisions, scale, np.array([left_out.min(), left_out.max()])), left_out

    def __call__(self, features: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """Return (data sets, 1), scaled like a feature and held within what the training runs showed."""
        squares = np.square(features - _terms(guesses) @ self.coefficients)
        return np.clip(self.scale(_log_mean(squares, self.precisions)), *self.ends)


def _terms(guesses: np.ndarray) -> np.ndarray:
    parameters = guesses.shape[1]
    first, second = np.triu_indices(parameters) if parameters <= MOST_CROSSED else np.diag_indices(parameters)
    return np.column_stack([np.ones(len(guesses)), guesses, guesses[:, first] * guesses[:, second]])


def _log_mean(squares: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    return np.log(squares @ precisions / len(precisions) + 1e-9)[:, None]
